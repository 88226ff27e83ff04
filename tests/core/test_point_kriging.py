"""Points and raster cells against the dense solve."""

import numpy as np
import pytest
import scenes
import textbook
from scenes import COVARIANCES, NO_DRIFT, STAND_MAP, WITH_RASTER

from forestkriging.core.data.grid import Grid
from forestkriging.core.data.sites import Sites
from forestkriging.core.plots import Plots
from forestkriging.core.targets.cells import Cells
from forestkriging.core.targets.points import Points

ERRORS = np.random.default_rng(3).choice([0, 5, 40], 80)
SETUPS = {
    **{name: (given, STAND_MAP, {}) for name, given in COVARIANCES.items()},
    "ordinary": (COVARIANCES["exponential"], NO_DRIFT, {}),
    "simple": (COVARIANCES["stand effect"], NO_DRIFT, {"known_mean": 55.0}),
    "known errors": (COVARIANCES["everything"], STAND_MAP, {"error_variance": ERRORS}),
    "linear trend": (COVARIANCES["linear"], NO_DRIFT, {"trend": 1}),
    "quadratic trend": (COVARIANCES["spherical"], STAND_MAP, {"trend": 2}),
    "raster": (COVARIANCES["stand effect"], WITH_RASTER, {}),
    "raster and unequal variance": (COVARIANCES["unequal variance"], WITH_RASTER, {}),
}


def set_up(name):
    given, ground, options = SETUPS[name]
    plots = scenes.inventory(given, ground=ground, **options)
    return scenes.kriging(plots, given), textbook.Dense(plots, given), ground


@pytest.mark.parametrize("nugget", [True, False], ids=["new plot", "signal"])
@pytest.mark.parametrize("name", SETUPS)
def test_points_match_the_dense_solve(name, nugget, record_property):
    kriging, dense, ground = set_up(name)
    beside_plots = dense.plots.sites.xy[:5] + (0 if dense.covariance.nugget else 0.5)
    outside = [[-20, -30], [1050, 400]]
    xy = np.vstack([scenes.scattered(40, 7, ground).xy, beside_plots, outside])
    sites = scenes.sites_at(xy, ground)
    found = kriging.predict(Points(sites, nugget))
    worst = scenes.misses(found, dense.krige(dense.points(sites, nugget)))
    record_property("misses", worst)
    assert max(worst) < 1e-6
    trend = dense.rows(sites) @ dense.regression()[0] + (dense.plots.known_mean or 0)
    if dense.covariance.is_bounded:
        assert found.trend == pytest.approx(trend, rel=1e-6)
    assert found.trend + found.random == pytest.approx(found.estimate)


def cell_shapes(grid, index):
    half = np.array([grid.cell_width, grid.cell_height]) / 2
    return [[scenes.box(*(xy - half), *(xy + half))] for xy in grid.centres()[index]]


@pytest.mark.parametrize("side", [5.0, 25.0, 100.0])
@pytest.mark.parametrize("name", SETUPS)
def test_cell_means_match_the_dense_solve(name, side, record_property):
    kriging, dense, ground = set_up(name)
    # Around the plot that is closest to a stand's border.
    xy = dense.plots.sites.xy
    central = xy[(np.abs(xy - scenes.SIZE / 2) < 250).all(axis=1)]
    x, y = central[np.abs((central @ scenes.SLANT[:, 0] + 0.5) % 1 - 0.5).argmin()]
    grid = Grid(x - 1.3 * side, y + 1.1 * side, side, 0.8 * side, 3, 3)
    index = np.array([0, 3, 4, 8])
    stands = scenes.regions([scenes.box(-500, -500, 1500, 1300)])
    found = kriging.predict(Cells(grid, index, ground, stands))
    pieces = [scenes.pieces(shape, ground) for shape in cell_shapes(grid, index)]
    worst = scenes.misses(found, dense.krige(dense.blocks(pieces, order=12)))
    record_property("misses", worst)
    assert worst[0] < 0.01
    assert worst[1] < 0.005


def test_without_a_nugget_the_plots_are_reproduced():
    kriging, dense, _ = set_up("no nugget")
    found = kriging.predict(Points(dense.plots.sites))
    assert found.estimate == pytest.approx(dense.plots.values, abs=1e-8)
    assert found.variance == pytest.approx(0, abs=1e-9)


def test_no_data_leaves_a_gap_and_changes_nothing_else():
    kriging, dense, _ = set_up("raster")
    sites = scenes.sites_at([[100, 100], [490, 410], [-900, 0], [800, 700]], WITH_RASTER)
    found = kriging.predict(Points(sites))
    assert np.isnan(found.estimate).tolist() == [False, True, True, False]
    assert np.isnan(found.variance).tolist() == [False, True, True, False]
    assert found.estimate[::3] == pytest.approx(dense.krige(dense.points(sites[::3])).estimate)


def test_a_class_with_no_plot_has_no_estimate():
    given = COVARIANCES["spherical"]
    plots = scenes.inventory(given)
    sites = Sites(
        np.zeros((3, 2)), classes={"stage": ["OLD", "new", None]}, numbers={"age": [9] * 3}
    )
    found = scenes.kriging(plots, given).predict(Points(sites))
    assert np.isnan(found.estimate).tolist() == [False, True, True]


def test_a_term_given_twice_counts_once_and_only_where_both_agree():
    given = COVARIANCES["spherical"]
    plots, targets = scenes.inventory(given), scenes.scattered(6, 1)

    def with_months(sites, offset=0):
        numbers = {**sites.numbers, "months": 12 * sites.numbers["age"] + offset}
        return Sites(sites.xy, classes=sites.classes, numbers=numbers)

    twice = Plots(with_months(plots.sites), plots.values)
    found = scenes.kriging(twice, given).predict(Points(with_months(targets, 50 * np.eye(6)[0])))
    expected = scenes.kriging(plots, given).predict(Points(targets))
    assert twice.drift.dropped_names == ["months"]
    assert np.isnan(found.estimate[0])
    assert found.estimate[1:] == pytest.approx(expected.estimate[1:])
    assert found.variance[1:] == pytest.approx(expected.variance[1:])


@pytest.mark.parametrize("name", ["spherical", "no nugget"])
def test_two_plots_at_one_place_are_both_used(name):
    given = COVARIANCES[name]
    plots, targets = scenes.inventory(given), scenes.scattered(20, 1)
    twins = Plots(plots.sites[np.r_[:80, 0]], np.append(plots.values, plots.values[0] + 10))
    same = twins if given.nugget else Plots(plots.sites, plots.values + 5 * np.eye(80)[0])
    dense = textbook.Dense(same, given)
    found = scenes.kriging(twins, given).predict(Points(targets))
    assert max(scenes.misses(found, dense.krige(dense.points(targets)))) < 1e-8
