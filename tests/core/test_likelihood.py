"""The criteria of fitting and their derivatives, against dense formulas and finite differences."""

import numpy as np
import pytest
import scenes
import textbook
from scenes import COVARIANCES

from forestkriging.core.fitting.fit import adopt_model
from forestkriging.core.likelihood import vecchia
from forestkriging.core.likelihood.exact import ExactLikelihood
from forestkriging.core.likelihood.minimax import Minimax
from forestkriging.core.likelihood.objective import unit_correction
from forestkriging.core.likelihood.vecchia import VecchiaLikelihood
from forestkriging.core.model.covariance import Covariance
from forestkriging.core.model.parameters import (
    ANGLE,
    AXIS_RATIO,
    NUGGET,
    POWER,
    RANGE,
    SILL,
    SMOOTHNESS,
    STAND_VARIANCE,
)

BOUNDED = [name for name, given in COVARIANCES.items() if given.is_bounded and name != "automatic"]
CASES = [(name, method) for name in BOUNDED for method in ("reml", "ml")]
CASES += [("linear", "reml"), ("anisotropic linear", "reml")]


def set_up(name, count=40, errors=True):
    given = COVARIANCES[name]
    noise = np.random.default_rng(0).uniform(0, 9, count) if errors else None
    plots = scenes.inventory(given, count, error_variance=noise)
    names = [name for name in (NUGGET, STAND_VARIANCE, POWER) if given.get(name)]
    names += [ANGLE, AXIS_RATIO] * (given.axis_ratio < 1)
    for index, structure in enumerate(given.structures):
        names += [SILL.of(index)] + [RANGE.of(index)] * given.is_bounded
        names += [SMOOTHNESS.of(index)] * (structure.family.name == "matern")
    places = scenes.model_of(plots, given).places(plots.sites)
    return plots, places, textbook.Dense(plots, given), names


def assert_same_matrix(found, expected, tolerance=1e-4):
    unit = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert found / unit == pytest.approx(expected / unit, abs=tolerance)


@pytest.mark.parametrize(("name", "method"), CASES)
def test_the_likelihood_its_gradient_and_its_information(name, method):
    plots, places, dense, names = set_up(name)
    found = ExactLikelihood.of(plots, places, restricted=method == "reml")(dense.covariance)
    units = unit_correction(plots) if method == "reml" else 0
    assert found.value + units == pytest.approx(dense.log_likelihood(method), abs=1e-6)
    gradient, average_information = found.slopes(names)
    slopes = [dense.derivative(name, lambda d: d.log_likelihood(method)) for name in names]
    assert gradient == pytest.approx(slopes, rel=2e-4, abs=1e-6)
    assert_same_matrix(found.information(names), dense.information(names, method))
    projector = dense.projector()
    moved = np.array([dense.derivative(name) @ projector @ dense.z for name in names])
    assert_same_matrix(average_information, moved @ projector @ moved.T / 2)


@pytest.mark.parametrize("objective", [ExactLikelihood.of, VecchiaLikelihood, Minimax])
def test_the_overall_variance_is_profiled_out(objective):
    plots, places, dense, names = set_up("everything", errors=False)
    criterion = objective(plots, places)
    best = criterion(dense.covariance.scaled(37), rescale=True)
    again = criterion(best.covariance)
    assert best.value == pytest.approx(again.value)
    for found, expected in zip(best.slopes(names), again.slopes(names)):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-12)
    assert all(criterion(best.covariance.scaled(f)).value < best.value for f in (0.999, 1.001))


@pytest.mark.parametrize("trend", [0, 2])
def test_the_reported_likelihood_is_in_the_users_units(trend):
    given = COVARIANCES["everything"]
    plots = scenes.inventory(given, trend=trend)
    fit, dense = adopt_model(plots, scenes.model_of(plots, given)), textbook.Dense(plots, given)
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(), abs=1e-6)


