"""The empirical variogram, cross-validation and the validation of blocks, through QGIS."""

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, column, layer, points, rows, run
from qgis.core import QgsProcessingContext, QgsProcessingException, QgsProject
from reportpage import Page

XY, VALUES = forest.XY, forest.VALUES
FIRST, SECOND = np.triu_indices(60, 1)
DISTANCE = np.linalg.norm(XY[FIRST] - XY[SECOND], axis=1)
ROWS = forest.stage_rows(XY)


def variogram(**changes):
    given = {"INPUT": forest.plots(), "FIELD": "basal", "LAG": 50, "MAX_DISTANCE": 200}
    return run("variogram", **{**given, "OUTPUT": MEMORY, **changes})


def by_hand(one, other, pairs=True):
    products = (one[FIRST] - one[SECOND]) * (other[FIRST] - other[SECOND]) / 2
    classes = [(np.ceil(DISTANCE / 50) == lag) & pairs for lag in (1, 2, 3, 4)]
    return [(DISTANCE[own].mean(), products[own].mean(), own.sum()) for own in classes]


def found(results, direction=None):
    own = [row for row in rows(results["OUTPUT"]) if row["direction"] == direction]
    return [(row["distance"], row["gamma"], row["n_pairs"]) for row in own]


def test_variograms_of_values_residuals_logarithms_and_two_variables(tmp_path):
    residuals = VALUES - ROWS @ np.linalg.lstsq(ROWS, VALUES, rcond=None)[0]
    other, logs = XY[:, 0] - forest.LEFT, np.log(VALUES)
    for changes, expected in [
        ({}, by_hand(VALUES, VALUES)),
        ({"STANDS": forest.stands(), "STAND_FIELDS": "stage"}, by_hand(residuals, residuals)),
        ({"TRANSFORM": 1}, by_hand(logs, logs)),
        ({"INPUT": forest.plots(east=-other), "CROSS_FIELD": "east"}, by_hand(VALUES, -other)),
    ]:
        results = variogram(**changes, OUTPUT_REPORT=tmp_path / "report.html")
        np.testing.assert_allclose(found(results), expected)
        assert Page(results["OUTPUT_REPORT"]).rows[f"{expected[0][0]:.2f}"][1] == str(
            expected[0][2]
        )


@pytest.mark.parametrize("directions", [2, "2", "0;90", "0, 270", "0,0;90,0"])
def test_directions_come_as_a_count_or_a_list(directions):
    east, north = np.abs(XY[FIRST] - XY[SECOND]).T
    results = variogram(DIRECTIONS=directions)
    np.testing.assert_allclose(found(results), by_hand(VALUES, VALUES))
    np.testing.assert_allclose(found(results, 90), by_hand(VALUES, VALUES, east >= north))


def test_the_robust_variogram_is_that_of_cressie_and_hawkins(tmp_path):
    path = tmp_path / "report.html"
    robust = variogram(ROBUST=True, DIRECTIONS=4, OUTPUT_REPORT=path)
    roots = np.sqrt(np.abs(VALUES[FIRST] - VALUES[SECOND]))[DISTANCE <= 50]
    assert found(robust)[0][1] == pytest.approx(roots.mean() ** 4 / (0.914 + 0.988 / len(roots)))
    assert Page(path).has_figures(2)


def test_untidy_plots_give_the_same_variogram_with_warnings():
    texts = [f" {value}".replace(".", ",") for value in VALUES]
    plots = points([*XY, XY[0], XY[1]], basal=[*texts, "NA", "1"], twin=[*VALUES, 1.0, None])
    results = variogram(INPUT=forest.reprojected(plots, "EPSG:4326"), CROSS_FIELD="twin")
    np.testing.assert_allclose(found(results), by_hand(VALUES, VALUES), rtol=1e-6)
    assert "no value in 'basal'" in results.warnings
    assert "no value in 'twin'" in results.warnings
    assert "1 pair of plots lies at one place" in variogram(INPUT=plots).warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"DIRECTIONS": "north"}, "must be a count"),
        ({"DIRECTIONS": 45}, "must be a count"),
        ({"LAG": 0}, "above 0 metres"),
        ({"LAG": 0.001}, "classes. Try"),
        ({"LAG": 0.1, "MAX_DISTANCE": 0.2}, "No two plots"),
        ({"CROSS_FIELD": "basal", "ROBUST": True}, "no robust form"),
        ({"CROSS_FIELD": "stems"}, "Its fields are: basal"),
        ({"CROSS_FIELD": "same"}, "constant"),
        ({"CROSS_FIELD": "signed", "TRANSFORM": 1}, "no logarithm"),
    ],
)
def test_a_variogram_that_cannot_be_had_is_refused(changes, message):
    with pytest.raises(QgsProcessingException, match=message):
        variogram(INPUT=forest.plots(same=[1.0] * 60, signed=VALUES - 30), **changes)


