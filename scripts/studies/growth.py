"""Growth from 2008 to 2018 on the SCBI stem map: krige the plots' differences, or subtract maps?

Prints the table in docs/inventory.md.

Usage: python scripts/studies/growth.py [draws] [plots]
"""

from __future__ import annotations

import sys

import numpy as np
from scbi import PLOT_AREA, Forest, draw_plots

from forestkriging.core import Plots, Sites, UniversalKriging, fit_model


def kriged(xy, values, blocks):
    """The blocks' estimates and the half widths of their intervals."""
    plots = Plots(Sites(xy), values, area=PLOT_AREA)
    prediction = UniversalKriging(plots, fit_model(plots).model).predict(blocks)
    return prediction.estimate, prediction.interval()[1] - prediction.estimate


def subtracted(later, earlier):
    return later[0] - earlier[0], np.hypot(later[1], earlier[1])


def one_draw(forest, amounts, blocks, xy, new_xy):
    (before, after), third = forest.measure(xy, amounts).T, slice(len(xy) // 3)
    earlier = kriged(xy, before, blocks)
    elsewhere = kriged(new_xy, forest.measure(new_xy, amounts)[:, 1], blocks)
    return {
        "All remeasured: differences kriged": kriged(xy, after - before, blocks),
        "All remeasured: maps subtracted": subtracted(kriged(xy, after, blocks), earlier),
        "A third remeasured: differences kriged": kriged(
            xy[third], (after - before)[third], blocks
        ),
        "A third remeasured: maps subtracted": subtracted(
            kriged(xy[third], after[third], blocks), earlier
        ),
        "New plots elsewhere: maps subtracted": subtracted(elsewhere, earlier),
    }


def main(draws=40, plots=150):
    forest, random = Forest(), np.random.default_rng(0)
    amounts = np.column_stack([forest.basal_areas(year) for year in (2008, 2018)])
    blocks, truth = forest.squares(amounts)
    growth = truth[:, 1] - truth[:, 0]
    runs = [
        one_draw(forest, amounts, blocks, draw_plots(random, plots), draw_plots(random, plots))
        for _ in range(draws)
    ]
    print(f"The blocks grew by {growth.mean():.2f} m²/ha, with an SD of {growth.std():.2f}.")
    print("| Plots and method | RMSE | Mean ± | Coverage, % |\n|---|--:|--:|--:|")
    for name in runs[0]:
        estimates, margins = np.moveaxis([run[name] for run in runs], 1, 0)
        errors = np.abs(estimates - growth)
        figures = np.sqrt(np.mean(errors**2)), margins.mean(), 100 * (errors <= margins).mean()
        print("| {} | {:.2f} | {:.1f} | {:.1f} |".format(name, *figures))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
