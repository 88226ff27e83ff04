"""A variance that follows each stand's own mean, on forests whose truth is known."""

import numpy as np
import pytest

from forestkriging.core import (
    Blocks,
    Ground,
    ModelSettings,
    Plots,
    Points,
    Region,
    Sites,
    UniversalKriging,
    fit_model,
)
from forestkriging.core.data.discs import on_discs
from forestkriging.core.data.shares import StandShares
from forestkriging.core.drift.stands import StandMeans, StandResiduals
from forestkriging.core.model import modelfile

CORNERS = 100.0 * np.argwhere(np.ones((6, 6)))
SQUARE = np.array([[0, 0], [100, 0], [100, 100], [0, 100]])
REGIONS = [Region.from_polygons([[corner + SQUARE]], k) for k, corner in enumerate(CORNERS)]
STANDS = [[region] for region in REGIONS]


def forest(seed, *, spread=30.0, across_borders=False):
    """Three plots in each of 36 stands, with a coefficient of variation of 0.4; and the truth."""
    rng = np.random.default_rng(seed)
    levels, stand = 100 * spread ** rng.random(36), np.arange(108) // 3
    sites = on_discs(
        Sites(CORNERS[stand] + rng.uniform(0, 100, (108, 2)), stand=stand), REGIONS, {}, 300
    )
    means = sites.shares.times(np.arange(36), levels) if across_borders else levels[stand]
    return Plots(sites, means * rng.gamma(6.25, 0.16, 108)), levels


def test_sparse_stands_gain_and_the_total_and_the_intervals_hold():
    squares, totals, hits = [], [], []
    for seed in range(20):
        plots, levels = forest(seed, across_borders=True)
        new, even = (
            UniversalKriging(plots, fit_model(plots, settings).model).predict(
                Blocks(STANDS), intervals=wanted
            )
            for settings, wanted in (
                (ModelSettings(), True),
                (ModelSettings(unequal_variance=False), False),
            )
        )
        sparse, (lower, upper) = np.argsort(levels)[:9], new.interval()
        squares.append([np.mean((x.estimate - levels)[sparse] ** 2) for x in (new, even)])
        totals.append(new.estimate.sum() / even.estimate.sum())
        hits.append(((lower < levels) & (levels < upper))[np.argsort(new.estimate)].reshape(3, 12))
    assert np.sqrt(np.divide(*np.mean(squares, axis=0))) < 0.8
    assert np.mean(totals) == pytest.approx(1, abs=0.02)
    assert np.mean(hits, axis=(0, 2)).min() > 0.85 and 0.9 < np.mean(hits) < 0.98


def test_the_stands_posterior_is_near_the_exact_one():
    """Lognormal levels and gamma plots, integrated on a fine grid with the true constants."""
    rng = np.random.default_rng(0)
    levels, stand = rng.lognormal(-0.32, 0.8, 2000), np.arange(6000) // 3
    values, ones = levels[stand] * rng.gamma(4, 0.25, 6000), np.ones(6000)
    residuals = StandResiduals(StandShares.whole(stand), values, ones, ones, 0 * ones)
    result = residuals.stand_means(StandMeans(1.0, 0.01))
    means, grid = np.bincount(stand, values) / 3, np.linspace(-5, 5, 1001)[:, None]
    weights = np.exp(-((grid + 0.32) ** 2) / 1.28 - 12 * (grid + means / np.exp(grid)))
    mean, square = (np.sum(weights * np.exp(k * grid), 0) / weights.sum(axis=0) for k in (1, 2))
    linear = np.bincount(stand, result.values - result.residuals) / 3
    assert 1 + result.shifts + linear == pytest.approx(mean, rel=0.05, abs=0.01)
    # The exact posterior is near an inverse gamma of this shape, whose tail a lognormal lacks.
    shape = 12 + 1 / 0.64
    expected = np.expm1(1 / shape) * (shape - 2)
    assert np.median(result.variances / (square - mean**2)) == pytest.approx(expected, abs=0.03)


