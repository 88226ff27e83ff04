"""Realisations against the covariance that they should have, and against kriging."""

import tracemalloc
from dataclasses import replace

import learnedscenes
import numpy as np
import pytest
import scenes
import textbook
from scipy import stats

from forestkriging.core.data.grid import Grid
from forestkriging.core.data.sites import Sites
from forestkriging.core.errors import Cancelled, KrigingError
from forestkriging.core.kriging.prediction import Prediction
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model import families
from forestkriging.core.model.model import Model
from forestkriging.core.progress import Progress
from forestkriging.core.simulation import conditional
from forestkriging.core.simulation import field as fields
from forestkriging.core.simulation.atplots import AtPlotsSimulator
from forestkriging.core.simulation.conditional import Simulation
from forestkriging.core.simulation.exceedance import exceedance_probability
from forestkriging.core.simulation.field import UnconditionalField
from forestkriging.core.simulation.mesh import Mesh
from forestkriging.core.targets.cells import Cells
from forestkriging.core.targets.points import Points

WHOLE = Grid(0.0, 800.0, 62.5, 62.5, 16, 13)
ZOOMED = Grid(420.0, 450.0, 5.0, 5.0, 14, 11)
# It ends inside the cells of the outer columns and rows.
FOREST = [scenes.box(25, 15, 970, 780)]
LONG = {
    "spherical": scenes.covariance("spherical", 9000),
    "circular": scenes.covariance("circular", 2500, angle=60.0, axis_ratio=0.6),
    "squared spherical": scenes.covariance("squared spherical", 3000),
    "gaussian": scenes.covariance("gaussian", 2000),
    "smooth matern": scenes.covariance(families.matern(2.5), 5000, angle=20.0, axis_ratio=0.4),
    "rough matern": scenes.covariance(families.matern(0.2), 1e5),
}


def node_places(mesh):
    j, i = np.divmod(np.arange(mesh.size), mesh.shape[0])
    return mesh.origin + mesh.steps * np.column_stack([i, j])


def structures(given, first, second):
    plain = replace(given, stand_variance=0.0, power=0.0)
    return textbook.signal(plain, Sites(first), Sites(second))


class Basis:
    """In place of a random generator: all zeros, but for a 1 as the nth number drawn."""

    def __init__(self, nth):
        self.left = nth

    def standard_normal(self, shape, dtype=float):
        values = np.zeros(shape, dtype)
        if 0 <= self.left < values.size:
            values.flat[self.left] = 1
        self.left -= values.size
        return values

    def normal(self, centre, spread, shape=()):
        return centre + spread * self.standard_normal(shape)


@pytest.mark.parametrize("name", [*LONG, "automatic", "anisotropic", "anisotropic linear"])
def test_field_has_exactly_the_models_covariance(name, monkeypatch):
    """A field is linear in its random numbers, so one draw for each gives its covariance."""
    monkeypatch.setattr(fields, "_WIDTHS_PER_SIDE", 3)
    given = replace(LONG.get(name) or scenes.COVARIANCES[name], span=3000.0)
    mesh = Mesh.around(Grid(0.0, 0.0, 90.0, 70.0, 4, 2))
    field, counter = UnconditionalField(given, mesh), Basis(-1)
    field.draw_pair(counter)
    root = np.array([field.draw_pair(Basis(n)).ravel() for n in range(-1 - counter.left)], float)
    found, xy = root.T @ root, node_places(mesh)
    expected = structures(given, xy, xy)
    if not given.is_bounded:
        expected += found[0, 0] - expected[0, 0]
    assert np.abs(found - np.kron(np.eye(2), expected)).max() < 1e-3 * np.ptp(expected)


@pytest.mark.parametrize("grid", [WHOLE, ZOOMED], ids=["whole", "zoomed"])
@pytest.mark.parametrize("name", ["spherical", "circular", "gaussian", "rough matern", "automatic"])
def test_plots_off_the_grid_leave_kriging_its_variance(name, grid):
    """With no sampling: the variance of a cell less its simple kriging, as it is simulated."""
    given, mesh, xy = scenes.COVARIANCES[name], Mesh.around(grid), scenes.scattered(150, 3).xy
    xy[:6] = [[450, 420], [450.3, 420], [418, 430], [395, 400], [530, 470], [452.5, 417.5]]
    off_grid, nodes = AtPlotsSimulator(given, mesh, xy), node_places(mesh)
    on_field = off_grid.draw(np.eye(mesh.size), np.zeros((mesh.size, len(xy))))
    on_noise = off_grid.draw(np.zeros((len(xy), mesh.size)), np.eye(len(xy)))
    among, to_plots = structures(given, nodes, nodes), structures(given, xy, nodes)
    nugget = 0.3 * np.eye(len(xy))
    weights = np.linalg.solve(structures(given, xy, xy) + nugget, to_plots)
    errors = np.eye(mesh.size) - weights.T @ on_field
    found = ((errors @ among) * errors).sum(axis=1) + ((weights.T @ on_noise) ** 2).sum(axis=1)
    found += 0.3 * (weights**2).sum(axis=0)
    expected = among.diagonal() - (weights * to_plots).sum(axis=0)
    assert np.sqrt(found) == pytest.approx(
        np.sqrt(expected), rel=0.012 if name == "circular" else 0.005
    )


