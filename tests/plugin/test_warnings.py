"""No wrong number without a word: extrapolation, outliers, bias, revisits and settings."""

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, column, points, raster, rows, run
from reportpage import Page
from smallforest import BOTTOM, LEFT, MODEL, ORIGIN, VALUES, XY, krige, plots, square, stands

AUTOMATIC = dict.fromkeys(MODEL)
NO_STANDS = {"STANDS": None, "STAND_FIELDS": None}
BEYOND = "extrapolated: a value beyond the plots'"


def statuses(results, output="OUTPUT_BLOCKS"):
    return [row["status"] for row in rows(results[output])]


def marked(results):
    return [row for row, text in enumerate(statuses(results)) if text.startswith("extrapolated")]


def estimate(algorithm, **changes):
    given = {"INPUT": plots(), "FIELD": "basal", "BLOCKS": stands(), "OUTPUT_BLOCKS": MEMORY}
    return run(algorithm, **{**given, **changes})


@pytest.fixture
def coded(tmp_path):
    """Heights of 15 to 25, and 255 on the 0.04 ha of stand 0 that lie furthest from any plot."""
    heights = np.random.default_rng(1).uniform(15, 25, (15, 20))
    centres = np.argwhere(np.ones((5, 5))) * 20 + 10
    x, y = centres[np.linalg.norm(centres[:, None] + ORIGIN - XY, axis=2).min(axis=1).argmax()]
    heights[14 - y // 20, x // 20] = 255
    return [raster(tmp_path / "canopy.tif", heights, LEFT, BOTTOM + 300, 20)], np.array([x, y])


@pytest.mark.parametrize(
    "algorithm", ["universalkriging", "doublekriging", "ratio", "designbased", "simulate"]
)
def test_a_code_in_a_raster_marks_its_block_in_every_estimator(algorithm, coded):
    more = {"DENOMINATOR_FIELD": "stems"} if algorithm == "ratio" else {}
    layer = plots(stems=500 + XY[:, 0] % 7)
    results = estimate(algorithm, INPUT=layer, COVARIATES=coded[0], **more)
    assert marked(results) == [0]
    assert "(id 1) is extrapolated, and may be far off. 'canopy' reaches 255" in results.warnings
    assert "where the plots have 15." in results.warnings


@pytest.mark.parametrize("support", [0, 2])
def test_cells_and_target_points_are_checked_too(coded, support):
    results = krige(
        COVARIATES=coded[0],
        TARGETS=points([XY[0], ORIGIN + coded[1]], name="targets"),
        OUTPUT_TARGETS=MEMORY,
        OUTPUT_PREDICTION=MEMORY,
        CELL_SIZE=20,
        SUPPORT=support,
    )
    assert [text.split(";")[0] for text in statuses(results, "OUTPUT_TARGETS")] == ["ok", BEYOND]
    assert "'targets' (id 2) is extrapolated" in results.warnings
    assert "0.04 ha of the map are extrapolated" in results.warnings


def test_a_stand_number_far_out_comes_first_in_the_status():
    layer = stands(
        [*forest.SQUARES, square(400, 0, 500, 100)],
        stage=[*forest.STAGES, 1],
        age=[*range(40, 100, 5), 1950],
    )
    blocks = stands([square(0, 0, 100, 100), square(400, 0, 600, 100)], stage=[1, 1])
    results = krige(STANDS=layer, STAND_NUMERIC_FIELDS=["age"], BLOCKS=blocks)
    assert statuses(results)[0] == "ok"
    assert statuses(results)[1].startswith(f"{BEYOND}; partial: 50%")
    assert "'age' reaches 1950, where the plots have 40 to 95" in results.warnings


def test_a_transect_does_not_carry_a_trend(tmp_path):
    line = np.column_stack([XY[:, 0], BOTTOM + 50 + XY[:, 1] % 4])
    report = tmp_path / "report.html"
    given = {**NO_STANDS, "BLOCKS": stands(), **AUTOMATIC, "INPUT": points(line, basal=VALUES)}
    results = krige(**given, TREND=2, OUTPUT_REPORT=report)
    assert marked(results) == list(range(12))
    assert "The plots do not carry this trend" in results.warnings
    assert "That figure is extrapolated" in Page(report).opening
    assert 'class="box good"' not in report.read_text(encoding="utf-8")
    assert marked(krige(**given)) == marked(krige(TREND=2)) == []


@pytest.mark.parametrize("algorithm", ["doublekriging", "designbased"])
@pytest.mark.parametrize("source", ["POINT_NUMERIC_FIELDS", "PREDICTION_FIELD"])
def test_a_first_phase_point_far_out_is_named(algorithm, source):
    rng = np.random.default_rng(2)
    xy = np.vstack([XY, ORIGIN + 50, ORIGIN + rng.uniform((0, 0), (400, 300), (200, 2))])
    guess = np.concatenate([VALUES + rng.normal(0, 2, 60), [30], rng.normal(33, 4, 200)])
    basal, fields = [*VALUES, *[None] * 201], {source: "guess"}
    clean = estimate(algorithm, INPUT=points(xy, basal=basal, guess=guess), **fields)
    assert "extrapolated" not in clean.warnings
    guess[60] = 255
    results = estimate(algorithm, INPUT=points(xy, basal=basal, guess=guess), **fields)
    assert marked(results) == [0]
    assert "(id 61) is a first-phase point whose prediction is extrapolated" in results.warnings
    assert "'guess' reaches 255" in results.warnings


def test_logarithms_far_from_normal_get_no_green_verdict(tmp_path):
    layer, report = plots(basal=VALUES * (np.arange(60) % 3 == 0) + 0.001), tmp_path / "r.html"
    results = krige(**AUTOMATIC, INPUT=layer, TRANSFORM=1, OUTPUT_REPORT=report)
    assert f"they average {VALUES[::3].sum() / 60 + 0.001:.4g}" in results.warnings
    assert "The logarithms are far from normal" in results.warnings
    assert "The estimates disagree with the plots" in Page(report).opening
    assert 'class="box good"' not in report.read_text(encoding="utf-8")
    two_phases = {"STANDS": stands(), "STAND_FIELDS": ["stage"], "INPUT": layer, "TRANSFORM": 1}
    assert "far from normal" in estimate("doublekriging", **two_phases).warnings
    assert "far from normal" not in krige(**AUTOMATIC, TRANSFORM=1).warnings


def test_a_known_mean_that_the_plots_contradict():
    assert "Correct the known mean" in krige(**NO_STANDS, BLOCKS=stands(), MEAN=300).warnings
    assert krige(**NO_STANDS, BLOCKS=stands(), MEAN=33).warnings == ""


@pytest.mark.parametrize("algorithm", ["universalkriging", "designbased", "variogram"])
def test_a_slipped_decimal_mark_is_named_without_a_report(algorithm):
    values = VALUES * np.where(np.arange(60) == 7, 100, 1)
    warnings = estimate(algorithm, INPUT=plots(basal=values), OUTPUT=MEMORY).warnings
    assert f"1 feature of 'plots' (id 8) has {values[7]:g} in 'basal'" in warnings


def test_visits_of_a_plot_count_as_one_cluster(tmp_path):
    visits = points(
        np.tile(XY, (3, 1)), basal=np.concatenate([VALUES - 0.25, VALUES, VALUES + 0.25])
    )
    once, thrice = estimate("designbased"), estimate("designbased", INPUT=visits)
    assert forest.estimates(thrice) == pytest.approx(forest.estimates(once), nan_ok=True)
    assert "count as one cluster" in thrice.warnings
    once, thrice = (estimate("crossvalidate", INPUT=layer, **MODEL) for layer in (plots(), visits))
    assert thrice["RMSE"] == pytest.approx(once["RMSE"], rel=0.1)
    assert "count as one cluster" in thrice.warnings and not once.warnings
    results = krige(INPUT=visits, OUTPUT_REPORT=tmp_path / "r.html")
    assert "count as one cluster" in results.warnings
    assert "predicted from those outside its group" in Page(tmp_path / "r.html").opening


@pytest.mark.parametrize(
    ("winner", "value", "other"),
    [
        ("STAND_VARIANCE", 2, {"STAND_EFFECT": 1}),
        ("STAND_VARIANCE", 0, {"STAND_EFFECT": 2}),
        ("POWER", 1, {"UNEQUAL_VARIANCE": 1}),
        ("POWER", 0, {"UNEQUAL_VARIANCE": 2}),
        ("AXIS_RATIO", 1, {"ANISOTROPY": True}),
        ("AXIS_RATIO", 1, {"ANGLE": 30}),
        ("PARTIAL_SILL", 0, {"RANGE": 80}),
    ],
)
def test_of_two_settings_that_contradict_each_other_the_winner_is_named(winner, value, other):
    both, alone = krige(**{winner: value}, **other), krige(**{"RANGE": 80, winner: value})
    assert f"({winner}) won, and is held at {value}" in both.warnings
    assert forest.estimates(both) == pytest.approx(forest.estimates(alone), rel=1e-3)


def test_settings_that_agree_draw_no_warning_but_negative_plots_do():
    assert not krige(STAND_EFFECT=2, STAND_VARIANCE=2, UNEQUAL_VARIANCE=1, POWER=0).warnings
    assert "The setting won" in krige(INPUT=plots(basal=VALUES - 28), NON_NEGATIVE=2).warnings


def test_the_stands_id_as_a_class_is_to_be_removed(tmp_path):
    layer = stands([*forest.SQUARES, square(400, 0, 500, 100)], stage=range(13))
    targets = points([ORIGIN + np.array([450, 50]), ORIGIN - 50])
    report = tmp_path / "r.html"
    results = krige(STANDS=layer, OUTPUT_REPORT=report, TARGETS=targets, OUTPUT_TARGETS=MEMORY)
    assert "remove it from 'Stand classes'" in results.warnings and "Merge" not in results.warnings
    assert ["no plot" in text for text in statuses(results)] == [False] * 12 + [True]
    assert ["no plot" in text for text in statuses(results, "OUTPUT_TARGETS")] == [True, False]
    assert "Mean over the estimated part of the stand map (12.00 ha)" in Page(report).opening
    mended = krige(**AUTOMATIC, STANDS=layer, STAND_FIELDS=None)
    assert np.isfinite(column(mended["OUTPUT_BLOCKS"], "estimate")).all()


def test_blocks_without_a_stand_map_get_a_hint_and_no_warning():
    results = estimate("universalkriging")
    assert "give them as 'Stand map' (STANDS) too" in results.log
    assert "STANDS" not in results.warnings
    assert "(STANDS) too" not in estimate("universalkriging", STANDS=stands()).log


@pytest.mark.parametrize("algorithm", ["universalkriging", "doublekriging"])
@pytest.mark.parametrize(("unit", "words"), [(1, None), (20, "too small"), (0.05, "too large")])
def test_a_saved_model_of_another_variable_is_named_in_the_log(algorithm, unit, words, tmp_path):
    given = {"STANDS": stands(), "STAND_FIELDS": "stage"}
    estimate(algorithm, **given, OUTPUT_MODEL=tmp_path / "basal.json")
    other = plots(basal=VALUES * unit)
    warnings = estimate(algorithm, **given, INPUT=other, VARIOGRAM=tmp_path / "basal.json").warnings
    assert words in warnings if words else not warnings
