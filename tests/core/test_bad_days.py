"""Forests on which the automatic model could fail badly. Each test needs one of its corrections."""

import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
import simulated_contests as contests
from scipy.spatial.distance import cdist

from forestkriging.core import (
    ModelSettings,
    Plots,
    Points,
    Sites,
    UniversalKriging,
    fit_model,
)
from forestkriging.core.diagnostics import model_bias

EQUAL = ModelSettings(unequal_variance=False)


def estimates(plots, targets, settings=None):
    fit = fit_model(plots, settings or ModelSettings())
    return UniversalKriging(fit.plots, fit.model).predict(targets, intervals=False).estimate


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def league(contest, draws):
    """For each draw: the default's RMSE, that of equal variance, its bias, and its lowest value."""
    rows = []
    for [trial] in map(contest, range(draws)):
        ours, equal = (estimates(trial.plots, trial.targets, x) for x in (None, EQUAL))
        bias = ours.mean() / equal.mean() - 1
        rows.append([rms(ours - trial.truth), rms(equal - trial.truth), bias, ours.min()])
    return np.transpose(rows)


def mostly_treeless(seed):
    """300 plots of a country that is one sixth forest, 1,000 other places, and their means."""
    rng = np.random.default_rng(seed)
    elevation, slope = rng.normal(size=(2, 1300))
    cover = np.maximum(elevation + rng.normal(size=1300) - 1.4, 0)
    mean = 100 * cover
    numbers = {"elevation": elevation, "slope": slope, "cover": cover, "mask": 1.0 * (cover > 0)}
    sites = Sites(rng.uniform(0, 3e5, (1300, 2)), numbers=numbers)
    return Plots(sites[:300], mean[:300] * rng.gamma(1.5, 1 / 1.5, 300)), sites[300:], mean[300:]


def test_with_many_empty_plots_no_draw_is_far_behind_a_straight_line():
    ratios = []
    for seed in range(10):
        plots, sites, mean = mostly_treeless(seed)
        line = np.polyfit(plots.sites.numbers["cover"], plots.values, 1)
        both = estimates(plots, Points(sites)), np.polyval(line, sites.numbers["cover"])
        # As judged on new plots, whose own scatter is part of every error.
        ours, straight = (np.mean((x - mean) ** 2 + mean**2 / 1.5) for x in both)
        ratios.append(np.sqrt(ours / straight))
    assert np.mean(ratios) < 1.06 and max(ratios) < 1.25


@pytest.mark.parametrize("placement", ["moved", "anywhere"])
def test_cleared_stands_cost_nothing_against_equal_variance(placement):
    ours, equal, _, lowest = league(partial(contests.cleared, placement), 20)
    assert ours.mean() < 1.02 * equal.mean() and (ours / equal).max() < 1.15
    assert lowest.min() > -100


def test_alike_neighbours_of_very_unequal_density_keep_the_total():
    """Kriging smooths these stands more than their levels foresee, which the lift makes up for."""
    bias = league(partial(contests.unequal, 0.45, 1), 6)[2]
    assert abs(bias.mean()) < 0.015


def test_alike_neighbours_are_not_taken_for_a_field_without_borders():
    """The smooth family has no stand effect, so with a stand map it gets less prior weight."""
    hits = []
    for [trial] in map(partial(contests.unequal, 0.45, 1), range(12)):
        fit = fit_model(trial.plots)
        lower, upper = UniversalKriging(fit.plots, fit.model).predict(trial.targets).interval()
        hits.append((lower <= trial.truth) & (trial.truth <= upper))
    assert np.mean(hits) > 0.9


def test_the_classes_in_which_a_rare_species_is_common_are_not_shrunken_like_the_rest():
    ours, equal, *_ = league(partial(contests.rare, 1.5), 16)
    assert ours.mean() < 1.15 * equal.mean()


def test_noise_is_hardly_followed():
    """Without its own prior weight, a pure nugget would be just one node among many."""
    kept = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        plots = Plots(Sites(rng.uniform(0, 1000, (60, 2))), rng.normal(size=60))
        covariance = fit_model(plots).model.covariance
        kept.append(covariance.signal_variance / (covariance.signal_variance + covariance.nugget))
    assert np.mean(kept) < 0.29


def test_a_narrow_ellipse_is_found_where_the_circle_suits_another_family():
    """The 100 rain gauges of the Spatial Interpolation Comparison 1997, from R's gstat."""
    script = "library(sp); data(sic97, package='gstat'); write.table(as.data.frame(sic_obs))"
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, check=False)
    if done.returncode:
        pytest.skip("R's gstat is not installed")
    data = np.loadtxt(done.stdout.splitlines(), skiprows=1, usecols=(2, 3, 4))
    plots = Plots(Sites(data[:, :2]), data[:, 2])
    best = fit_model(plots, ModelSettings("exponential", anisotropy=True)).model.covariance
    assert fit_model(plots).model.covariance.axis_ratio == pytest.approx(best.axis_ratio, abs=0.05)


def test_a_patchy_species_draws_no_alarm_and_keeps_its_mean():
    ratios = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        xy = rng.uniform(0, 3000, (200, 2))
        levels = rng.lognormal(3, 1.5, 900) * (rng.random(900) < 0.9)
        stand = (xy // 100).astype(int) @ [30, 1]
        plots = Plots(Sites(xy, stand=stand), levels[stand] * rng.gamma(6, 1 / 6, 200))
        fit = fit_model(plots)
        assert fit.plots.has_stand_means and model_bias(plots, fit.model) is None
        mean = UniversalKriging(plots, fit.model).predict(Points(plots.sites)).estimate.mean()
        ratios.append(mean / plots.values.mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)


def test_many_plots_are_fitted_quickly_with_a_word_and_lose_nothing(monkeypatch):
    monkeypatch.setattr("forestkriging.core.fitting.fit.AVERAGED_PLOTS", 200)
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 1000, (400, 2))
    matrix = np.exp(-cdist(xy, xy) / 80) + 0.5 * np.eye(400)
    plots = Plots(Sites(xy), np.linalg.cholesky(matrix) @ rng.normal(size=400))
    quick, exact = fit_model(plots), fit_model(plots, ModelSettings(solver="exact"))
    assert quick.solver == "exact" and "approximate likelihood" in " ".join(quick.describe())
    assert "approximate" not in " ".join(exact.describe())
    # Both are exact likelihoods, so the quick fit's is just below the optimum.
    assert 0 < exact.log_likelihood - quick.log_likelihood < 0.3
