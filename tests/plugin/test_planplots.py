"""`planplots` through QGIS, against `universalkriging` with the planned plots added."""

import numpy as np
import pytest
import smallforest as forest
from harness import CRS, MEMORY, column, opened, points, polygons, run
from qgis.core import QgsProcessingException

AUTOMATIC = dict.fromkeys(forest.MODEL)


def plan(**changes):
    parameters = {"INPUT": forest.plots(), "FIELD": "basal", "STANDS": forest.stands()}
    parameters.update({"STAND_FIELDS": ["stage"], "OUTPUT": MEMORY, **forest.MODEL, **changes})
    return run("planplots", **{k: v for k, v in parameters.items() if v is not None})


def places(layer):
    found = [feature.geometry().asPoint() for feature in opened(layer).getFeatures()]
    return np.array([(point.x(), point.y()) for point in found]).reshape(-1, 2)


def error_with(xy, **changes):
    """The blocks' root mean square error from plots with any values."""
    plots = points(xy, basal=np.random.default_rng(0).uniform(0, 90, len(xy)))
    errors = forest.estimates(forest.krige(INPUT=plots, **changes))[:, 1]
    return np.sqrt(np.nanmean(errors**2))


def test_promise_is_kept_under_the_saved_automatic_model(tmp_path):
    shapes = [*forest.SQUARES, forest.square(400, 0, 430, 40)]
    given = {"STANDS": forest.stands(shapes, stage=[*forest.STAGES, 9]), **AUTOMATIC}
    results = plan(COUNT=12, OUTPUT_MODEL=tmp_path / "model.json", **given)
    new, promised = places(results["OUTPUT"]), column(results["OUTPUT"], "mean_se")
    assert column(results["OUTPUT"], "rank").tolist() == list(range(1, 13))
    assert new[0, 0] > forest.LEFT + 400
    for rank in (1, 12):
        xy = np.vstack([forest.XY, new[:rank]])
        found = error_with(xy, VARIOGRAM=tmp_path / "model.json", **given)
        assert promised[rank - 1] == pytest.approx(found, rel=1e-3)


def test_first_inventory_to_a_target_with_its_report(tmp_path):
    stands = polygons(forest.SQUARES, name="<i>map", stage=forest.STAGES)
    given = {"INPUT": None, "FIELD": None, "STANDS": stands, "EXPECTED_MEAN": 30}
    results = plan(**given, TARGET_ERROR=4, OUTPUT_REPORT=tmp_path / "plan.html")
    promised = column(results["OUTPUT"], "mean_se")
    assert promised[-1] <= 1.2 < promised[-2]
    assert promised[-1] == pytest.approx(error_with(places(results["OUTPUT"])), rel=1e-3)
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert f"With {len(promised)} new plots" in page and "spacing of a regular grid" in page
    assert "&lt;i&gt;map" in page and "<i>map" not in page


def test_new_plots_keep_the_plots_crs_and_lie_in_the_blocks():
    blocks = polygons([forest.square(120, 110, 260, 170), None], name="blocks")
    results = plan(INPUT=forest.reprojected(forest.plots(), "EPSG:4326"), BLOCKS=blocks, COUNT=4)
    assert results["OUTPUT"].crs().authid() == "EPSG:4326"
    xy = places(forest.reprojected(results["OUTPUT"], CRS))
    assert xy == pytest.approx(places(plan(BLOCKS=blocks, COUNT=4)["OUTPUT"]), abs=0.01)
    assert ((xy - forest.ORIGIN > (120, 110)) & (xy - forest.ORIGIN < (260, 170))).all()
    assert "will still have no estimate" in results.warnings


def test_a_target_that_is_met_or_cut_short_is_said_to_be(tmp_path):
    results = plan(TARGET_ERROR=50, OUTPUT_REPORT=tmp_path / "plan.html")
    assert results["OUTPUT"].featureCount() == 0 and "No more plots are needed" in results.log
    assert "above the target of 1%" in plan(TARGET_ERROR=1, COUNT=2).warnings


def test_a_sliver_that_holds_the_error_up_is_named():
    blocks = polygons([forest.SQUARES[0], forest.square(150, 150, 153, 152)], name="blocks")
    assert "(id 2) is smaller than a plot" in plan(BLOCKS=blocks, COUNT=2).warnings


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "COUNT"),
        ({"TARGET_ERROR": 0}, "above 0"),
        ({"TARGET_ERROR": 0.01}, r"cannot be reached.* A target of [\d.]+% would do"),
        ({"COUNT": 5000}, "from 1 to 3,000"),
        ({"COUNT": 5, "FIELD": None}, "FIELD"),
        ({"COUNT": 5, "STANDS": None, "STAND_FIELDS": None}, "STANDS.*BLOCKS"),
        ({"COUNT": 5, "INPUT": None, "STANDS": None}, "STANDS.*BLOCKS"),
        ({"COUNT": 5, "INPUT": None, "RANGE": None}, "Missing: range"),
        ({"COUNT": 5, "INPUT": None, "TRANSFORM": 1}, "expected mean"),
        ({"TARGET_ERROR": 5, "INPUT": None}, "EXPECTED_MEAN"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(QgsProcessingException, match=words):
        plan(**changes)


def test_zurichberg_from_the_command_line(zurichberg, qgis_process, tmp_path):
    stands = {"STANDS": zurichberg / "stands.gpkg", "STAND_FIELDS": "stage;mixture;closure"}
    results = qgis_process(
        "planplots",
        INPUT=zurichberg / "plots.gpkg",
        FIELD="stem",
        COUNT=30,
        OUTPUT=tmp_path / "new.gpkg",
        OUTPUT_MODEL=tmp_path / "model.json",
        **stands,
    )
    xy = np.vstack([places(zurichberg / "plots.gpkg"), places(results["OUTPUT"])])
    plots = points(xy, "EPSG:21781", stem=np.arange(328.0))
    given = {"VARIOGRAM": tmp_path / "model.json", "OUTPUT_BLOCKS": MEMORY}
    kriged = run("universalkriging", INPUT=plots, FIELD="stem", **stands, **given)
    found = np.sqrt(np.mean(column(kriged["OUTPUT_BLOCKS"], "std_error") ** 2))
    assert column(results["OUTPUT"], "mean_se")[-1] == pytest.approx(found, rel=1e-3)


def test_a_first_inventory_does_not_ignore_the_logarithm(tmp_path):
    forest.krige(OUTPUT_MODEL=tmp_path / "model.json")
    with pytest.raises(QgsProcessingException, match="not fitted to logarithms"):
        plan(INPUT=None, COUNT=3, TRANSFORM=1, VARIOGRAM=tmp_path / "model.json", **AUTOMATIC)
