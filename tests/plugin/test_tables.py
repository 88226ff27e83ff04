"""Text tables and workbooks as people save them give the clean result, or name the cause."""

import numpy as np
import pytest
from harness import CRS, MEMORY, column, opened, points, rows, run, save
from osgeo import ogr
from qgis.core import (
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsVectorLayer,
)

from forestkriging.algorithms.tables.sheets.encoding import decode

LINES = ["plot,species,dbh", "1,Föhre,20.5", "1,Fähre,31.5", "2,Föhre,40.0", "2,Buche,12.25"]
TEXT = "\n".join(LINES)
GERMAN = TEXT.replace(",", ";").replace(".", ",")
CLEAN = [
    {"plot": int(plot), "species": species, "dbh": float(dbh)}
    for plot, species, dbh in (line.split(",") for line in LINES[1:])
]
FORMS = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "windows": GERMAN.encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r").encode("mac_roman"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "pasted": "\n".join(LINES[:3]).encode() + "\n".join(["", *LINES[3:]]).encode("cp1252"),
    "stray byte": TEXT.encode().replace("ä".encode(), "ä".encode("cp1252")),
    "padded with NUL": TEXT.replace("Buche", "Buche\0\0").encode(),
    "long remark": (TEXT + ",leaning").encode(),
    "title": f"Tally of the north block\n\n{TEXT}".encode(),
    "padded title": f"Tally;;\nYear;2024;\n;;\n{GERMAN}\n;;\n".encode(),
    "wide title": f"Tally, north block, spring\n\n{TEXT}".encode(),
    "sep": f"sep=;\n{GERMAN}".encode(),
    "spaces": TEXT.replace(",", "   ").encode(),
    "padded cells": TEXT.replace(",", " , ").encode(),
    "quoted commas": "\n".join('"' + x.replace(";", '","') + '"' for x in GERMAN.split()).encode(),
    "margin": "\n".join(f",{line}," for line in LINES).encode(),
    "mean below": f"{TEXT}\n\nMean,,26.06".encode(),
    "extra rows": "\n".join(
        [LINES[0], ",,cm", *LINES[1:3], LINES[0], *LINES[3:], "Total,,104.25", "", "By A. B."]
    ).encode(),
}
WARNED = ("windows", "old mac", "pasted", "stray byte", "long remark", "mean below", "extra rows")


