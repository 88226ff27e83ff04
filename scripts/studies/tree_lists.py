"""Tree lists against kriging each figure by itself, on SCBI and on simulated forests.

Are the lists as accurate, and do their intervals hold? Prints the tables in docs/trees.md.

Usage: python scripts/studies/tree_lists.py [simulated forests] [draws on SCBI]
"""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scbi

from forestkriging.core import Blocks, Ground, Sites
from forestkriging.core.data import Classes
from forestkriging.core.data.rasters import CovariateArrays
from forestkriging.core.diagnostics import cross_validate
from forestkriging.core.example import simulate_forest
from forestkriging.core.inventory import LargerUnit, fit_inventory
from forestkriging.core.sampling import basal_area, edge_shares
from forestkriging.core.trees import (
    KrigedMargins,
    MeanKind,
    SampledTrees,
    SharedHeightErrors,
    TreeMean,
    TreeSum,
    choose_margins,
    fit_heights,
    make_tree_lists,
)
from forestkriging.core.twophase import TwoPhaseSample

DENSITIES = "stems", "basal_area", "volume"
MEANS = [TreeMean(kind) for kind in (MeanKind.DIAMETER, MeanKind.HEIGHT, MeanKind.TOP_HEIGHT)]
KINDS = {"Totals": (0, 0), "Species": (1, 0), "Classes": (0, 1), "Cells": (1, 1)}
AREA = 300.0


@dataclass
class Case:
    """A sample, and a census of the same forest in which each block is one plot."""

    sample: SampledTrees
    sites: Sites
    census: SampledTrees
    blocks: Blocks

    @property
    def sums(self):
        species, classes = (
            range(-1, len(x.labels)) for x in (self.sample.species, self.sample.size_class)
        )
        return [TreeSum(*each) for each in product(DENSITIES, species, classes)]

    @property
    def figures(self):
        shares = [TreeMean(MeanKind.SHARE, x) for x in range(len(self.sample.species.labels))]
        return [*self.sums, *MEANS, *shares]


def trees_of(plot, count, per_ha, diameter, height, species, limits, form):
    classes = Classes(np.digitize(diameter, limits), tuple(map(str, (0, *limits))))
    volume = {"volume": form * basal_area(diameter) * height}
    return SampledTrees(plot, count, per_ha, diameter, species, classes, height, volume)


def with_few_heights(trees, every):
    """The sample as a crew brings it, with the other heights from the curve."""
    measured = np.where(np.arange(len(trees)) % every, np.nan, trees.height)
    fit = fit_heights(trees.plot, trees.species.codes, trees.diameter, measured, trees.per_ha)
    slope = trees.values["volume"] / trees.height
    errors = SharedHeightErrors(fit.shifts, {"volume": slope})
    return replace(
        trees, height=fit.heights, values={"volume": slope * fit.heights}, height_errors=errors
    )


def simulated(seed, plots=120):
    """A managed forest of 100 ha, with its stand map and lidar metrics."""
    forest = simulate_forest(100 + seed, hectares=100)
    trees, regions = forest.trees, forest.map.regions
    xy = forest.random_points(plots, np.random.default_rng(seed))
    plot, tree = forest.tally(xy)
    per_ha = 1e4 / AREA / edge_shares(forest.map.outline, trees.xy[tree], np.full(len(tree), AREA))
    ground = Ground(forest.ground.stand_classes, {}, [CovariateArrays(*forest.metrics)], AREA)
    areas = np.array([region.area for region in regions])

    def some(rows, *first):
        columns = trees.diameter[rows], trees.height[rows], trees.species[rows]
        return trees_of(*first, *columns, (20, 30, 45), 0.45)

    return Case(
        some(tree, plot, plots, per_ha),
        ground.describe(xy, forest.map.stand_at(xy), as_plots=True),
        some(slice(None), trees.stand, len(areas), 1e4 / areas[trees.stand]),
        Blocks([[region] for region in regions], ground),
    )


