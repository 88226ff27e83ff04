"""An inventory's outputs in spreadsheets, in Shapefiles and in the project."""

import csv
import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import smallforest as forest
from desktop import loaded_from, run_in_background, tree
from harness import MEMORY, column, rows, run
from qgis.core import QgsProcessingException, QgsProject

NAMES = [
    "=A1",
    "007",
    "of:=1",
    "Höhe",
    "1-2",
    "12",
    "+1",
    "3E5",
    "森 林",
    'a,"b";c',
    "1.50",
    "TRUE",
]
OAK = forest.VALUES * np.random.default_rng(1).uniform(0, 0.8, 60)


def inventory(call=run, columns=(("basal", forest.VALUES),), stands=None, **outputs):
    plots, stands = forest.plots(**dict(columns)), stands or forest.stands(label=NAMES)
    fields = list(dict(columns))
    return call("inventory", INPUT=plots, FIELDS=fields, STANDS=stands, **outputs)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """The results of a run for each format."""
    folder = tmp_path_factory.mktemp("tables")
    return {
        suffix: inventory(NAME_FIELD="label", OUTPUT_TABLE=folder / f"{suffix}.{suffix}")
        for suffix in ("csv", "xlsx", "ods")
    }


def test_a_csv_file_guards_names_and_quotes_no_number(tables):
    assert "a tab in front" in tables["csv"].log
    with open(tables["csv"]["OUTPUT_TABLE"], encoding="utf-8", newline="") as file:
        lines = file.readlines()
    header, *table = csv.reader(lines)
    assert header[0] == "\ufefflevel"
    assert [row[1] for row in table[:6]] == ["\t=A1", "\t007", "of:=1", "Höhe", "\t1-2", "12"]
    assert '"' not in lines[-1]


@pytest.mark.parametrize(
    ("suffix", "part"), [("xlsx", "xl/worksheets/sheet1.xml"), ("ods", "content.xml")]
)
def test_workbooks_hold_the_names_and_no_formula(tables, suffix, part):
    path = tables[suffix]["OUTPUT_TABLE"]
    assert [row["name"].strip() for row in rows(path)] == [*NAMES, "all"]
    with zipfile.ZipFile(path) as workbook:
        sheet = workbook.read(part)
    assert b"formula=" not in sheet and b"<f>" not in sheet


def as_libreoffice_shows(path, folder):
    """Rows of numbers and texts. A CSV file is opened with the detection of special numbers on."""
    program = shutil.which("soffice") or pytest.skip("LibreOffice is not installed")
    command = [program, f"-env:UserInstallation={(folder.parent / 'office').as_uri()}"]
    command += ["--infilter=CSV:44,34,76,1,,1033,false,true"] * path.endswith(".csv")
    command += ["--headless", "--convert-to", "fods", "--outdir", folder, path]
    subprocess.run(command, check=True, capture_output=True)
    [document] = folder.glob("*.fods")
    for line in ElementTree.parse(document).findall(".//{*}table-row"):
        cells = []
        for cell in line:
            given = {key.split("}")[-1]: value for key, value in cell.items()}
            assert "formula" not in given
            if "value-type" not in given:
                break
            assert given["value-type"] in ("float", "string")
            value = float(given["value"]) if "value" in given else "".join(cell.itertext()).strip()
            cells += [value] * int(given.get("number-columns-repeated", 1))
        if cells:
            yield cells


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "ods"])
def test_libreoffice_shows_numbers_as_numbers_and_names_as_text(tables, suffix, tmp_path):
    header, *table = as_libreoffice_shows(tables[suffix]["OUTPUT_TABLE"], tmp_path)
    expected = rows(tables["xlsx"]["OUTPUT_TABLE"])
    assert header == list(expected[0])
    for shown, row, name in zip(table, expected, [*NAMES, "all"]):
        # CSV has no types, and this name looks the same as a number.
        row["name"] = 12 if (suffix, name) == ("csv", "12") else name
        assert shown == [pytest.approx(x, 1e-12) if type(x) is float else x for x in row.values()]
    assert len(table) == len(NAMES) + 1


