"""Raster cells cut into parcels, on each of which the drift is evaluated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..data.grid import Grid
from ..data.ground import Ground
from ..data.rasters import disc_means
from ..data.region import Region
from ..data.sites import Sites
from .parcels import ParcelGrid
from .patches import Patches
from .raster_means import raster_means, with_pixels

# A cell has at most so many parcels along its side; beyond that they grow.
_MOST_PARCELS = 64
# So many drift rows are held at once.
_ROWS_AT_ONCE = 20_000


class CellParcels(NamedTuple):
    """The parcels of raster cells, as `sites`.

    Each has an `area` with data, the ascending index of its `piece` (a cell within one stand), and
    the `half_sides`, (sites, 2), of a rectangle that stands for it.
    """

    sites: Sites
    area: Floats
    piece: Ints
    half_sides: Floats

    def split(self, pieces: slice, order: int) -> Iterator[CellParcels]:
        """The parcels of some pieces, each replaced by `order`² Gauss nodes, in portions of bounded
        size.
        """
        first, last = np.searchsorted(self.piece, [pieces.start, pieces.stop])
        line, weights = np.polynomial.legendre.leggauss(order)
        nodes = np.column_stack([line.repeat(order), np.tile(line, order)])
        for some in chunks(last - first, _ROWS_AT_ONCE // len(nodes)):
            span = np.arange(first + some.start, first + some.stop)
            index = span.repeat(len(nodes))
            sites = self.sites[index]
            sites.xy = sites.xy + (self.half_sides[span, None] * nodes).reshape(-1, 2)
            area = np.outer(self.area[span], np.outer(weights, weights) / 4).ravel()
            yield CellParcels(sites, area, self.piece[index], self.half_sides[index] / order)


def _parcels_in_cell(grid: Grid, ground: Ground) -> Ints:
    """About how many parcels a cell has, across and up."""
    if not ground.covariates:
        return np.ones(2, dtype=np.intp)
    counts = np.array([grid.cell_width, grid.cell_height]) / ParcelGrid.of(ground).side
    return counts.round().clip(1, _MOST_PARCELS).astype(np.intp)


def parcel_lines(grid: Grid, xs: Floats, ys: Floats, ground: Ground) -> list[Floats]:
    """The x and y lines that cut cells into parcels.

    They follow the pixels of coarse rasters, and are otherwise about a plot's width apart.
    """
    counts = _parcels_in_cell(grid, ground)
    if counts.max() < _MOST_PARCELS and not any(map(ground.is_fine, ground.covariates)):
        corner, side = ParcelGrid.of(ground)
        return [with_pixels(lines, at, side) for lines, at in zip((xs, ys), corner)]
    return [np.linspace(x[0], x[-1], (len(x) - 1) * n + 1) for x, n in zip((xs, ys), counts)]


def described(
    regions: Sequence[Region], parcels: Patches, ground: Ground, cell_area: float
) -> tuple[Sites, Floats]:
    """The parcels' sites with their raster values, and the share of each that has data.

    The drift was fitted to plots, so a cell far smaller than a plot takes a fine raster's mean over
    a plot's disc.
    """
    is_small = cell_area < ground.plot_area / 2
    fine = [raster for raster in ground.covariates if is_small and ground.is_fine(raster)]
    others = [raster for raster in ground.covariates if raster not in fine]
    means, shares = raster_means(regions, parcels, others)
    xy, stand = parcels.centroids, np.array([region.stand for region in regions])[parcels.region]
    means = np.vstack([means, *(disc_means(raster, xy, ground.plot_area) for raster in fine)])
    return replace(ground, covariates=others + fine).averaged(xy, stand, means), shares