def on_scbi(seed):
    """Trees from 10 cm in the five commonest species and the rest, with blocks of 1 ha."""
    forest, plots = scbi.Forest(), (60, 150)[seed % 2]
    kept = np.flatnonzero(forest.diameters(2018) >= scbi.SMALLEST)
    diameter, xy, names = (
        forest.diameters(2018)[kept],
        forest.xy[kept],
        Classes.of(forest.species[kept]),
    )
    rank = np.argsort(np.argsort(-np.bincount(names.codes, diameter**2)))
    species = Classes(np.minimum(rank[names.codes], 5), tuple("abcdef"))
    height = 1.3 + diameter**2 / (1.8 + 0.16 * diameter) ** 2
    centres = scbi.draw_plots(np.random.default_rng(seed), plots)
    plot, tree = np.nonzero(np.hypot(*(centres[:, None] - xy).T).T < scbi.RADIUS)
    side = scbi.SIZE / [4, 6]
    block = np.clip(xy // side, 0, [3, 5]).astype(int) @ [6, 1]

    def some(rows, plot, count, per_ha):
        columns = diameter[rows], height[rows], species[rows]
        return trees_of(plot, count, np.full(len(plot), per_ha), *columns, (20, 35, 50, 70), 0.47)

    return Case(
        some(tree, plot, plots, 1e4 / AREA),
        Sites(centres),
        some(slice(None), block, 24, 1e4 / side.prod()),
        forest.squares(np.zeros((len(forest.xy), 1)))[0],
    )


def kriged(case, values):
    """Each of the named plot `values`, kriged for the blocks and the whole; and the predictors."""
    samples = {str(name): TwoPhaseSample(case.sites, x, area=AREA) for name, x in values.items()}
    predictor = fit_inventory(samples, np.transpose(list(values.values()))).predictor
    whole = [LargerUnit(np.arange(len(case.blocks)))]
    return predictor.predict_units(case.blocks, whole), predictor.predictors


def separately(case):
    """Every sum from a model of its own, held at 0 or more: (rows, sums)."""
    trees, estimates = case.sample, []
    codes = trees.species.codes, trees.size_class.codes
    values = {x: trees.per_plot(trees.amounts[x.density] * x.counts(*codes)) for x in case.sums}
    for prediction, plots in zip(kriged(case, values)[0], values.values()):
        estimates.append(np.nan_to_num(prediction.estimate, nan=plots.mean()).clip(0))
    return np.transpose(estimates)


def margins_of(case, trees):
    values = choose_margins(trees)
    predictions, predictors = kriged(case, values)
    checks = [cross_validate(each.engine, intervals=False) for each in predictors]
    centres = np.array([block[0].bounds.mean(axis=0) for block in case.blocks.blocks])
    left_out = np.transpose([check.prediction.estimate for check in checks])
    centres = np.vstack([centres, centres.mean(axis=0)])
    return KrigedMargins(list(values), predictions, left_out, case.sites.xy, centres)


def listed(case, trees, margins):
    """The figures' estimates and bounds from the lists: (3, rows, figures)."""
    whole = [LargerUnit(np.arange(len(case.blocks)))]
    found = make_tree_lists(trees, margins, whole, case.figures).predictions
    return np.moveaxis([(x.estimate, *x.interval(non_negative=True)) for x in found], 0, -1)


def truth(case):
    """The figures of each block and of the whole, counted tree by tree: (rows, figures)."""
    census, rows = case.census, []
    areas = 1 / census.per_ha[np.unique(census.plot, return_index=True)[1]]
    amounts, codes = census.amounts, (census.species.codes, census.size_class.codes)
    sums = np.array([amounts[x.density] * x.counts(*codes) for x in case.sums])
    for block, area in [*enumerate(areas), (None, areas.sum())]:
        inside = np.flatnonzero((census.plot == block) | (block is None))
        d, h, g = census.diameter[inside], census.height[inside], amounts["basal_area"][inside]
        top = np.argsort(-d)[: max(round(100 * area), 1)]
        shares = 100 * np.bincount(codes[0][inside], g, len(census.species.labels)) / g.sum()
        means = np.sqrt(np.mean(d**2)), g @ h / g.sum(), h[top].mean()
        rows.append([*sums[:, inside].sum(axis=1) / area, *means, *shares])
    return np.array(rows)


def require_consistent(case, estimates):
    """The table adds up, has no negative figure, and fits the limits of its classes."""
    labels, column = case.sample.size_class.labels, dict(zip(case.sums, estimates.T))
    species, limits = range(-1, len(case.sample.species.labels)), [*map(float, labels), np.inf]
    table = np.array(
        [
            [[column[TreeSum(x, s, c)] for c in range(-1, len(labels))] for s in species]
            for x in DENSITIES
        ]
    )
    np.testing.assert_allclose(table[:, 1:].sum(axis=1), table[:, 0], rtol=1e-9)
    np.testing.assert_allclose(table[:, :, 1:].sum(axis=2), table[:, :, 0], rtol=1e-9)
    np.testing.assert_array_less(-1e-300, table)
    np.testing.assert_array_equal(table[0] > 0, table[2] > 0)
    for size, (low, high) in enumerate(zip(limits, limits[1:]), 1):
        stems, area = table[:2, :, size][:, table[0, :, size] > 0]
        np.testing.assert_array_less(low - 1e-6, 200 * np.sqrt(area / stems / np.pi))
        np.testing.assert_array_less(200 * np.sqrt(area / stems / np.pi), high)


def summarise(title, cases, truths, apart, lists, few):
    """Print the accuracy and the coverage, from each case's results."""
    sums, figures = cases[0].sums, cases[0].figures
    for case, found in zip(cases * 2, lists + few):
        require_consistent(case, found[0])
    groups = {
        name: [
            [
                i
                for i, x in enumerate(sums)
                if (x.density, x.species >= 0, x.size_class >= 0) == (density, *kind)
            ]
            for density in DENSITIES
        ]
        for name, kind in KINDS.items()
    }
    groups |= {x.kind.name.capitalize().replace("_", " "): [[figures.index(x)]] for x in MEANS}
    groups["Shares"] = [list(range(len(sums) + len(MEANS), len(figures)))]

    def rmse(estimates, columns, draws=None):
        errors = [(x[:-1, columns] - true[:-1, columns]) for x, true in zip(estimates, truths)]
        return np.sqrt(
            np.mean(np.vstack(errors if draws is None else errors[draws : draws + 1]) ** 2)
        )

    def ratio(columns, draw=None):
        estimates = [each[0] for each in lists]
        return np.exp(
            np.mean([np.log(rmse(estimates, x, draw) / rmse(apart, x, draw)) for x in columns])
        )

    def coverage(results, rows, columns):
        hits = [
            (low <= true + 1e-9) & (true <= high + 1e-9)
            for (_, low, high), true in zip(results, truths)
        ]
        return 100 * np.vstack([each[rows][:, np.concatenate(columns)] for each in hits]).mean()

    print(f"\n{title}, {len(cases)} draws")
    print(
        "| Figures | RMSE over separate kriging | Worst draw | Blocks covered | Whole covered ",
        end="",
    )
    print("| Blocks, few heights | Whole, few heights |\n|---|--:|--:|--:|--:|--:|--:|")
    for name, columns in {**groups, "Volume": groups["Totals"][2:]}.items():
        cells = ["", ""]
        if columns[0][0] < len(sums):
            worst = max(ratio(columns, draw) for draw in range(len(cases)))
            cells = [f"{ratio(columns):.3f}", f"{worst:.2f}"]
        cells += [
            f"{coverage(x, rows, columns):.1f}" for x in (lists, few) for rows in np.s_[:-1, -1:]
        ]
        print("|", " | ".join([name, *cells]), "|")


def main(forests=40, draws=20):
    for title, make, count in [("Simulated forests", simulated, forests), ("SCBI", on_scbi, draws)]:
        cases, results = [make(seed) for seed in range(count)], []
        for case in cases:
            samples = case.sample, with_few_heights(case.sample, 10)
            lists = [listed(case, trees, margins_of(case, trees)) for trees in samples]
            results.append((truth(case), separately(case), *lists))
        summarise(title, cases, *zip(*results))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
