"""The averaged model against a plain evaluation of its grid, and the intervals that follow."""

from dataclasses import replace

import numpy as np
import pytest
import scenes
import textbook
from scipy import stats

from forestkriging.core.data.grid import Grid
from forestkriging.core.data.sites import Sites
from forestkriging.core.fitting import averaging
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.likelihood.objective import unit_correction
from forestkriging.core.model.covariance import Covariance
from forestkriging.core.model.model import Uncertainty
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
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.progress import SILENT
from forestkriging.core.targets.cells import Cells
from forestkriging.core.targets.points import Points

TRUTH = scenes.covariance("exponential", stand_variance=20, power=0.7)


def trapezoid(nodes):
    weights = np.zeros(len(nodes))
    weights[1:] += np.diff(nodes)
    weights[:-1] += np.diff(nodes)
    return weights / weights.sum() if len(nodes) > 1 else np.ones(1)


def moments_of(fit):
    """[X z] and G, for V = σ²·(R + G), with the plots divided by s; and s."""
    plots, covariance = fit.plots, fit.model.covariance
    s = fit.model.places(plots.sites).relative_mean ** covariance.power
    fixed, rest = np.split(plots.design / s[:, None], [plots.fixed_count], axis=1)
    held = rest / plots.penalty.precisions[plots.fixed_count :] @ rest.T + np.diag(
        plots.noise / s**2
    )
    size = covariance.nugget + covariance.signal_variance
    return np.column_stack([fixed, plots.response / s]), held / size, s


def whole_grid(plots, covariance, data, held):
    """For every node: ln(prior × likelihood), and nugget, stand variance and sills at σ̂²."""
    dof, stand, count = len(data) - data.shape[1] + 1, plots.sites.stand, len(covariance.structures)
    shares, same = np.ones(1), 0
    if stand is not None:
        shares, same = averaging._SPATIAL_SHARES, stand[:, None] == stand
    h, log_weights, variances = averaging._SIGNAL_SHARES, [], []
    h_prior = (1 - averaging._NO_SIGNAL) * trapezoid(h) + averaging._NO_SIGNAL * (h == 0)
    priors = np.resize(trapezoid(np.arange(averaging._RANGES)) * averaging._RANGE_WEIGHTS, count)
    for index, (structure, prior) in enumerate(zip(covariance.structures, priors)):
        rho = textbook.signal(Covariance((replace(structure, sill=1),)), plots.sites, plots.sites)
        own_shares = shares if structure.family.name == "exponential" else np.ones(1)
        if stand is not None and structure.family.name != "exponential":
            prior *= averaging._SMOOTH_IN_STANDS
        for f, share_prior in zip(own_shares, trapezoid(own_shares)):
            v = np.multiply.outer(h, f * rho + (1 - f) * same)
            v += np.multiply.outer(1 - h, np.eye(len(plots))) + held
            products = data.T @ np.linalg.solve(v, data[None])
            normal = np.linalg.slogdet(products[:, :-1, :-1])[1]
            sigma = np.exp(np.linalg.slogdet(products)[1] - normal) / dof
            total = dof * np.log(sigma) + np.linalg.slogdet(v)[1] + normal
            log_weights.append(np.log(prior * share_prior * h_prior) - total / 2)
            parts = np.column_stack([1 - h, h * (1 - f), np.outer(h * f, np.eye(count)[index])])
            variances.append(parts * sigma[:, None])
    return np.concatenate(log_weights), np.concatenate(variances), dof


