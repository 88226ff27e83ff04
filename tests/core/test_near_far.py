"""The near/far split must stay within 0.001 standard errors of the direct solve."""

import numpy as np
import pytest
import scenes
import textbook
from scenes import COVARIANCES, STAND_MAP

from forestkriging.core.data.grid import Grid
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.kriging import exact, system
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.targets.cells import Cells
from forestkriging.core.targets.points import Points

MODELS = {
    **{name: given for name, given in COVARIANCES.items() if name != "matern"},
    "short range": scenes.covariance("spherical", 25, nugget=0),
    "long range": scenes.covariance("exponential", 30_000, nugget=0),
    "circular without nugget": scenes.covariance("circular", nugget=0),
    "smooth with little nugget": scenes.covariance("gaussian", nugget=0.01),
    "narrow": scenes.covariance("exponential", 600, nugget=0, angle=70.0, axis_ratio=0.1),
}
GRID = Grid(-20, 820, 6.5, 6.5, 160, 130)
# In standard errors. Estimates miss by at most 1.3e-5. Standard errors miss by up to 6e-4, as the
# split takes the cheapest polynomials that keep its promise, so their limit is that promise.
LIMITS = (1e-4, 1e-3)


@pytest.fixture
def compare(monkeypatch, record_property):
    """Checks a prediction against the direct solve, and tells the share that skipped it."""

    def check(kriging, targets):
        direct, solved = system.KrigingSystem.products, []

        def counted(self, supports, *progress):
            solved.append(len(supports))
            return direct(self, supports, *progress)

        monkeypatch.setattr(system.KrigingSystem, "products", counted)
        found = kriging.predict(targets, intervals=False)
        monkeypatch.setattr(exact, "near_far_products", direct)
        worst = scenes.misses(found, kriging.predict(targets, intervals=False))
        quick = 1 - sum(solved) / len(targets)
        record_property("misses", (*worst, 1 - quick))
        assert np.less(worst, LIMITS).all(), worst
        return quick

    return check


@pytest.mark.parametrize("name", MODELS)
def test_points(name, compare):
    kriging = scenes.kriging(scenes.inventory(MODELS[name], 150, trend=1), MODELS[name])
    quick = compare(kriging, Points(scenes.sites_at(GRID.centres()), nugget=False))
    # Where errors are nearly 0 the tolerance is too, and most points are rightly solved directly.
    assert quick > (0.1 if name == "smooth with little nugget" else 0.98)


@pytest.mark.parametrize("name", ["spherical", "no nugget", "linear", "automatic", "everything"])
def test_cells(name, compare):
    grid = Grid(0, 800, 10, 10, 80, 60)
    cells = Cells(
        grid, np.arange(grid.size), STAND_MAP, scenes.regions([scenes.box(0, 0, 900, 900)])
    )
    quick = compare(scenes.kriging(scenes.inventory(MODELS[name], 100), MODELS[name]), cells)
    assert quick > 0.98  # The sample that is checked is 1% of the cells.


def test_a_fitted_automatic_model_with_clustered_plots(compare):
    clusters = scenes.scattered(30, 0).xy[:, None] + [[0, 0], [15, 0], [0, 15], [15, 15]]
    sites, quick = scenes.sites_at(clusters.reshape(-1, 2)), []
    for seed in range(5):
        plots = scenes.simulate(sites, COVARIANCES["everything"], seed)
        kriging = UniversalKriging(plots, fit_model(plots).model)
        quick.append(compare(kriging, Points(scenes.sites_at(GRID.centres()))))
    assert np.mean(quick) > 0.98


@pytest.mark.parametrize("layout", ["one line", "one place", "two patches far apart"])
def test_targets_that_fill_no_box(layout, compare):
    along = np.linspace(0, 1, 4000)[:, None]
    xy = {
        "one line": [0, 400] + along * [1000, 0],
        "one place": [300, 400] + 0 * along,
        "two patches far apart": np.vstack([GRID.centres()[::5], 1e5 + 30 * along * [1, 1]]),
    }[layout]
    given = COVARIANCES["everything"]
    kriging = scenes.kriging(scenes.inventory(given, 150), given)
    assert compare(kriging, Points(scenes.sites_at(xy))) > 0.98


def test_a_map_matches_the_dense_solve():
    given = COVARIANCES["everything"]
    plots, sites = scenes.inventory(given, 150), scenes.sites_at(GRID.centres())
    found, dense = scenes.kriging(plots, given).predict(Points(sites)), textbook.Dense(plots, given)
    assert max(scenes.misses(found, dense.krige(dense.points(sites)))) < 3e-5  # Seen: 3e-6.
