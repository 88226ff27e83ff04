"""Vector outputs on a full disk, under locks, and in each format."""

import csv
import os
import signal
import sqlite3
import sys
import zipfile
from contextlib import closing, contextmanager

import pytest
from harness import MEMORY, Feedback, column, rows, run, save
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from smallforest import SQUARES, STAGES, VALUES, estimates, krige, plots, stands

from forestkriging.algorithms.compat import UNFIT_FORMATS
from forestkriging.algorithms.run import databases
from forestkriging.algorithms.run.formats import needs_geometry
from forestkriging.job import staging


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def disk_full_at(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_in_every_format(tmp_path):
    provider = QgsApplication.processingRegistry().providerById("forestkriging")
    offered = provider.supportedOutputVectorLayerExtensions()
    assert {"gpkg", "shp", "csv", "fgb", "xlsx", "tab"} <= set(offered)
    assert set(QgsVectorFileWriter.supportedFormatExtensions()) - set(offered) <= {*UNFIT_FORMATS}
    given = {"INPUT": plots(), "FIELD": "basal", "STANDS": stands()}
    expected = column(run("designbased", **given, OUTPUT_BLOCKS=MEMORY)["OUTPUT_BLOCKS"], "n_plots")
    for ending in offered:
        folder = tmp_path / ending
        folder.mkdir()
        given["OUTPUT_BLOCKS"] = folder / f"blocks.{ending}"
        run("designbased", **given, PREFIX="a")
        earlier = contents(folder)
        size = max(len(data) for data in earlier.values() if data)
        # A workbook holds the time, so its compressed size varies by a few bytes.
        for room in (0, size // 2, size - (20 if ending in ("xlsx", "ods") else 1)):
            with pytest.raises(QgsProcessingException, match="disk has room"), disk_full_at(room):
                run("designbased", **given, PREFIX="b")
            assert contents(folder) == earlier, (ending, room)
        with disk_full_at(size + 100):
            path = run("designbased", **given, PREFIX="b")["OUTPUT_BLOCKS"]
        if ending == "sql":
            assert (folder / "blocks.sql").read_text().count("INSERT INTO") == 12
        else:
            assert sorted(column(path, "bn_plots")) == sorted(expected), ending


def locked(monkeypatch, is_locked):
    """Imitate Windows, where `is_locked(source, target)` says whether a move is refused."""

    def guarded(move):
        def call(source, target):
            if is_locked(source, target):
                error = PermissionError(13, "It is being used by another process")
                error.winerror = 32
                raise error
            move(source, target)

        return call

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(staging, "_PAUSES", [0.001] * 5)


def test_a_brief_lock_is_waited_for(tmp_path, monkeypatch):
    (tmp_path / "b.csv").write_text("earlier")
    tries = []
    locked(monkeypatch, lambda *move: tries.append(move) or tries.count(move) < 3)
    assert len(rows(krige(OUTPUT_BLOCKS=tmp_path / "b.csv")["OUTPUT_BLOCKS"])) == 12


def test_an_earlier_file_that_cannot_be_put_back_is_kept(tmp_path, monkeypatch):
    path = tmp_path / "b.csv"
    path.write_text("earlier")
    locked(monkeypatch, lambda source, target: source != target == path)
    with pytest.raises(QgsProcessingException, match=r"could not be put back.*\.earlier"):
        krige(OUTPUT_BLOCKS=path)
    assert b"earlier" in contents(tmp_path).values()


def test_a_locked_geopackage_is_refused_before_the_work(tmp_path, monkeypatch):
    path, feedback = save(stands(), tmp_path / "results.gpkg"), Feedback()
    monkeypatch.setattr(databases, "_LOCK_WAIT", 0.01)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(QgsProcessingException, match=r"results\.gpkg' is locked"):
            krige(feedback=feedback, OUTPUT_BLOCKS=f"ogr:dbname='{path}' table=\"new\" (geom)")
    assert not feedback.notes


def test_a_project_layer_in_a_folder_without_access(tmp_path, monkeypatch):
    import processing

    (tmp_path / "private").mkdir()
    project, stat = QgsProject.instance(), os.stat
    project.addMapLayer(QgsVectorLayer(save(stands(), tmp_path / "private" / "s.shp")))

    def denied(path, *arguments, **keywords):
        if "private" in str(path):
            raise PermissionError(13, "Permission denied")
        return stat(path, *arguments, **keywords)

    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda *error: raised.append(error))
    monkeypatch.setattr(os, "stat", denied)
    given = {"INPUT": plots(), "FIELD": "basal", "STANDS": stands()}
    given["OUTPUT_BLOCKS"] = str(tmp_path / "b.gpkg")
    try:
        processing.runAndLoadResults("forestkriging:designbased", given, feedback=Feedback())
        assert not raised and project.layerTreeRoot().findGroups()
    finally:
        project.clear()


@pytest.mark.parametrize("suffix", [".fgb", ".tab"])
def test_a_stand_without_geometry(suffix, tmp_path):
    given = {"STANDS": stands([*SQUARES, None], stage=[*STAGES, 1]), "feedback": Feedback()}
    given["OUTPUT_BLOCKS"] = tmp_path / f"b{suffix}"
    if needs_geometry(suffix):
        with pytest.raises(QgsProcessingException, match=r"STANDS.*without geometry"):
            krige(**given)
        assert not given["feedback"].notes
    else:
        assert len(rows(krige(**given)["OUTPUT_BLOCKS"])) == 13


@pytest.mark.parametrize("name", ["b.tab", "b.TAB", "b.SHP"])
def test_mapinfo_and_endings_in_capitals(name, tmp_path):
    source = save(stands(place=["Łąka"] * 12), tmp_path / "stands.gpkg")
    for _ in range(2):
        results = krige(STANDS=source, OUTPUT_BLOCKS=tmp_path / name)
    assert estimates(results) == pytest.approx(estimates(krige()))
    assert rows(results["OUTPUT_BLOCKS"])[0]["place"] == "Łąka"


def test_a_table_as_mapinfo(tmp_path):
    given = {"INPUT": plots(), "FIELD": "basal"}
    found, expected = (run("variogram", **given, OUTPUT=x) for x in (tmp_path / "v.tab", MEMORY))
    assert len(rows(found["OUTPUT"])) == len(rows(expected["OUTPUT"])) > 0


def in_code_page(path):
    """An output as the dialog passes it on Windows, where "System" is a code page."""
    output = QgsProcessingOutputLayerDefinition(str(path))
    output.createOptions = {"fileEncoding": "windows-1252"}
    return output


def test_csv_is_utf_8_and_a_shapefile_states_its_encoding(tmp_path):
    named = stands(Ort_ł=["Föhre", "Łąka"] * 6)
    krige(STANDS=named, OUTPUT_BLOCKS=in_code_page(tmp_path / "b.csv"))
    text = (tmp_path / "b.csv").read_text("utf-8")
    assert text.startswith("\ufeffstage,Ort_ł,") and "Föhre" in text and "Łąka" in text
    krige(STANDS=stands(place=["Föhre"] * 12), OUTPUT_BLOCKS=in_code_page(tmp_path / "b.shp"))
    assert "1252" in (tmp_path / "b.cpg").read_text()


FORMULAS = ["=A1", "+A1", "-A1*2", "@SUM(1)"]
ORDINARY = ["007", "-5", "+1.5", "-1,5", "1-2", "-", "TRUE"]


def with_formulas(path):
    source = stands(**{"=B1": [*FORMULAS, *ORDINARY, "of:=1"]})
    return krige(STANDS=source, PREFIX="=", OUTPUT_BLOCKS=path)


def test_formulas_stay_text_in_csv(tmp_path):
    assert "as formulas" in with_formulas(tmp_path / "b.csv").log
    header, *table = csv.reader((tmp_path / "b.csv").read_text("utf-8").splitlines())
    assert header[:3] == ["stage", "\t=B1", "\t=estimate"]
    assert [row[1] for row in table] == [*(f"\t{text}" for text in FORMULAS), *ORDINARY, "of:=1"]


def test_formulas_stay_text_in_ods(tmp_path):
    table = rows(with_formulas(tmp_path / "b.ods")["OUTPUT_BLOCKS"])
    assert [row["=B1"].strip() for row in table] == [*FORMULAS, *ORDINARY, "of:=1"]
    with zipfile.ZipFile(tmp_path / "b.ods") as workbook:
        assert b"formula=" not in workbook.read("content.xml")


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_a_sheet_has_a_name_that_excel_takes(suffix, tmp_path):
    path = tmp_path / f"Stands [2024] of the northern district{suffix}"
    assert krige(OUTPUT_BLOCKS=path)["OUTPUT_BLOCKS"] == str(path)
    workbook = gdal.OpenEx(str(path))
    assert workbook.GetLayer(0).GetName() == "Stands _2024_ of the northern d"


def test_a_variable_keeps_its_name_before_another_ones_bound():
    given = {"INPUT": plots(ba=VALUES, ba_upper=VALUES[::-1] / 3), "FIELDS": ["ba", "ba_upper"]}
    results = run("inventory", **given, STANDS=stands(), OUTPUT_BLOCKS=MEMORY, OUTPUT_TABLE=MEMORY)
    blocks, table = results["OUTPUT_BLOCKS"], results["OUTPUT_TABLE"]
    assert column(blocks, "ba_upper") == pytest.approx(column(table, "estimate")[1:24:2])
    assert column(blocks, "ba_upper_2") == pytest.approx(column(table, "upper")[:24:2])
    assert "'ba: upper bound' is 'ba_upper_2'" in results.warnings