@pytest.fixture
def written(tmp_path):
    def write(content, name="trees.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    yield write
    QgsProject.instance().clear()


def imported(path, **parameters):
    return run("importtable", **{"INPUT": path, "OUTPUT": MEMORY, **parameters})


def densities(trees, runner=run, **changes):
    parameters = {
        "INPUT": points([(0, 0), (50, 0)], plot=[1, 2]),
        "PLOT_ID_FIELD": "plot",
        "TREE_PLOT_FIELD": "plot",
        "DIAMETER_FIELD": "dbh",
        "SPECIES_FIELD": "species",
        "PLOT_AREA": 400,
        "OUTPUT": MEMORY,
    }
    return runner("plotdensities", TREES=trees, **{**parameters, **changes})


def assert_clean(results):
    basal = 25 * np.pi / 4e4 * np.array([20.5**2 + 31.5**2, 40**2 + 12.25**2])
    assert column(results["OUTPUT"], "basal_area") == pytest.approx(basal)
    assert column(results["OUTPUT"], "stems_Föhre").tolist() == [25, 25]
    assert column(results["OUTPUT"], "stems_Fähre").tolist() == [25, 0]


def workbook(path, **sheets):
    """Cells are written as they come, below a first row that holds only a title."""
    book = ogr.GetDriverByName(path.suffix[1:].upper()).CreateDataSource(str(path))
    for name, lines in sheets.items():
        sheet = book.CreateLayer(name)
        for index in range(len(lines[0])):
            sheet.CreateField(ogr.FieldDefn(f"Field{index + 1}"))
        for cells in [["Inventory of 2024"], *lines]:
            feature = ogr.Feature(sheet.GetLayerDefn())
            for index, cell in enumerate(cells):
                feature.SetField(index, cell)
            sheet.CreateFeature(feature)
    return path


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(form, written):
    path = written(FORMS[form])
    results = imported(path)
    assert rows(results["OUTPUT"]) == CLEAN
    assert bool(results.warnings) == (form in WARNED)
    assert_clean(densities(path))


@pytest.mark.parametrize("provider", ["ogr", "delimitedtext"])
@pytest.mark.parametrize("form", ["plain", "windows", "title", "padded title", "sep"])
def test_a_loaded_layer_that_qgis_misread(form, provider, written):
    path = written(FORMS[form])
    mark = ";" if b";" in FORMS[form] else ","
    source = str(path) if provider == "ogr" else f"{path.as_uri()}?delimiter={mark}&geomType=none"
    loaded = QgsProject.instance().addMapLayer(QgsVectorLayer(source, "trees", provider))
    results = densities(loaded.id())
    assert_clean(results)
    assert ("read as windows-1252, which gives 'Föhre'" in results.warnings) == (form == "windows")


def test_the_names_that_the_dialog_offers_lead_to_their_columns(written):
    path = written(FORMS["padded title"])
    names = ("TREE_PLOT_FIELD", "SPECIES_FIELD", "DIAMETER_FIELD")
    offered = opened(path).fields().names()
    assert "dbh" not in offered
    assert_clean(densities(path, **dict(zip(names, offered))))


def test_a_selection_is_kept_or_refused_but_never_ignored(written):
    def selected(content, name):
        loaded = QgsProject.instance().addMapLayer(opened(written(content, name)))
        loaded.selectByIds([1, 2, 3, 4])
        return QgsProcessingFeatureSourceDefinition(loaded.id(), True)

    assert_clean(densities(selected(FORMS["windows"] + b"\n2;Ulme;50", "a.csv")))
    with pytest.raises(QgsProcessingException, match="selection or filter cannot be used"):
        densities(selected(FORMS["title"], "b.csv"))


def test_points_in_a_code_page_keep_their_places_and_names(written):
    path = written("x,y,Nr,Höhe\n5,6,1,бук\n7,8,2,дуб\n".replace("Höhe", "вид").encode("cp1251"))
    plots = QgsVectorLayer(f"{path.as_uri()}?xField=x&yField=y&crs={CRS}", "p", "delimitedtext")
    results = densities(written(TEXT, "t.csv"), INPUT=plots, PLOT_ID_FIELD="Nr")
    assert [row["вид"] for row in rows(results["OUTPUT"])] == ["бук", "дуб"]
    assert results["OUTPUT"].extent().xMaximum() == 7


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "mélèze hêtre épicéa"),
        ("cp1252", "Lärche Weißtanne Grünerle m³/ha"),
        ("cp1252", "bjørk rødgran bøg"),
        ("cp1252", "castaño alcornoque álamo"),
        ("cp1250", "modřín bříza jedle olše"),
        ("cp1250", "świerk dąb jodła"),
        ("cp1250", "tölgy bükk akác erdeifenyő"),
        ("cp1251", "сосна ель берёза"),
        ("cp1251", "Бук Дуб Граб"),
        ("cp1251", "бук ель дуб"),
        ("cp1253", "ελάτη οξιά πεύκη δρυς"),
        ("cp1254", "kayın meşe kızılçam"),
        ("cp1257", "eglė pušis beržas ąžuolas"),
        ("cp932", "スギ ヒノキ 赤松"),
        ("gbk", "杉木 马尾松 落叶松"),
        ("cp949", "소나무 잣나무 낙엽송"),
    ],
)
def test_code_pages_are_told_apart(page, names):
    assert decode(names.encode(page), "").text == names


def test_no_bytes_make_two_names_one():
    random = np.random.default_rng(3)
    for _ in range(100):
        names = {bytes(random.integers(128, 255, 3).tolist()) for _ in range(8)}
        text = decode(b"names\n" + b"\n".join(names), "").text
        assert len(set(text.split("\n"))) == len(names) + 1


def test_a_shapefile_in_a_code_page(written, tmp_path):
    path = save(points([(0, 0), (50, 0)], plot=[1, 2], tree=["F1hre", "F2hre"]), tmp_path / "p.shp")
    table = tmp_path / "p.dbf"
    table.write_bytes(table.read_bytes().replace(b"F1h", b"F\xf6h").replace(b"F2h", b"F\xe4h"))
    (tmp_path / "p.cpg").unlink()
    plots = opened(path)
    plots.setProviderEncoding("UTF-8")
    results = densities(written(TEXT), INPUT=plots)
    assert [row["tree"] for row in rows(results["OUTPUT"])] == ["Föhre", "Fähre"]


def test_a_given_encoding_is_no_guess(written):
    results = imported(written("a;b\n1;ě\n".encode("cp1250")), ENCODING="windows-1250")
    assert (rows(results["OUTPUT"]), results.warnings) == ([{"a": 1, "b": "ě"}], "")


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_workbooks(suffix, tmp_path):
    plots = [["plot", "X", "Y"], ["007", "1.234", "2,5"], ["010", "3", "4.125"]]
    path = workbook(tmp_path / f"a.{suffix}", Trees=[x.split(",") for x in LINES], Plots=plots)
    first = imported(path)
    assert rows(first["OUTPUT"]) == CLEAN and "sheets Trees, Plots" in first.warnings
    for sheet in ("plots", "2"):
        results = imported(path, SHEET=sheet)
        assert rows(results["OUTPUT"]) == [
            {"plot": "007", "X": 1.234, "Y": 2.5},
            {"plot": "010", "X": 3, "Y": 4.125},
        ]
        assert not results.warnings
    assert_clean(densities(f"{path}|layername=Trees"))
    assert_clean(densities(QgsProject.instance().addMapLayer(opened(f"{path}|layername=Trees"))))
    QgsProject.instance().clear()
    with pytest.raises(QgsProcessingException, match="Its sheets are: Trees, Plots"):
        imported(path, SHEET="Stands")


