"""Do the 95% intervals hold the truth? Prints a table of docs/calibration.md, and its details.

Every replicate has its own forest, blocks and plots; plots lie at random in half of them and on a
grid in the others. The rough field is exponential with 30% nugget, and the smooth one Gaussian with
10%. The aims, each to within two Monte Carlo errors: a coverage of at least 93%, and of at most 97%
where there is structure; an RMSE at most 2% above the textbook's, 5% with no structure, and no
higher in the managed forests.

Finished replicates are kept in `--cache`, so a run can be resumed.
"""

from __future__ import annotations

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from populations import SIZES, GaussianField, Trees, draw_blocks, draw_plots

from forestkriging.core.data.discs import on_discs
from forestkriging.core.diagnostics.blocks import interval_scores
from forestkriging.core.example.forest import simulate_forest
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots
from forestkriging.core.sampling.designbased import SampledVariable, design_based
from forestkriging.core.targets.blocks import Blocks

TITLES = {
    "stems": "Managed forest, stems",
    "basal_area": "Managed forest, basal area",
    "poisson": "Forest with no structure, stems",
    "rough": "Rough Gaussian field",
    "smooth": "Smooth Gaussian field",
}
# For each number of plots: one replicate in so many has it, and so many stands are drawn.
PLOT_COUNTS = {50: (1, 20), 150: (1, 20), 500: (4, 40), 3000: (16, 100)}


def population(name, seed, forest):
    """The forest whose stand map is used, and what is measured in it."""
    rng = np.random.default_rng([seed, list(TITLES).index(name)])
    if name == "poisson":
        forest = simulate_forest(seed, structure=0)
        return forest, Trees(forest, "stems")
    if name == "rough":
        return forest, GaussianField(lambda h: np.exp(-h / 80), 0.3, rng)
    if name == "smooth":
        return forest, GaussianField(lambda h: np.exp(-((h / 250) ** 2)), 0.1, rng)
    return forest, Trees(forest, name)


def default(plots, blocks, ground):
    fit = fit_model(plots)
    return UniversalKriging(fit.plots, fit.model).predict(
        Blocks([b.regions for b in blocks], ground)
    )


def textbook(plots, blocks, ground):
    """An exponential with a nugget at the REML optimum, taken as known; no nugget in blocks."""
    fit = fit_model(plots.replaced(area=0), ModelSettings("exponential"))
    targets = Blocks([block.regions for block in blocks], ground)
    return UniversalKriging(fit.plots, fit.model).predict(targets, intervals=False)


def design(plots, blocks, ground):
    """The regression estimator with the stand map, where a block holds two plots or more."""
    stands = np.arange(len(next(iter(ground.stand_classes.values()))))
    plots = plots.replaced(sites=plots.sites.centred())
    rows = plots.rows(ground.describe(np.zeros((len(stands), 2)), stands))
    mapped = rows @ plots.ols_coefficients + plots.centre
    means = [sum(mapped[r.stand] * r.area for r in block.regions) / block.area for block in blocks]
    members = [np.flatnonzero(b.contains(plots.sites.xy, plots.sites.stand)) for b in blocks]
    return design_based(
        SampledVariable(plots.values, mapped[plots.sites.stand], np.array(means)), members
    )


METHODS = {"default": default, "textbook": textbook, "design": design}


def replicate(seed, options):
    """By population, number of plots and method: rows of size, error, variance, hit, score."""
    path = Path(options.cache, f"{seed}.json")
    results = json.loads(path.read_text()) if path.exists() else {}
    counts = [
        n for n in options.plots if seed < options.first + options.replicates / PLOT_COUNTS[n][0]
    ]
    managed = None
    for name in options.populations:
        jobs = [(n, m) for n in counts for m in options.methods if f"{name} {n} {m}" not in results]
        if not jobs:
            continue
        managed = managed or simulate_forest(seed)
        forest, values = population(name, seed, managed)
        drawn = {}
        for count, method in jobs:
            stands = PLOT_COUNTS[count][1]
            if stands not in drawn:
                blocks = draw_blocks(forest, np.random.default_rng([seed, 100]), stands=stands)
                drawn[stands] = blocks, np.array([values.truth(block) for block in blocks])
            blocks, truth = drawn[stands]
            xy = draw_plots(forest, count, seed % 2, np.random.default_rng([seed, 101, count]))
            sites = forest.ground.describe(xy, forest.map.stand_at(xy))
            classes = forest.ground.stand_classes
            sites = on_discs(sites, forest.map.regions, classes, values.plot_area)
            plots = Plots(sites, values.measure(xy), area=values.plot_area)
            found = METHODS[method](plots, blocks, forest.ground)
            lower, upper = found.interval(non_negative=True)
            columns = [
                [SIZES.index(block.size) for block in blocks],
                found.estimate - truth,
                found.variance,
                (lower <= truth) & (truth <= upper),
                interval_scores(lower, upper, truth),
            ]
            results[f"{name} {count} {method}"] = np.column_stack(columns).tolist()
    path.write_text(json.dumps(results))
    return results


