"""Coefficients, tests of the drift, and the test of a given variogram."""

from dataclasses import replace

import numpy as np
import pytest
import scenes
import textbook
from scipy import stats

from forestkriging.core.data.sites import Sites
from forestkriging.core.fitting.fit import ModelFitter, adopt_model, fit_model
from forestkriging.core.fitting.inference import coefficients, drift_tests, variogram_test
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots

EVERYTHING = scenes.COVARIANCES["everything"]
COLUMNS = {"stage": [1, 2], "age": [3], "trend": [4, 5]}


def given_fit(plots, given=EVERYTHING, solver="exact"):
    return adopt_model(plots, scenes.model_of(plots, given), solver)


@pytest.mark.parametrize(("count", "solver"), [(80, "exact"), (31, "approximate")])
@pytest.mark.parametrize("trend", [0, 1, 2])
def test_coefficients_are_gls_in_the_users_units(trend, count, solver):
    sites = scenes.scattered(count, 0)
    plots = scenes.simulate(sites, EVERYTHING, trend=trend)
    centred = Sites(
        sites.xy - sites.xy.mean(0), classes=sites.classes, numbers=sites.numbers, stand=sites.stand
    )
    beta, phi = textbook.Dense(plots.replaced(sites=centred), EVERYTHING).regression()
    found = coefficients(given_fit(plots, solver=solver))
    assert [c.name for c in found[:4]] == ["intercept", "stage: old", "stage: young", "age"]
    assert [c.value for c in found] == pytest.approx(beta, rel=1e-6)
    assert [c.std_error for c in found] == pytest.approx(np.sqrt(phi.diagonal()), rel=1e-6)


def test_a_linear_variogram_gives_the_intercept_no_error():
    given = scenes.COVARIANCES["linear"]
    plots = scenes.inventory(given)
    errors = [c.std_error for c in coefficients(given_fit(plots, given))]
    phi = textbook.Dense(plots, given).regression()[1]
    assert np.isnan(errors[0])
    assert errors[1:] == pytest.approx(np.sqrt(phi.diagonal()[1:]))


@pytest.mark.parametrize("method", ["reml", "ml", "minimax"])
@pytest.mark.parametrize("count", [12, 80])
def test_with_a_pure_nugget_it_is_the_ordinary_f_test(count, method):
    plots = scenes.inventory(EVERYTHING, count, trend=1)
    x = textbook.design(plots.sites, 1)

    def squares(design):
        return np.linalg.lstsq(design, plots.values, rcond=None)[1][0]

    found = drift_tests(fit_model(plots, ModelSettings("pure nugget", method=method)))
    assert [test.term for test in found] == list(COLUMNS)
    for test, columns in zip(found, COLUMNS.values()):
        rank, dof = len(columns), count - 6
        f = (squares(np.delete(x, columns, axis=1)) / squares(x) - 1) * dof / rank
        assert (test.f_value, test.num_df, test.den_df) == pytest.approx((f, rank, dof))
        assert test.p_value == pytest.approx(stats.f.sf(f, rank, dof))


def test_with_balanced_stands_it_is_the_f_test_of_their_means():
    random, stand = np.random.default_rng(0), np.repeat(np.arange(12), 4)
    values = 3 * random.normal(size=12)[stand] + random.normal(size=48) + stand % 3
    sites = Sites(random.random((48, 2)), classes={"stage": stand % 3}, stand=stand)
    fit = fit_model(Plots(sites, values), ModelSettings("pure nugget", stand_effect=True))
    (test,) = drift_tests(fit)
    f, p = stats.f_oneway(*values.reshape(4, 3, 4).mean(axis=2).T)
    assert (test.f_value, test.den_df, test.p_value) == pytest.approx((f, 9, p), rel=1e-4)


