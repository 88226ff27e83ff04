"""The example's own inventory, with its clustered plots, in 100 forests: how many stands are held?

Prints the table on clusters in docs/calibration.md.

Usage: python scripts/studies/clusters.py [the number of forests]
"""

from __future__ import annotations

import sys

import checkout  # noqa: F401
import numpy as np

from forestkriging.core import Blocks, Plots, UniversalKriging, fit_model
from forestkriging.core.data.discs import on_discs
from forestkriging.core.example.forest import simulate_forest
from forestkriging.core.example.survey import survey_forest
from forestkriging.core.plots import PLOT_AREA

VARIABLES = ("stems", "basal_area", "volume")


def coverages(seed):
    """In per cent of the stands, for each variable."""
    forest = simulate_forest(seed)
    survey = survey_forest(forest, seed)
    xy = survey.xy[survey.is_plot]
    sites = forest.ground.describe(xy, forest.map.stand_at(xy))
    sites = on_discs(sites, forest.map.regions, forest.ground.stand_classes, PLOT_AREA)
    stands = Blocks([[region] for region in forest.map.regions], forest.ground)
    for name in VARIABLES:
        plots = Plots(sites, survey.values[name][survey.is_plot])
        lower, upper = UniversalKriging(plots, fit_model(plots).model).predict(stands).interval()
        truth = forest.stand_values()[name]
        yield 100 * np.mean((lower <= truth) & (truth <= upper))


def main(forests=100):
    print("| Variable | Coverage, % | In nine forests of ten | Worst forest |\n|---|--:|--:|--:|")
    for name, found in zip(
        VARIABLES, np.transpose([list(coverages(seed)) for seed in range(1, forests + 1)])
    ):
        error = found.std(ddof=1) / np.sqrt(len(found))
        low, high = np.percentile(found, [5, 95])
        cells = [
            f"{found.mean():.1f} ± {error:.1f}",
            f"{low:.0f} to {high:.0f}",
            f"{min(found):.0f}",
        ]
        print("|", " | ".join([name, *cells]), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
