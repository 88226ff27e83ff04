"""The way back from the logarithm, against the closed forms of lognormal moments.

With weights λ and ẑ = exp(λᵀy + ½·(C(0) − λᵀVλ)), E[ẑ] = E[z] at every point. The mean of
ẑ(x)·ẑ(y)·E[error(x)·error(y)]/E[ẑ(x)·ẑ(y)] over pairs is unbiased for an area's squared error.
"""

from dataclasses import replace

import numpy as np
import pytest
import scenes
import textbook
from scenes import NO_DRIFT, STAND_MAP

from forestkriging.core.data.grid import Grid
from forestkriging.core.data.rasters import CovariateArrays
from forestkriging.core.plots import Plots
from forestkriging.core.targets.cells import Cells
from forestkriging.core.targets.points import Points

MODELS = {
    "mild": scenes.covariance("spherical", 300, 0.1, 0.05),
    "skewed": scenes.covariance("exponential", 300, 0.7, 0.3),
    "short": scenes.covariance("exponential", 60, 0.7, 0.1),
    "stands": scenes.covariance("exponential", 300, 0.4, 0.2, stand_variance=0.3, power=0.5),
}


def lognormal_plots(given, ground=STAND_MAP, count=60, seed=0, **options):
    normal = scenes.inventory(given, count, seed, NO_DRIFT)
    sites = scenes.sites_at(normal.sites.xy, ground)
    values = np.exp(normal.values - 56 + 0.5 * (sites.stand % 3 == 0))
    return Plots(sites, values, logarithm=True, **options)


def back_transformed(dense, sites):
    target = dense.points(sites)
    kriged = dense.krige(target)
    explained = np.sum(kriged.weights * (dense.V @ kriged.weights), axis=0)
    return np.exp(kriged.estimate + (target.own - explained) / 2)


def closed_form(dense, sites, nugget):
    """ẑ, and the unbiased estimates of E[error(x)·error(y)]."""
    target, covariance = dense.points(sites), dense.covariance
    kriged, s = dense.krige(target), dense.scale(target.rows)
    explained = kriged.weights.T @ dense.V @ kriged.weights
    estimate = back_transformed(dense, sites)
    true = np.outer(s, s) * textbook.signal(covariance, sites, sites)
    true += nugget * covariance.nugget * np.diag(s**2)
    crossed = np.exp(kriged.weights.T @ target.k - explained)
    relative = np.exp(true - explained) - crossed - crossed.T + 1
    return estimate, np.outer(estimate, estimate) * relative


@pytest.mark.parametrize("nugget", [True, False], ids=["new plot", "signal"])
@pytest.mark.parametrize("name", [*MODELS, "known mean", "known errors"])
def test_points(name, nugget, record_property):
    given, ground = MODELS.get(name, MODELS["skewed"]), STAND_MAP if name in MODELS else NO_DRIFT
    options = {
        "known mean": {"known_mean": 4.2},
        "known errors": {"error_variance": np.full(60, 50)},
    }
    plots = lognormal_plots(given, ground, **options.get(name, {}))
    sites = scenes.scattered(30, 5, ground)
    found = scenes.kriging(plots, given).predict(Points(sites, nugget))
    estimate, errors = closed_form(textbook.Dense(plots, given), sites, nugget)
    record_property("misses", (np.abs(found.std_error / np.sqrt(errors.diagonal()) - 1).max(),))
    assert found.estimate == pytest.approx(estimate)
    assert found.variance == pytest.approx(errors.diagonal())


@pytest.mark.parametrize("support", ["cell", "block", "large block", "forest"])
@pytest.mark.parametrize("name", MODELS)
def test_areas(name, support, record_property):
    given = MODELS[name]
    # Small plots, so that their own share of the area does not count.
    plots = lognormal_plots(given, area=50)
    side = {"cell": 25, "block": 100, "large block": 400, "forest": 800}[support]
    left, bottom = (0, 0) if support == "forest" else (230, 390)
    shape = [scenes.box(left, bottom, left + side, bottom + side)]
    targets = scenes.blocks([shape])
    if support == "cell":
        grid = Grid(left, bottom + side, side, side, 1, 1)
        targets = Cells(grid, [0], STAND_MAP, scenes.regions(shape))
    found = scenes.kriging(plots, given).predict(targets)
    dense = textbook.Dense(plots, given)
    # Two independent sets of scattered nodes, so that no pair lies at distance 0.
    first, second = (
        (left, bottom) + side * ((np.arange(610)[:, None] * [1 / 610, 377 / 610] + shift) % 1)
        for shift in ((0.0008, 0.0008), (0.2371, 0.4113))
    )
    nodes = scenes.sites_at(np.vstack([first, second]))
    errors = closed_form(dense, nodes, nugget=False)[1]
    fine = Grid(left, bottom + side, side / 100, side / 100, 100, 100).centres()
    estimate = back_transformed(dense, scenes.sites_at(fine))
    grain = closed_form(dense, nodes, nugget=True)[1].diagonal() - errors.diagonal()
    error = np.sqrt(errors[:610, 610:].mean() + grain.mean() * plots.area / side**2)
    worst = abs(found.estimate[0] - estimate.mean()) / error, abs(found.std_error[0] / error - 1)
    record_property("misses", worst)
    assert worst[0] < 0.02
    assert worst[1] < 0.03


