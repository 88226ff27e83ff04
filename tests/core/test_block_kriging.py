"""Means over polygons against converged integrals along their borders."""

import numpy as np
import pytest
import scenes
import textbook
from scenes import NO_DRIFT, box, strip
from test_point_kriging import SETUPS, set_up

from forestkriging.core.data.region import Region
from forestkriging.core.plots import Plots
from forestkriging.core.targets.blocks import Blocks

SHAPES = {
    "stand": [np.array([[410, 330], [560, 300], [600, 440], [500, 490], [395, 420.0]])],
    "sliver": [box(301, 403.3, 501, 408.3)],
    "long sliver": [box(-500, 250.7, 1500, 255.7)],
    "diagonal sliver": [strip((20, 30), (950, 770), 5)],
    "holes": [
        box(200, 150, 700, 600),
        box(250, 200, 400, 560)[::-1],
        box(450, 300, 690, 420)[::-1],
    ],
    "forest": [np.array([[0, 30], [990, 0], [1000, 790], [15, 800.0]])],
    "scattered": [box(90, 90, 140, 150), box(850, 700, 900, 720), box(9000, -7000, 9040, -6950)],
    "tiny": [box(333.3, 444.4, 334.1, 444.9)],
    "far away": [box(20_000, 20_000, 20_100, 20_100)],
}
HARD_MODELS = {
    "exponential": scenes.covariance("exponential"),
    "spherical without nugget": scenes.covariance("spherical", 120, nugget=0),
    "range of 3 m": scenes.covariance("spherical", 3, nugget=0),
    "range of 20 m": scenes.covariance("exponential", 20, nugget=0),
    "circular of 40 m": scenes.covariance("circular", 40, nugget=0),
    "range of 50 km": scenes.covariance("exponential", 50_000, nugget=0),
    "gaussian with little nugget": scenes.covariance("gaussian", 400, nugget=0.5),
    "anisotropic without nugget": scenes.covariance(
        "spherical", 300, 60, 0, angle=50, axis_ratio=0.1
    ),
}


def assert_close(found, expected, record_property):
    worst = scenes.misses(found, expected)
    record_property("misses", worst)
    assert worst[0] < 0.01
    assert worst[1] < 0.005


@pytest.mark.parametrize("name", SETUPS)
def test_blocks_match_the_dense_solve(name, record_property):
    kriging, dense, ground = set_up(name)
    shapes = [SHAPES["stand"], SHAPES["sliver"]]
    pieces = [scenes.pieces(shape, ground) for shape in shapes]
    found = kriging.predict(scenes.blocks(shapes, ground))
    assert_close(found, dense.krige(dense.blocks(pieces, order=32)), record_property)
    assert found.area == pytest.approx([sum(piece.area for piece in block) for block in pieces])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("model", HARD_MODELS)
def test_errors_are_converged_for_any_shape_and_range(model, shape, record_property):
    given, rings = HARD_MODELS[model], SHAPES[shape]
    plots = scenes.inventory(given, ground=NO_DRIFT)
    dense = textbook.Dense(plots, given)
    whole = textbook.Piece(rings, plots.sites[:1])
    found = scenes.kriging(plots, given).predict(Blocks([[Region(whole.edges.reshape(-1, 4))]]))
    assert_close(found, dense.krige(dense.blocks([[whole]], order=64)), record_property)


@pytest.mark.parametrize("shape", ["diagonal sliver", "holes", "forest", "scattered", "tiny"])
@pytest.mark.parametrize("name", ["automatic", "everything"])
def test_errors_are_converged_across_stands(name, shape, record_property):
    kriging, dense, _ = set_up(name)
    expected = dense.krige(dense.blocks([scenes.pieces(SHAPES[shape])], order=20))
    assert_close(kriging.predict(scenes.blocks([SHAPES[shape]])), expected, record_property)


@pytest.mark.parametrize("name", ["pure nugget", "no nugget", "circular", "everything"])
def test_totals_add_up_with_plots_on_the_borders(name, record_property):
    given = scenes.COVARIANCES[name]
    xy = np.mgrid[0:1001:100, 0:801:100].reshape(2, -1).T
    plots = scenes.simulate(scenes.sites_at(xy), given, trend=1)
    xs, ys = [0, 100, 105, 500, 1000], [0, 300, 800]
    parts = [[box(a, c, b, d)] for a, b in zip(xs, xs[1:]) for c, d in zip(ys, ys[1:])]
    found = scenes.kriging(plots, given).predict(scenes.blocks([*parts, [box(0, 0, 1000, 800)]]))
    totals = found.estimate * found.area
    record_property("misses", (abs(totals[:-1].sum() / totals[-1] - 1),))
    assert found.area[:-1].sum() == pytest.approx(800_000)
    assert totals[:-1].sum() == pytest.approx(totals[-1], rel=1e-5)


def test_a_pure_nugget_gives_the_finite_population_correction():
    xy = np.mgrid[10:200:20, 10:100:20].reshape(2, -1).T
    values = np.random.default_rng(0).normal(50, 7, 50)
    plots = Plots(scenes.sites_at(xy, NO_DRIFT), values, area=300)
    kriging = scenes.kriging(plots, scenes.COVARIANCES["pure nugget"])
    found = kriging.predict(Blocks([[Region.from_polygons([[box(0, 0, 200, 100)]])]]))
    assert found.estimate[0] == pytest.approx(values.mean())
    assert found.variance[0] == pytest.approx(50 / 50 * (1 - 50 * 300 / 20_000))


def test_overlapping_plots_leave_the_variance_positive(record_property):
    given = scenes.COVARIANCES["exponential"]
    plots = scenes.simulate(scenes.scattered(40, 0, NO_DRIFT, size=40), given, area=500)
    dense, shape = textbook.Dense(plots, given), [box(5, 5, 35, 35)]
    found = scenes.kriging(plots, given).predict(scenes.blocks([shape], NO_DRIFT))
    assert found.variance[0] > 0
    assert_close(
        found, dense.krige(dense.blocks([scenes.pieces(shape, NO_DRIFT)])), record_property
    )


def test_blocks_with_no_area_or_no_data_keep_their_place():
    kriging, _, ground = set_up("raster")
    flat = Region.from_polygons([[[[0, 0], [50, 50], [100, 100]]]], 0)
    gap, good = scenes.regions([box(470, 390, 510, 430)]), scenes.regions(SHAPES["stand"])
    found = kriging.predict(Blocks([[], [flat], gap, good], ground))
    assert np.isnan(found.estimate).tolist() == [True, True, True, False]
    assert found.estimate[3] == pytest.approx(kriging.predict(Blocks([good], ground)).estimate[0])


def test_rings_may_be_open_or_closed_and_run_either_way():
    outer, hole = box(0, 0, 100, 50), box(10, 10, 20, 30)
    for rings in ([outer, hole], [outer[::-1], hole[::-1]], [np.vstack([outer, outer[:1]]), hole]):
        assert Region.from_polygons([rings]).area == pytest.approx(4800)
