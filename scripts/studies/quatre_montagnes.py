"""Quatre Montagnes: 96 plots with 68 lidar metrics, in 8 folds that keep the clusters whole.

Every method is refitted in each fold. Prints the table on many metrics in docs/calibration.md. It
needs scikit-learn.
"""

from __future__ import annotations

import argparse
import csv
from functools import partial
from pathlib import Path

import numpy as np
from peers import DATA, best_three, elastic_net, print_table, random_forest, remembered, rms

from forestkriging.core import Plots, Points, Sites, UniversalKriging, fit_model

VARIABLES = {"Basal area": "G_m2_ha", "Stems": "N_ha", "Mean diameter": "D_mean_cm"}
PEERS = {
    "Random forest": partial(random_forest, trees=150, tried=1 / 3),
    "Elastic net": elastic_net,
    "Best three metrics": best_three,
}
FOLDS = 8


def by_fold(predict, folds):
    """What `predict` gives for the plots of each fold, from the others; the plots come last."""
    parts = [predict(folds != fold, folds == fold) for fold in range(FOLDS)]
    return np.concatenate(parts, axis=-1)[..., np.argsort(np.argsort(folds, kind="stable"))]


def ours(sites, values, known, wanted):
    fit = fit_model(Plots(sites[known], values[known], area=707))
    result = UniversalKriging(fit.plots, fit.model).predict(Points(sites[wanted]))
    return np.array([result.estimate, *result.interval()])


def peers(sites, values, known, wanted):
    metrics = np.column_stack(list(sites.numbers.values()))
    return np.array(
        [peer(metrics[known], values[known], metrics[wanted]) for peer in PEERS.values()]
    )


def compare(sites, name, values, splits):
    """The RMSE of each peer and ours, and our coverage."""
    errors, hits = [], []
    for number, folds in enumerate(splits):
        others = remembered(
            f"quatre {name} {number}", by_fold, partial(peers, sites, values), folds
        )
        estimate, lower, upper = by_fold(partial(ours, sites, values), folds)
        errors.append(np.vstack([others, estimate]) - values)
        hits.append((lower <= values) & (values <= upper))
    return [*map(rms, np.hstack(errors)), 100 * np.mean(hits)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA / "quatre_montagnes")
    parser.add_argument("--splits", type=int, default=5, help="how often the folds are drawn")
    options = parser.parse_args()
    with (options.folder / "plots.csv").open(encoding="utf-8") as file:
        table = {name: column for name, *column in zip(*csv.reader(file))}
    metrics = {name: table[name] for name in list(table)[list(table).index("zmax") :]}
    sites = Sites(np.column_stack([table["X"], table["Y"]]), numbers=metrics)
    cluster = np.unique(table["cluster_id"], return_inverse=True)[1]
    orders = (
        np.random.default_rng(n).permutation(cluster.max() + 1) for n in range(options.splits)
    )
    splits = [order[cluster] % FOLDS for order in orders]
    rows = {
        title: compare(sites, name, np.array(table[name], dtype=float), splits)
        for title, name in VARIABLES.items()
    }
    rows["Geometric mean"] = np.exp(np.log(list(rows.values())).mean(axis=0))
    print_table(
        ["RMSE", *PEERS, "Learned", "Coverage, %"],
        ([title, *(f"{value:.4g}" for value in row)] for title, row in rows.items()),
    )


if __name__ == "__main__":
    main()
