"""SCBI: 60 plots of 300 m² drawn from the mapped trees, and square blocks with counted truth.

Prints the table on mapped trees in docs/calibration.md.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from peers import DATA, print_table, released_blocks, remembered, rms
from scipy.spatial import cKDTree

from forestkriging.core import Blocks, Ground, Plots, Region, Sites, UniversalKriging, fit_model

SIZE = np.array([400.0, 640.0])
PLOTS, PLOT_AREA = 60, 300.0
RADIUS = np.sqrt(PLOT_AREA / np.pi)
SIDES = (50, 100)


def squares(xy, values, side):
    """The blocks that tile the forest, and their true values per hectare."""
    edges = [np.arange(0, length + 1, side) for length in SIZE]
    truth = np.histogram2d(*xy.T, edges, weights=values)[0] * 1e4 / side**2
    ring = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    corners = np.argwhere(np.ones(truth.shape))
    return [[Region.from_polygons([[side * (at + ring)]])] for at in corners], truth.ravel()


def rows(name, xy, values, draws):
    (small, large), truths = zip(*(squares(xy, values, side) for side in SIDES))
    blocks, truth, tree, results = small + large, np.concatenate(truths), cKDTree(xy), []
    for draw in range(draws):
        centres = np.random.default_rng(draw).uniform(RADIUS, SIZE - RADIUS, (PLOTS, 2))
        measured = [
            values[near].sum() * 1e4 / PLOT_AREA for near in tree.query_ball_point(centres, RADIUS)
        ]
        plots = Plots(Sites(centres), measured, area=PLOT_AREA)
        result = UniversalKriging(plots, fit_model(plots).model).predict(Blocks(blocks))
        given = centres, None, measured, blocks, Ground(), PLOT_AREA
        released = remembered(f"scbi {name} {draw}", released_blocks, *given)
        lower, upper = result.interval()
        results.append(
            [released - truth, result.estimate - truth, (lower <= truth) & (truth <= upper)]
        )
    for side, part in zip(SIDES, np.split(np.array(results), [len(small)], axis=2)):
        shares = 100 * part[:, 2].mean(axis=1)
        coverage = f"{shares.mean():.1f} ± {shares.std() / np.sqrt(draws):.1f}"
        yield [
            f"{name}, {side**2 / 1e4:g} ha",
            *(f"{rms(part[:, k]):.3g}" for k in (0, 1)),
            coverage,
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA / "scbi")
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    columns = ("x", "y", "dbh_2018")
    trees = np.genfromtxt(options.folder / "trees.csv", delimiter=",", names=True, usecols=columns)
    trees = trees[trees["dbh_2018"] >= 10]
    xy = np.column_stack([trees["x"], trees["y"]])
    variables = {"Stems": np.ones(len(xy)), "Basal area": np.pi * (trees["dbh_2018"] / 200) ** 2}
    print_table(
        ["Blocks", "RMSE: first release", "Now", "Coverage, %"],
        (
            row
            for name, values in variables.items()
            for row in rows(name, xy, values, options.draws)
        ),
    )


if __name__ == "__main__":
    main()