def reader(support, ground):
    def read(window):
        index = np.arange(window.grid.size)
        if support == "mean":
            return index, Cells(window.grid, index, ground, scenes.regions(FOREST))
        return index, Points(scenes.sites_at(window.grid.centres(), ground), support == "plot")

    return read


def draw(plots, given, grid, support, count, seed=1, ground=scenes.STAND_MAP, **options):
    model = given if isinstance(given, Model) else scenes.model_of(plots, given)
    simulation = Simulation(plots, model, grid, cell_means=support == "mean", **options)
    values = np.empty((count, grid.rows, grid.columns))
    for window, first, part in simulation.realisations(reader(support, ground), count, seed):
        rows, columns = window.grid.rows, window.grid.columns
        place = values[first : first + len(part), window.row :, window.column :]
        place[:, :rows, :columns] = part.reshape(-1, rows, columns)
    return values.reshape(count, -1)


def assert_like_kriging(values, expected):
    known, count = ~np.isnan(expected.estimate), len(values)
    assert (np.isnan(values) == ~known).all()
    values, estimate, error = values[:, known], expected.estimate[known], expected.std_error[known]
    assert np.abs((values.mean(axis=0) - estimate) / error).max() < 4.5 / np.sqrt(count)
    # Each realisation's mean square over the cells, which allows for their being correlated.
    squares = ((values - estimate) / error) ** 2
    overall = squares.mean(axis=1)
    assert abs(overall.mean() - 1) < 4 * overall.std() / np.sqrt(count)
    assert (np.abs(squares.mean(axis=0) - 1) < 5.5 * squares.std(axis=0) / np.sqrt(count)).all()


@pytest.mark.parametrize(
    ("name", "support", "grid"),
    [
        ("automatic", "plot", WHOLE),
        ("automatic", "mean", WHOLE),
        ("everything", "signal", ZOOMED),
        ("everything", "mean", ZOOMED),
        ("no nugget", "mean", WHOLE),
        ("pure nugget", "mean", WHOLE),
        ("linear", "signal", WHOLE),
    ],
)
def test_realisations_have_the_mean_and_error_of_kriging(name, support, grid):
    given, ground = scenes.COVARIANCES[name], scenes.WITH_RASTER
    plots = scenes.inventory(given, ground=ground, area=1200.0)
    targets = reader(support, ground)(grid.windows(99)[0])[1]
    values = draw(plots, given, grid, support, 600, ground=ground)
    assert_like_kriging(values, scenes.kriging(plots, given).predict(targets))


@pytest.mark.parametrize(
    ("name", "support", "solver"),
    [
        ("curved", "signal", "exact"),
        ("curved", "mean", "approximate"),
        ("stand levels", "plot", "exact"),
        ("stand levels", "mean", "exact"),
        ("logarithm", "signal", "exact"),
    ],
)
def test_learned_drift(name, support, solver):
    fit, ground = learnedscenes.fitted(name), learnedscenes.GROUND
    values = draw(fit.plots, fit.model, WHOLE, support, 600, ground=ground, solver=solver)
    targets = reader(support, ground)(WHOLE.windows(99)[0])[1]
    assert_like_kriging(values, UniversalKriging(fit.plots, fit.model).predict(targets))


@pytest.mark.parametrize("support", ["plot", "signal", "mean"])
def test_logarithm(support):
    given = scenes.covariance("exponential", sill=0.06, nugget=0.03, stand_variance=0.02)
    sites = scenes.scattered(25, 5)
    plots = scenes.simulate(sites, given)
    plots = plots.replaced(values=np.exp(plots.ols_residuals + 3), logarithm=True)
    values = draw(plots, given, WHOLE, support, 600)
    targets = reader(support, scenes.STAND_MAP)(WHOLE.windows(99)[0])[1]
    assert_like_kriging(values, scenes.kriging(plots, given).predict(targets))
    assert np.nanmin(values) > 0


@pytest.mark.parametrize(
    ("options", "solver"),
    [({"known_mean": 58.0}, "exact"), ({"error_variance": np.full(80, 30.0)}, "approximate")],
)
def test_known_mean_known_errors_and_large_data(options, solver):
    given, ground = LONG["spherical"], scenes.NO_DRIFT
    plots = scenes.inventory(given, ground=ground, **options)
    values = draw(plots, given, WHOLE, "signal", 600, ground=ground, solver=solver)
    dense = scenes.kriging(plots, given).predict(Points(Sites(WHOLE.centres()), nugget=False))
    assert_like_kriging(values, dense)