def test_names_that_are_taken_overwrite_nothing():
    columns = {"basal": forest.VALUES, "basal_SE": OAK, "status": OAK + 1}
    stands = forest.stands(basal=["old"] * 12)
    results = inventory(run, columns, stands, OUTPUT_BLOCKS=MEMORY, OUTPUT_TABLE=MEMORY)
    blocks, table = results["OUTPUT_BLOCKS"], results["OUTPUT_TABLE"]
    assert {row["basal"] for row in rows(blocks)} == {"old"}
    for number, field in enumerate(["basal_2", "basal_SE", "status"]):
        assert column(blocks, field) == pytest.approx(column(table, "estimate")[number:36:3])
    assert column(blocks, "basal_se_2") == pytest.approx(column(table, "std_error")[:36:3])
    assert "'basal' → 'basal_2', 'status' → 'status_2'" in results.warnings


def test_a_geopackage_takes_variables_named_like_its_own_columns(tmp_path):
    columns = {"FID": forest.VALUES, "geom": OAK}
    results = inventory(run, columns, OUTPUT_BLOCKS=tmp_path / "blocks.gpkg", OUTPUT_TABLE=MEMORY)
    for number, field in enumerate(columns):
        expected = column(results["OUTPUT_TABLE"], "estimate")[number:24:2]
        assert column(results["OUTPUT_BLOCKS"], field) == pytest.approx(expected)


def test_a_shapefile_keeps_every_field_and_large_totals(tmp_path):
    parts = {"biomass_oak": 1e9 * OAK, "biomass_föhre": 1e9 * (forest.VALUES - OAK)}
    columns = {"biomass": 1e9 * forest.VALUES, **parts}
    results = inventory(run, columns, OUTPUT_BLOCKS=tmp_path / "blocks.shp", OUTPUT_TABLE=MEMORY)
    written = np.array([list(row.values())[2:17] for row in rows(results["OUTPUT_BLOCKS"])])
    fields = "estimate", "std_error", "lower", "upper", "total"
    table = np.column_stack([column(results["OUTPUT_TABLE"], field) for field in fields])
    np.testing.assert_allclose(written.ravel(), table[:36].ravel(), 1e-12)
    names = list(rows(results["OUTPUT_BLOCKS"])[0])
    assert f"'biomass_föhre_se' → '{names[13]}'" in results.warnings


def test_a_format_that_is_too_small_is_refused(tmp_path):
    columns = {"basal": forest.VALUES, **{f"none{i}": [0.0] * 60 for i in range(400)}}
    with pytest.raises(QgsProcessingException, match="would have 2,010 fields"):
        inventory(run, columns, OUTPUT_BLOCKS=tmp_path / "blocks.gpkg")
    results = inventory(run, columns, OUTPUT_BLOCKS=tmp_path / "blocks.fgb")
    assert len(rows(results["OUTPUT_BLOCKS"])[0]) == 2010
    blocks = forest.polygons([forest.square(x / 9, 0, (x + 1) / 9, 9) for x in range(2700)])
    with pytest.raises(QgsProcessingException, match="would have 1,083,101 rows"):
        inventory(run, columns, BLOCKS=blocks, OUTPUT_TABLE=tmp_path / "table.xlsx")


def test_the_results_are_loaded_with_names_and_styles(tmp_path):
    QgsProject.instance().clear()
    columns = {"oak": OAK, "fir": forest.VALUES - OAK, "basal": forest.VALUES}
    files = {"TABLE": "t.xlsx", "BLOCKS": "b.gpkg", "PREDICTION": "p.tif", "ERROR": "e.tif"}
    outputs = {f"OUTPUT_{name}": tmp_path / file for name, file in files.items()}
    results = inventory(run_in_background, columns, **outputs, UNITS="m²/ha", CELL_SIZE=50)
    assert results.ok and not results.errors and "styled" not in results.warnings
    [(_, layers)] = tree()
    maps = ["basal: Prediction", "basal: Standard error"]
    assert layers == ["basal: block estimates", *maps, "Inventory table"]
    blocks = loaded_from(results["OUTPUT_BLOCKS"])
    assert blocks.renderer().classAttribute() == "basal"
    assert blocks.fields().field("oak").alias() == "oak (m²/ha)"
    assert loaded_from(results["OUTPUT_PREDICTION"]).renderer().usesBands() == [3]
    QgsProject.instance().clear()
