"""Double kriging, the ratio and the design-based estimates, through QGIS."""

import json

import numpy as np
import pytest
from harness import MEMORY, cells, column, points, polygons, raster, rows, run
from qgis.core import QgsProcessingException
from smallforest import (
    BOTTOM,
    LEFT,
    MODEL,
    ORIGIN,
    SQUARES,
    STAGES,
    VALUES,
    XY,
    estimates,
    krige,
    plots,
    reprojected,
    square,
    stand_of,
    stands,
)

_random = np.random.default_rng(11)
ALL_XY = np.vstack([XY, ORIGIN + _random.uniform((1, 1), (399, 299), (90, 2)).round(2)])
STAGE = np.take(STAGES, stand_of(ALL_XY))
GUESS = (24 + 4 * STAGE + _random.normal(0, 1, 150)).round(1)
STEMS = (900 - 200 * STAGE[:60] + _random.normal(0, 60, 60)).round()
COLUMNS = {
    "basal": [*VALUES, *[None] * 90],
    "stems": [*STEMS, *[None] * 90],
    "stage": list(STAGE),
    "guess": list(GUESS),
    "guess_stems": list(900.0 - 200 * STAGE),
    "cluster": list(np.arange(150) // 2),
}
MODELS = {**MODEL, "PREDICTION_MODEL": 2, "PREDICTION_NUGGET": 1.0}
MODELS.update(PREDICTION_PARTIAL_SILL=12.0, PREDICTION_RANGE=80.0)
UNSET = dict.fromkeys(MODELS)
ALGORITHMS = ["doublekriging", "ratio", "designbased"]


def layer(index=slice(None), name="points", **changes):
    """A column that is changed to None is left out."""
    columns = {key: values for key, values in {**COLUMNS, **changes}.items() if values is not None}
    picked = np.arange(150)[index]
    return points(
        ALL_XY[picked], name=name, **{k: [v[i] for i in picked] for k, v in columns.items()}
    )


def changed(name, rows, value):
    return [value if row in rows else old for row, old in enumerate(COLUMNS[name])]


def estimate(algorithm="doublekriging", **changes):
    """From the points' stage, with given models. A parameter changed to None is left out."""
    parameters = {"INPUT": layer(), "FIELD": "basal", "POINT_FIELDS": ["stage"], **MODELS}
    parameters.update(BLOCKS=polygons(SQUARES), OUTPUT_BLOCKS=MEMORY)
    parameters.update({"DENOMINATOR_FIELD": "stems"} if algorithm == "ratio" else {})
    parameters.update(changes)
    return run(algorithm, **{key: value for key, value in parameters.items() if value is not None})


def same(first, second, rtol=1e-7):
    np.testing.assert_allclose(estimates(first), estimates(second), rtol=rtol)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_one_layer_and_two_layers_agree(algorithm):
    clusters = {"CLUSTER_FIELD": "cluster"}
    one = estimate(algorithm, **clusters)
    bare_plots = layer(slice(60), "plots", stage=None, cluster=None)
    same(
        one, estimate(algorithm, INPUT=bare_plots, PHASE1=layer(slice(None, None, -1)), **clusters)
    )
    as_text = layer(slice(60, None), stage=[f" {stage}.0" for stage in STAGE], basal=None)
    in_degrees = reprojected(as_text, "EPSG:4326")
    same(one, estimate(algorithm, INPUT=layer(slice(60)), PHASE1=in_degrees, **clusters), 1e-5)
    same(one, estimate(algorithm, PHASE1=reprojected(layer(), "EPSG:3857"), **clusters))


@pytest.mark.parametrize("method", range(4))
def test_every_method_writes_every_output(method, tmp_path):
    at = ORIGIN + np.array([[125, 275], [375, 25]])
    results = estimate(
        METHOD=method,
        PREDICTION_FIELD="guess",
        POINT_FIELDS=None,
        TARGETS=points(at),
        CELL_SIZE=50,
        OUTPUT_TARGETS=MEMORY,
        OUTPUT_REPORT=tmp_path / "report.html",
        **{
            f"OUTPUT_{n}": tmp_path / f"{n}.tif" for n in ("PREDICTION", "ERROR", "TREND", "RANDOM")
        },
    )
    maps = {n: cells(results[f"OUTPUT_{n}"]) for n in ("PREDICTION", "ERROR", "TREND", "RANDOM")}
    on_map = [maps[name][[0, 5], [2, 7]] for name in ("PREDICTION", "ERROR")]
    assert np.transpose(on_map) == pytest.approx(estimates(results, "OUTPUT_TARGETS"), rel=1e-5)
    assert maps["TREND"] + maps["RANDOM"] == pytest.approx(maps["PREDICTION"], rel=1e-5)
    blocks = results["OUTPUT_BLOCKS"]
    parts = np.hypot(column(blocks, "se_phase1"), column(blocks, "se_resid"))
    assert np.isnan(parts).all() if method else parts == pytest.approx(column(blocks, "std_error"))
    assert column(blocks, "n_plots").sum() == results["PLOTS_USED"] == 60
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("understates its error" in results.warnings) == (method in (1, 2))
    assert ("These errors are too small" in report) == (method in (1, 2))
    assert ("Cross-validation" in report) == (method in (0, 3))


@pytest.mark.parametrize(
    ("algorithm", "method"), [*(("doublekriging", method) for method in range(4)), ("ratio", 0)]
)
def test_a_saved_model_gives_the_same(algorithm, method, tmp_path):
    """By default, and with predictions that are constant within every stand."""
    shared = {**UNSET, "METHOD": method, "STANDS": stands(), "BLOCKS": polygons(SQUARES[:2])}
    first = estimate(algorithm, **shared, OUTPUT_MODEL=tmp_path / "model.json")
    second = estimate(algorithm, **shared, VARIOGRAM=tmp_path / "model.json")
    same(first, second)
    assert column(first["OUTPUT_BLOCKS"], "upper") == pytest.approx(
        column(second["OUTPUT_BLOCKS"], "upper")
    )
    roles = json.loads((tmp_path / "model.json").read_text(encoding="utf-8"))["models"]
    assert list(roles) == ["residual", "error" if method == 2 else "prediction"]
    with pytest.raises(QgsProcessingException, match="does not suit"):
        shared["METHOD"] = 0 if method == 2 else 2
        estimate(algorithm, **shared, VARIOGRAM=tmp_path / "model.json")


def test_plots_and_a_stand_map_give_universal_kriging():
    mapped = {"STANDS": stands(), "STAND_FIELDS": ["stage"], "POINT_FIELDS": None, "BLOCKS": None}
    results = estimate(INPUT=plots(), **mapped)
    same(results, krige())
    assert not column(results["OUTPUT_BLOCKS"], "se_phase1").any()
    assert "Not used" in results.warnings
    same(estimate(**mapped), estimate(), 1e-6)
    assert "taken as a first phase" in estimate(INPUT=layer(slice(63)), **mapped).warnings


def test_design_based_with_one_phase_two_phases_and_a_complete_map(tmp_path):
    whole = {"BLOCKS": polygons([square(0, 0, 400, 300)]), "POINT_FIELDS": None}
    found = estimate("designbased", **whole)
    assert estimates(found)[0] == pytest.approx([VALUES.mean(), VALUES.std(ddof=1) / 60**0.5])
    assert "90 features" in found.warnings

    errors = VALUES - GUESS[:60]
    variance = (1 - 60 / 150) * errors.var(ddof=1) / 60 + VALUES.var(ddof=1) / 150
    found = estimate("designbased", **whole, PREDICTION_FIELD="guess")
    assert estimates(found)[0] == pytest.approx([GUESS.mean() + errors.mean(), variance**0.5])

    heights = raster(tmp_path / "h.tif", np.reshape(STAGES, (3, 4))[::-1], LEFT, BOTTOM + 300, 100)
    line = np.polyfit(STAGE[:60], VALUES, 1)
    error = np.std(VALUES - np.polyval(line, STAGE[:60]), ddof=1) / 60**0.5
    found = estimate("designbased", **whole, INPUT=plots(), COVARIATES=[heights])
    assert estimates(found)[0] == pytest.approx([np.polyval(line, 2), error])
    assert rows(found["OUTPUT_BLOCKS"])[0]["total"] == pytest.approx(12 * np.polyval(line, 2))


@pytest.mark.parametrize("algorithm", ["ratio", "designbased"])
def test_a_ratio_from_one_phase_or_two(algorithm, tmp_path):
    shared = {"DENOMINATOR_FIELD": "stems", "POINT_FIELDS": None, **UNSET, "MODEL": 8}
    shared.update(BLOCKS=polygons([square(0, 0, 400, 300)]), PLOT_AREA=0)
    ratio = VALUES.mean() / STEMS.mean()
    error = np.std(VALUES - ratio * STEMS, ddof=1) / 60**0.5 / STEMS.mean()
    found = estimate(algorithm, **shared, OUTPUT_REPORT=tmp_path / "report.html")
    assert estimates(found)[0] == pytest.approx([ratio, error], rel=1e-4)
    assert "total" not in rows(found["OUTPUT_BLOCKS"])[0]
    assert (tmp_path / "report.html").exists()

    shared.update(PREDICTION_FIELD="guess", DENOMINATOR_PREDICTION_FIELD="guess_stems")
    top, bottom = (
        guess.mean() + (values - guess[:60]).mean()
        for values, guess in ((VALUES, GUESS), (STEMS, np.array(COLUMNS["guess_stems"])))
    )
    shared["PREDICTION_MODEL"] = 8
    assert estimates(estimate(algorithm, **shared))[0, 0] == pytest.approx(top / bottom)


@pytest.mark.parametrize("algorithm", ["ratio", "designbased"])
def test_a_denominator_near_zero(algorithm):
    west = np.flatnonzero(XY[:, 0] < LEFT + 200).tolist()
    bare = layer(slice(60), stems=changed("stems", west, 0.0), basal=changed("basal", west, 0.0))
    blocks = polygons([square(0, 0, 100, 300), square(300, 0, 400, 300)])
    shared = {**UNSET, "POINT_FIELDS": None, "DENOMINATOR_FIELD": "stems"}
    found = rows(estimate(algorithm, INPUT=bare, BLOCKS=blocks, **shared)["OUTPUT_BLOCKS"])
    assert [row["status"] for row in found] == ["the denominator cannot be told from 0", "ok"]
    assert found[0]["estimate"] is None


def test_a_block_with_one_cluster():
    by_stand = np.where(stand_of(ALL_XY) == 0, -1, np.arange(150))
    results = estimate("designbased", INPUT=layer(cluster=list(by_stand)), CLUSTER_FIELD="cluster")
    first = rows(results["OUTPUT_BLOCKS"])[0]
    assert (first["std_error"], first["status"]) == (None, "one cluster gives no error")
    np.testing.assert_allclose(estimates(results)[1:], estimates(estimate("designbased"))[1:])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_first_phase_class_that_no_plot_has(algorithm):
    odd = 60 + int(np.linalg.norm(ALL_XY[60:] - ORIGIN - 30, axis=1).argmin())
    results = estimate(algorithm, INPUT=layer(stage=changed("stage", [odd], 9)))
    assert "stage: '9'" in results.warnings
    statuses = [row["status"] for row in rows(results["OUTPUT_BLOCKS"])]
    assert "class without plots" in statuses[0]
    without = estimate(algorithm, INPUT=layer(np.arange(150) != odd))
    np.testing.assert_allclose(estimates(results)[2:4], estimates(without)[2:4], rtol=1e-6)


def test_what_is_left_out_is_named():
    gaps = estimate(INPUT=layer(stage=changed("stage", [100, 101], None)))
    assert "2 features of 'points' (id 101, 102) have no value in 'stage'" in gaps.warnings
    same(gaps, estimate(INPUT=layer(np.r_[:100, 102:150])))
    half = estimate("ratio", INPUT=layer(stems=changed("stems", [3], None)))
    assert "(id 4) has a value in only one" in half.warnings
    assert half["PLOTS_USED"] == 59
    far = points(ALL_XY[60:] + 1e4, stage=STAGE[60:])
    warnings = estimate(INPUT=layer(slice(61)), PHASE1=far).warnings
    assert "right CRS" in warnings and "(id 61) has no value in 'basal'" in warnings
    no_first_phase = estimate("designbased", INPUT=layer(slice(60)))
    assert "There is no first phase" in no_first_phase.warnings
    same(no_first_phase, estimate("designbased", POINT_FIELDS=None))


def test_the_logarithm_a_known_mean_and_known_errors(tmp_path):
    shared = {"PREDICTION_FIELD": "guess", "POINT_FIELDS": None, "BLOCKS": polygons(SQUARES[:2])}
    plain = estimates(estimate(**shared, **UNSET))
    logs = estimate(**shared, **UNSET, TRANSFORM=1, OUTPUT_REPORT=tmp_path / "report.html")
    assert estimates(logs)[:, 0] == pytest.approx(plain[:, 0], rel=0.03)
    given = estimates(estimate(**shared))[:, 1]
    assert (estimates(estimate(**shared, MEAN=1))[:, 1] < given).all()
    noisy = layer(noise=[5.0] * 60 + [None] * 90)
    assert (estimates(estimate(**shared, INPUT=noisy, ERROR_FIELD="noise"))[:, 1] > given).all()
    assert np.isfinite(estimates(estimate(METHOD=2, MEAN=33))).all()


@pytest.mark.parametrize(
    ("algorithm", "changes", "words"),
    [
        ("doublekriging", {"POINT_FIELDS": None}, "something to predict"),
        ("doublekriging", {"INPUT": slice(60)}, "There is no first phase"),
        ("doublekriging", {"POINT_FIELDS": ["stages"]}, "Its fields are: basal"),
        ("doublekriging", {"PREDICTION_FIELD": "guess"}, "Give either"),
        ("doublekriging", {"PREDICTION_MODEL": 0}, "PREDICTION_MODEL.*needs a named family"),
        ("doublekriging", {"MEAN": 0}, "no room for a drift"),
        ("doublekriging", {"METHOD": 3, "SOLVER": 2}, "only the exact solver"),
        ("ratio", {"PREDICTION_FIELD": "guess", "POINT_FIELDS": None}, "needs all of"),
        ("ratio", {"DENOMINATOR_FIELD": "basal"}, "The ratio is constant"),
        ("designbased", {"POINT_FIELDS": ["guess", "cluster"]}, "fits the 60 plots exactly"),
    ],
)
def test_bad_input_is_refused(algorithm, changes, words):
    changes = {key: layer(v) if isinstance(v, slice) else v for key, v in changes.items()}
    with pytest.raises(QgsProcessingException, match=words):
        estimate(algorithm, **changes)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_plot_with_no_prediction_is_refused(algorithm):
    with pytest.raises(
        QgsProcessingException, match=r"\(id 8\) is a plot with no value in 'stage'"
    ):
        estimate(algorithm, INPUT=layer(stage=changed("stage", [7], None)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"BLOCKS": None}, "There is nothing to estimate"),
        ({"basal": changed("basal", range(60), 5.0)}, "'basal' is constant: all plots have 5"),
        ({"basal": changed("basal", range(1, 60), None)}, "at least 2 plots"),
        ({"DENOMINATOR_FIELD": "basal"}, "'basal / basal' is constant"),
        ({"DENOMINATOR_FIELD": "stems", "stems": changed("stems", range(60), 0.0)}, "is 0 on all"),
        ({"DENOMINATOR_FIELD": "stems", "stems": [None] * 150}, "'stems' of .* holds no number"),
    ],
)
def test_design_based_refuses_what_the_others_refuse(changes, message):
    columns = {key: values for key, values in changes.items() if key in COLUMNS}
    parameters = {key: value for key, value in changes.items() if key not in COLUMNS}
    with pytest.raises(QgsProcessingException, match=message):
        estimate("designbased", INPUT=layer(**columns), **parameters)


def test_design_based_names_few_plots_and_those_without_a_value():
    mapped = {"STANDS": stands(), "STAND_FIELDS": ["stage"], "POINT_FIELDS": None}
    few = layer(slice(20), basal=changed("basal", [2], None))
    warnings = estimate("designbased", INPUT=few, **mapped).warnings
    assert "only 19 plots" in warnings
    assert "(id 3) has no value and was taken as a first phase" in warnings


def test_a_model_of_residuals_is_not_silently_taken_for_the_variables(tmp_path):
    estimate(OUTPUT_MODEL=tmp_path / "model.json")
    results = krige(VARIOGRAM=tmp_path / "model.json", **dict.fromkeys(MODEL))
    assert "(VARIOGRAM) is from two phases" in results.warnings