def test_errors_of_neighbouring_cells_add_up_to_a_blocks():
    given = scenes.COVARIANCES["automatic"]
    plots = scenes.inventory(given)
    values = draw(plots, given, WHOLE, "mean", 600).reshape(-1, 13, 16)
    means = [values[:, 2:5, 3:7].mean(axis=(1, 2)), values[:, 1:11, 1:15].mean(axis=(1, 2))]
    shapes = [[scenes.box(187.5, 487.5, 437.5, 675)], [scenes.box(62.5, 112.5, 937.5, 737.5)]]
    assert_like_kriging(
        np.transpose(means), scenes.kriging(plots, given).predict(scenes.blocks(shapes))
    )


def test_without_a_nugget_every_realisation_passes_through_the_plots():
    given, cells = scenes.COVARIANCES["no nugget"], np.arange(5, 200, 7)
    plots = scenes.simulate(scenes.sites_at(WHOLE.centres()[cells]), given)
    values = draw(plots, given, WHOLE, "plot", 3)
    assert np.abs(values[:, cells] - plots.values).max() < 1e-3
    assert np.median(values.std(axis=0)) > 1


def test_seed_alone_decides_a_realisation(monkeypatch):
    given = scenes.COVARIANCES["everything"]
    plots = scenes.inventory(given)
    many = draw(plots, given, WHOLE, "plot", 53)
    assert np.array_equal(many, draw(plots, given, WHOLE, "plot", 53))
    assert len(np.unique(many[:, 0])) == 53
    assert not np.isin(draw(plots, given, WHOLE, "plot", 2, seed=2)[:, 0], many[:, 0]).any()
    monkeypatch.setattr(conditional, "_MOST_IN_BATCH", 2)
    assert draw(plots, given, WHOLE, "plot", 5) == pytest.approx(many[:5], abs=1e-3)


def test_tiles_leave_no_seams(monkeypatch):
    given = scenes.COVARIANCES["everything"]
    plots = scenes.inventory(given)
    whole = draw(plots, given, WHOLE, "signal", 3)
    monkeypatch.setattr(conditional, "TILE", 5)
    assert draw(plots, given, WHOLE, "signal", 3) == pytest.approx(whole, abs=1e-3)
    grain = draw(plots, given, WHOLE, "plot", 3) - whole
    assert len(np.unique(grain.round(4))) > 0.98 * grain.size


def test_memory_does_not_grow_with_the_realisations():
    given, grid = scenes.COVARIANCES["spherical"], Grid(0.0, 800.0, 12.5, 12.5, 80, 64)
    plots = scenes.inventory(given)
    simulation, peaks = Simulation(plots, scenes.model_of(plots, given), grid), []
    for count in (150, 450):
        tracemalloc.start()
        for _ in simulation.realisations(reader("plot", scenes.STAND_MAP), count, 1):
            pass
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_what_is_too_large_is_refused_and_a_run_can_be_cancelled():
    given = scenes.COVARIANCES["spherical"]
    plots = scenes.inventory(given)
    with pytest.raises(KrigingError, match=r"cell size of 0\.\d+ m would do"):
        draw(plots, given, Grid(0.0, 800.0, 0.05, 0.05, 20_000, 16_000), "plot", 0)
    needle = scenes.covariance("spherical", 1e6, angle=45.0, axis_ratio=0.01)
    with pytest.raises(KrigingError, match="would do, or a smaller extent"):
        draw(plots, needle, Grid(0.0, 800.0, 2.0, 2.0, 500, 400), "plot", 0)
    simulation = Simulation(plots, scenes.model_of(plots, given), WHOLE)
    with pytest.raises(Cancelled):
        read = reader("plot", scenes.STAND_MAP)
        list(simulation.realisations(read, 500, 1, Progress(lambda done: done > 0.2)))


def test_chances_agree_with_the_intervals():
    estimate, variance = np.array([30.0, 30, 31, 29, np.nan]), np.array([4.0, 4, 0, 0, np.nan])
    plain = Prediction(estimate, variance, dof=np.array([np.inf, 7, np.inf, 5, np.nan]))
    expected = [stats.norm.sf(0.25), stats.t.sf(0.25, 7), 1, 0, np.nan]
    assert exceedance_probability(plain, 30.5) == pytest.approx(expected, nan_ok=True)
    skewed = Prediction(estimate[:1], variance[:1], median=estimate[:1], log_variance=np.ones(1))
    assert exceedance_probability(skewed, skewed.interval(0.8)[1][0]) == pytest.approx([0.1])
    assert (
        exceedance_probability(skewed, -1.0).tolist()
        == exceedance_probability(skewed, 0.0).tolist()
        == [1]
    )
