"""The whole inventory in one run."""

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, Feedback, cells, column, points, raster, rows, run
from osgeo import gdal
from qgis.core import QgsProcessingException
from reportpage import Page

_random = np.random.default_rng(1)
EAST = (forest.XY[:, 0] - forest.LEFT) / 400
OAK = (forest.VALUES * _random.uniform(0, 0.8, 60) * (EAST < 0.4)).round(1)
YEW = 2.0 * (np.arange(60) == 7)
HEIGHT = [None if row % 4 == 0 else 20 + _random.normal(4 * x) for row, x in enumerate(EAST)]
COLUMNS = {"oak": OAK, "yew": YEW, "fir": forest.VALUES - OAK - YEW, "height": HEIGHT}
PARTS = ["fir", "oak", "yew"]
FIELDS = ["basal", *PARTS, "height"]
NAMES = list("abcdefghijkl")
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
    assert "'empty': No plot has a number." in results.warnings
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
    assert "'oak', 'yew' are zero or negative on some plots" in results.warnings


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


def test_a_variable_that_has_no_logarithm_stops_nothing():
    plots = forest.plots(shrubs=[None, 0.0, *forest.VALUES[2:]])
    results = inventory(INPUT=plots, TRANSFORM=1, FIELDS=["basal", "shrubs"], STAND_FIELDS=None)
    assert "'shrubs' is zero or negative" in results.warnings
    assert picked(results, "all", "shrubs", "status") == ["ok"]


def test_one_warning_names_all_the_variables_that_a_plot_lacks():
    plots = forest.plots(height=HEIGHT, top=[x and 1.2 * x for x in HEIGHT])
    warnings = inventory(INPUT=plots, FIELDS=["basal", "height", "top"]).warnings
    assert warnings.count("no value in") == 1
    assert "15 features of" in warnings and "no value in 'height', 'top'" in warnings


@pytest.mark.parametrize("phases", [{}, {"POINT_NUMERIC_FIELDS": "oak"}])
def test_a_gap_in_one_variable_is_not_blamed_on_the_rest(phases):
    stages = np.take(forest.STAGES, forest.stand_of(forest.XY))
    young = [None if stage == 3 else value for stage, value in zip(stages, forest.VALUES**0.5)]
    young[int(np.argmin(stages))] = None  # A first phase needs a point that can be predicted.
    plots = forest.plots(young=young, oak=OAK)
    results = inventory(INPUT=plots, FIELDS=["young", "basal"], DRIFT_MODEL=1, **phases)
    gaps = [line for line in results.warnings.splitlines() if "no estimate" in line]
    assert len(gaps) >= 2 and all(line.startswith("'young': ") for line in gaps)
    areas = [picked(results, "all", name, "area_ha")[0] for name in ("young", "basal")]
    assert areas == pytest.approx([8, 12])


@pytest.mark.parametrize("percent", [10, 60, 85])
def test_a_cancelled_run_keeps_the_earlier_table(percent, tmp_path):
    feedback, table = Feedback(), tmp_path / "table.csv"
    table.write_text("earlier")
    feedback.progressChanged.connect(lambda done: done > percent and feedback.cancel())
    outputs = {"OUTPUT_TABLE": table, "OUTPUT_PREDICTION": tmp_path / "map.tif", "CELL_SIZE": 50}
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        inventory(feedback=feedback, FIELDS=FIELDS[:4], **outputs)
    assert list(tmp_path.iterdir()) == [table] and table.read_text() == "earlier"


