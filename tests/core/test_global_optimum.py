"""Fits against brute force: no point of a dense search may be better."""

import numpy as np
import pytest
import scenes
import textbook
from scenes import NO_DRIFT
from scipy import linalg, optimize

from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.model.families import FAMILIES, matern
from forestkriging.core.model.parameters import (
    NUGGET,
    RANGE,
    SILL,
)
from forestkriging.core.model.settings import ModelSettings

SLACK = 2e-3
SHARES = np.append(np.linspace(0, 0.99, 100), 1 - np.geomspace(1e-2, 1e-6, 30))[:, None]


def brute_force(plots, settings, reaches):
    """The best of all ranges and sills. One eigendecomposition serves all sills of a range."""
    family = matern(settings.smoothness) if settings.smoothness else FAMILIES[settings.family]
    x = textbook.design(plots.sites, plots.trend)
    data, distance = (
        np.column_stack([x, plots.values - plots.values.mean()]),
        plots.sites.xy @ [1, 1j],
    )
    distance = np.abs(distance[:, None] - distance)
    reml = settings.method == "reml"
    dof, best = len(x) - reml * x.shape[1], -np.inf
    free = np.var(plots.values) * np.append(1e-7, np.geomspace(1e-3, 1e2, 300))[:, None]
    nugget, sill = settings.nugget, settings.partial_sill
    for a in [settings.range] if settings.range else reaches / family.reach:
        values, vectors = linalg.eigh(textbook.correlation(family, distance / a), driver="evd")
        if nugget or sill:
            spectra = (sill or free) * values[None] + (free if nugget is None else nugget)
        else:
            spectra = values[None] if nugget == 0 else SHARES * values + 1 - SHARES
        rotated = vectors.T @ data
        products = (rotated.T / spectra[:, None]) @ rotated
        normal = np.linalg.slogdet(products[:, :-1, :-1])[1]
        quadratic = np.exp(np.linalg.slogdet(products)[1] - normal)
        factor = 1 if nugget or sill else quadratic / dof
        total = dof * np.log(2 * np.pi * factor) + np.log(spectra).sum(axis=1) + reml * normal
        best = max(best, np.max(-(total + quadratic / factor) / 2))
    return best


def assert_global(plots, settings, record_property, reaches=None, slack=SLACK):
    fit = fit_model(plots, settings)
    dense = textbook.Dense(plots, fit.model.covariance)
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(settings.method), abs=1e-5)
    if reaches is None:
        reaches = np.geomspace(10, 4000, 300 if FAMILIES[settings.family].compact else 40)
    best = brute_force(plots, settings, reaches)
    record_property("shortfall", (best - fit.log_likelihood,))
    assert best - slack < fit.log_likelihood < best + 0.5
    return fit


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "linear"])
def test_each_family_reaches_the_global_optimum(family, method, seed, record_property):
    plots = scenes.inventory(scenes.nested(), 60, seed)
    settings = ModelSettings(family, method=method, smoothness=1.0 if family == "matern" else None)
    assert_global(plots, settings, record_property)


@pytest.mark.parametrize("family", ["spherical", "exponential"])
@pytest.mark.parametrize(
    "held",
    [
        {"nugget": 0},
        {"nugget": 15},
        {"partial_sill": 50},
        {"range": 130},
        {"nugget": 15, "partial_sill": 50},
    ],
    ids=str,
)
def test_held_parameters_stay_and_the_rest_is_optimal(family, held, record_property):
    plots = scenes.inventory(scenes.nested(), 60, seed=4)
    fit = assert_global(plots, ModelSettings(family, **held), record_property)
    assert {name: fit.parameters[name] for name in held} == held
    assert not set(fit.standard_errors) & set(held)
    assert fit.aic == pytest.approx(-2 * fit.log_likelihood + 2 * (4 + 3 - len(held)))


@pytest.mark.parametrize(("family", "count"), [("spherical", 40), ("exponential", 8)])
def test_above_500_plots_the_sketch_leads_to_the_same_optimum(family, count, record_property):
    plots = scenes.inventory(scenes.nested(), 510, seed=1)
    reaches = np.geomspace(70, 900, count)
    assert_global(plots, ModelSettings(family), record_property, reaches, slack=0.01)


SEVERAL_PEAKS = {
    "linear": (ModelSettings("linear"), scenes.covariance("exponential", 2000)),
    "matern": (ModelSettings("matern"), scenes.covariance(matern(1.5), nugget=3)),
    "nested": (ModelSettings("gaussian", second_family="exponential"), scenes.nested(nugget=3)),
    "anisotropic": (
        ModelSettings("exponential", anisotropy=True),
        scenes.covariance("exponential", 700, nugget=3, angle=120, axis_ratio=0.25),
    ),
    "stand effect": (
        ModelSettings("exponential", stand_effect=True),
        scenes.COVARIANCES["stand effect"],
    ),
}
STARTS_AND_BOUNDS = {
    "nugget": ((1, 50), (1e-4, 1e4)),
    "stand_variance": ((1, 50), (1e-4, 1e4)),
    "sill": ((10, 80), (1e-4, 1e5)),
    "range": ((20, 600), (2, 5000)),
    "smoothness": ((0.3, 3), (0.1, 10)),
    "angle": ((20, 180), (1, 720)),
    "axis_ratio": ((0.2, 0.8), (0.05, 1)),
}