@pytest.mark.parametrize(("name", "method"), CASES[::3])
def test_vecchia_is_exact_when_all_plots_are_neighbours(name, method):
    plots, places, dense, names = set_up(name, vecchia.NEIGHBOURS + 1)
    likelihood = VecchiaLikelihood(plots, places, restricted=method == "reml")
    found = likelihood(dense.covariance)
    exact = ExactLikelihood.of(plots, places, restricted=method == "reml")(dense.covariance)
    assert found.value == pytest.approx(exact.value, abs=1e-8)
    assert found.slopes(names)[0] == pytest.approx(exact.slopes(names)[0], rel=1e-6)
    if dense.covariance.is_bounded:
        root = likelihood.root(dense.covariance).toarray()
        assert root @ dense.V @ root.T == pytest.approx(np.eye(len(plots)), abs=1e-7)
        assert_same_matrix(found.information(names), dense.information(names, "ml"))


def test_one_neighbour_is_exact_for_a_pure_nugget():
    plots, places, dense, _ = set_up("everything", 200)
    nugget = Covariance(nugget=30.0, power=dense.covariance.power)
    found = VecchiaLikelihood(plots, places, neighbours=1)(nugget)
    exact = ExactLikelihood.of(plots, places)(nugget)
    assert found.value == pytest.approx(exact.value, abs=1e-8)
    assert found.slopes([NUGGET])[0] == pytest.approx(exact.slopes([NUGGET])[0], rel=1e-6)


@pytest.mark.parametrize(("surrogate", "count"), [(False, 200), (True, 2100)])
def test_vecchias_gradient_is_that_of_its_own_value(surrogate, count):
    _, _, dense, names = set_up("everything")
    given, sites = dense.covariance, scenes.scattered(count, 0)
    plots = dense.plots.replaced(
        sites=sites, values=np.random.default_rng(0).normal(60, 9, count), error_variance=None
    )
    places = scenes.model_of(dense.plots, given).places(sites)
    likelihood = VecchiaLikelihood(plots, places, surrogate=surrogate)
    for name, slope in zip(names, likelihood(given).slopes(names)[0]):
        value = given.get(name)
        above, below = (likelihood(given.updated({name: value * f})) for f in (1.00001, 0.99999))
        assert slope == pytest.approx((above.value - below.value) / (2e-5 * value), rel=1e-4)


def test_vecchia_conditions_each_plot_on_the_nearest_earlier_ones():
    plots, places, dense, _ = set_up("exponential", 300)
    likelihood = VecchiaLikelihood(plots, places)
    sets = [members for batch in likelihood.batches for members in batch.members]
    order = np.array([members[-1] for members in sets])
    assert sorted(order) == list(range(300))
    for rank, (*neighbours, plot) in enumerate(sets):
        distance = np.hypot(*(places.xy[order[:rank]] - places.xy[plot]).T)
        assert set(neighbours) == set(order[np.argsort(distance)[: vecchia.NEIGHBOURS]])
    exact = ExactLikelihood.of(plots, places)(dense.covariance).value
    assert likelihood(dense.covariance).value == pytest.approx(exact, abs=0.5)


@pytest.mark.parametrize("name", ["spherical", "matern", "linear", "everything"])
def test_minimax_its_gradient_and_its_sandwich(name):
    plots, places, dense, names = set_up(name)
    q = np.eye(len(plots)) - dense.X @ np.linalg.pinv(dense.X)
    squares = np.outer(q @ dense.z, q @ dense.z)

    def gain(model):
        return (np.sum(squares**2) - np.sum((squares - q @ model.V @ q) ** 2)) / 2

    criterion = Minimax(plots, places)
    found = criterion(dense.covariance)
    assert found.value * criterion.unit == pytest.approx(gain(dense))
    slopes = [dense.derivative(name, gain) for name in names]
    assert found.slopes(names)[0] * criterion.unit == pytest.approx(slopes, rel=1e-4)
    changes, whole = [q @ dense.derivative(name) @ q for name in names], q @ dense.V @ q
    bread = np.linalg.inv([[np.trace(a @ b) for a in changes] for b in changes])
    meat = [[2 * np.trace(whole @ a @ whole @ b) for a in changes] for b in changes]
    assert_same_matrix(found.parameter_covariance(names), bread @ meat @ bread, 1e-3)
