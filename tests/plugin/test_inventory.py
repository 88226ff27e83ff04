"""The whole inventory in one run."""

import csv
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, cells, column, points, rows, run
from osgeo import gdal
from qgis.core import QgsProcessingException

_random = np.random.default_rng(1)
EAST = (forest.XY[:, 0] - forest.LEFT) / 400
OAK = (forest.VALUES * _random.uniform(0, 0.8, 60) * (EAST < 0.4)).round(1)
YEW = 2.0 * (np.arange(60) == 7)
HEIGHT = [None if row % 4 == 0 else 20 + _random.normal(4 * x) for row, x in enumerate(EAST)]
COLUMNS = {"oak": OAK, "yew": YEW, "fir": forest.VALUES - OAK - YEW, "height": HEIGHT}
PARTS = ["fir", "oak", "yew"]
FIELDS = ["basal", *PARTS, "height"]
NAMES = ["=A1", "007", "of:=1", "Höhe", "1-2", "12", *"abcdef"]
OWNERS = ["town"] * 5 + ["church"] * 6 + [None]
NUMBERS = ["estimate", "std_error", "lower", "upper", "area_ha", "total", "total_se", "n_plots"]


def given(**changes):
    stands = forest.stands(label=NAMES, owner=OWNERS)
    parameters = {"INPUT": forest.plots(**COLUMNS), "STANDS": stands, "STAND_FIELDS": ["stage"]}
    return {key: value for key, value in (parameters | changes).items() if value is not None}


def inventory(**changes):
    return run("inventory", **given(**{"FIELDS": FIELDS, "OUTPUT_TABLE": MEMORY, **changes}))


def picked(results, level, variable, field="estimate"):
    table = rows(results["OUTPUT_TABLE"])
    return [row[field] for row in table if (row["level"], row["variable"]) == (level, variable)]


def assert_as_alone(results, level, variable, alone, tolerance=1e-9):
    for field in NUMBERS:
        expected = column(alone["OUTPUT_BLOCKS"], field)
        assert picked(results, level, variable, field) == pytest.approx(expected, tolerance), field


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inventory")
    maps = {"OUTPUT_PREDICTION": folder / "map.tif", "OUTPUT_ERROR": folder / "error.tif"}
    levels = {"NAME_FIELD": "label", "LEVEL_FIELDS": ["owner", "stage"]}
    return inventory(**levels, **maps, CELL_SIZE=25, OUTPUT_BLOCKS=MEMORY, UNITS="m²/ha;m")


def test_the_table_has_a_row_for_each_variable_everywhere(whole):
    table = rows(whole["OUTPUT_TABLE"])
    assert list(table[0]) == ["level", "name", "variable", *NUMBERS, "status"]
    assert [row["variable"] for row in table] == FIELDS * (12 + 3 + 3 + 1)
    assert picked(whole, "block", "oak", "name") == NAMES
    assert picked(whole, "owner", "oak", "name") == ["church", "town", None]
    assert picked(whole, "all", "basal", "n_plots") == [60]
    assert picked(whole, "all", "height", "n_plots") == [45]
    assert set(picked(whole, "block", "yew", "status")) == {"too rare to fit"}
    assert "The parts of 'basal', which are made to add up to it: 'fir', 'oak', 'yew'." in whole.log


def test_it_adds_up_both_ways(whole):
    for level in ("block", "owner", "stage", "all"):
        parts = np.array([picked(whole, level, part) for part in PARTS])
        assert parts.sum(axis=0) == pytest.approx(picked(whole, level, "basal"), 1e-12)
        assert parts.min() >= 0
        for name in FIELDS:
            [total] = picked(whole, "all", name, "total")
            assert sum(picked(whole, level, name, "total")) == pytest.approx(total, 1e-12)


