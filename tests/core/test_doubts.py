"""The checks for extrapolation, outliers, revisits and bias find faults, and spare the rest."""

import numpy as np
import pytest

from forestkriging.core.cluster import BlocksJob, estimate_blocks
from forestkriging.core.data.grid import Grid
from forestkriging.core.data.ground import Ground
from forestkriging.core.data.rasters import CovariateArrays
from forestkriging.core.data.region import Region
from forestkriging.core.data.sites import Sites
from forestkriging.core.diagnostics.bias import model_bias
from forestkriging.core.diagnostics.extrapolation import (
    COMBINATION,
    NUMBER,
    TREND,
    ExcessCheck,
    Span,
    is_extrapolated,
)
from forestkriging.core.diagnostics.outliers import gross_outliers
from forestkriging.core.diagnostics.revisits import clusters_by_place
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.plots import Plots
from forestkriging.core.targets.blocks import Blocks


def sites(classes=None, **numbers):
    count = len(next(iter(numbers.values())))
    return Sites(np.zeros((count, 2)), classes=classes, numbers=numbers)


def causes(span, targets):
    return [row.argmax() if row.any() else None for row in span.excess(targets)]


def test_a_number_is_extrapolated_half_its_range_beyond_the_plots():
    span = Span(sites(height=np.linspace(10, 30, 50), flat=np.ones(50)))
    targets = sites(height=[20, 39, 45, -20, np.nan], flat=[9, 1, 1, 1, 1])
    assert span.excess(targets)[:, NUMBER] == pytest.approx([0, 0, 1.5, 3, 0])
    assert span.extremes(targets).numbers == {"height": (3, -20)}


