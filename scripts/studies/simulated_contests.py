"""The league's simulated forests. Each is a function from the number of a draw to its trials.

The tests use them too, so they need nothing but the core.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from forestkriging.core import Blocks, Ground, Plots, Points, Region, Sites
from forestkriging.core.data.discs import on_discs
from forestkriging.core.data.rasters import CovariateArrays
from forestkriging.core.example.forest import simulate_forest


@dataclass
class Trial:
    """Plots, the `targets` to estimate, and their `truth`.

    The peers predict at the `sites`, and average those by the index of their `target`.
    """

    plots: Plots
    targets: Points | Blocks
    truth: np.ndarray
    sites: Sites
    target: np.ndarray


def square_stands(across, side, classes, stand, offsets, area):
    """Plots at these `offsets` within their stands, and what makes a trial of their values."""
    corners = side * np.argwhere(np.ones((across, across)))
    square = side * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    regions = [Region.from_polygons([[corner + square]], k) for k, corner in enumerate(corners)]
    ground, each = Ground(classes), np.arange(across**2).repeat(9)
    sites = ground.describe(corners[stand] + offsets, stand)
    sites = on_discs(sites, regions, ground.stand_classes, area)
    within = np.tile(side * (np.argwhere(np.ones((3, 3))) + 0.5) / 3, (across**2, 1))
    cells = ground.describe(corners[each] + within, each)
    blocks = Blocks([[region] for region in regions], ground)
    return sites, lambda values, truth: [
        Trial(Plots(sites, values, area=area), blocks, truth, cells, each)
    ]


def cleared(placement, draw):
    """One stand in seven has been cut since the map was made. 60 plots lie in 36 stands.

    Plots that are "moved" off the borders measure their own stand alone, though their discs
    still reach a little into the next. Others have the trees of every stand that they touch.
    """
    rng = np.random.default_rng([draw, 20])
    stage, stand = rng.integers(3, size=36), rng.integers(36, size=60)
    levels = np.array([110, 270, 430])[stage] * rng.lognormal(0, 0.3, 36)
    levels[rng.choice(36, 5, replace=False)] = 0
    offsets = rng.uniform(0, 100, (60, 2))
    if placement == "moved":
        offsets = offsets // 20 * 20 + 10 + rng.uniform(-0.01, 0.01, (60, 2))
    sites, trial = square_stands(6, 100.0, {"stage": stage}, stand, offsets, 400)
    means = levels[stand] if placement == "moved" else sites.shares.times(np.arange(36), levels)
    return trial(means * rng.gamma(11, 1 / 11, 60), levels)


def counted(levels, classes, clumping, rng):
    """Stems per hectare on two to four plots in each of 64 stands."""
    stand = np.repeat(np.arange(64), rng.integers(2, 5, 64))
    offsets = rng.uniform(0, 150, (len(stand), 2))
    sites, trial = square_stands(8, 150.0, classes, stand, offsets, 300)
    expected = 0.03 * sites.shares.times(np.arange(64), levels)
    if clumping:
        expected *= rng.gamma(clumping**-2, clumping**2, len(stand))
    return trial(rng.poisson(expected) / 0.03, levels)


def unequal(clumping, blur, draw):
    """Stands that differ thirtyfold, with no classes. With a `blur`, neighbours are alike."""
    rng = np.random.default_rng([draw, 21])
    pattern = ndimage.gaussian_filter(rng.normal(size=(8, 8)), blur)
    levels = np.sort(100 * 30 ** rng.random(64))[pattern.ravel().argsort().argsort()]
    return counted(levels, {}, clumping, rng)


def sparsest(draw):
    """Only the quarter of such stands with the fewest trees, which hardly count in an RMSE."""
    [trial] = unequal(0.45, 0, draw)
    chosen = np.sort(np.argsort(trial.truth)[:16])
    blocks = Blocks([trial.targets.blocks[stand] for stand in chosen])
    cells = np.isin(trial.target, chosen)
    target = np.searchsorted(chosen, trial.target[cells])
    return [Trial(trial.plots, blocks, trial.truth[chosen], trial.sites[cells], target)]


def rare(contrast, draw):
    """A species of 5 stems/ha on average, in 16 classes whose logarithms vary by `contrast`."""
    rng, kinds = np.random.default_rng([draw, 10]), np.arange(64) % 16
    levels = 5 * np.exp(contrast * (rng.normal(size=16) - contrast / 2))[kinds]
    return counted(levels * np.exp(contrast / 3 * rng.normal(size=64)), {"kind": kinds}, 0.45, rng)


def managed(variable, has_canopy, draw):
    """The stands of a forest like the example, from 150 plots."""
    forest, rng = _forest(draw), np.random.default_rng([draw, 22])
    grid, heights = forest.canopy
    canopy = CovariateArrays(grid, {"canopy": heights}) if has_canopy else None
    ground = Ground(forest.ground.stand_classes, {}, canopy, 300)
    xy, cells = forest.random_points(150, rng), forest.random_points(20_000, rng)
    sites = ground.describe(xy, forest.map.stand_at(xy))
    sites = on_discs(sites, forest.map.regions, ground.stand_classes, 300)
    blocks = Blocks([[region] for region in forest.map.regions], ground)
    plots, stand = Plots(sites, forest.plot_values(xy)[variable]), forest.map.stand_at(cells)
    truth = forest.stand_values()[variable]
    return [Trial(plots, blocks, truth, ground.describe(cells, stand), stand)]


_forest = cache(simulate_forest)