@pytest.mark.parametrize("name", ["basal", "height"])
def test_what_is_no_part_has_the_numbers_of_universal_kriging(whole, name, tmp_path):
    maps = {"OUTPUT_ERROR": tmp_path / "error.tif", "CELL_SIZE": 25}
    alone = run("universalkriging", **given(FIELD=name, OUTPUT_BLOCKS=MEMORY, **maps))
    assert_as_alone(whole, "block", name, alone)
    band = cells(whole["OUTPUT_ERROR"], FIELDS.index(name) + 1)
    np.testing.assert_allclose(band, cells(alone["OUTPUT_ERROR"]), 1e-6)
    stages = run("universalkriging", **given(FIELD=name, OUTPUT_BLOCKS=MEMORY, BLOCK_GROUP="stage"))
    assert_as_alone(whole, "stage", name, stages, 1e-3)


def test_the_blocks_and_the_bands_are_named_for_the_variables(whole):
    endings = {"": "estimate", "_se": "std_error", "_lower": "lower", "_upper": "upper"}
    endings["_total"] = "total"
    added = [name + ending for name in FIELDS for ending in endings]
    blocks = whole["OUTPUT_BLOCKS"]
    assert blocks.fields().names()[3:] == [*added, "area_ha", "n_plots", "status"]
    for ending, field in endings.items():
        assert column(blocks, f"oak{ending}") == pytest.approx(picked(whole, "block", "oak", field))
    assert {row["status"] for row in rows(blocks)} == {"ok"}
    raster = gdal.Open(whole["OUTPUT_PREDICTION"])
    assert [raster.GetRasterBand(band).GetDescription() for band in range(1, 6)] == FIELDS
    total, *parts = (cells(whole["OUTPUT_PREDICTION"], band) for band in range(1, 5))
    np.testing.assert_allclose(sum(parts), total, 1e-6)
    assert np.min(parts) >= 0


def test_without_adding_up_a_part_is_kriged_as_it_is_alone():
    alone = run("universalkriging", **given(FIELD="oak", OUTPUT_BLOCKS=MEMORY))
    assert_as_alone(inventory(FIELDS=FIELDS[:4], ADD_UP=False), "block", "oak", alone)


def test_variables_that_cannot_be_fitted_stop_nothing():
    plots = forest.plots(empty=[None] * 60, few=[1.0, 2.0] + [None] * 58, zero=[0.0] * 60)
    fields = ["empty", "few", "zero", "basal"]
    results = inventory(INPUT=plots, FIELDS=fields, OUTPUT_BLOCKS=MEMORY, PREFIX="a_")
    statuses = [picked(results, "all", name, "status")[0].split(":")[0] for name in fields]
    assert statuses == ["no estimate", "no estimate", "the same on every plot", "ok"]
    assert [picked(results, "all", name)[0] for name in fields[:3]] == [None, None, 0]
    assert "'empty': No plot has a value." in results.warnings
    assert "could not be fitted (empty, few)" in rows(results["OUTPUT_BLOCKS"])[0]["a_status"]


def test_overlapping_blocks_make_a_union():
    shapes = [forest.square(0, 0, 200, 200), forest.square(100, 0, 300, 200), None]
    blocks = forest.polygons([*shapes, forest.square(0, 200, 400, 300)], side=list("aabb"))
    results = inventory(BLOCKS=blocks, LEVEL_FIELDS=["side"], FIELDS=FIELDS[:4])
    assert "overlap on 2.00 ha" in results.warnings
    assert picked(results, "all", "oak", "area_ha") == pytest.approx([10])
    assert picked(results, "block", "oak", "status")[2] == "no estimate: no area"
    parts = sum(np.array(picked(results, "side", part)) for part in PARTS)
    assert parts == pytest.approx(picked(results, "side", "basal"))
    sides = given(FIELD="basal", BLOCKS=blocks, BLOCK_GROUP="side", OUTPUT_BLOCKS=MEMORY)
    assert_as_alone(results, "side", "basal", run("universalkriging", **sides), 1e-3)


