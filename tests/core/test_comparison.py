"""A model beside the plots' variogram and the other families; the likeness of neighbours."""

import numpy as np
import pytest

from forestkriging.core.data.sites import Sites
from forestkriging.core.diagnostics.comparison import (
    bunched_sample,
    compare_families,
    compare_variogram,
)
from forestkriging.core.diagnostics.geary import geary_ratio
from forestkriging.core.fitting.fit import adopt_model, fit_model
from forestkriging.core.model.covariance import Covariance, Structure
from forestkriging.core.model.families import EXPONENTIAL
from forestkriging.core.model.model import Model
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots

XY = np.random.default_rng(3).uniform(0, 400, (60, 2))
STAND = (XY // 100 @ [1, 4]).astype(int)
COVARIANCE = Covariance((Structure(EXPONENTIAL, 9.0, 80.0),), nugget=4.0, stand_variance=3.0)
MATRIX = 9 * np.exp(-np.linalg.norm(XY[:, None] - XY, axis=2) / 80)
MATRIX += 3 * (STAND[:, None] == STAND) + 4 * np.eye(60)


def plots_with(noise):
    return Plots(Sites(XY, stand=STAND), 30 + np.linalg.cholesky(MATRIX) @ noise, trend=1)


def test_the_expected_variogram_is_the_mean_of_the_observed_one():
    # A mean of squares is linear in the covariance, so the unit vectors give it exactly.
    found = [compare_variogram(adopt_model(plots_with(e), Model(COVARIANCE))) for e in np.eye(60)]
    np.testing.assert_allclose(sum(one.observed.gamma for one in found), found[0].expected)
    within = 4 + 9 * (1 - np.exp(-found[0].distance / 80))
    np.testing.assert_allclose([found[0].same_stand, found[0].model], [within, within + 3])


def test_with_many_plots_a_sample_gives_the_expectation(monkeypatch):
    xy = np.random.default_rng(0).uniform(0, 1000, (600, 2))
    fit = adopt_model(Plots(Sites(xy, stand=np.arange(600)), xy[:, 0]), Model(COVARIANCE))
    monkeypatch.setattr("forestkriging.core.diagnostics.comparison._VARIOGRAM_PLOTS", 200)
    found = compare_variogram(fit)
    assert found.observed.plots.min() == 600
    expected = 16 - 9 * np.exp(-found.observed.distance / 80)
    np.testing.assert_allclose(found.expected, expected, rtol=0.02)


@pytest.mark.parametrize("count", [3, 150])
def test_under_the_learned_drift_the_dots_follow_the_expected_variogram(count):
    """Its columns are shrunken, and take far less from the residuals than free ones would."""
    ratios = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        xy, metrics = rng.uniform(0, 1000, (120, 2)), rng.normal(size=(count, 120))
        values = 50 + 8 * np.abs(metrics[0]) + 5 * metrics[1] + rng.normal(0, 3, 120)
        sites = Sites(xy, numbers={str(n): metric for n, metric in enumerate(metrics)})
        found = compare_variogram(fit_model(Plots(sites, values)))
        ratios.append(np.average(found.expected / found.observed.gamma, None, found.observed.pairs))
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_each_family_has_the_aic_that_naming_it_would_give():
    plots = plots_with(np.random.default_rng(0).standard_normal(60))
    fit = fit_model(plots, ModelSettings(family="spherical", range=50.0, method="ml"))
    fits = compare_families(fit)
    assert fits.pop("linear") is None
    scores = [other.aic for other in fits.values()]
    assert len(scores) == 7
    assert scores == sorted(scores)
    for name in ("spherical", "pure nugget"):
        assert fits[name].aic == fit_model(plots, ModelSettings(family=name, method="ml")).aic


def test_the_families_are_compared_under_the_runs_own_drift():
    random = np.random.default_rng(0)
    metrics = {str(n): metric for n, metric in enumerate(random.normal(size=(40, 60)))}
    values = plots_with(random.standard_normal(60)).values + 4 * metrics["0"]
    plots = Plots(Sites(XY, numbers=metrics), values)
    named = fit_model(plots, ModelSettings(family="exponential", drift="learned"))
    assert compare_families(fit_model(plots))["exponential"].aic == named.aic


def test_a_sample_keeps_the_short_distances_and_the_area():
    xy = np.random.default_rng(0).uniform(0, 10_000, (20_000, 2))
    plots = Plots(Sites(xy), xy[:, 0])
    sample = bunched_sample(plots, 1000)
    assert len(sample) == 1000
    assert sample.typical_spacing == pytest.approx(plots.typical_spacing, rel=0.15)
    assert sample.diameter > 0.9 * plots.diameter
    np.testing.assert_array_equal(sample.values, sample.sites.xy[:, 0])


def test_likeness_is_found_where_it_is_and_once_in_twenty_where_it_is_not():
    smooth = geary_ratio(XY, XY[:, 0])
    assert smooth.ratio < 0.1 < smooth.least_by_chance
    samples = np.random.default_rng(1).exponential(size=(300, 60))
    found = [geary_ratio(XY, values) for values in samples]
    assert np.mean([one.ratio for one in found]) == pytest.approx(1, abs=0.02)
    assert 5 <= sum(one.ratio < one.least_by_chance for one in found) <= 27
