"""The numbers of universal kriging and of model fitting, through QGIS."""

import numpy as np
import pytest
from harness import CRS, MEMORY, cells, column, layer, points, polygons, rows, run
from osgeo import gdal
from qgis.core import (
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsProcessingParameterFeatureSource,
)
from qgis.core import QgsProcessingModelChildParameterSource as Source
from scipy import stats
from smallforest import (
    BOTTOM,
    LEFT,
    MODEL,
    ORIGIN,
    VALUES,
    XY,
    estimates,
    krige,
    plots,
    reprojected,
    square,
    stage_rows,
    stands,
    textbook,
)

from forestkriging.core.data.grid import Grid

RASTERS = ("OUTPUT_PREDICTION", "OUTPUT_ERROR", "OUTPUT_TREND", "OUTPUT_RANDOM")


def mapped(**changes):
    results = krige(**{**dict.fromkeys(RASTERS, MEMORY), **changes})
    return [cells(results[name]) for name in RASTERS], results


@pytest.mark.parametrize("support", [0, 1])
def test_rasters_of_several_tiles_agree_with_a_dense_solve(support):
    (estimate, error, trend, rest), _ = mapped(CELL_SIZE=0.625, SUPPORT=support)
    picked = np.random.default_rng(0).choice(640 * 480, 400)
    centres = Grid(LEFT, BOTTOM + 300, 0.625, 0.625, 640, 480).centres()[picked]
    found = np.column_stack([estimate.flat[picked], error.flat[picked]])
    assert found == pytest.approx(textbook(centres, nugget=support == 0), abs=2e-3)
    np.testing.assert_allclose(trend + rest, estimate, rtol=1e-5)
    assert len(np.unique(trend)) == 3


def test_cell_means_are_blocks():
    cell = polygons([square(80, 220, 160, 300)])
    (estimate, error, *_), results = mapped(CELL_SIZE=80, SUPPORT=2, BLOCKS=cell)
    assert [estimate[0, 1], error[0, 1]] == pytest.approx(estimates(results)[0], rel=5e-3)


def test_targets():
    xy = XY[:3] + 0.5
    shapes = [None, *(f"POINT({x} {y})" for x, y in [*xy.tolist(), (LEFT - 9, BOTTOM)])]
    targets = reprojected(layer("Point", shapes, name_=list("abcde")), "EPSG:4326")
    results = krige(TARGETS=targets, OUTPUT_TARGETS=MEMORY, CONFIDENCE=80)
    written, expected = rows(results["OUTPUT_TARGETS"]), textbook(xy)
    assert list(written[0]) == ["name_", "estimate", "std_error", "lower", "upper", "status"]
    assert estimates(results, "OUTPUT_TARGETS")[1:4] == pytest.approx(expected, rel=1e-5)
    upper = expected @ [1, stats.norm.ppf(0.9)]
    assert column(results["OUTPUT_TARGETS"], "upper")[1:4] == pytest.approx(upper, rel=1e-5)
    assert [row["status"] == "ok" for row in written] == [False, True, True, True, False]
    assert written[0]["estimate"] is written[4]["estimate"] is None


def test_block_fields():
    (row,) = rows(krige(BLOCKS=polygons([square(50, 0, 250, 100)]), PLOT_AREA=0)["OUTPUT_BLOCKS"])
    names = "estimate std_error lower upper area_ha total total_se n_plots status"
    assert list(row) == names.split()
    mean = textbook(Grid(LEFT + 50, BOTTOM + 100, 2, 2, 100, 50).centres())[:, 0].mean()
    assert row["estimate"] == pytest.approx(mean, rel=1e-4)
    assert (row["total"], row["total_se"]) == pytest.approx((2 * mean, 2 * row["std_error"]), 1e-4)
    assert row["n_plots"] == ((XY - ORIGIN > (50, 0)) & (XY - ORIGIN < (250, 100))).all(1).sum()


def test_stand_numbers_and_a_known_mean():
    targets = {"TARGETS": points(XY[:5] + 0.5), "OUTPUT_TARGETS": MEMORY, "STAND_FIELDS": None}
    results = krige(STAND_NUMERIC_FIELDS=["stage"], **targets)
    expected = textbook(XY[:5] + 0.5, lambda xy: stage_rows(xy) @ [[1, 1], [1, 2], [1, 3]])
    assert estimates(results, "OUTPUT_TARGETS") == pytest.approx(expected)
    expected = textbook(XY[:5] + 0.5, lambda xy: np.empty((len(xy), 0)))
    assert estimates(krige(MEAN=0, **targets), "OUTPUT_TARGETS") == pytest.approx(expected)


def test_extent_is_covered_from_its_top_left_corner():
    extent = f"{LEFT + 3},{LEFT + 108},{BOTTOM + 7},{BOTTOM + 47} [{CRS}]"
    (estimate, *_), results = mapped(EXTENT=extent, CELL_SIZE=10)
    placed = gdal.Open(results["OUTPUT_ERROR"]).GetGeoTransform()
    assert (estimate.shape, placed) == ((4, 11), (LEFT + 3, 10, 0, BOTTOM + 47, 0, -10))


