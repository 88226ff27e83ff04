"""The means over raster cells as targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, ramps, within_budget
from ..data.grid import Grid
from ..data.ground import Ground
from ..data.region import Region
from ..progress import Progress
from .base import Integrands, Nodes, Targets
from .cell_parcels import CellParcels, described, parcel_lines
from .cell_supports import NODES, CellDetail, CellSupports
from .patches import Patches, cut
from .points import PointSupports

# A cell that needs detail is cut into about so many squares along its side.
_DETAIL = 16
# A cell with more parcels than these takes the room of several in a batch.
_PARCELS_IN_CELL = 2
# So many nodes from one first-phase point to the next.
_PATCHY_NODES = 4


class Cells(Targets):
    """The cells of `grid` with these flat indices. `regions` are the stands, if there are any.

    A cell's mean is taken over the part of it that has an estimate.
    """

    batch_size = 2**16

    def __init__(
        self, grid: Grid, index: Ints, ground: Ground, regions: Sequence[Region] | None = None
    ) -> None:
        ground = ground.for_means_over(grid.cell_area)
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
        self._regions = {region.stand: region for region in pieces}
        position = np.full(grid.size, -1)
        position[index] = np.arange(len(self._xy))

        def part_of(patches: Patches) -> Ints:
            """A key for each patch's cell and region; negative if that cell is not wanted."""
            x, y = patches.positions(0, 0).T
            row, column = grid.rows - np.searchsorted(ys, y), np.searchsorted(xs, x) - 1
            return position[row * grid.columns + column] * len(pieces) + patches.region

        parts = cut(pieces, xs, ys)
        parts = parts[(part_of(parts) >= 0) & (parts.moments[:, 0, 0] > 1e-7)]
        parts = parts[np.argsort(part_of(parts))]
        keys, parcels = part_of(parts), parts
        if ground.covariates:
            across, up = parcel_lines(grid, xs, ys, ground)
            parcels = cut(pieces, across, up, order=2)
            parcels = parcels[np.isin(part_of(parcels), keys)]
        # The rasters are read now, since a tile may be sent to a machine that has none.
        sites, shares = described(pieces, parcels, ground, self._size.prod())
        order = np.argsort(part_of(parcels), kind="stable")
        part = np.searchsorted(keys, part_of(parcels)[order])
        columns = (parcels.area * shares)[order], part, parcels.half_sides[order]
        self._parcels, self._has_rasters = (
            CellParcels(sites[order], *columns),
            bool(ground.covariates),
        )
        self._cell = keys // len(pieces)
        self._stand = np.array([region.stand for region in pieces])[parts.region]
        self._weights = parts.node_weights(tuple(NODES)).reshape(-1, 9) / parts.area[:, None]
        self._whole = parts.area
        self._lines = parcels.xs, parcels.ys

    def __len__(self) -> int:
        return len(self._xy)

    def parts(self) -> list[slice]:
        """Fewer cells at once where each has many parcels."""
        counts = np.bincount(self._cell[self._parcels.part], minlength=len(self))
        return within_budget(np.maximum(counts / _PARCELS_IN_CELL, 1), self.batch_size)

    def resolve(
        self, part: slice, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, CellSupports]:
        """The cells in `part` that mostly have a known drift."""
        return self._resolved(part, integrands, progress)[:2]

    def _resolved(
        self, part: slice, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, CellSupports, Ints]:
        """As `resolve`, and the indices of the parts of cells that count."""
        span = slice(*np.searchsorted(self._cell, [part.start, part.stop]))
        cell, stand = self._cell[span] - part.start, self._stand[span]
        areas, rows, levels, spreads = self._part_means(span, integrands)
        unknown = areas == 0
        weights = self._weights[span] * np.where(unknown, self._whole[span], areas)[:, None]
        shares = weights.sum(axis=1)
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
        stands, means = by_part(stand, -1), by_part(levels, 1)
        xy = self._xy[part][known]
        varies = bool(integrands.covariances[0].power)
        spreads = by_part(spreads * varies, 0)
        firsts = by_part(np.arange(span.start, span.stop), 0)
        details = np.full(len(known), None)
        if self._size.max() > min(integrands.shortest_scale, integrands.spacing / 2):
            uneven = (counts > 1) * varies | spreads.any(axis=1) | (share < 0.999)
            for i in np.flatnonzero(uneven):
                progress.update(i / len(known))
                details[i] = self._detail(xy[i], firsts[i, : counts[i]], integrands)
        parts = part_weights, part_rows, spreads, share, details, self._size
        supports = CellSupports(integrands, xy, mean_rows, stands, means, True, *parts)
        return known, supports, span.start + used

    def nodes(self, part: slice, integrands: Integrands, progress: Progress) -> tuple[Ints, Nodes]:
        """The Gauss nodes of each part of each cell; or, with rasters, those of its parcels."""
        known, cells, parts = self._resolved(part, integrands, progress)
        if self._has_rasters and len(known):
            return known, self._parcel_nodes(cells, parts)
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

    def _parcel_nodes(self, cells: CellSupports, parts: Ints) -> Nodes:
        """What is not linear in the drift must see each parcel's own row, not their mean."""
        integrands, pieces = cells.integrands, []
        order = self._order(integrands) if integrands.is_patchy else 2
        for sites, area, part, _ in self._parcels.split(slice(parts[0], parts[-1] + 1), order):
            rows = integrands.rows(sites)
            counts = ~np.isnan(rows[:, :1].sum(axis=1)) & np.isin(part, parts) & (area > 0)
            columns = sites.xy, rows, integrands.relative_mean(sites), area, part
            pieces.append([column[counts] for column in columns])
        xy, rows, levels, area, part = map(np.concatenate, zip(*pieces))
        cell, piece = (x[np.searchsorted(parts, part)] for x in cells.weights.sum(axis=2).nonzero())
        stands, shares = cells.stands[cell, piece, None], area / np.bincount(cell, area)[cell]
        points = PointSupports(integrands, xy, rows, stands, levels[:, None], nugget=False)
        weighted = partial(cells.weighted_by, points, cell, piece, shares)
        return Nodes(points, cell, shares, weighted, self._size.prod())

    def _order(self, integrands: Integrands) -> int:
        """The nodes along a parcel's side that show what jumps between first-phase points."""
        if not integrands.is_patchy:
            return 1
        side = 2 * self._parcels.half_sides.max(initial=0)
        return int(np.clip(np.ceil(_PATCHY_NODES * side / integrands.spacing), 1, _DETAIL))

    def _part_means(self, parts: slice, integrands: Integrands) -> tuple[Floats, ...]:
        """Each part's area with an estimate, its mean row, and the mean and spread of m/m̄."""
        width = 3 + integrands.rows(self._parcels.sites[:0]).shape[1]
        sums = np.zeros((parts.stop - parts.start, width))
        for sites, area, index, _ in self._parcels.split(parts, self._order(integrands)):
            part = index - parts.start
            rows, level = integrands.rows(sites), integrands.relative_mean(sites)
            values = np.column_stack([np.ones(len(rows)), level, level**2, rows])
            known = np.flatnonzero(~np.isnan(rows[:, :1].sum(axis=1)))
            entries = area[known], (part[known] - part[0], known)
            shape = part[-1] - part[0] + 1, len(rows)
            sums[part[0] : part[-1] + 1] += sparse.csr_matrix(entries, shape) @ values
        means = sums / np.maximum(sums[:, :1], 1e-300)
        spreads = np.sqrt(np.maximum(means[:, 2] - means[:, 1] ** 2, 0))
        return sums[:, 0], means[:, 3:], means[:, 1], spreads * (spreads > 1e-6 * means[:, 1])

    def _detail(self, centre: Floats, parts: Ints, integrands: Integrands) -> CellDetail | None:
        """The cell's `parts` cut finer. Each patch takes the values of its parcel."""
        step = _detail_step(self._size)
        counts = np.round(self._size / step)
        xs, ys = (middle + step * (np.arange(n + 1) - n / 2) for middle, n in zip(centre, counts))
        patches = cut([self._regions[stand] for stand in self._stand[parts]], xs, ys)
        span = slice(*np.searchsorted(self._parcels.part, [parts[0], parts[-1] + 1]))
        parcels = self._parcels.sites[span]

        def keys(part: Ints, xy: Floats) -> Ints:
            column, row = (np.searchsorted(*pair) for pair in zip(self._lines, xy.T))
            return (part * (len(self._lines[1]) + 1) + row) * (len(self._lines[0]) + 1) + column

        xy = patches.centroids
        held = keys(self._parcels.part[span], parcels.xy)
        order = np.argsort(held)
        sites = parcels[order[np.searchsorted(held[order[:-1]], keys(parts[patches.region], xy))]]
        sites.xy = xy
        known = np.flatnonzero(~np.isnan(integrands.rows(sites).sum(axis=1)))
        if len(np.unique(patches.region[known])) < len(parts):
            return None
        return CellDetail(patches[known], integrands.relative_mean(sites[known]))


def _detail_step(size: Floats) -> float:
    """The side of the squares that tile a cell best."""
    steps = size.max() / np.arange(_DETAIL, 2 * _DETAIL)
    across = size.min() / steps
    return float(steps[np.abs(across - np.round(across)).round(6).argmin()])
