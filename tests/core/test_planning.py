"""Plans against kriging with the planned plots added."""

import re
from dataclasses import replace

import learnedscenes
import numpy as np
import pytest
import scenes
from scipy.spatial.distance import cdist, pdist

from forestkriging.core.data.sites import Sites
from forestkriging.core.errors import KrigingError
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model.model import Model
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.planning import baseline as inventories
from forestkriging.core.planning.baseline import PlanningBaseline, model_from_settings
from forestkriging.core.planning.candidates import SamplingFrame
from forestkriging.core.planning.plan import Planner
from forestkriging.core.plots import Measurements, Plots
from forestkriging.core.targets.points import Points

SQUARES = [[scenes.box(x, y, x + 250, y + 260)] for x in (0, 250, 500) for y in (10, 400)]
ODD = [[scenes.box(800, 300, 812, 312)], [scenes.strip((780, 20), (980, 250), 5)]]


def planner(plots, model, shapes=SQUARES + ODD, ground=scenes.STAND_MAP, **options):
    inventory = PlanningBaseline(model, plots or Measurements(Sites(np.zeros((0, 2))), np.zeros(0)))
    blocks = scenes.blocks(shapes, ground)
    return Planner(inventory, blocks, has_stands=True, **options), blocks


def kriged(plots, model, sites, blocks):
    """The blocks' root mean square error with plots of arbitrary values added at these sites."""
    values = np.random.default_rng(0).uniform(1, 200, len(sites))
    if plots is None:
        more = Plots(sites, values)
    else:
        errors = plots.error_variance
        if errors is not None:
            errors = np.append(errors, np.full(len(sites), errors.mean()))
        sites, values = plots.sites.joined(sites), np.append(plots.values, values)
        more = plots.replaced(sites=sites, values=values, error_variance=errors)
    return np.sqrt(np.nanmean(UniversalKriging(more, model).predict(blocks).variance))


def assert_kept(plan, plots, model, blocks, ranks, rel=1e-3):
    given = [kriged(plots, model, plan.sites[:rank], blocks) for rank in ranks]
    assert plan.errors[ranks] == pytest.approx(given, rel=rel)


@pytest.mark.parametrize(
    ("name", "ground", "options"),
    [
        ("automatic", scenes.WITH_RASTER, {}),
        ("everything", scenes.STAND_MAP, {"trend": 2, "area": 1500.0}),
        ("no nugget", scenes.STAND_MAP, {"area": 0.0}),
        ("pure nugget", scenes.STAND_MAP, {}),
        ("linear", scenes.STAND_MAP, {"error_variance": np.linspace(0, 30, 80)}),
        ("gaussian", scenes.NO_DRIFT, {"known_mean": 60.0}),
    ],
)
def test_promised_errors_are_those_of_kriging(name, ground, options):
    plots = scenes.inventory(scenes.COVARIANCES[name], ground=ground, **options)
    model = scenes.model_of(plots, scenes.COVARIANCES[name])
    plans, blocks = planner(plots, model, ground=ground)
    plan = plans.plan(25)
    assert_kept(plan, plots, model, blocks, [0, 1, 7, 25])
    assert (np.diff(plan.errors) < 0).all()
    assert plan.sites.stand.tolist() == scenes.sites_at(plan.sites.xy).stand.tolist()
    gaps = np.append(pdist(plan.sites.xy), cdist(plan.sites.xy, plots.sites.xy))
    assert gaps.min() > 2 * np.sqrt(plots.area / np.pi)


def test_each_plot_is_the_best_that_brute_force_finds():
    given = scenes.COVARIANCES["stand effect"]
    plots, model = scenes.inventory(given, 30), Model(given)
    plans, blocks = planner(plots, model, SQUARES[:2])
    plan = plans.plan(2)
    tried = SamplingFrame.of(blocks, True).grid(70.0)
    first = plan.sites[:1]
    others = [kriged(plots, model, first.joined(tried[[i]]), blocks) for i in range(len(tried))]
    assert len(others) > 20
    assert plan.errors[2] <= min(others) * (1 + 1e-3)


def test_class_without_plots_comes_first():
    given = scenes.COVARIANCES["automatic"]
    plots = scenes.inventory(given)
    kept = plots.sites.classes["stage"].codes != scenes.STAGES.labels.index("young")
    plots = plots.replaced(sites=plots.sites[kept], values=plots.values[kept])
    model = scenes.model_of(plots, given)
    plans, blocks = planner(plots, model)
    plan = plans.plan(6)
    stage = plan.sites.classes["stage"]
    assert (plan.first_in_class, stage.labels[stage.codes[0]]) == (1, "young")
    assert_kept(plan, plots, model, blocks, [0, 1, 2, 6])
    assert len(plans.plan(target=10.0).sites) == 1


def test_learned_drift_with_a_class_without_plots_and_a_curve():
    fit, ground = learnedscenes.fitted("curved"), learnedscenes.GROUND
    plans, blocks = planner(fit.plots, fit.model, ground=ground)
    plan = plans.plan(12)
    assert plan.first_in_class == 0 and "young" in plan.sites.classes["stage"].present
    assert_kept(plan, fit.plots, fit.model, blocks, [0, 1, 2, 3, 12])
    grids, terrain = plans.grids(20), SamplingFrame.of(blocks, True)
    for spacing, error in zip(grids.spacings[:3], grids.errors):
        grid = terrain.grid(spacing)
        grid = grid[cdist(grid.xy, fit.plots.sites.xy).min(axis=1) > 2 * np.sqrt(300 / np.pi)]
        assert error == pytest.approx(kriged(fit.plots, fit.model, grid, blocks), rel=1e-3)
    first = planner(None, fit.model, ground=ground)[0].plan(8)
    # So few plots lie far apart, and kriging then integrates the blocks more coarsely.
    assert_kept(first, None, fit.model, blocks, [1, 2, 3], rel=5e-3)
    assert_kept(first, None, fit.model, blocks, [8])


