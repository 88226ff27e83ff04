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
from forestkriging.core.targets.cells import Cells
from forestkriging.core.targets.points import Points

TRUTH = scenes.covariance("exponential", stand_variance=20, power=0.7)


def trapezoid(nodes):
    weights = np.zeros(len(nodes))
    weights[1:] += np.diff(nodes)
    weights[:-1] += np.diff(nodes)
    return weights / weights.sum() if len(nodes) > 1 else np.ones(1)


def whole_grid(plots, covariance, power):
    """For every node: ln(prior × likelihood), and nugget, stand variance and sills at σ̂²."""
    dense = textbook.Dense(plots, Covariance(nugget=1, power=power))
    data = np.column_stack([dense.X, dense.z - dense.z.mean()]) / dense.s[:, None]
    dof, stand, count = len(plots) - dense.X.shape[1], plots.sites.stand, len(covariance.structures)
    shares, same = np.ones(1), 0
    if stand is not None:
        shares, same = averaging._SPATIAL_SHARES, stand[:, None] == stand
    h, log_weights, variances = averaging._SIGNAL_SHARES, [], []
    h_prior = (1 - averaging._NO_SIGNAL) * trapezoid(h) + averaging._NO_SIGNAL * (h == 0)
    priors = np.resize(trapezoid(np.arange(averaging._RANGES)) * averaging._RANGE_WEIGHTS, count)
    for index, (structure, prior) in enumerate(zip(covariance.structures, priors)):
        rho = textbook.signal(Covariance((replace(structure, sill=1),)), plots.sites, plots.sites)
        own_shares = shares if structure.family.name == "exponential" else np.ones(1)
        for f, share_prior in zip(own_shares, trapezoid(own_shares)):
            v = np.multiply.outer(h, f * rho + (1 - f) * same)
            v += np.multiply.outer(1 - h, np.eye(len(plots)))
            products = data.T @ np.linalg.solve(v, data[None])
            normal = np.linalg.slogdet(products[:, :-1, :-1])[1]
            sigma = np.exp(np.linalg.slogdet(products)[1] - normal) / dof
            total = dof * np.log(sigma) + np.linalg.slogdet(v)[1] + normal
            log_weights.append(np.log(prior * share_prior * h_prior) - total / 2)
            log_weights[-1] -= np.log(dense.s).sum()
            parts = np.column_stack([1 - h, h * (1 - f), np.outer(h * f, np.eye(count)[index])])
            variances.append(parts * sigma[:, None])
    return np.concatenate(log_weights), np.concatenate(variances), dof


@pytest.mark.parametrize("kind", ["stands", "no stand map", "strong structure"])
def test_the_average_is_that_of_the_whole_grid(kind, record_property):
    plots = scenes.inventory(TRUTH, 45)
    if kind == "no stand map":
        plots = plots.replaced(sites=Sites(plots.sites.xy))
    if kind == "strong structure":
        plots = scenes.inventory(scenes.covariance("gaussian", 600, nugget=0.3), 45)
    fit = fit_model(plots)
    covariance, uncertainty = fit.model.covariance, fit.model.uncertainty
    log_weights, variances, dof = whole_grid(plots, covariance, covariance.power)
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
    dense = textbook.Dense(plots, covariance)
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(), abs=1e-5)


def test_the_power_is_close_to_its_mean_over_the_whole_grid(record_property):
    plots = scenes.inventory(TRUTH, 30)
    fit = fit_model(plots)
    powers = averaging._POWERS
    log_weights = np.array([whole_grid(plots, fit.model.covariance, p)[0] for p in powers])
    weights = np.exp(log_weights - log_weights.max()).sum(axis=1) * trapezoid(powers)
    mean = np.average(powers, weights=weights)
    deviation = np.sqrt(np.average((powers - mean) ** 2, weights=weights))
    record_property("misses", (abs(fit.parameters["power"] - mean) / deviation,))
    assert abs(fit.parameters["power"] - mean) < 0.2 * deviation
    assert fit.standard_errors["power"] == pytest.approx(deviation, rel=0.1)


@pytest.mark.parametrize("change", ["known errors", "anisotropy"])
def test_where_averaging_does_not_apply_the_optimum_is_used(change):
    errors = np.full(60, 2.0) if change == "known errors" else None
    plots = scenes.inventory(TRUTH, 60, error_variance=errors)
    fit = fit_model(plots, ModelSettings(anisotropy=change == "anisotropy"))
    assert fit.model.automatic
    assert not fit.averaged
    assert {NUGGET, SILL.of(0), RANGE.of(0), STAND_VARIANCE, POWER} <= set(fit.free)
    assert fit.log_likelihood > textbook.Dense(plots, TRUTH).log_likelihood()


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
    settings = ModelSettings("spherical" if kind == "fitted" else "automatic")
    model = invented_model(plots) if kind == "all parameters" else fit_model(plots, settings).model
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