def crossvalidate(**changes):
    given = {"INPUT": forest.plots(), "FIELD": "basal", "STANDS": forest.stands(), **forest.MODEL}
    return run("crossvalidate", **{**given, "STAND_FIELDS": "stage", "OUTPUT": MEMORY, **changes})


def left_out(groups):
    """Predictions and errors from the bordered system of the other plots."""
    matrix = 9 * np.exp(-np.linalg.norm(XY[:, None] - XY, axis=2) / 80) + 4 * np.eye(60)
    system, results = np.block([[matrix, ROWS], [ROWS.T, np.zeros((3, 3))]]), []
    for plot in range(60):
        kept = np.append(groups != groups[plot], [True] * 3)
        weights = np.linalg.solve(system[np.ix_(kept, kept)], system[kept, plot])
        results.append((weights[:-3] @ VALUES[kept[:60]], 13 - weights @ system[kept, plot]))
    return np.transpose(results)


@pytest.mark.parametrize("size", [1, 5])
def test_cross_validation_agrees_with_the_textbook(size, tmp_path):
    groups = np.arange(60) // size
    plots = forest.plots(cluster=[f"Trakt {group}" for group in groups])
    given = {"CLUSTER_FIELD": "cluster"} if size > 1 else {}
    results = crossvalidate(INPUT=plots, CONFIDENCE=80, OUTPUT_REPORT=tmp_path / "r.html", **given)
    predicted, variance = left_out(groups)
    residual = VALUES - predicted
    z = residual / np.sqrt(variance)
    written = [
        column(results["OUTPUT"], n) for n in ("predicted", "std_error", "residual", "z_score")
    ]
    np.testing.assert_allclose(written, [predicted, np.sqrt(variance), residual, z])
    expected = [
        np.sqrt(np.mean(residual**2)),
        residual.mean(),
        np.mean(z**2),
        np.mean(abs(z) < 1.2816),
    ]
    assert [results[n] for n in ("RMSE", "MEAN_ERROR", "MSDR", "COVERAGE")] == pytest.approx(
        expected
    )
    page = Page(results["OUTPUT_REPORT"])
    assert page.numbers("typically missed by #") == pytest.approx([results["RMSE"]], abs=0.005)
    assert ("outside its group" in page.opening) == (size > 1)


def test_untidy_plots_keep_their_crs_and_fields_and_get_the_same_predictions():
    plots = points([*XY, XY[0]], basal=[*VALUES, None], residual=range(61), group=[None] * 61)
    results = crossvalidate(INPUT=forest.reprojected(plots, "EPSG:3857"), CLUSTER_FIELD="group")
    np.testing.assert_allclose(column(results["OUTPUT"], "predicted"), left_out(np.arange(60))[0])
    assert column(results["OUTPUT"], "residual").tolist() == list(range(60))
    assert results["OUTPUT"].crs().authid() == "EPSG:3857"
    assert "each is a group of its own" in results.warnings


def test_a_plot_alone_in_its_class_gets_null_and_a_word():
    stands = forest.stands(
        [*forest.SQUARES, forest.square(400, 0, 500, 99)], stage=[*forest.STAGES, 4]
    )
    plots = points([*XY, forest.ORIGIN + np.array([450, 50])], basal=[*VALUES, 50.0])
    results = crossvalidate(INPUT=plots, STANDS=stands)
    last = rows(results["OUTPUT"])[-1]
    assert (last["predicted"], last["z_score"], last["status"][:11]) == (None, None, "no estimate")
    assert "(id 61) cannot be predicted" in results.warnings
    assert results["RMSE"] == pytest.approx(crossvalidate()["RMSE"])