@pytest.mark.parametrize("axes", [{"X_FIELD": "X", "Y_FIELD": "y"}, {}])
def test_points(axes, written, tmp_path):
    text = "Placettes;;;\n;;;\nfid;X;Y;v\n5;500 511,8;5200950,5;NA\n5;500144;5200948,6;3,5\n6;;;1\n"
    results = imported(written(text), CRS=CRS, OUTPUT=tmp_path / "plots.gpkg", **axes)
    plots = opened(results["OUTPUT"])
    shapes = [row.geometry() for row in plots.getFeatures()]
    places = [shape.asPoint() for shape in shapes if not shape.isEmpty()]
    assert [tuple(place) for place in places] == [(500511.8, 5200950.5), (500144, 5200948.6)]
    assert [(row["fid"], row["v"]) for row in rows(plots)] == [(5, None), (5, 3.5), (6, 1)]
    assert plots.crs().authid() == CRS
    assert "(id 3) lacks a coordinate" in results.warnings


@pytest.mark.parametrize(
    "names", [["007", "12"], ["1.1", "1.10"], ["12E3", "4"], ["123456789012345678", "1"],
              ["1,234", "12"], ["=A1", "3"]],
)  # fmt: skip
def test_names_stay_text(names, written):
    path = written("\n".join(["name;n", *(f"{name};1" for name in names)]))
    assert [row["name"] for row in rows(imported(path)["OUTPUT"])] == names


def test_three_decimals_are_in_doubt_only_if_no_other_column_has_a_point(written):
    assert imported(written("dbh,per_ha\n17.3,14.871\n")).warnings == ""
    assert "decimal mark" in imported(written("dbh;per_ha\n17,3;14.871\n")).warnings


def test_a_first_row_with_a_word_is_no_header_and_no_header_is_said(written):
    assert len(rows(imported(written("plot,dbh\nA,dead\nB,3\nC,4\nD,5\n"))["OUTPUT"])) == 4
    results = imported(written("\n".join(LINES[1:])))
    assert column(results["OUTPUT"], "field_3")[0] == 20.5 and "no header" in results.warnings


@pytest.mark.parametrize(
    ("content", "parameters", "words"),
    [
        (TEXT + "\n3,Ulme,20,5", {}, "more cells than its header: 6"),
        (TEXT.replace("Fähre", '"Fähre'), {}, "Line 3 of 'trees.csv' opens a quotation mark"),
        (LINES[0], {}, "no rows of data"),
        ("", {}, "no rows of data"),
        (b"PK\x03\x04 cut short", {}, "cannot be opened as a workbook"),
        (bytes(range(256)), {}, "no text table"),
        (FORMS["windows"], {"ENCODING": "UTF-8"}, "cannot be read as 'UTF-8'"),
        (TEXT, {"ENCODING": "klingon"}, "cannot be read as 'klingon'"),
        (TEXT, {"X_FIELD": "dbh"}, "two of these fields: plot, species, dbh"),
        (TEXT, {"X_FIELD": "dbh", "Y_FIELD": "north"}, "no field 'north'"),
        ("x,y\n500000,5200000", {"CRS": "EPSG:4326"}, "no place on earth"),
    ],
)
def test_what_cannot_be_read_names_the_cause(content, parameters, words, written):
    with pytest.raises(QgsProcessingException, match=words):
        imported(written(content), **parameters)


def test_a_table_is_never_overwritten_by_its_results(written):
    path = written(FORMS["utf-16"])
    for job in (imported, densities):
        with pytest.raises(QgsProcessingException, match="would overwrite"):
            job(path, OUTPUT=path)


def test_plots_without_geometry_are_sent_to_the_import(written):
    with pytest.raises(QgsProcessingException, match=r"\(importtable\). Its fields are: plot,"):
        run("fitmodel", INPUT=written(FORMS["utf-16"]), FIELD="dbh")


def test_a_missing_layer_gets_no_advice_on_text(tmp_path):
    with pytest.raises(QgsProcessingException, match="there is no such file") as caught:
        densities(tmp_path / "trees.geojson")
    assert "text" not in str(caught.value).replace(str(tmp_path), "")


def test_the_command_line_takes_a_file_that_qgis_cannot_open(qgis_process, written, tmp_path):
    plots = save(points([(0, 0), (50, 0)], plot=[1, 2]), tmp_path / "plots.gpkg")
    trees, output = written(FORMS["utf-16"]), tmp_path / "values.gpkg"
    assert_clean(densities(trees, qgis_process, INPUT=plots, OUTPUT=output))
    assert rows(qgis_process("importtable", INPUT=trees, OUTPUT=tmp_path / "t.csv")["OUTPUT"])[
        0
    ] == {"plot": "1", "species": "Föhre", "dbh": "20.5"}
