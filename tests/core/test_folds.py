"""Cross-validation in folds, against fitting without each fold by hand."""

import learnedscenes
import numpy as np
import pytest

from forestkriging.core import KrigingError, Plots, Points, Sites, UniversalKriging, fit_model
from forestkriging.core.diagnostics.crossvalidation import RefitScope, cross_validate
from forestkriging.core.diagnostics.folds import check_model, deal_folds, refit_in_folds
from forestkriging.core.fitting import refitter
from forestkriging.core.kriging import Engine


def by_hand(plots, fold, model_of):
    found = np.empty((4, len(plots)))
    for left in (fold == number for number in np.unique(fold)):
        rest = plots.subset(~left)
        result = UniversalKriging(rest, model_of(rest)).predict(Points(plots.sites[left]))
        found[:, left] = result.estimate, result.variance, *result.interval()
    return found


def summary(check):
    return np.array(
        [check.prediction.estimate, check.prediction.variance, *check.prediction.interval()]
    )


@pytest.mark.parametrize("name", ["curved", "logarithm", "uneven"])
def test_each_fold_is_predicted_by_a_fit_that_never_saw_it(name):
    fit = learnedscenes.fitted(name)
    plots, groups = fit.plots.replaced(), np.arange(len(fit.plots)) // 4
    check = refit_in_folds(Engine(plots, fit.model), plots, refitter(fit), 2, groups)
    assert len(set(zip(groups, check.fold))) == groups.max() + 1
    expected = by_hand(plots, check.fold, lambda rest: fit_model(rest).model)
    np.testing.assert_allclose(summary(check), expected, rtol=1e-7)


def test_a_stands_level_is_taken_without_the_plot_that_is_left_out():
    fit = learnedscenes.fitted("uneven")
    plots = fit.plots.replaced()
    check = check_model(Engine(plots, fit.model), plots)
    assert check.renewed == RefitScope.COEFFICIENTS
    expected = by_hand(plots, check.fold, lambda _: fit.model)
    np.testing.assert_allclose(summary(check)[:2], expected[:2], rtol=1e-7)


def test_folds_are_even_keep_groups_whole_and_ignore_the_rows_order():
    random = np.random.default_rng(0)
    sites = Sites(random.uniform(0, 500, (90, 2)))
    groups = np.unique(random.integers(0, 40, 90), return_inverse=True)[1]
    fold, order = deal_folds(sites, groups, 7), random.permutation(90)
    assert len(set(zip(groups, fold))) == groups.max() + 1
    assert np.ptp(np.bincount(fold)) <= 1
    assert (deal_folds(sites[order], groups.max() - groups[order], 7) == fold[order]).all()
    with pytest.raises(KrigingError, match=f"from 2 to {groups.max() + 1} folds"):
        deal_folds(sites, groups, 41)


def test_the_quick_check_is_not_flattered_by_metrics_of_noise():
    """Nothing can predict noise better than its own standard deviation, 1."""
    errors = []
    for random in map(np.random.default_rng, range(4)):
        numbers = {f"metric {i}": random.normal(size=60) for i in range(68)}
        values = random.normal(size=60)
        plots = Plots(
            Sites(random.uniform(0, 900, (60, 2)), numbers=numbers), values / values.std()
        )
        engine = Engine(plots, fit_model(plots).model)
        errors.append([cross_validate(engine, plots).rmse, check_model(engine, plots).rmse])
    held, honest = np.mean(errors, axis=0)
    assert held < 1 < honest


def test_the_fold_without_a_rare_species_only_plot_predicts_none():
    random = np.random.default_rng(0)
    metrics = {str(n): metric for n, metric in enumerate(random.normal(size=(8, 40)))}
    plots = Plots(Sites(random.uniform(0, 900, (40, 2)), numbers=metrics), 5 * np.eye(40)[7])
    check = check_model(Engine(plots, fit_model(plots).model), plots)
    assert check.renewed == RefitScope.WEIGHTS and check.used.all()
    assert check.prediction.estimate[7] == pytest.approx(0, abs=1e-9)