def best_of_random_starts(plots, fit, count):
    starts, bounds = np.log([STARTS_AND_BOUNDS[name.name] for name in fit.free]).swapaxes(0, 1)

    def loss(point):
        covariance = fit.model.covariance.updated(dict(zip(fit.free, np.exp(point))))
        return -textbook.Dense(plots, covariance).log_likelihood()

    points = np.random.default_rng(0).uniform(*starts.T, (count, len(starts)))
    options = {"bounds": bounds, "method": "L-BFGS-B", "options": {"eps": 1e-6, "ftol": 1e-7}}
    return -min(optimize.minimize(loss, point, **options).fun for point in points)


@pytest.mark.parametrize("name", SEVERAL_PEAKS)
def test_larger_models_beat_an_optimiser_from_random_starts(name, record_property):
    settings, truth = SEVERAL_PEAKS[name]
    plots = scenes.inventory(truth, 60, seed=2, error_variance=np.tile([0, 2.0], 30))
    fit = fit_model(plots, settings)
    dense = textbook.Dense(plots, fit.model.covariance)
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(), abs=1e-5)
    shortfall = best_of_random_starts(plots, fit, 3) - fit.log_likelihood
    record_property("shortfall", (shortfall,))
    assert shortfall < SLACK


def test_a_pure_nugget_is_the_residual_variance():
    plots = scenes.inventory(scenes.nested())
    squares = np.linalg.lstsq(textbook.design(plots.sites), plots.values, rcond=None)[1][0]
    for method, dof in (("reml", 76), ("ml", 80), ("minimax", 76)):
        fit = fit_model(plots, ModelSettings("pure nugget", method=method))
        assert fit.parameters["nugget"] == pytest.approx(squares / dof)
        assert fit.standard_errors["nugget"] == pytest.approx(squares / dof * np.sqrt(2 / dof))


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_standard_errors_invert_the_information(method):
    plots = scenes.inventory(scenes.covariance("exponential"), 150)
    fit = fit_model(plots, ModelSettings("exponential", method=method))
    dense = textbook.Dense(plots, fit.model.covariance)
    information = dense.information([NUGGET, SILL.of(0), RANGE.of(0)], method)
    found = [fit.standard_errors[name] for name in ("nugget", "partial_sill", "range")]
    assert found == pytest.approx(np.sqrt(np.diag(np.linalg.inv(information))), rel=1e-4)


def test_unequal_variance_settles_on_its_own_drift():
    plots = scenes.inventory(scenes.COVARIANCES["unequal variance"], 200)
    fit = fit_model(plots, ModelSettings("exponential", unequal_variance=True))
    dense = textbook.Dense(plots, fit.model.covariance)
    for _ in range(20):
        dense = textbook.Dense(plots, fit.model.covariance, dense.regression()[0])
    assert fit.model.relative_mean(plots.sites) ** fit.parameters["power"] == pytest.approx(
        dense.s, 1e-3
    )
    slopes = np.array([dense.derivative(n, textbook.Dense.log_likelihood) for n in fit.free])
    assert slopes @ fit.model.uncertainty.matrix @ slopes < 1e-3
    assert abs(fit.parameters["power"] - 0.8) < 3 * fit.standard_errors["power"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", ["spherical", "exponential"])
def test_minimax_maximises_mandallazs_criterion(family, seed):
    plots = scenes.inventory(scenes.covariance(family, nugget=0), 60, seed)
    fit = fit_model(plots, ModelSettings(family, nugget=0, method="minimax"))
    x = textbook.design(plots.sites)
    q = np.eye(60) - x @ np.linalg.pinv(x)

    def criterion_and_sill(reach):
        k = q @ textbook.signal(scenes.covariance(family, reach, 1), plots.sites, plots.sites) @ q
        fitted = plots.values @ k @ plots.values
        return fitted**2 / np.sum(k * k), fitted / np.sum(k * k)

    (structure,) = fit.model.covariance.structures
    value, sill = criterion_and_sill(structure.effective_range)
    assert structure.sill == pytest.approx(sill)
    assert value > max(criterion_and_sill(r)[0] for r in np.geomspace(10, 3000, 100)) * (1 - 1e-6)


def test_plots_with_no_structure_are_said_to_have_none():
    xy = np.mgrid[0:800:100, 0:800:100].reshape(2, -1).T
    chequered = 50 + 5 * (-1.0) ** (xy.sum(axis=1) // 100)
    plots = scenes.Plots(scenes.sites_at(xy, NO_DRIFT), chequered)
    for settings in (ModelSettings("spherical"), ModelSettings("exponential"), ModelSettings()):
        fit = fit_model(plots, settings)
        assert any("no spatial structure" in warning for warning in fit.warnings)
        assert fit.family == ("automatic" if fit.averaged else "pure nugget")