def test_plots_that_are_averaged_each_keep_their_row():
    results = crossvalidate(INPUT=points([*XY, XY[0]], basal=[*VALUES, VALUES[0] + 2]), NUGGET=0)
    residual = column(results["OUTPUT"], "residual")
    assert residual[60] - residual[0] == pytest.approx(2)
    assert "were averaged" in results.warnings


def test_under_the_logarithm_results_are_in_the_fields_units():
    plain, logs = crossvalidate(), crossvalidate(TRANSFORM=1, NUGGET=0.004, PARTIAL_SILL=0.009)
    assert logs["RMSE"] == pytest.approx(plain["RMSE"], rel=0.05)
    assert logs["MSDR"] == pytest.approx(plain["MSDR"], rel=0.2)


def test_groups_that_leave_nothing_to_predict_from_are_refused():
    plots = forest.plots(one=[1] * 60, stage=ROWS.argmax(axis=1))
    for field, message in [("one", "all plots in one group"), ("stage", "cannot be predicted")]:
        with pytest.raises(QgsProcessingException, match=message):
            crossvalidate(INPUT=plots, CLUSTER_FIELD=field)


def test_loaded_plots_are_coloured_by_the_sign_of_their_error():
    import processing

    context, given = QgsProcessingContext(), {"INPUT": forest.plots(), "FIELD": "basal"}
    context.setProject(QgsProject.instance())
    given.update(forest.MODEL, OUTPUT=MEMORY)
    results = processing.runAndLoadResults("forestkriging:crossvalidate", given, context=context)
    loaded = QgsProject.instance().mapLayer(results["OUTPUT"])
    ranges = loaded.renderer().ranges()
    assert (loaded.name(), loaded.renderer().classAttribute()) == (
        "basal: cross-validation",
        "z_score",
    )
    assert ranges[2].lowerValue() == -ranges[2].upperValue()
    QgsProject.instance().clear()


def validate(columns=(), **changes):
    table = {
        "estimate": [10.0, 20, 30, 40],
        "std_error": [1.0, 2, 1, 2],
        "true": [11.0, 18, 33, 40],
    }
    table.update(low=[12.0, 0, 0, 41], high=[13.0, 50, 31, 50], **dict(columns))
    blocks = layer("None", [None] * 4, name="<b>", **table)
    return run("validateblocks", **{"INPUT": blocks, "TRUTH_FIELD": "true", **changes})


def test_blocks_are_validated_as_by_hand(tmp_path):
    results = validate(OUTPUT_REPORT=tmp_path / "report.html")
    names = ("CHI_SQUARE", "INDEX", "COVERAGE", "R_SQUARED", "MEAN_ERROR")
    assert [results[name] for name in names] == pytest.approx(
        [11, 1.4, 0.75, 510**2 / 500 / 533, 0.5]
    )
    page = Page(results["OUTPUT_REPORT"])
    assert page.numbers("were # too low") == [0.5]
    assert page.rows["3"] == ["33.00", "30.00", "28.04", "31.96", "3.0"]
    assert "b" not in page.tags
    assert validate(CONFIDENCE=50)["COVERAGE"] == 0.25
    assert validate(LOWER_FIELD="low", UPPER_FIELD="high")["COVERAGE"] == 0.25
    assert page.has_figures(4)


def test_blocks_that_lack_a_number_are_left_out_with_a_warning(tmp_path):
    columns = {"true": ["11,0", "NA", "33", "40"], "std_error": [1.0, 2, 1, 0]}
    results = validate(columns, OUTPUT_REPORT=tmp_path / "report.html")
    assert results["CHI_SQUARE"] == pytest.approx(10)
    opening = Page(results["OUTPUT_REPORT"]).opening
    assert "(id 2) has no value in 'true'" in opening
    assert "(id 4) has a standard error of 0" in opening
    assert validate({"true": [11.0, None, None, None]}, OUTPUT_REPORT=MEMORY)["R_SQUARED"] is None


@pytest.mark.parametrize(
    ("columns", "changes", "message"),
    [
        ({}, {"LOWER_FIELD": "low"}, "Give both"),
        ({}, {"LOWER_FIELD": "high", "UPPER_FIELD": "low"}, "have 'high' above 'low'"),
        ({}, {"TRUTH_FIELD": "census"}, "Its fields are"),
        ({}, {"CONFIDENCE": 0.95}, "in per cent"),
        ({"std_error": [1.0, -2, 1, 2]}, {}, r"\(id 2\) has a negative standard error"),
        ({"true": [None] * 4}, {}, "No block of '<b>' can be used"),
    ],
)
def test_blocks_that_cannot_be_validated_are_refused(columns, changes, message):
    with pytest.raises(QgsProcessingException, match=message):
        validate(columns, **changes)