def test_with_a_power_of_0_the_working_values_are_the_values():
    """Exactly so if all stands weigh the same; else their centre depends on the variances."""
    plots, ones = forest(0)[0], np.ones(108)
    drift, shares = plots.values.mean() * ones, plots.sites.centred().shares
    residuals = StandResiduals(shares, plots.values, drift, ones, 0 * ones)
    result = residuals.stand_means(StandMeans(0.0, 0.1))
    assert result.factors == pytest.approx(1)
    shifts = result.means(shares)[1]
    assert result.values + shifts == pytest.approx(plots.values - drift)


def test_totals_add_up_and_a_saved_model_gives_the_same_numbers():
    plots = forest(1, across_borders=True)[0].subset(np.arange(99))
    fit = fit_model(plots)
    assert fit.plots.has_stand_means and "each stand's own mean" in " ".join(fit.describe())
    saved = modelfile.loads(modelfile.dumps({"residual": fit.model}))["residual"]
    first, again = (
        UniversalKriging(plots, x).predict(Blocks([*STANDS, REGIONS])) for x in (fit.model, saved)
    )
    assert np.array(again.interval()) == pytest.approx(np.array(first.interval()), rel=1e-9)
    assert first.estimate[:36].mean() == pytest.approx(first.estimate[36], rel=1e-3)
    # The last three stands have no plot: they get the forest's mean and its spread.
    means = plots.values.reshape(33, 3).mean(axis=1)
    assert first.trend == pytest.approx(means.mean(), rel=0.25)
    assert first.std_error[33:36] == pytest.approx(means.std(), rel=0.25)


def test_the_results_follow_the_unit_and_ignore_the_order():
    plots = forest(2)[0]
    others = plots.subset(np.arange(108)[::-1])
    first, second = (
        np.array(UniversalKriging(x, fit_model(x).model).predict(Points(plots.sites)).interval())
        for x in (plots, others.replaced(values=1e-4 * others.values))
    )
    assert 1e4 * second == pytest.approx(first, rel=1e-5)


@pytest.mark.parametrize("across_borders", [False, True])
def test_the_plots_show_whether_they_reach_across_borders(across_borders):
    models = [fit_model(forest(seed, across_borders=across_borders)[0]).model for seed in range(3)]
    assert [model.discs for model in models] == [across_borders] * 3


def test_stands_that_hardly_differ_or_vary_alike_have_no_levels():
    assert not fit_model(forest(0, spread=1.3)[0]).plots.has_stand_means
    plots, levels = forest(0)
    even = 1000 + levels.repeat(3) + np.random.default_rng(0).normal(0, 300, 108)
    assert not fit_model(Plots(plots.sites.centred(), even)).plots.has_stand_means


def test_a_class_of_empty_plots_is_not_surely_empty():
    ground, hits = Ground({"kind": np.arange(36) // 3}), []
    for seed in range(8):
        rng, stand = np.random.default_rng(seed), np.arange(72) // 2
        sites = ground.describe(CORNERS[stand] + rng.uniform(10, 90, (72, 2)), stand)
        plots = Plots(sites, rng.poisson(0.3, 72) / 0.03)
        empty = np.flatnonzero(plots.values.reshape(12, 6).sum(axis=1) == 0)
        blocks = Blocks([STANDS[3 * kind] for kind in empty], ground)
        if len(empty):
            hits += list(
                UniversalKriging(plots, fit_model(plots).model).predict(blocks).interval()[1] > 10
            )
    assert len(hits) > 8 and np.mean(hits) >= 0.9


def test_a_spread_beyond_all_digits_in_one_stand_leaves_the_others_weights_positive():
    plots, ones = forest(1, across_borders=True)[0], np.ones(108)
    residuals = StandResiduals(plots.sites.shares, plots.values, ones, ones, 0 * ones)
    spreads = np.append(1e25, np.full(35, 1e-3))
    weights = residuals._within_stand(np.zeros(36), np.zeros(36), spreads)[1]
    assert ((weights > 0) & np.isfinite(weights)).all()
