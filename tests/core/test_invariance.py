"""What must not matter: the order of rows, the origin, the units, north, and how blocks are cut."""

from functools import cache

import numpy as np
import pytest
import scenes
import textbook

from forestkriging.core.data.region import Region
from forestkriging.core.data.sites import Sites
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots
from forestkriging.core.targets.blocks import Blocks
from forestkriging.core.targets.points import Points

TRUTH = scenes.covariance("spherical", 400, 60, 9, stand_variance=9, power=0.6, axis_ratio=0.5)
PLOTS = scenes.inventory(TRUTH, 70)
SITES = scenes.scattered(10, 1)
REGIONS = scenes.regions([scenes.box(200, 300, 420, 450)])
SETTINGS = {
    "automatic": ModelSettings(),
    "spherical": ModelSettings("spherical", stand_effect=True, unequal_variance=True),
    "anisotropic": ModelSettings("exponential", anisotropy=True, method="ml"),
    "minimax": ModelSettings("exponential", method="minimax"),
    "large data": ModelSettings("exponential", range=80, solver="approximate"),
}
CHANGES = {
    "row order": {"seed": 1},
    "far origin": {"shift": 1e7},
    "tiny units": {"unit": 1e-9},
    "huge units": {"unit": 1e12},
    "rotation": {"turn": 37},
}


@cache
def run(name, seed=None, shift=0.0, unit=1.0, turn=0):
    def moved(xy):
        turned = (xy @ [1, 1j]) * np.exp(1j * np.radians(turn))
        return np.stack([turned.real, turned.imag], axis=-1) + shift

    def copy(sites):
        numbers = {"age": sites.numbers["age"] * unit}
        return Sites(moved(sites.xy), classes=sites.classes, numbers=numbers, stand=sites.stand)

    order = np.arange(70) if seed is None else np.random.default_rng(seed).permutation(70)
    plots = Plots(copy(PLOTS.sites)[order], PLOTS.values[order] * unit, trend=2)
    fit = fit_model(plots, SETTINGS[name])
    kriging = UniversalKriging(fit.plots, fit.model, fit.solver)
    regions = [Region(moved(r.edges.reshape(-1, 2)).reshape(-1, 4), r.stand) for r in REGIONS]
    ground = scenes.Ground({"stage": scenes.STAGES}, {"age": scenes.AGES * unit})
    found = [kriging.predict(t) for t in (Points(copy(SITES)), Blocks([regions], ground))]
    estimate, variance, dof = np.hstack([[p.estimate, p.variance, p.dof] for p in found])
    return textbook.Kriged(estimate / unit, variance / unit**2, None), dof


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", SETTINGS)
def test_fitting_and_kriging_give_the_same(name, change, record_property):
    (found, found_dof), (expected, dof) = run(name, **CHANGES[change]), run(name)
    worst = scenes.misses(found, expected)
    record_property("misses", (*worst, np.abs(found_dof / dof - 1).max()))
    # A block's lattice moves with the origin and with north; so do the automatic model's
    # ranges and the large-data solver's order of the plots, with north alone.
    tolerance = {"far origin": 2e-3, "rotation": 2e-3}.get(change, 1e-4)
    if change == "rotation" and name in ("automatic", "large data"):
        tolerance = 0.05
    assert max(worst) < tolerance
    assert found_dof == pytest.approx(dof, rel=10 * tolerance)


@pytest.mark.parametrize("seed", range(6))
def test_splitting_a_block_changes_neither_its_total_nor_its_error(seed, record_property):
    random = np.random.default_rng(seed)
    given = scenes.COVARIANCES[["automatic", "everything", "no nugget"][seed % 3]]
    angles, centre = np.sort(random.uniform(0, 2 * np.pi, 8)), random.uniform(200, 600, 2)
    ring = centre + random.uniform(20, 300, 2) * np.column_stack([np.cos(angles), np.sin(angles)])
    normal = random.normal(size=2)
    middle = ring.mean(axis=0) @ normal
    halves = [scenes.clipped(ring, normal, *ends) for ends in ((-np.inf, middle), (middle, np.inf))]
    first, second = (scenes.regions([half]) for half in halves)
    blocks = Blocks([scenes.regions([ring]), first + second, first, second], scenes.STAND_MAP)
    found = scenes.kriging(PLOTS, given).predict(blocks)
    summed = found.estimate[2:] @ found.area[2:] / found.area[0]
    miss = np.abs([found.estimate[1], summed] - found.estimate[0]).max() / found.std_error[0]
    record_property("misses", (miss, abs(found.std_error[1] / found.std_error[0] - 1)))
    assert miss < 0.005
    assert found.std_error[1] == pytest.approx(found.std_error[0], rel=0.005)
    assert found.std_error[0] <= found.std_error[2:] @ found.area[2:] / found.area[0]


@pytest.mark.parametrize("seed", range(3))
def test_more_plots_never_raise_an_error_and_the_drift_is_reproduced(seed):
    given = scenes.nested(stand_variance=20)
    sites, beta = scenes.scattered(70, seed), np.random.default_rng(seed).normal(size=6)
    values = textbook.design(sites, 1) @ beta
    few, many = (
        scenes.kriging(Plots(sites[:n], values[:n], trend=1), given).predict(Points(SITES))
        for n in (40, 70)
    )
    assert (many.variance < few.variance).all()
    assert many.estimate == pytest.approx(textbook.design(SITES, 1) @ beta)