@pytest.mark.parametrize("source", ["POINT_NUMERIC_FIELDS", "PREDICTION_FIELD"])
def test_two_phases_have_the_numbers_of_double_kriging(source):
    xy = forest.ORIGIN + np.mgrid[20:400:40, 20:300:40].reshape(2, -1).T
    random = np.random.default_rng(2)
    first = points(xy, lidar=25.0 + 4 * np.take(forest.STAGES, forest.stand_of(xy)))
    plots = forest.plots(**COLUMNS, lidar=forest.VALUES + random.normal(0, 2, 60))
    phases = {"INPUT": plots, "PHASE1": first, "STAND_FIELDS": None}
    results = inventory(**phases, **{source: "lidar"}, FIELDS=FIELDS[:4])
    alone = given(**phases, POINT_NUMERIC_FIELDS="lidar", FIELD="basal", OUTPUT_BLOCKS=MEMORY)
    assert_as_alone(results, "block", "basal", run("doublekriging", **alone))
    parts = sum(np.array(picked(results, "block", part)) for part in PARTS)
    assert parts == pytest.approx(picked(results, "block", "basal"))


def test_the_logarithm_is_taken_where_there_is_one():
    results = inventory(TRANSFORM=1, FIELDS=FIELDS[:4], STAND_FIELDS=None)
    alone = given(FIELD="basal", TRANSFORM=1, STAND_FIELDS=None, OUTPUT_BLOCKS=MEMORY)
    assert_as_alone(results, "block", "basal", run("universalkriging", **alone))
    assert "'oak' is zero or negative on some plots" in results.warnings


def test_grouped_blocks_keep_the_levels_that_they_lie_within():
    stands = forest.stands(owner=OWNERS, part=list("aabbbcccddde"))
    results = inventory(STANDS=stands, BLOCK_GROUP="part", LEVEL_FIELDS="owner", FIELDS="basal")
    assert picked(results, "block", "basal", "name") == list("abcde")
    assert picked(results, "owner", "basal", "area_ha") == pytest.approx([6, 5, 1])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"FIELDS": ["basal", "none"]}, "no field 'none'"),
        ({"LEVEL_FIELDS": ["none"]}, "no field 'none'"),
        ({"UNITS": "a;b;c"}, "3 units for 5 variables"),
        ({"ERROR_FIELD": "oak"}, "that of one variable"),
        ({"BLOCK_GROUP": "stage", "LEVEL_FIELDS": ["owner"]}, "differ in 'owner'"),
        ({"STANDS": None, "STAND_FIELDS": None}, "nothing to estimate"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(QgsProcessingException, match=words):
        inventory(**changes)


def saved(path):
    return inventory(FIELDS="basal", NAME_FIELD="label", OUTPUT_TABLE=path)


def test_names_stay_text_in_a_csv_file(tmp_path):
    assert "a tab in front" in saved(tmp_path / "table.csv").log
    with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
        header, *table = csv.reader(file)
    assert header[0] == "\ufefflevel"
    assert [row[1] for row in table[:6]] == ["\t=A1", "\t007", "of:=1", "Höhe", "\t1-2", "12"]
    assert float(table[0][3]) > 0


@pytest.mark.parametrize(
    ("suffix", "part", "numeric"),
    [("xlsx", "xl/worksheets/sheet1.xml", {None, "n"}), ("ods", "content.xml", {"float"})],
)
def test_workbooks_hold_numbers_and_texts_and_no_formula(tmp_path, suffix, part, numeric):
    path = saved(tmp_path / f"table.{suffix}")["OUTPUT_TABLE"]
    assert [row["name"].strip() for row in rows(path)] == [*NAMES, "all"]
    with zipfile.ZipFile(path) as workbook:
        sheet = workbook.read(part)
    assert b"formula=" not in sheet and b"<f>" not in sheet
    lines = [each for each in ElementTree.fromstring(sheet).iter() if each.tag.endswith("row")]
    for line in lines[1:]:
        kinds = [{key.split("}")[-1]: x for key, x in cell.items()} for cell in line]
        is_number = [kind.get("t", kind.get("value-type")) in numeric for kind in kinds]
        assert is_number == [False] * 3 + [True] * 8 + [False]
    assert len(lines) == 14