@pytest.mark.parametrize("kind", ["stands", "no stand map", "strong structure", "learned"])
def test_the_average_is_that_of_the_whole_grid(kind, record_property):
    plots = scenes.inventory(TRUTH, 45)
    if kind == "no stand map":
        plots = plots.replaced(sites=Sites(plots.sites.xy))
    if kind == "strong structure":
        plots = scenes.inventory(scenes.covariance("gaussian", 600, nugget=0.3), 45)
    fit = fit_model(
        plots, ModelSettings(drift="learned" if kind == "learned" else "fixed", axis_ratio=1)
    )
    covariance, uncertainty = fit.model.covariance, fit.model.uncertainty
    data, held, s = moments_of(fit)
    log_weights, variances, dof = whole_grid(plots, covariance, data, held)
    if kind == "learned":
        # G is held at an earlier estimate of σ², so average once more from this one.
        again = averaging.average(fit.plots, covariance, stand_effect=True, progress=SILENT)
        covariance, uncertainty = again.covariance, again.uncertainty
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = weights @ variances * dof / (dof - 2)
    square = variances.T * weights @ variances * dof**2 / ((dof - 2) * (dof - 4))
    spread, names = square - np.outer(mean, mean), covariance.variances
    found = np.array([covariance.get(name) for name in names])
    record_property("misses", (np.abs(found - mean).max() / mean.sum(),))
    assert fit.averaged
    assert found == pytest.approx(mean, rel=0.002, abs=0.001 * mean.sum())
    assert found[0] == pytest.approx(mean[0], rel=0.005)
    own = [index for index, name in enumerate(uncertainty.parameters) if name in names]
    shared = [names.index(uncertainty.parameters[index]) for index in own]
    assert uncertainty.matrix[np.ix_(own, own)] == pytest.approx(
        spread[np.ix_(shared, shared)], abs=0.005 * spread.max()
    )
    fitted = fit.model.covariance
    size = fitted.nugget + fitted.signal_variance
    v = textbook.signal(fitted, plots.sites, plots.sites) + fitted.nugget * np.eye(45) + size * held
    products = data.T @ np.linalg.solve(v, data)
    normal = np.linalg.slogdet(products[:-1, :-1])[1]
    total = np.linalg.slogdet(v)[1] + 2 * np.log(s).sum() + normal + dof * np.log(2 * np.pi)
    total += np.exp(np.linalg.slogdet(products)[1] - normal)
    assert fit.log_likelihood == pytest.approx(unit_correction(fit.plots) - total / 2, abs=1e-5)


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_the_power_is_recovered_as_far_as_the_plots_outweigh_its_prior(power):
    """A normal prior draws the estimate towards its mean by the ratio of the two variances."""
    truth = scenes.covariance("exponential", 100, sill=20, power=power)
    fits = [fit_model(scenes.inventory(truth, 150, seed)) for seed in range(6)]
    found, errors = np.array([[x.parameters["power"], x.standard_errors["power"]] for x in fits]).T
    expected = power + (0.5 - power) * (errors / 0.15) ** 2
    assert found.mean() == pytest.approx(expected.mean(), abs=errors.mean())
    assert np.all(np.abs(found - expected) < 3.5 * errors) and errors.mean() < 0.12


def test_a_vanishing_known_error_changes_nothing():
    plots, targets = scenes.inventory(TRUTH, 60), Points(scenes.scattered(20, 3))
    plain, noisy = (
        UniversalKriging(given, fit_model(given).model).predict(targets).interval()
        for given in (plots, plots.replaced(error_variance=np.full(60, 1e-9)))
    )
    assert np.array(noisy) == pytest.approx(np.array(plain), rel=1e-6)


@pytest.mark.parametrize("error", [20.0, 400.0])
def test_known_errors_are_taken_off_the_averaged_variance(error):
    truth, sizes = scenes.covariance("exponential", 100), []
    for seed in range(8):
        plots = scenes.inventory(
            truth, 150, seed, scenes.NO_DRIFT, error_variance=np.full(150, error)
        )
        noise = np.random.default_rng([seed, 1]).normal(0, np.sqrt(error), 150)
        fit = fit_model(plots.replaced(values=plots.values + noise))
        assert fit.averaged
        sizes.append(fit.model.covariance.nugget + fit.model.covariance.signal_variance)
    assert np.mean(sizes) == pytest.approx(80, abs=3 * np.sqrt(2 / 150 / 8) * (80 + error) + 8)


def test_an_anisotropy_is_taken_where_it_is_clear_and_only_there():
    stretched = scenes.covariance("exponential", 900, nugget=4, angle=60.0, axis_ratio=0.15)
    plots = scenes.inventory(stretched, 200, ground=scenes.NO_DRIFT)
    fit = fit_model(plots)
    assert fit.averaged
    assert fit.parameters["angle"] == pytest.approx(60, abs=8)
    assert fit.parameters["axis_ratio"] < 0.35
    assert fit_model(plots, ModelSettings(axis_ratio=1)).parameters["axis_ratio"] == 1
    held = fit_model(plots, ModelSettings(angle=50, axis_ratio=0.5))
    assert held.averaged and (held.parameters["angle"], held.parameters["axis_ratio"]) == (50, 0.5)
    for seed in range(8):
        even = scenes.inventory(scenes.covariance("exponential", 400), 100, seed, scenes.NO_DRIFT)
        assert fit_model(even).parameters["axis_ratio"] == 1