def test_a_spatial_model_gets_the_adjusted_covariance_and_satterthwaites_freedom():
    """For one column, Kenward and Roger's moments reduce to these."""
    plots = scenes.inventory(scenes.covariance("exponential", 500), 60)
    fit = fit_model(plots, ModelSettings("exponential"))
    dense, names = textbook.Dense(plots, fit.model.covariance), fit.model.uncertainty.parameters
    beta, phi = dense.regression()
    w = np.linalg.inv(dense.information(names))

    def estimator(model):
        return (model.regression()[1] @ np.linalg.solve(model.V, model.X).T)[3]

    moved = np.array([dense.derivative(name, estimator) for name in names])
    adjusted = phi[3, 3] + 2 * np.sum(w * (moved @ dense.V @ moved.T))
    slopes = np.array([dense.derivative(name, lambda d: d.regression()[1][3, 3]) for name in names])
    test = drift_tests(fit)[1]
    assert test.f_value == pytest.approx(beta[3] ** 2 / adjusted, rel=1e-5)
    assert test.den_df == pytest.approx(2 * phi[3, 3] ** 2 / (slopes @ w @ slopes), rel=1e-5)


def test_the_automatic_model_is_tested_at_its_optimum():
    plots = scenes.inventory(EVERYTHING, 50)
    optimum = ModelFitter(plots, ModelSettings(drift="fixed")).run(textbook=True)
    assert drift_tests(fit_model(plots)) == drift_tests(optimum)


def test_a_spatial_model_fitted_by_ml_is_tested_at_the_reml_optimum():
    plots = scenes.inventory(EVERYTHING, 50)
    ml, reml = (fit_model(plots, ModelSettings("spherical", method=m)) for m in ("ml", "reml"))
    assert drift_tests(ml) == drift_tests(reml)


def test_a_given_variogram_gives_chi_square_tests_of_the_drift():
    plots = scenes.inventory(EVERYTHING, trend=1)
    beta, phi = textbook.Dense(plots, EVERYTHING).regression()
    for test, columns in zip(drift_tests(given_fit(plots)), COLUMNS.values()):
        wald = beta[columns] @ np.linalg.solve(phi[np.ix_(columns, columns)], beta[columns])
        assert test.den_df == np.inf
        assert test.p_value == pytest.approx(stats.chi2.sf(wald, len(columns)))


def test_the_test_of_a_given_variogram():
    plots = scenes.inventory(EVERYTHING)
    dense = textbook.Dense(plots, EVERYTHING)
    statistic = dense.z @ dense.projector() @ dense.z
    tail = min(stats.chi2.cdf(statistic, 76), stats.chi2.sf(statistic, 76))
    assert variogram_test(given_fit(plots)) == pytest.approx((statistic, 76, 2 * tail))
    for factor in (0.4, 2.5):
        assert variogram_test(given_fit(plots, EVERYTHING.scaled(factor)))[2] < 0.001
    assert variogram_test(fit_model(plots, ModelSettings("pure nugget"))) is None


def test_under_the_true_variogram_its_p_values_are_uniform():
    given = replace(EVERYTHING, power=0)
    fits = (given_fit(scenes.inventory(given, 20, seed), given) for seed in range(200))
    assert stats.kstest([variogram_test(fit)[2] for fit in fits], "uniform").pvalue > 0.01


def test_with_no_drift_there_is_nothing_to_test():
    given = scenes.COVARIANCES["spherical"]
    plots = scenes.inventory(given, ground=scenes.NO_DRIFT)
    simple = given_fit(plots.replaced(known_mean=60), given)
    assert drift_tests(given_fit(plots, given)) == drift_tests(simple) == coefficients(simple) == []
    assert variogram_test(simple)[1] == 80


def test_drift_tests_keep_a_level_that_was_given():
    plots = scenes.inventory(EVERYTHING, 50)
    level = scenes.model_of(plots, EVERYTHING).relative_mean
    fitting = ModelFitter(
        plots.replaced(values=plots.response), ModelSettings(drift="fixed"), mean=level
    )
    averaged, optimum = fitting.run(), fitting.run(textbook=True)
    assert optimum.model.covariance.power > 0.5
    assert drift_tests(averaged) == drift_tests(optimum)


def test_plots_too_few_for_the_fixed_drift_leave_a_learned_one_untested():
    random = np.random.default_rng(0)
    height, age = random.uniform(10, 30, (2, 9))
    numbers = {"height": height, "age": age}
    sites = Sites(random.uniform(0, 500, (9, 2)), numbers=numbers, stand=np.arange(9) // 2)
    assert drift_tests(fit_model(Plots(sites, 10 * height + random.normal(size=9)))) == []
