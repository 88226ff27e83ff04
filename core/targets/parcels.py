"""Regions cut into parcels of about a plot's size, on each of which the drift is evaluated.

A block's drift row is thus the mean of its parcels' rows, and not the row at its mean covariates.
Parcels do not depend on any model. They are read once for all predictors, and kept for other blocks
of the same regions.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, chunks, within_budget
from ..data.ground import Ground
from ..data.rasters import RasterMetadata
from ..data.region import Region, z_order
from ..data.sites import Sites
from ..progress import Progress
from .patches import cut
from .raster_means import raster_means

# So many numbers of parcels are read at once (32 MB), and so many are kept with the ground.
VALUES_AT_ONCE = 4_000_000
_VALUES_KEPT = 20_000_000
# The columns of a table of parcels.
_CELL, _XY, _AREA, _SHARE, _MEANS = slice(0, 2), slice(2, 4), 4, 5, slice(6, None)


class ParcelGrid(NamedTuple):
    """The parcels' squares: one corner, and their side in metres.

    They are the pixels of a raster as coarse as the plots, and else about as large as a plot.
    """

    corner: Floats
    side: float

    @classmethod
    def of(cls, ground: Ground) -> ParcelGrid:
        """The grid of parcels that suits the ground's rasters.

        With none, it only anchors the lattices.
        """
        if not ground.covariates:
            return cls(np.zeros(2), 1.0)
        grids = sorted((raster.grid for raster in ground.covariates), key=lambda g: g.cell_area)
        coarse = [grid for grid in grids if grid.cell_area >= ground.plot_area / 2]
        grid, plot = (coarse or grids)[0], np.sqrt(ground.plot_area)
        side = min(grid.cell_width, grid.cell_height)
        if not coarse:
            side *= round(plot / side)
        elif len(coarse) < len(grids):
            side /= max(round(side / plot), 1)
        return cls(np.array([grid.left, grid.top]), side)


class Parcels(NamedTuple):
    """Some parcels: the index of each one's `region`, and its square's column and row, (n, 2).

    `area` is that with data, in m², and `share` is that over the parcel's whole area. Without
    rasters a region is one parcel, whose `cell` is None.
    """

    region: Ints
    cell: Ints | None
    area: Floats
    share: Floats
    sites: Sites

    @property
    def known_area(self) -> Floats:
        """The `area`, or 0 where a number is unknown."""
        return self.area * np.isfinite(sum(self.sites.numbers.values()))


def parcel_values(regions: Sequence[Region], ground: Ground) -> Floats:
    """About how many values each region's parcels hold, as a measure of memory."""
    if not ground.covariates:
        return np.zeros(len(regions))
    side = ParcelGrid.of(ground).side
    counts = [region.area / side**2 + region.perimeter / side + 1 for region in regions]
    return np.array(counts) * (_MEANS.start + ground.depth)


def read_parcels(
    regions: Sequence[Region], ground: Ground, progress: Progress
) -> Iterator[Parcels]:
    """The parcels of regions that have an area, in portions of a bounded size."""
    stands = np.array([region.stand for region in regions], dtype=np.intp)
    if not ground.covariates:
        areas = np.array([x.area for x in regions])
        sites = ground.sites(_centres(regions), stands, {})
        yield Parcels(np.arange(len(regions)), None, areas, np.ones(len(regions)), sites)
        return
    for members, stretch in progress.split(_portions(regions, ground)):
        for tables in _tables([regions[index] for index in members], ground, stretch):
            region, table = members.repeat([x.shape[1] for x in tables]), np.hstack(tables)
            sites = ground.averaged(table[_XY].T, stands[region], table[_MEANS])
            cells = table[_CELL].T.astype(np.intp)
            yield Parcels(region, cells, table[_AREA], table[_SHARE], sites)


def with_parcels(regions: Sequence[Region], ground: Ground, progress: Progress) -> Ground:
    """A copy of the ground that holds these regions' parcels in place of the rasters' pixels."""
    legends = [RasterMetadata(raster) for raster in ground.covariates]
    detached = replace(ground, covariates=legends)
    for members, stretch in progress.split(_portions(regions, ground) if legends else []):
        some = [regions[index] for index in members]
        strips = zip(*_tables(some, ground, stretch))
        detached.parcels.update(zip(some, map(np.hstack, strips)))
    return detached


def _centres(regions: Sequence[Region]) -> Floats:
    """The centre of each region's bounding box."""
    return np.reshape([region.bounds for region in regions], (-1, 2, 2)).mean(axis=1)


def _portions(regions: Sequence[Region], ground: Ground) -> list[Ints]:
    """The ascending indices of neighbouring regions that can be read at once."""
    order = z_order(_centres(regions))
    slices = within_budget(parcel_values(regions, ground)[order], VALUES_AT_ONCE)
    return [np.sort(order[chunk]) for chunk in slices]


def _tables(
    regions: Sequence[Region], ground: Ground, progress: Progress
) -> Iterator[list[Floats]]:
    """Read each region's parcels as a table, (columns, parcels).

    A very large region comes in strips.
    """
    kept = ground.parcels
    unread = [region for region in dict.fromkeys(regions) if region not in kept]
    if not unread:
        yield [kept[region] for region in regions]
        return
    corner, side = ParcelGrid.of(ground)
    bounds = (np.concatenate([region.bounds for region in unread]) - corner) / side
    columns, rows = map(np.arange, np.floor(bounds.min(axis=0)), np.ceil(bounds.max(axis=0)) + 1)

    def read(rows: Floats, progress: Progress) -> list[Floats]:
        patches = cut(unread, corner[0] + side * columns, corner[1] + side * rows, order=2)
        means, shares = raster_means(unread, patches, ground.covariates, progress)
        places = columns[patches.column], rows[patches.row], patches.centroids.T
        table = np.vstack([*places, patches.area * shares, shares, means])
        return np.split(table, np.searchsorted(patches.region, np.arange(1, len(unread))), axis=1)

    if len(regions) == 1 and parcel_values(regions, ground)[0] > VALUES_AT_ONCE:
        height = VALUES_AT_ONCE // (len(columns) * (_MEANS.start + ground.depth))
        for strip, stretch in progress.split(list(chunks(len(rows) - 1, height))):
            yield read(rows[strip.start : strip.stop + 1], stretch)
        return
    tables = dict(zip(unread, read(rows, progress)))
    if sum(table.size for table in [*kept.values(), *tables.values()]) <= _VALUES_KEPT:
        kept.update(tables)
    yield [tables[region] if region in tables else kept[region] for region in regions]