def test_simulated_points_are_unbiased_and_their_intervals_hold(record_property):
    given = scenes.covariance("exponential", 400, 0.3, 0.15)
    sites = scenes.scattered(140, 0)
    root = np.linalg.cholesky(textbook.signal(given, sites, sites) + given.nugget * np.eye(140))
    fields = np.exp(4 + np.random.default_rng(0).normal(size=(400, 140)) @ root.T)
    rows = []
    for field in fields:
        kriging = scenes.kriging(Plots(sites[:40], field[:40], logarithm=True), given)
        found, truth = kriging.predict(Points(sites[40:])), field[40:]
        lower, upper = found.interval()
        errors, held = found.estimate - truth, (lower < truth) & (truth < upper)
        rows.append(np.mean([errors, errors**2 - found.variance, held - 0.95], axis=1))
    scores = np.mean(rows, axis=0) / np.std(rows, axis=0) * np.sqrt(len(rows))
    record_property("misses", tuple(np.abs(scores)))
    assert np.abs(scores).max() < 3


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_errors_of_blocks_do_not_depend_on_the_unit(unit):
    plots, given = lognormal_plots(MODELS["mild"]), MODELS["mild"]
    blocks = scenes.blocks([[scenes.box(100, 100, 300, 300)]])
    found = scenes.kriging(plots.replaced(values=plots.values * unit), given).predict(blocks)
    expected = scenes.kriging(plots, given).predict(blocks)
    assert found.std_error / unit == pytest.approx(expected.std_error)
    assert found.dof == pytest.approx(expected.dof)


def test_totals_add_up_and_gaps_stay_gaps():
    given = replace(MODELS["skewed"], stand_variance=0.1)
    kriging = scenes.kriging(lognormal_plots(given), given)
    parts = [scenes.box(100, 100, 330, 500), scenes.box(330, 100, 700, 500)]
    found = kriging.predict(scenes.blocks([[parts[0]], [], [parts[1]], parts]))
    totals = found.estimate * found.area
    assert np.isnan(totals[1])
    assert totals[0] + totals[2] == pytest.approx(totals[3], rel=1e-3)


@pytest.mark.parametrize(("pixel", "side"), [(20, 100), (20, 30), (70, 100), (2, 60)])
@pytest.mark.parametrize("name", ["mild", "stands"])
def test_a_cell_over_a_raster_is_the_same_square_as_a_block(name, pixel, side):
    """The exponential of a cell's mean drift would be several per cent too low."""
    count, random = 1400 // pixel, np.random.default_rng(pixel)
    coarse = max(20 // pixel, 1)
    heights = np.kron(random.normal(size=(count // coarse,) * 2), np.ones((coarse, coarse)))
    raster = CovariateArrays(Grid(0, 1400, pixel, pixel, count, count), {"height": heights})
    ground = replace(STAND_MAP, covariates=raster, plot_area=400)
    plots = lognormal_plots(MODELS[name], ground)
    plots = plots.replaced(values=plots.values * np.exp(0.5 * plots.sites.numbers["height"]))
    kriging, grid = scenes.kriging(plots, MODELS[name]), Grid(140, 540, side, side, 3, 3)
    squares = [[scenes.box(*(xy - side / 2), *(xy + side / 2))] for xy in grid.centres()]
    stands = scenes.regions([scenes.box(0, 0, 800, 800)])
    cells = kriging.predict(Cells(grid, np.arange(9), ground, stands))
    blocks = kriging.predict(scenes.blocks(squares, ground))
    assert np.abs((cells.estimate - blocks.estimate) / blocks.std_error).max() < 0.03
    # Each side is held to 3% of the closed form, in `test_areas`. Seen: 3.4%.
    assert cells.std_error == pytest.approx(blocks.std_error, rel=0.05)