def test_the_learned_drift_takes_bands_class_rasters_and_plot_fields(tmp_path):
    random = np.random.default_rng(3)
    bands = {name: random.normal(20, 5, (15, 20)) for name in ("zmean", "zq90")}
    cover = np.kron(random.choice([10, 20], (5, 5)), np.ones((3, 4)))
    east, south = (np.abs(forest.XY - forest.ORIGIN - (0, 300)) // 20).astype(int).T
    zq90 = bands["zq90"][south, east]
    oak, fir = 3 * zq90 + random.normal(0, 1, 60), cover[south, east] + random.normal(0, 1, 60)
    place = forest.LEFT, forest.BOTTOM + 300, 20
    drift = {
        "INPUT": forest.plots(basal=oak + fir, oak=oak, fir=fir, zq90=zq90),
        "COVARIATES": [raster(tmp_path / "lidar.tif", bands, *place)],
        "CLASS_RASTERS": [raster(tmp_path / "cover.tif", cover, *place)],
        "COVARIATE_FIELDS": ["zq90"],
        "CELL_SIZE": 20,
    }
    path = tmp_path / "map.tif"
    results = inventory(**drift, FIELDS=["basal", "oak", "fir"], OUTPUT_PREDICTION=path)
    alone = run("universalkriging", **given(**drift, FIELD="basal", OUTPUT_BLOCKS=MEMORY))
    assert_as_alone(results, "block", "basal", alone)
    # Each part follows its own map, on the cells and in the whole.
    for band, name, truth in [(2, "oak", 3 * bands["zq90"]), (3, "fir", cover)]:
        assert np.corrcoef(cells(path, band).ravel(), truth.ravel())[0, 1] > 0.9
        [estimate], [error] = (picked(results, "all", name, field) for field in NUMBERS[:2])
        assert abs(estimate - truth.mean()) < 3 * error


def test_a_total_has_several_families_and_an_absent_part():
    thin = (forest.VALUES * EAST).round(1)
    classes = {"dbh_10": thin, "dbh_30": forest.VALUES - thin, "dbh_90": [0.0] * 60}
    results = inventory(INPUT=forest.plots(**COLUMNS, **classes), FIELDS=[*FIELDS[:4], *classes])
    for level in ("block", "all"):
        for family in (PARTS, classes):
            parts = sum(np.array(picked(results, level, part)) for part in family)
            assert parts == pytest.approx(picked(results, level, "basal"), 1e-12)
    assert picked(results, "all", "dbh_90") == [0]
    assert picked(results, "all", "dbh_90", "upper")[0] > 0


def test_a_negative_total_is_held_at_0_only_if_it_has_parts():
    basal = 40 * np.maximum(EAST - 0.4, 0) * np.random.default_rng(4).uniform(0.9, 1.1, 60)
    oak = basal * np.random.default_rng(5).uniform(0, 1, 60)
    plots = forest.plots(basal=basal, oak=oak, fir=basal - oak, age=basal**0.9)
    blocks = forest.polygons([forest.square(x, 0, x + 100, 300) for x in (-900, 300)])
    where = {"STANDS": None, "STAND_FIELDS": None, "BLOCKS": blocks, "TREND": 1}
    results = inventory(INPUT=plots, FIELDS=["basal", "oak", "fir", "age"], **where)
    assert [picked(results, "block", name)[0] for name in ("basal", "oak", "fir")] == [0] * 3
    assert "held at 0" in picked(results, "block", "basal", "status")[0]
    assert picked(results, "block", "age")[0] < 0
    assert "negative estimate of 'basal'. It was held at 0" in results.warnings
    assert "negative estimate of 'age'. It was kept" in results.warnings
    totals = picked(results, "block", "basal", "total")
    assert picked(results, "all", "basal", "total") == pytest.approx([sum(totals)])


def test_parts_of_a_change_keep_their_sign():
    oak, fir = np.random.default_rng(6).normal([-3, 5], 1, (60, 2)).T
    plots = forest.plots(growth=oak + fir, oak=oak, fir=fir)
    results = inventory(INPUT=plots, FIELDS=["growth", "oak", "fir"])
    oaks, firs = (np.array(picked(results, "block", name)) for name in ("oak", "fir"))
    assert oaks == pytest.approx(-3, abs=1)
    assert oaks + firs == pytest.approx(picked(results, "block", "growth"))


def test_one_wild_stand_marks_the_units_that_it_spoils(tmp_path):
    heights = np.random.default_rng(1).uniform(15, 25, (15, 20))
    heights[10:, :5] = 255
    kept = forest.stand_of(forest.XY) != 0
    plots = points(forest.XY[kept], basal=forest.VALUES[kept])
    canopy = [raster(tmp_path / "canopy.tif", heights, forest.LEFT, forest.BOTTOM + 300, 20)]
    stands = forest.stands(owner=["town"] * 8 + ["church"] * 4)
    changes = {"INPUT": plots, "STANDS": stands, "COVARIATES": canopy, "LEVEL_FIELDS": ["owner"]}
    results = inventory(**changes, FIELDS=["basal"], OUTPUT_REPORT=tmp_path / "owner.html")
    beyond = "extrapolated: a value beyond the plots'"
    assert picked(results, "block", "basal", "status") == [beyond] + ["ok"] * 11
    assert sorted(picked(results, "owner", "basal", "status")) == [beyond, "ok"]
    assert picked(results, "all", "basal", "status") == [beyond]
    assert "include 1 extrapolated estimate, marked" in Page(tmp_path / "owner.html").opening