def invented_model(plots):
    """Every kind of parameter is uncertain, and they are correlated."""
    given = scenes.covariance("matern", stand_variance=20, power=0.7, angle=40.0, axis_ratio=0.6)
    names = (NUGGET, STAND_VARIANCE, POWER, ANGLE, AXIS_RATIO)
    names += (SILL.of(0), RANGE.of(0), SMOOTHNESS.of(0))
    root = np.random.default_rng(0).normal(size=(8, 8)) * [0.1 * given.get(name) for name in names]
    return replace(scenes.model_of(plots, given), uncertainty=Uncertainty(names, root.T @ root))


@pytest.mark.parametrize("support", ["new plot", "signal", "cell", "block"])
@pytest.mark.parametrize("kind", ["automatic", "fitted", "all parameters"])
def test_degrees_of_freedom_follow_the_slopes_of_the_variance(kind, support, record_property):
    plots = scenes.inventory(TRUTH, 50, error_variance=np.ones(50) if kind == "fitted" else None)
    settings = ModelSettings("spherical" if kind == "fitted" else "automatic", drift="fixed")
    model = invented_model(plots) if kind == "all parameters" else fit_model(plots, settings).model
    model = replace(model, relative_mean=scenes.model_of(plots, model.covariance).relative_mean)
    sites, shape = scenes.scattered(5, 3), [scenes.box(400, 360, 430, 390)]
    if support == "block":
        shape = [scenes.box(400, 300, 600, 400)]
    targets = {
        "new plot": Points(sites),
        "signal": Points(sites, nugget=False),
        "cell": Cells(Grid(400, 390, 30, 30, 1, 1), [0], scenes.STAND_MAP, scenes.regions(shape)),
        "block": scenes.blocks([shape]),
    }[support]

    def variance(dense):
        if isinstance(targets, Points):
            return dense.krige(dense.points(sites, targets.nugget)).variance
        return dense.krige(dense.blocks([scenes.pieces(shape)], order=10)).variance

    dense = textbook.Dense(plots, model.covariance)
    slopes = np.array([dense.derivative(name, variance) for name in model.uncertainty.parameters])
    dof = 2 * variance(dense) ** 2 / np.sum(slopes * (model.uncertainty.matrix @ slopes), axis=0)
    found = UniversalKriging(plots, model).predict(targets)
    record_property("misses", (np.abs(found.dof / dof - 1).max(),))
    assert found.dof == pytest.approx(dof, rel=0.02)
    margin = stats.t.ppf(0.95, found.dof) * found.std_error
    assert np.array(found.interval(0.9)) == pytest.approx(
        found.estimate + np.outer([-1, 1], margin)
    )


def test_a_fitted_pure_nugget_gives_students_prediction_interval():
    plots = scenes.inventory(TRUTH, 12, ground=scenes.NO_DRIFT)
    model = fit_model(plots, ModelSettings("pure nugget")).model
    found = UniversalKriging(plots, model).predict(Points(Sites([[5, 5]])))
    spread = plots.values.std(ddof=1) * np.sqrt(1 + 1 / 12)
    expected = stats.t.interval(0.95, 11, plots.values.mean(), spread)
    assert np.ravel(found.interval()) == pytest.approx(expected)


def test_a_given_model_has_normal_intervals_which_may_be_held_at_zero():
    plots = scenes.inventory(TRUTH)
    plots = plots.replaced(values=plots.values - 60)
    settings = ModelSettings("spherical", nugget=20, partial_sill=60, range=200)
    kriging = UniversalKriging(plots, fit_model(plots, settings).model)
    found = kriging.predict(Points(scenes.scattered(30, 1)))
    expected = np.array(stats.norm.interval(0.95, found.estimate, found.std_error))
    assert np.array(found.interval()) == pytest.approx(expected)
    assert np.array(found.interval(non_negative=True)) == pytest.approx(expected.clip(0))
