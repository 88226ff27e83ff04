"""The means over raster cells as targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, ramps
from ..data.grid import Grid
from ..data.ground import CovariateArrays, Ground
from ..data.region import Region
from ..progress import Progress
from .base import Integrands, Nodes, Targets
from .cell_supports import NODES, CellDetail, CellSupports
from .patches import cut, describe_patches
from .points import PointSupports

# A cell that needs detail is cut into about so many squares along its side.
_DETAIL = 16
# A Fibonacci lattice in the unit cell.
_SAMPLES = (np.outer(np.arange(21), [1, 13]) + 0.5) / 21 % 1 - 0.5


class Cells(Targets):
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
        patches, sites = describe_patches(pieces, cut(pieces, xs, ys), ground)
        position = np.full(grid.size, -1)
        position[index] = np.arange(len(self._xy))
        cell = position[(grid.rows - 1 - patches.row) * grid.columns + patches.column]
        self._regions = {region.stand: region for region in [*(regions or ()), rest]}
        wanted = np.flatnonzero((cell >= 0) & (patches.moments[:, 0, 0] > 1e-7))
        wanted = wanted[np.argsort(cell[wanted], kind="stable")]
        self._cell, self._sites = cell[wanted], sites[wanted]
        self._weights = patches[wanted].node_weights(tuple(NODES)).reshape(-1, 9)
        # A tile may be sent to another machine, where the rasters cannot be read.
        snapshot = ground.covariates and CovariateArrays.of(ground.covariates, grid)
        self._ground = replace(ground, covariates=snapshot)

    def __len__(self) -> int:
        return len(self._xy)

    def resolve(
        self, part: slice, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, CellSupports]:
        """The cells in `part` that mostly have a known drift."""
        span = slice(*np.searchsorted(self._cell, [part.start, part.stop]))
        sites, cell, weights = self._sites[span], self._cell[span] - part.start, self._weights[span]
        rows, shares = integrands.rows(sites), weights.sum(axis=1)
        stand = np.full(len(sites), -1) if sites.stand is None else sites.stand
        unknown = np.isnan(rows.sum(axis=1))
        # A cell that lies mostly in stands with no estimate gets none from its corner.
        balance = np.bincount(cell, np.where(unknown, -1.0 * (stand >= 0), 1.0) * shares)
        used = np.flatnonzero(~unknown & (balance[cell] > 0))
        known, support, counts = np.unique(cell[used], return_inverse=True, return_counts=True)

        def by_part(values: Floats, fill: float) -> Floats:
            table = np.full(
                (len(known), counts.max(initial=1), *values.shape[1:]), fill, values.dtype
            )
            table[support, ramps(counts)] = values[used]
            return table

        share = np.bincount(support, shares[used], len(known))
        part_weights = by_part(weights, 0) / share[:, None, None]
        part_rows = by_part(rows, 0)
        mean_rows = np.einsum("mp,mpq->mq", part_weights.sum(axis=2), part_rows)
        stands, means = by_part(stand, -1), by_part(integrands.relative_mean(sites), 1)
        xy = self._xy[part][known]
        varies = bool(integrands.covariances[0].power)
        spreads = by_part(self._mean_spreads(self._xy[part][cell], stand, integrands), 0)
        details = np.full(len(known), None)
        if self._size.max() > min(integrands.shortest_scale, integrands.spacing / 2):
            uneven = (counts > 1) * varies | spreads.any(axis=1) | (share < 0.999)
            for i in np.flatnonzero(uneven):
                progress.update(i / len(known))
                details[i] = self._detail(xy[i], stands[i, : counts[i]], integrands)
        parts = part_weights, part_rows, spreads, share, details, self._size
        return known, CellSupports(integrands, xy, mean_rows, stands, means, True, *parts)

    def nodes(self, part: slice, integrands: Integrands, progress: Progress) -> tuple[Ints, Nodes]:
        """The Gauss nodes of each part of each cell."""
        known, cells = self.resolve(part, integrands, progress)
        cell, piece, node = used = np.nonzero(cells.weights)
        xy, rows = cells.xy[cell] + cells.offsets[node], cells.part_rows[cell, piece]
        stands, means = cells.stands[cell, piece, None], cells.relative_means[cell, piece, None]

        def weighted(factors: Floats) -> CellSupports:
            weights = cells.weights.copy()
            weights[used] *= factors
            mean_rows = np.einsum("mp,mpq->mq", weights.sum(axis=2), cells.part_rows)
            no_plots = replace(integrands, plot_area=0.0)
            return replace(cells, integrands=no_plots, weights=weights, rows=mean_rows)

        points = PointSupports(integrands, xy, rows, stands, means, nugget=False)
        return known, Nodes(points, cell, cells.weights[used], weighted, self._size.prod())

    def _mean_spreads(self, centres: Floats, stand: Ints, integrands: Integrands) -> Floats:
        """The standard deviation of m/m̄ within each part, which covariates cause."""
        if self._ground.covariates is None or not integrands.covariances[0].power:
            return np.zeros(len(stand))
        means = []
        for offset in _SAMPLES * self._size:
            sites = self._ground.describe(centres + offset, stand)
            means.append(
                np.ma.masked_where(
                    np.isnan(sum(sites.numbers.values())), integrands.relative_mean(sites)
                )
            )
        spreads = np.ma.array(means).std(axis=0).filled(0)
        return np.where(spreads > 1e-9, spreads, 0)

    def _detail(self, centre: Floats, stands: Ints, integrands: Integrands) -> CellDetail | None:
        step = _detail_step(self._size)
        counts = np.round(self._size / step)
        xs, ys = (middle + step * (np.arange(n + 1) - n / 2) for middle, n in zip(centre, counts))
        regions = [self._regions[stand] for stand in stands]
        patches, sites = describe_patches(regions, cut(regions, xs, ys), self._ground)
        known = np.flatnonzero(~np.isnan(integrands.rows(sites).sum(axis=1)))
        if len(np.unique(patches.region[known])) < len(stands):
            return None
        return CellDetail(patches[known], integrands.relative_mean(sites[known]), step)


def _detail_step(size: Floats) -> float:
    """The side of the squares that tile a cell best."""
    steps = size.max() / np.arange(_DETAIL, 2 * _DETAIL)
    across = size.min() / steps
    return float(steps[np.abs(across - np.round(across)).round(6).argmin()])
