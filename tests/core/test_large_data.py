"""The solver for large data against the exact one."""

import pickle

import numpy as np
import pytest
import scenes
from scipy import linalg

from forestkriging.core.data.ground import Ground
from forestkriging.core.data.region import Region
from forestkriging.core.fitting.fit import adopt_model, fit_model
from forestkriging.core.kriging import iterative
from forestkriging.core.model.places import Places
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots
from forestkriging.core.targets.blocks import Blocks
from forestkriging.core.targets.points import Points

SIDE, STAND_SIDE = 3000, 150
STANDS = SIDE // STAND_SIDE
GROUND = Ground({"stage": scenes.Classes.of(np.random.default_rng(0).integers(0, 3, STANDS**2))})
MODELS = {
    "exponential": scenes.covariance("exponential", 400),
    "no nugget": scenes.covariance("spherical", 300, nugget=0),
    "everything": scenes.COVARIANCES["everything"],
}
# About three times the worst seen: the rise in the true error, the miss of an estimate in standard
# errors, and the miss of a standard error. They are the approximation's, and far above rounding.
# Without a nugget, the spherical model's kink at its range gives distant plots weight.
LIMITS = {
    "exponential": (4e-6, 0.075, 4e-4),
    "no nugget": (1.5e-3, 0.5, 0.03),
    "everything": (2e-4, 0.12, 4e-3),
}


def sites_at(xy):
    return GROUND.describe(xy, (xy // STAND_SIDE).astype(int).clip(0, STANDS - 1) @ [1, STANDS])


def inventory(given, count, side=SIDE):
    random = np.random.default_rng(0)
    sites = sites_at(random.uniform(0, side, (count, 2)))
    root = linalg.cholesky(given.among(Places.of(sites)), lower=True, overwrite_a=True)
    mean = 40.0 + 20 * sites.classes["stage"].codes
    return Plots(sites, mean + (mean / 60) ** given.power * (root @ random.normal(size=count)))


def rectangle(left, bottom, right, top):
    regions = []
    for stand in range(STANDS**2):
        corner = STAND_SIDE * np.array(divmod(stand, STANDS)[::-1])
        low, high = (
            np.maximum(corner, (left, bottom)),
            np.minimum(corner + STAND_SIDE, (right, top)),
        )
        if (low < high).all():
            regions.append(Region.from_polygons([[scenes.box(*low, *high)]], stand))
    return regions


@pytest.fixture(scope="module", params=MODELS)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def solvers(name):
    given = MODELS[name]
    plots = inventory(given, 2700)
    return scenes.kriging(plots, given, "approximate"), scenes.kriging(plots, given, "exact")


@pytest.fixture
def assert_as_good(name, solvers, record_property):
    def check(targets):
        found, exact = (kriging.predict(targets) for kriging in solvers)
        # The true mean squared error is the exact one plus the squared difference.
        loss = np.sqrt(1 + np.mean((found.estimate - exact.estimate) ** 2 / exact.variance)) - 1
        misses = (loss, *scenes.misses(found, exact))
        record_property("misses", misses)
        assert np.less(misses, LIMITS[name]).all(), misses

    return check


def test_scattered_points(assert_as_good):
    xy = np.random.default_rng(1).uniform(-100, SIDE + 100, (400, 2))
    assert_as_good(Points(sites_at(xy), nugget=False))


def test_a_map_has_no_seams(solvers, record_property):
    """Where the map is continuous, its steepest steps shrink as they are looked at more closely."""

    def steps(lines):
        xy = lines.reshape(-1, 2)
        points = Points(GROUND.describe(xy, np.full(len(xy), 189)))
        found, exact = (kriging.predict(points) for kriging in solvers)
        misses = [found.estimate - exact.estimate, found.std_error - exact.std_error]
        return np.abs(np.diff((misses / exact.std_error).reshape(2, -1, lines.shape[1]))).max(
            axis=0
        )

    line = np.linspace((1000, 1100), (1700, 1600), 500)
    coarse = steps(line[None])[0]
    steepest = np.argsort(coarse)[-5:]
    fine = steps(np.linspace(line[steepest], line[steepest + 1], 51, axis=1))
    record_property("steps", (coarse.max(), fine.max()))
    # Steps 50 times shorter differ 50 times less. The steepest seen is 0.006 standard errors.
    assert fine.max() < coarse.max() / 30
    assert coarse.max() < 0.015


def test_small_blocks(assert_as_good):
    corners = np.random.default_rng(2).uniform(0, 2400, (8, 2))
    sizes = [(5, 5), (30, 30), (100, 100), (150, 150), (300, 200), (600, 600), (600, 5), (5, 300)]
    blocks = [rectangle(*corner, *(corner + size)) for corner, size in zip(corners, sizes)]
    assert_as_good(Blocks(blocks, GROUND))


def test_a_block_with_too_many_plots_for_one_system(solvers, assert_as_good, monkeypatch):
    calls, products = [], iterative.IterativeSystem.products
    monkeypatch.setattr(
        iterative.IterativeSystem, "products", lambda *args: calls.append(1) or products(*args)
    )
    assert_as_good(Blocks([rectangle(0, 0, SIDE, SIDE)], GROUND))
    assert calls
    points = Points(sites_at(np.array([[500.0, 500.0]])))
    copy = pickle.loads(pickle.dumps(solvers[0]))
    assert copy.predict(points).estimate == solvers[0].predict(points).estimate


def test_the_fit_is_nearly_as_likely_as_the_exact_one(record_property):
    plots = inventory(MODELS["exponential"], 700, side=1500)
    found, exact = (
        fit_model(plots, ModelSettings("exponential", solver=solver))
        for solver in ("approximate", "exact")
    )
    loss = exact.log_likelihood - adopt_model(plots, found.model, "exact").log_likelihood
    record_property("loss", (loss,))
    # Seen: a loss of 0.005, and errors within 2%. The exact fit stops within 4e-4 of its optimum.
    assert -0.001 < loss < 0.02
    assert dict(found.standard_errors) == pytest.approx(exact.standard_errors, rel=0.05)
    assert "approximate" in found.describe()[-1]


def test_with_few_plots_the_two_solvers_are_one():
    given = MODELS["everything"]
    plots = inventory(given, 31, side=500)
    solvers = [scenes.kriging(plots, given, solver) for solver in ("approximate", "exact")]
    for targets in (Points(plots.sites), Blocks([rectangle(0, 0, 200, 100)], GROUND)):
        assert max(scenes.misses(*(kriging.predict(targets) for kriging in solvers))) < 1e-11
