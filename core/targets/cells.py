"""The means over raster cells as targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, ramps
from ..data.grid import Grid
from ..data.ground import Ground, Snapshot
from ..data.region import Region
from ..progress import Progress
from .base import Frame
from .cellspots import NODES, CellSpots, Detail
from .patches import cut, survey

_DETAIL = 16
# A Fibonacci lattice in the unit cell.
_SAMPLES = (np.outer(np.arange(21), [1, 13]) + 0.5) / 21 % 1 - 0.5


class Cells:
    """The cells of `grid` with these flat indices. `regions` are the stands, if there are any.

    A cell's mean is taken over the part of it that has an estimate.
    """

    batch_size = 2**16

    def __init__(
        self, grid: Grid, index: Ints, ground: Ground, regions: Sequence[Region] | None = None
    ) -> None:
        self._size = np.array([grid.cell_width, grid.cell_height])
        self._xy = grid.centres()[index]
        xs = grid.left + grid.cell_width * np.arange(grid.columns + 1)
        ys = grid.bottom + grid.cell_height * np.arange(grid.rows + 1)
        whole = [[[xs[0], ys[0]], [xs[-1], ys[0]], [xs[-1], ys[-1]], [xs[0], ys[-1]]]]
        outline = Region.from_polygons([whole])
        # The tile less the stands is a region too: reversed edges take away.
        holes = [region.edges[:, [2, 3, 0, 1]] for region in regions or ()]
        rest = Region(np.concatenate([outline.edges, *holes]))
        pieces = [*(regions or ()), rest]
        patches, sites = survey(pieces, cut(pieces, xs, ys), ground)
        position = np.full(grid.size, -1)
        position[index] = np.arange(len(self._xy))
        cell = position[(grid.rows - 1 - patches.row) * grid.columns + patches.column]
        self._regions = {region.stand: region for region in [*(regions or ()), rest]}
        wanted = np.flatnonzero((cell >= 0) & (patches.moments[:, 0, 0] > 1e-7))
        wanted = wanted[np.argsort(cell[wanted], kind="stable")]
        self._cell, self._sites = cell[wanted], sites[wanted]
        self._weights = patches[wanted].node_weights(tuple(NODES)).reshape(-1, 9)
        # A tile may be sent to another machine, where the rasters cannot be read.
        snapshot = ground.covariates and Snapshot.of(ground.covariates, grid)
        self._ground = replace(ground, covariates=snapshot)

    def __len__(self) -> int:
        return len(self._xy)

    def resolve(self, part: slice, frame: Frame, progress: Progress) -> tuple[Ints, CellSpots]:
        own = slice(*np.searchsorted(self._cell, [part.start, part.stop]))
        sites, cell, weights = self._sites[own], self._cell[own] - part.start, self._weights[own]
        rows, shares = frame.rows(sites), weights.sum(axis=1)
        stand = np.full(len(sites), -1) if sites.stand is None else sites.stand
        unknown = np.isnan(rows.sum(axis=1))
        # A cell that lies mostly in stands with no estimate gets none from its corner.
        balance = np.bincount(cell, np.where(unknown, -1.0 * (stand >= 0), 1.0) * shares)
        used = np.flatnonzero(~unknown & (balance[cell] > 0))
        known, spot, counts = np.unique(cell[used], return_inverse=True, return_counts=True)

        def by_part(values: Floats, fill: float) -> Floats:
            table = np.full(
                (len(known), counts.max(initial=1), *values.shape[1:]), fill, values.dtype
            )
            table[spot, ramps(counts)] = values[used]
            return table

        share = np.bincount(spot, shares[used], len(known))
        part_weights = by_part(weights, 0) / share[:, None, None]
        part_rows = by_part(rows, 0)
        mean_rows = np.einsum("mp,mpq->mq", part_weights.sum(axis=2), part_rows)
        stands, levels = by_part(stand, -1), by_part(frame.level(sites), 1)
        xy = self._xy[part][known]
        varies = bool(frame.covariances[0].power)
        spreads = by_part(self._level_spreads(self._xy[part][cell], stand, frame), 0)
        details = np.full(len(known), None)
        if self._size.max() > min(frame.shortest_scale, frame.spacing / 2):
            uneven = (counts > 1) * varies | spreads.any(axis=1) | (share < 0.999)
            for i in np.flatnonzero(uneven):
                progress.update(i / len(known))
                details[i] = self._detail(xy[i], stands[i, : counts[i]], frame)
        parts = part_weights, part_rows, spreads, share, details, self._size
        return known, CellSpots(frame, xy, mean_rows, stands, levels, True, *parts)

    def _level_spreads(self, centres: Floats, stand: Ints, frame: Frame) -> Floats:
        """The level's standard deviation within each part, which covariates cause."""
        if self._ground.covariates is None or not frame.covariances[0].power:
            return np.zeros(len(stand))
        levels = []
        for offset in _SAMPLES * self._size:
            sites = self._ground.describe(centres + offset, stand)
            levels.append(
                np.ma.masked_where(np.isnan(sum(sites.numbers.values())), frame.level(sites))
            )
        spreads = np.ma.array(levels).std(axis=0).filled(0)
        return np.where(spreads > 1e-9, spreads, 0)

    def _detail(self, centre: Floats, stands: Ints, frame: Frame) -> Detail | None:
        step = _detail_step(self._size)
        counts = np.round(self._size / step)
        xs, ys = (middle + step * (np.arange(n + 1) - n / 2) for middle, n in zip(centre, counts))
        regions = [self._regions[stand] for stand in stands]
        patches, sites = survey(regions, cut(regions, xs, ys), self._ground)
        known = np.flatnonzero(~np.isnan(frame.rows(sites).sum(axis=1)))
        if len(np.unique(patches.region[known])) < len(stands):
            return None
        return Detail(patches[known], frame.level(sites[known]), step)


def _detail_step(size: Floats) -> float:
    """The side of the squares that tile a cell best."""
    steps = size.max() / np.arange(_DETAIL, 2 * _DETAIL)
    across = size.min() / steps
    return float(steps[np.abs(across - np.round(across)).round(6).argmin()])
