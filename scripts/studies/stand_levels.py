"""Stands whose levels differ thirtyfold, with two to four plots each; and a rare species.

Prints the tables on stands' levels in docs/calibration.md.
"""

from __future__ import annotations

import argparse

import numpy as np
from peers import print_table, released_blocks, remembered, rms
from scipy import ndimage

from forestkriging.core import Blocks, Ground, Plots, Region, UniversalKriging, fit_model
from forestkriging.core.data.discs import on_discs

ACROSS, SIDE, PLOT_AREA = 8, 150.0, 300.0
COUNT = ACROSS**2
CORNERS = SIDE * np.argwhere(np.ones((ACROSS, ACROSS)))
SQUARE = SIDE * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
REGIONS = [Region.from_polygons([[corner + SQUARE]], k) for k, corner in enumerate(CORNERS)]
BLOCKS = [[region] for region in REGIONS]
# The plots' coefficient of variation beyond that of counting, and whether neighbours are alike.
FORESTS = {
    "Clumped trees": (0.45, False),
    "Clumped trees, neighbours alike": (0.45, True),
    "Slightly clumped trees": (0.25, False),
    "Trees at random": (0.0, False),
}


def inventory(levels, clumping, ground, rng):
    """Counts of trees per hectare. A plot on a border has trees of both stands."""
    stand = np.repeat(np.arange(COUNT), rng.integers(2, 5, COUNT))
    sites = ground.describe(CORNERS[stand] + rng.uniform(0, SIDE, (len(stand), 2)), stand)
    sites = on_discs(sites, REGIONS, ground.stand_classes, PLOT_AREA)
    expected = sites.shares.times(np.arange(COUNT), levels) * PLOT_AREA / 1e4
    if clumping:
        expected *= rng.gamma(clumping**-2, clumping**2, len(stand))
    return Plots(sites, rng.poisson(expected) * 1e4 / PLOT_AREA, area=PLOT_AREA)


def estimates(plots, ground, truth):
    """Each stand's estimate, and whether its interval holds the truth."""
    result = UniversalKriging(plots, fit_model(plots).model).predict(Blocks(BLOCKS, ground))
    lower, upper = result.interval()
    return result.estimate, (lower <= truth) & (truth <= upper)


def levels_row(name, forests):
    (clumping, alike), ground, errors, hits, totals = FORESTS[name], Ground(), [], [], []
    for seed in range(forests):
        rng = np.random.default_rng([seed, list(FORESTS).index(name)])
        levels = np.sort(100 * 30 ** rng.random(COUNT))
        pattern = ndimage.gaussian_filter(rng.normal(size=(ACROSS, ACROSS)), float(alike))
        order = pattern.ravel().argsort()
        truth = levels[order.argsort()]
        plots = inventory(truth, clumping, ground, rng)
        given = plots.sites.xy, plots.sites.stand, plots.values, BLOCKS, ground, PLOT_AREA
        released = remembered(f"levels {name} {seed}", released_blocks, *given)
        estimate, hit = estimates(plots, ground, truth)
        errors.append((np.array([estimate, released]) - truth)[:, order])
        hits.append([third.mean() for third in np.array_split(hit[estimate.argsort()], 3)])
        totals.append(100 * (estimate.sum() / truth.sum() - 1))
    ours, released = np.swapaxes(errors, 0, 1)
    ratios = [rms(ours[:, :most]) / rms(released[:, :most]) for most in (COUNT // 4, COUNT)]
    bias = f"{np.mean(totals):+.1f} ± {np.std(totals) / np.sqrt(forests):.1f}"
    thirds = ", ".join(f"{100 * share:.1f}" for share in np.mean(hits, axis=0))
    return [name, *(f"{ratio:.2f}" for ratio in ratios), bias, thirds]


def rare_row(name, spread, forests):
    """A species of 5 stems/ha on average, in 16 classes whose levels differ by the `spread`."""
    hits, kinds = [], np.arange(COUNT) % 16
    ground = Ground({"kind": kinds})
    for seed in range(forests):
        rng = np.random.default_rng([seed, 10])
        truth = 5 * np.exp(spread * (rng.normal(size=16) - spread / 2))[kinds]
        truth *= np.exp(spread / 3 * rng.normal(size=COUNT))
        plots = inventory(truth, 0.45, ground, rng)
        is_empty = np.bincount(kinds[plots.sites.stand], plots.values)[kinds] == 0
        hits += list(estimates(plots, ground, truth)[1][is_empty])
    return [name, len(hits), f"{100 * np.mean(hits):.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--forests", type=int, default=40)
    forests = parser.parse_args().forests
    header = ["Forest", "RMSE / first release: sparsest quarter", "All stands", "Total's bias, %"]
    print_table([*header, "Coverage by thirds, %"], (levels_row(x, forests) for x in FORESTS))
    print()
    spreads = {"Everywhere alike": 0.0, "Classes differ": 0.7, "Classes differ widely": 1.5}
    header = ["A rare species", "Stands whose class has only empty plots", "Coverage, %"]
    print_table(header, (rare_row(name, spread, forests) for name, spread in spreads.items()))


if __name__ == "__main__":
    main()