def sums(results, key, size):
    """By replicate: the blocks with an error; their squared errors, variances, hits, scores."""
    table = []
    for rows in (np.array(result[key]) for result in results if key in result):
        rows = rows[(rows[:, 0] == size) & np.isfinite(rows).all(axis=1)]
        table.append([len(rows), np.sum(rows[:, 1] ** 2), *rows[:, 2:].sum(axis=0)])
    return np.array(table).T


def ratio(top, bottom):
    """Σ top / Σ bottom and its Monte Carlo error, with replicates as the units."""
    value = top.sum() / bottom.sum()
    return value, np.std(top - value * bottom, ddof=1) * np.sqrt(len(top)) / bottom.sum()


def root(value, error):
    return np.sqrt(value), error / (2 * np.sqrt(value))


def to_three_digits(value, error):
    decimals = max(0, 2 - int(np.floor(np.log10(value))))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def summary(table):
    count, squares, variances, hits, scores = table
    if count.sum() < 30:
        return ["–"] * 4
    return [
        "{:.1f} ± {:.1f}".format(*100 * np.array(ratio(hits, count))),
        "{:.2f} ± {:.2f}".format(*ratio(squares, variances)),
        to_three_digits(*ratio(scores, count)),
        to_three_digits(*root(*ratio(squares, count))),
    ]


def shortfalls(name, own, other):
    """The aims that a cell misses by more than two Monte Carlo errors."""
    (coverage, error), (rmse, rmse_error) = ratio(own[3], own[0]), root(*ratio(own[1], other[1]))
    limit = {"stems": 1.0, "basal_area": 1.0, "poisson": 1.05}.get(name, 1.02)
    # A cell with no miss at all would otherwise claim an error of 0.
    error = max(error, np.sqrt(0.03 * 0.97 / own[0].sum()))
    aims = {
        "coverage under 93%": coverage + 2 * error < 0.93,
        "coverage over 97%": coverage - 2 * error > 0.97 and name != "poisson",
        f"RMSE over {limit} of the textbook's": rmse - 2 * rmse_error > limit,
    }
    return [aim for aim, missed in aims.items() if missed]


def print_stands(results, options):
    """The managed forests' stands in short."""
    names = [name for name in ("stems", "basal_area") if name in options.populations]
    if not names or not {"default", "textbook"} <= set(options.methods):
        return
    print(f"Stands: {', '.join(names)}\n")
    print("| Plots | Our coverage, % | The textbook's | RMSE / the textbook's |\n|--:|--:|--:|--:|")
    for count in options.plots:
        own, other = (
            [sums(results, f"{name} {count} {method}", SIZES.index("stands")) for name in names]
            for method in ("default", "textbook")
        )
        cells = (
            [summary(table)[0] for table in own],
            [summary(table)[0] for table in other],
            [f"{np.sqrt(a[1].sum() / b[1].sum()):.2f}" for a, b in zip(own, other)],
        )
        print(f"| {count:,} |", " | ".join(map(", ".join, cells)), "|")


def print_tables(results, options):
    missed = []
    for name in options.populations:
        print(f"\n### {TITLES[name]}\n")
        print(
            "| Plots | Block | Method | Coverage, % | Index | Interval score | RMSE "
            "| RMSE / textbook |"
        )
        print("|--:|---|---|--:|--:|--:|--:|--:|")
        for count in options.plots:
            for size, label in enumerate(SIZES):
                tables = {m: sums(results, f"{name} {count} {m}", size) for m in options.methods}
                for method, table in tables.items():
                    cells, against = summary(table), ""
                    if method == "default" and "textbook" in tables:
                        against = "{:.3f} ± {:.3f}".format(
                            *root(*ratio(table[1], tables["textbook"][1]))
                        )
                        aims = shortfalls(name, table, tables["textbook"])
                        missed += [f"{TITLES[name]}, {count} plots, {label}: {aim}" for aim in aims]
                    if cells[0] != "–":
                        print("|", " | ".join([str(count), label, method, *cells, against]), "|")
    print("\nCells that miss an aim:", *(f"\n- {line}" for line in missed or ["none"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=240, help="fewer with many plots")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--populations", nargs="+", default=list(TITLES), choices=TITLES)
    parser.add_argument(
        "--plots", nargs="+", type=int, default=list(PLOT_COUNTS), choices=PLOT_COUNTS
    )
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument("--cache", default="build/calibration")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()
    Path(options.cache).mkdir(parents=True, exist_ok=True)
    seeds = range(options.first, options.first + options.replicates)
    with ProcessPoolExecutor(options.processes) as pool:
        results = list(pool.map(partial(replicate, options=options), seeds))
    print_stands(results, options)
    print_tables(results, options)


if __name__ == "__main__":
    main()