def test_mask_that_is_no_whole_number_of_cells():
    mask = polygons([square(0, 0, 30, 47), square(60, 0, 106, 47)])
    (estimate, *_), _ = mapped(MASK=reprojected(mask, "EPSG:4326"), CELL_SIZE=10)
    assert np.isnan(estimate).tolist() == [[False] * 3 + [True] * 3 + [False] * 5] * 5


def test_without_stands_the_map_surrounds_the_plots():
    (estimate, *_), results = mapped(STANDS=None, STAND_FIELDS=None)
    left, cell, _, top, _, _ = gdal.Open(results["OUTPUT_ERROR"]).GetGeoTransform()
    assert cell == 1
    assert np.isfinite(estimate).all()
    assert (((left, top - len(estimate)) < XY) & ((left + estimate.shape[1], top) > XY)).all()


@pytest.mark.parametrize(
    "settings", [{}, {"MODEL": 3, "TRANSFORM": 1, "ANGLE": 30, "AXIS_RATIO": 0.5, "SMOOTHNESS": 1}]
)
def test_a_saved_model_gives_the_same_numbers(settings, tmp_path):
    free = dict.fromkeys(MODEL)
    first = krige(**{**free, **settings}, OUTPUT_MODEL=tmp_path / "m.json")
    again = krige(**free, VARIOGRAM=first["OUTPUT_MODEL"], TRANSFORM=settings.get("TRANSFORM"))
    for name in ("estimate", "std_error", "lower", "upper"):
        expected = column(first["OUTPUT_BLOCKS"], name)
        assert column(again["OUTPUT_BLOCKS"], name) == pytest.approx(expected, rel=1e-9)
    assert (first["AIC"] is None) == (not settings)


def test_held_parameters_are_returned():
    held = {**MODEL, "SECOND_PARTIAL_SILL": 2, "SECOND_RANGE": 300, "ANGLE": 40, "AXIS_RATIO": 0.6}
    held.update(STAND_VARIANCE=1.5, POWER=0.5)
    results = krige(**held, SECOND_MODEL=1, OUTPUT_BLOCKS=None)
    del held["MODEL"]
    assert {name: results[f"FITTED_{name}"] for name in held} == pytest.approx(held)
    assert (results["FITTED_MODEL"], results["FITTED_SMOOTHNESS"]) == ("exponential", None)


def test_drift_test_with_a_pure_nugget_is_the_ordinary_f_test():
    given = {"INPUT": plots(), "FIELD": "basal", "MODEL": 8, "OUTPUT_TESTS": MEMORY}
    results = run("fitmodel", STANDS=stands(), STAND_FIELDS="stage", **given)
    f_value, p_value = stats.f_oneway(*(VALUES[member > 0] for member in stage_rows(XY).T))
    (row,) = rows(results["OUTPUT_TESTS"])
    assert row.pop("term") == "stage"
    expected = {"f_value": f_value, "num_df": 2, "den_df": 57, "p_value": p_value}
    assert row == pytest.approx(expected, rel=1e-4)
    assert rows(run("fitmodel", **given)["OUTPUT_TESTS"]) == []


def test_a_fit_chains_into_kriging_in_the_modeler():
    model = QgsProcessingModelAlgorithm("chain")
    shared = {"FIELD": Source.fromStaticValue("basal")}
    for name in ("INPUT", "STANDS"):
        model.addModelParameter(
            QgsProcessingParameterFeatureSource(name), QgsProcessingModelParameter(name)
        )
        shared[name] = Source.fromModelParameter(name)
    for step, own in {
        "fitmodel": {"MODEL": Source.fromStaticValue(2)},
        "universalkriging": {"VARIOGRAM": Source.fromChildOutput("fitmodel", "OUTPUT_MODEL")},
    }.items():
        child = QgsProcessingModelChildAlgorithm(f"forestkriging:{step}")
        child.setChildId(step)
        for name, source in {**shared, **own}.items():
            child.addParameterSources(name, [source])
        model.addChildAlgorithm(child)
    output = QgsProcessingModelOutput("blocks")
    output.setChildId("universalkriging")
    output.setChildOutputName("OUTPUT_BLOCKS")
    model.childAlgorithm("universalkriging").setModelOutputs({"blocks": output})
    model.updateDestinationParameters()
    (name,) = (parameter.name() for parameter in model.destinationParameterDefinitions())
    chained = run(model, INPUT=plots(), STANDS=stands(), **{name: MEMORY})
    direct = krige(STAND_FIELDS=None, NUGGET=None, PARTIAL_SILL=None, RANGE=None)
    assert estimates(chained, name) == pytest.approx(estimates(direct))
