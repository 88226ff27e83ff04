"""What a laser scanner sees of the example's trees."""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import ndimage

from ..arrays import Floats
from ..data.grid import Grid
from ..sampling.plotdensities import HECTARE
from .growth import Trees

WIDEST_CROWN = 6.0  # The radius, in metres.
COVER_HEIGHT = 2.0  # Metres: the usual limit between the ground and the canopy.


def crown_surface(trees: Trees, grid: Grid) -> Floats:
    """The top of the highest dome-shaped crown over each cell's centre, (rows, columns), in m.

    The `grid` has square cells, and must hold all crowns.
    """
    step = grid.cell_width
    # Where trees share a cell the last one written stays, so the tallest come last.
    order = np.argsort(trees.height, kind="stable")
    x, y = (trees.xy[order, 0] - grid.left) / step, (grid.top - trees.xy[order, 1]) / step
    radius = np.minimum(1.2 + 0.08 * trees.diameter[order], WIDEST_CROWN) / step
    height, surface = trees.height[order], np.zeros((grid.rows, grid.columns))
    reach, stem_row, stem_column = round(WIDEST_CROWN / step), y.astype(int), x.astype(int)
    for down, across in product(range(-reach, reach + 1), repeat=2):
        row, column = stem_row + down, stem_column + across
        outward = ((row + 0.5 - y) ** 2 + (column + 0.5 - x) ** 2) / radius**2
        under = outward < 1
        cells = row[under], column[under]
        surface[cells] = np.maximum(surface[cells], height[under] * (1 - 0.3 * outward[under]))
    return surface


def canopy_metrics(surface: Floats, grid: Grid) -> dict[str, Floats]:
    """Metrics by name, each (rows, columns) of a `grid` that divides the fine `surface` evenly.

    Heights are in m, `cover` is in per cent, and `tree_tops` are local peaks per hectare.
    """

    def by_cell(fine: np.ndarray) -> np.ndarray:
        cells = fine.reshape(grid.rows, len(fine) // grid.rows, grid.columns, -1)
        return cells.swapaxes(1, 2).reshape(grid.rows, grid.columns, -1)

    heights, percents = by_cell(surface), (25, 50, 95)
    is_top = (surface == ndimage.maximum_filter(surface, 3)) & (surface > COVER_HEIGHT)
    percentiles = np.percentile(heights, percents, axis=2)
    return {
        **{f"height_p{percent}": values for percent, values in zip(percents, percentiles)},
        "height_sd": heights.std(axis=2),
        "cover": 100 * np.mean(heights > COVER_HEIGHT, axis=2),
        "tree_tops": by_cell(is_top).sum(axis=2) * HECTARE / (grid.cell_width * grid.cell_height),
    }