@pytest.mark.parametrize("trend", [1, 2])
@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_transect_carries_a_trend_only_along_itself(trend, angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    xy = np.column_stack([np.linspace(0, 1000, 50), np.random.default_rng(1).normal(0, 2, 50)])
    targets = Sites(np.array([[500, 1], [1010, 0], [500, 50], [3000, 0]]) @ turn + 5e6)
    assert causes(Span(Sites(xy @ turn + 5e6), trend), targets) == [None, None, TREND, TREND]


def test_values_within_range_can_combine_as_on_no_plot():
    age = np.linspace(20, 120, 60)
    height = age / 4 + np.random.default_rng(2).normal(0, 1, 60)
    span = Span(sites(age=age, height=height))
    assert causes(span, sites(age=[30, 30], height=[8, 28])) == [None, COMBINATION]
    span = Span(sites({"stage": np.repeat(["a", "b", "c", "d"], 15)}, age=age))
    targets = sites({"stage": ["a", "a", "d", "b", "c", "e"]}, age=[30, 110, 110, 55, 80, 30])
    assert causes(span, targets) == [None, COMBINATION, None, None, None, None]
    assert span.has_no_plot(targets).tolist() == [False] * 5 + [True]


@pytest.mark.parametrize(
    ("plots", "metrics"), [(40, 68), (69, 68), (96, 68), (60, 200), (500, 200)]
)
def test_many_skewed_metrics_mark_few_clean_sites_and_still_show_a_code(plots, metrics):
    rng, count = np.random.default_rng(plots), plots + 2000
    common = rng.normal(size=(count, 4)) @ rng.normal(size=(4, metrics)) / 3
    values = np.maximum(np.exp(common + rng.normal(0, 0.1, common.shape)) - 0.5, 0)
    every = sites(**{f"m{number}": column for number, column in enumerate(values.T)})
    span, others = Span(every[:plots]), every[plots:]
    assert is_extrapolated(span.excess(others)).mean() < 0.04
    others.numbers["m7"][0] = 9999
    assert list(span.extremes(others[:1]).numbers) == ["m7"]


def test_a_block_weighs_how_much_of_it_is_how_far_out():
    heights = np.full((10, 30), 20.0)
    heights[0, 0], heights[0, 10], heights[:5, 20:] = 45, 330, 45
    ground = Ground(covariates=CovariateArrays(Grid(0, 80, 8, 8, 30, 10), {"height": heights}))
    rings = [[(x, 0), (x + 80, 0), (x + 80, 80), (x, 80)] for x in (0, 80, 160)]
    blocks = Blocks([[Region.from_polygons([[ring]])] for ring in rings], ground)
    check = ExcessCheck(Span(sites(height=np.linspace(10, 30, 50))))
    excess, extremes = check.findings(*estimate_blocks(BlocksJob([], [check]), blocks)[1])
    assert excess[:, NUMBER] == pytest.approx([0.01 * 1.5, 0.01 * 30, 0.5 * 1.5])
    assert is_extrapolated(excess).tolist() == [False, True, True]
    assert extremes.numbers["height"][1] == pytest.approx(330)


@pytest.mark.parametrize("slips", [[30_000], [3000], [-9999], [30_000, 28_000, 4000]])
def test_slips_are_found_and_do_not_mask_each_other(slips):
    values = np.append(slips, np.random.default_rng(3).normal(300, 60, 70))
    outlying = gross_outliers(values, sites(any=values))
    assert np.flatnonzero(outlying).tolist() == list(range(len(slips)))


def test_skew_zeros_and_a_class_of_its_own_are_no_outliers():
    rng, plain = np.random.default_rng(4), Sites(np.zeros((60, 2)))
    for values in (
        rng.lognormal(0, 1, (300, 60)),
        rng.exponential(20, (300, 60)) * (rng.random((300, 60)) < 0.3),
        33.3 * rng.poisson(0.2, (300, 60)),
    ):
        assert np.mean([gross_outliers(row, plain).any() for row in values]) < 0.02
    stems = np.append([9000, 11_000], rng.normal(500, 100, 58))
    assert gross_outliers(stems, plain).sum() == 2
    assert not gross_outliers(stems, sites({"stage": [1, 1] + [2] * 58}, any=stems)).any()


def test_visits_join_their_clusters():
    xy = np.array([[0, 0], [0, 0.3], [500, 0], [500, 0], [900, 900], [30, 0], [200, 700.0]])
    clusters, joining = clusters_by_place(xy, np.array([0, 1, 2, 2, 1, -1, -1]))
    assert joining.tolist() == [True, True] + [False] * 5
    assert [np.flatnonzero(clusters == clusters[row]).tolist() for row in (0, 2, 5)] == [
        [0, 1, 4],
        [2, 3],
        [5],
    ]
    assert clusters_by_place(xy[3:])[0] is None


def test_bias_is_found_in_shifted_logarithms_but_not_in_uneven_plots():
    rng = np.random.default_rng(5)
    xy = np.vstack([rng.uniform(0, 100, (50, 2)), rng.uniform(0, 1000, (25, 2))])
    values = np.exp(5 - xy[:, 0] / 400 + rng.normal(0, 0.3, 75))
    plots = Plots(Sites(xy), values, logarithm=True)
    assert model_bias(plots, fit_model(plots).model) is None
    plots = plots.replaced(values=values * (rng.random(75) < 0.5) + 0.001)
    bias = model_bias(plots, fit_model(plots).model)
    assert bias.measured == pytest.approx(plots.values.mean())
    assert bias.predicted > 10 * bias.measured


def test_bias_is_found_between_clusters_whose_plots_predict_each_other():
    rng = np.random.default_rng(6)
    xy = np.repeat(rng.uniform(0, 5000, (24, 2)), 4, axis=0) + rng.uniform(0, 60, (96, 2))
    values = rng.normal(30, 5, 96) * np.repeat(rng.random(24) < 0.6, 4) + 0.001
    plots = Plots(Sites(xy), values, logarithm=True)
    assert model_bias(plots, fit_model(plots).model).predicted > 5 * values.mean()