@pytest.mark.parametrize("name", ["stand levels", "stand levels, fixed drift"])
def test_stand_means_are_held(name):
    """Exactly so with today's levels, and nearly if the new plots come out as the model expects."""
    fit = learnedscenes.fitted(name)
    plans, blocks = planner(fit.plots, fit.model, SQUARES, learnedscenes.GROUND)
    plan = plans.plan(10)
    assert_kept(plan, fit.plots, fit.model, blocks, [0])
    held = UniversalKriging(*PlanningBaseline(fit.model, fit.plots).extended(plan.sites))
    assert plan.after == pytest.approx(held.predict(blocks).std_error, rel=1e-3)
    today = UniversalKriging(fit.plots, fit.model).predict(Points(plan.sites))
    random, errors = np.random.default_rng(0), []
    for _ in range(8):
        values = random.gamma(today.estimate**2 / today.variance, today.variance / today.estimate)
        more = Plots(fit.plots.sites.joined(plan.sites), np.append(fit.plots.values, values))
        errors.append(UniversalKriging(more, fit.model).predict(blocks, intervals=False).variance)
    assert plan.errors[-1] == pytest.approx(np.sqrt(np.mean(errors)), rel=0.2)
    assert np.isfinite(
        planner(None, fit.model, SQUARES, learnedscenes.GROUND)[0].plan(8).errors[-1]
    )


def test_first_inventory():
    settings = ModelSettings("spherical", nugget=20, partial_sill=60, range=250, stand_variance=9)
    model = model_from_settings(settings)
    assert model.covariance == replace(scenes.covariance("spherical", stand_variance=9.0), span=0)
    plans, blocks = planner(None, model, SQUARES, expected_mean=60.0)
    plan = plans.plan(target=0.04)
    assert np.isnan(plan.errors[0]) and plan.first_in_class == 4
    assert plan.errors[-1] <= 2.4 < plan.errors[-2]
    assert_kept(plan, None, model, blocks, [1, 3, 4, 5, len(plan.sites)])


def test_grids_have_the_errors_of_kriging():
    given = scenes.COVARIANCES["automatic"]
    plots = scenes.inventory(given, area=1.0)
    model = scenes.model_of(plots, given)
    plans, blocks = planner(plots, model, SQUARES)
    grids, terrain = plans.grids(20), SamplingFrame.of(blocks, True)
    expected = [kriged(plots, model, terrain.grid(spacing), blocks) for spacing in grids.spacings]
    assert grids.errors == pytest.approx(expected, rel=1e-3)
    assert grids.counts[-1] == pytest.approx(39e4 / grids.spacings[-1] ** 2, rel=0.2)


def test_logarithm_is_exact_today_and_close_if_plots_come_out_as_predicted():
    given = scenes.covariance("exponential", sill=0.06, nugget=0.03)
    plots = scenes.inventory(given)
    plots = plots.replaced(values=np.exp(plots.ols_residuals + 3), logarithm=True)
    model = scenes.model_of(plots, given)
    plans, blocks = planner(plots, model, SQUARES)
    plan = plans.plan(15)
    assert_kept(plan, plots, model, blocks, [0])
    values = UniversalKriging(plots, model).predict(Points(plan.sites)).median
    more = plots.replaced(
        sites=plots.sites.joined(plan.sites), values=np.append(plots.values, values)
    )
    variances = UniversalKriging(more, model).predict(blocks).variance
    assert plan.errors[-1] == pytest.approx(np.sqrt(variances.mean()), rel=0.03)


def test_target_out_of_reach_names_one_that_is_not():
    given = scenes.COVARIANCES["spherical"]
    plots = scenes.inventory(given, error_variance=np.full(80, 10.0))
    plans, _ = planner(plots, Model(given), SQUARES[:2])
    with pytest.raises(KrigingError, match="cannot be reached") as refusal:
        plans.plan(target=1e-4)
    target = float(re.search(r"target of ([\d.]+)%", str(refusal.value))[1]) / 100
    plan = plans.plan(target=target)
    assert plan.errors[-1] <= target * plan.mean < plan.errors[-2]
    assert len(plans.plan(5, 1e-4).sites) == 5
    assert len(plans.plan(target=0.5).sites) == 0
    with pytest.raises(KrigingError, match=r"room for about \d+ more"):
        plans.plan(1000)


def test_of_many_plots_the_nearest_are_used(monkeypatch):
    monkeypatch.setattr(inventories, "MOST_PLOTS", 300)
    monkeypatch.setattr(inventories, "_FAR_PLOTS", 40)
    given = scenes.COVARIANCES["exponential"]
    plots, model = scenes.inventory(given, 800), Model(given)
    plans, blocks = planner(plots, model, SQUARES[:1])
    plan = plans.plan(5)
    assert plan.plots_used < 310
    assert 0.999 < plan.errors[-1] / kriged(plots, model, plan.sites, blocks) < 1.01
    with pytest.raises(KrigingError, match="one district at a time"):
        planner(plots, model, SQUARES)[0].plan(5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (ModelSettings(), "Missing: family"),
        (ModelSettings("matern", nugget=1, range=50), "Missing: partial sill, smoothness"),
        (ModelSettings("pure nugget", nugget=1, power=1), "Give a saved model"),
    ],
)
def test_a_typed_model_must_be_complete(settings, words):
    with pytest.raises(KrigingError, match=words):
        model_from_settings(settings)