def test_folds_keep_clusters_whole_and_agree_with_the_textbook(tmp_path):
    plots = forest.plots(cluster=list(np.arange(60) // 5))
    given = {"INPUT": plots, "CLUSTER_FIELD": "cluster", "OUTPUT_REPORT": tmp_path / "r.html"}
    results = crossvalidate(**given, FOLDS=4)
    fold = column(results["OUTPUT"], "fold")
    assert not np.ptp(fold.reshape(12, 5), axis=1).any()
    assert np.bincount(fold.astype(int)).tolist() == [0, 15, 15, 15, 15]
    written = [column(results["OUTPUT"], "predicted"), column(results["OUTPUT"], "std_error") ** 2]
    np.testing.assert_allclose(written, left_out(fold))
    assert "outside its fold" in Page(results["OUTPUT_REPORT"]).opening


def test_folds_refit_as_a_run_without_the_fold_does():
    automatic = {**dict.fromkeys(forest.MODEL), "MODEL": 0, "PLOT_AREA": 0}
    results = crossvalidate(**automatic, FOLDS=2)
    left = column(results["OUTPUT"], "fold") == 1
    rest = {"INPUT": points(XY[~left], basal=VALUES[~left]), "TARGETS": points(XY[left])}
    kriged = forest.krige(**automatic, **rest, OUTPUT_BLOCKS=None, OUTPUT_TARGETS=MEMORY)
    for ours, theirs in [("predicted", "estimate"), ("std_error",) * 2, ("upper",) * 2]:
        expected = column(kriged["OUTPUT_TARGETS"], theirs)
        assert column(results["OUTPUT"], ours)[left] == pytest.approx(expected)


def test_folds_that_cannot_be_had_are_refused_and_a_saved_model_is_held(tmp_path):
    clusters = {
        "INPUT": forest.plots(cluster=list(np.arange(60) // 20)),
        "CLUSTER_FIELD": "cluster",
    }
    few = {"INPUT": points(XY[:7], basal=VALUES[:7]), "STAND_FIELDS": None, "STANDS": None}
    for changes, words in [
        ({"FOLDS": 1}, "FOLDS"),
        ({"FOLDS": 61}, "FOLDS.* from 2 to 60 folds"),
        ({**clusters, "FOLDS": 4}, "from 2 to 3 folds"),
        ({**few, **dict.fromkeys(forest.MODEL), "MODEL": 0, "FOLDS": 2}, "More folds leave more"),
    ]:
        with pytest.raises(QgsProcessingException, match=words):
            crossvalidate(**changes)
    first = crossvalidate(FOLDS=3, OUTPUT_MODEL=tmp_path / "model.json")
    saved = {**dict.fromkeys(forest.MODEL), "MODEL": 0, "VARIOGRAM": tmp_path / "model.json"}
    again = crossvalidate(**saved, FOLDS=3)
    assert again["RMSE"] == pytest.approx(first["RMSE"])
    assert "A saved model is not refitted" in again.warnings


def test_metrics_of_noise_flatter_no_report(tmp_path):
    random = np.random.default_rng(4)  # In most draws, no metric is lucky enough to flatter.
    metrics = {f"m{number}": random.normal(size=60) for number in range(68)}
    values = random.normal(30, 4, 60)
    given = {"INPUT": forest.plots(**metrics, basal=values), "FIELD": "basal"}
    given["COVARIATE_FIELDS"] = list(metrics)
    results = run("crossvalidate", **given, OUTPUT_REPORT=tmp_path / "r.html")
    [reported] = Page(results["OUTPUT_REPORT"]).numbers("typically missed by #")
    assert results["RMSE"] < values.std() < reported
    assert "(FOLDS) to refit them" in results.warnings
    results = run("fitmodel", **given, OUTPUT_REPORT=tmp_path / "r.html")
    assert "outside its fold" in Page(results["OUTPUT_REPORT"]).opening
