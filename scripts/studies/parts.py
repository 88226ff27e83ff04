"""Basal area by species group and by diameter class, from plots drawn on the SCBI stem map.

Do the parts add up, do their intervals hold, and are they as good as from separate runs? Prints
the table in docs/inventory.md.

Usage: python scripts/studies/parts.py [draws] [plots ...]
"""

from __future__ import annotations

import sys

import numpy as np
from scbi import PLOT_AREA, Forest, draw_plots

from forestkriging.core import Sites, UniversalKriging, fit_model
from forestkriging.core.inventory import find_partitions, settled_by_names
from forestkriging.core.inventory.fit import fit_inventory
from forestkriging.core.inventory.predictor import LargerUnit
from forestkriging.core.twophase.sample import TwoPhaseSample

# By the start of the species' codes. The sixth group is all the others.
GROUPS = {
    "tulip tree": ("litu",),
    "oaks": ("qu",),
    "hickories": ("caco", "cagl", "caov", "cato", "casp"),
    "ashes": ("fr",),
    "pines": ("pi",),
}
LIMITS = 10, 30, 50, 70


def amounts_of(forest):
    """Each tree's basal area in the total, in its group and in its class."""
    parts = {
        name: np.array([code.startswith(starts) for code in forest.species])
        for name, starts in GROUPS.items()
    }
    parts["others"] = ~np.any(list(parts.values()), axis=0)
    classes = np.digitize(forest.diameters(2018), LIMITS)
    parts.update({f"from {limit} cm": classes == k for k, limit in enumerate(LIMITS, 1)})
    names = [f"basal {name}" for name in ("area", *parts)]
    return names, forest.basal_areas(2018)[:, None] * np.transpose([classes > 0, *parts.values()])


def one_draw(names, xy, values, blocks, units):
    """Estimates and bounds, (3, rows, variables), and separate runs' estimates of the blocks."""
    samples = [TwoPhaseSample(Sites(xy), column, area=PLOT_AREA) for column in values.T]
    partitions = settled_by_names(find_partitions(values), values, names)
    fit = fit_inventory(dict(zip(names, samples)), values, partitions)
    results = fit.predictor.predict_units(blocks, units)
    apart = np.zeros((len(blocks), len(names)))
    for index, (variable, sample) in enumerate(zip(fit.variables, samples)):
        if sample.values.any():
            alone = variable.fit or fit_model(sample.plots)
            kriging = UniversalKriging(alone.plots, alone.model)
            apart[:, index] = kriging.predict(blocks, intervals=False).estimate
    rows = [(each.estimate, *each.interval(non_negative=True)) for each in results]
    return np.moveaxis(rows, 0, -1), apart


def main(draws=40, *plot_counts):
    forest = Forest()
    names, amounts = amounts_of(forest)
    blocks, truth = forest.squares(amounts)
    count = len(blocks)
    # Six strips of four blocks, and the whole.
    units = [LargerUnit(np.arange(strip, count, 6)) for strip in range(6)]
    units.append(LargerUnit(np.arange(count)))
    truth = np.vstack([truth, *(truth[unit.members].mean(axis=0) for unit in units)])
    for plots in plot_counts or (50, 150):
        random, runs = np.random.default_rng(plots), []
        for _ in range(draws):
            xy = draw_plots(random, plots)
            runs.append(one_draw(names, xy, forest.measure(xy, amounts), blocks, units))
        estimate, lower, upper = np.moveaxis([run[0] for run in runs], 1, 0)
        covered = 100 * ((lower <= truth) & (truth <= upper)).mean(axis=0)
        errors = [x[:, :count] - truth[:count] for x in (estimate, np.array([r[1] for r in runs]))]
        gaps = [
            estimate[..., p].sum(axis=-1) - estimate[..., 0] for p in (range(1, 7), range(7, 11))
        ]
        gaps.append(estimate[:, :count].mean(axis=1) - estimate[:, -1])
        print(f"\n{plots} plots, {draws} draws. Largest gap: {max(abs(x).max() for x in gaps):.1g}")
        print("| Variable | m²/ha | Coverage: 1 ha | 4 ha | All | RMSE | Apart | Mean estimate |")
        print("|---|--:|--:|--:|--:|--:|--:|--:|")
        for name, columns in [
            *zip(names, np.c_[: len(names)]),
            ("All parts", range(1, len(names))),
        ]:
            shares = [covered[rows][:, columns].mean() for rows in np.s_[:count, count:-1, -1:]]
            cells = [f"{truth[-1, columns].mean():.2f}", *(f"{share:.1f}" for share in shares)]
            cells += [f"{np.sqrt(np.mean(error[..., columns] ** 2)):.3f}" for error in errors]
            print("|", " | ".join([name, *cells, f"{estimate[:, -1, columns].mean():.2f}"]), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
