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
# The number of nodes across the distance between two first-phase points.
_PATCHY_NODES = 4


class Cells(Targets):
    """The cells of `grid` with these flat indices. `regions` are the stands, if there are any.

    A cell is cut into one piece for each stand. Its mean is taken over the area that has an
    estimate.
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
        shapes = [*(regions or ()), rest]
        self._regions = {region.stand: region for region in shapes}
        position = np.full(grid.size, -1)
        position[index] = np.arange(len(self._xy))

        def piece_of(patches: Patches) -> Ints:
            """A key for each patch's cell and region; negative if that cell is not wanted."""
            x, y = patches.positions(0, 0).T
            row, column = grid.rows - np.searchsorted(ys, y), np.searchsorted(xs, x) - 1
            return position[row * grid.columns + column] * len(shapes) + patches.region

        pieces = cut(shapes, xs, ys)
        pieces = pieces[(piece_of(pieces) >= 0) & (pieces.moments[:, 0, 0] > 1e-7)]
        pieces = pieces[np.argsort(piece_of(pieces))]
        keys, parcels = piece_of(pieces), pieces
        if ground.covariates:
            across, up = parcel_lines(grid, xs, ys, ground)
            parcels = cut(shapes, across, up, order=2)
            parcels = parcels[np.isin(piece_of(parcels), keys)]
        # The rasters are read now, since a tile may be sent to a machine that has none.
        sites, shares = described(shapes, parcels, ground, self._size.prod())
        order = np.argsort(piece_of(parcels), kind="stable")
        piece = np.searchsorted(keys, piece_of(parcels)[order])
        columns = (parcels.area * shares)[order], piece, parcels.half_sides[order]
        self._parcels = CellParcels(sites[order], *columns)
        self._has_rasters = bool(ground.covariates)
        self._cell = keys // len(shapes)
        self._stand = np.array([region.stand for region in shapes])[pieces.region]
        self._weights = pieces.node_weights(tuple(NODES)).reshape(-1, 9) / pieces.area[:, None]
        self._whole = pieces.area
        self._lines = parcels.xs, parcels.ys

    def __len__(self) -> int:
        return len(self._xy)

    def batches(self) -> list[slice]:
        """Slices of cells to handle at once, which are shorter where cells have many parcels."""
        counts = np.bincount(self._cell[self._parcels.piece], minlength=len(self))
        return within_budget(np.maximum(counts / _PARCELS_IN_CELL, 1), self.batch_size)

    def resolve(
        self, batch: slice, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, CellSupports]:
        """The indices and supports of the cells in `batch` whose drift is mostly known."""
        return self._resolved(batch, integrands, progress)[:2]

    def _resolved(
        self, batch: slice, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, CellSupports, Ints]:
        """What `resolve` returns, and the indices of the pieces that have an estimate."""
        span = slice(*np.searchsorted(self._cell, [batch.start, batch.stop]))
        cell, stand = self._cell[span] - batch.start, self._stand[span]
        areas, rows, relative_means, deviations = self._piece_means(span, integrands)
        unknown = areas == 0
        weights = self._weights[span] * np.where(unknown, self._whole[span], areas)[:, None]
        shares = weights.sum(axis=1)
        # A cell that lies mostly in stands with no estimate gets none from its corner.
        balance = np.bincount(cell, np.where(unknown, -1.0 * (stand >= 0), 1.0) * shares)
        used = np.flatnonzero(~unknown & (balance[cell] > 0))
        known, support, counts = np.unique(cell[used], return_inverse=True, return_counts=True)

        def by_piece(values: Floats, fill: float) -> Floats:
            shape = len(known), counts.max(initial=1), *values.shape[1:]
            table = np.full(shape, fill, values.dtype)
            table[support, ramps(counts)] = values[used]
            return table

        share = np.bincount(support, shares[used], len(known))
        piece_weights = by_piece(weights, 0) / share[:, None, None]
        piece_rows = by_piece(rows, 0)
        mean_rows = np.einsum("mp,mpq->mq", piece_weights.sum(axis=2), piece_rows)
        stands, means = by_piece(stand, -1), by_piece(relative_means, 1)
        xy = self._xy[batch][known]
        varies = bool(integrands.covariances[0].power)
        deviations = by_piece(deviations * varies, 0)
        firsts = by_piece(np.arange(span.start, span.stop), 0)
        details = np.full(len(known), None)
        if self._size.max() > min(integrands.shortest_scale, integrands.spacing / 2):
            uneven = (counts > 1) * varies | deviations.any(axis=1) | (share < 0.999)
            for i in np.flatnonzero(uneven):
                progress.update(i / len(known))
                details[i] = self._detail(xy[i], firsts[i, : counts[i]], integrands)
        columns = piece_weights, piece_rows, deviations, share, details, self._size
        supports = CellSupports(integrands, xy, mean_rows, stands, means, True, *columns)
        return known, supports, span.start + used

    def nodes(self, batch: slice, integrands: Integrands, progress: Progress) -> tuple[Ints, Nodes]:
        """The cells as weighted points: the Gauss nodes of their pieces, or with rasters of their
        parcels.
        """
        known, cells, pieces = self._resolved(batch, integrands, progress)
        if self._has_rasters and len(known):
            return known, self._parcel_nodes(cells, pieces)
        cell, piece, node = used = np.nonzero(cells.weights)
        xy, rows = cells.xy[cell] + cells.offsets[node], cells.piece_rows[cell, piece]
        stands, means = cells.stands[cell, piece, None], cells.relative_means[cell, piece, None]

        def weighted(factors: Floats) -> CellSupports:
            weights = cells.weights.copy()
            weights[used] *= factors
            mean_rows = np.einsum("mp,mpq->mq", weights.sum(axis=2), cells.piece_rows)
            no_plots = replace(integrands, plot_area=0.0)
            return replace(cells, integrands=no_plots, weights=weights, rows=mean_rows)

        points = PointSupports(integrands, xy, rows, stands, means, nugget=False)
        return known, Nodes(points, cell, cells.weights[used], weighted, self._size.prod())

    def _parcel_nodes(self, cells: CellSupports, pieces: Ints) -> Nodes:
        """The cells as weighted points in each parcel.

        A function that is not linear in the drift needs each parcel's own row, not their mean.
        """
        integrands, portions = cells.integrands, []
        order = self._order(integrands) if integrands.is_patchy else 2
        for sites, area, piece, _ in self._parcels.split(slice(pieces[0], pieces[-1] + 1), order):
            rows = integrands.rows(sites)
            counts = ~np.isnan(rows[:, :1].sum(axis=1)) & np.isin(piece, pieces) & (area > 0)
            columns = sites.xy, rows, integrands.relative_mean(sites), area, piece
            portions.append([column[counts] for column in columns])
        xy, rows, relative_means, area, piece = map(np.concatenate, zip(*portions))
        slots = cells.weights.sum(axis=2).nonzero()
        cell, slot = (x[np.searchsorted(pieces, piece)] for x in slots)
        stands, shares = cells.stands[cell, slot, None], area / np.bincount(cell, area)[cell]
        points = PointSupports(integrands, xy, rows, stands, relative_means[:, None], nugget=False)
        weighted = partial(cells.weighted_by, points, cell, slot, shares)
        return Nodes(points, cell, shares, weighted, self._size.prod())

    def _order(self, integrands: Integrands) -> int:
        """How many nodes along a parcel's side are needed to resolve jumps between first-phase
        points.
        """
        if not integrands.is_patchy:
            return 1
        side = 2 * self._parcels.half_sides.max(initial=0)
        return int(np.clip(np.ceil(_PATCHY_NODES * side / integrands.spacing), 1, _DETAIL))

    def _piece_means(self, pieces: slice, integrands: Integrands) -> tuple[Floats, ...]:
        """Each piece's area with an estimate, mean drift row, and mean and deviation of m/m̄."""
        width = 3 + integrands.rows(self._parcels.sites[:0]).shape[1]
        sums = np.zeros((pieces.stop - pieces.start, width))
        for sites, area, index, _ in self._parcels.split(pieces, self._order(integrands)):
            piece = index - pieces.start
            rows, relative_mean = integrands.rows(sites), integrands.relative_mean(sites)
            values = np.column_stack([np.ones(len(rows)), relative_mean, relative_mean**2, rows])
            known = np.flatnonzero(~np.isnan(rows[:, :1].sum(axis=1)))
            entries = area[known], (piece[known] - piece[0], known)
            shape = piece[-1] - piece[0] + 1, len(rows)
            sums[piece[0] : piece[-1] + 1] += sparse.csr_matrix(entries, shape) @ values
        means = sums / np.maximum(sums[:, :1], 1e-300)
        deviations = np.sqrt(np.maximum(means[:, 2] - means[:, 1] ** 2, 0))
        return sums[:, 0], means[:, 3:], means[:, 1], deviations * (deviations > 1e-6 * means[:, 1])

    def _detail(self, centre: Floats, pieces: Ints, integrands: Integrands) -> CellDetail | None:
        """The cell's `pieces` cut finer. Each patch takes the values of its parcel."""
        step = _detail_step(self._size)
        counts = np.round(self._size / step)
        xs, ys = (middle + step * (np.arange(n + 1) - n / 2) for middle, n in zip(centre, counts))
        patches = cut([self._regions[stand] for stand in self._stand[pieces]], xs, ys)
        span = slice(*np.searchsorted(self._parcels.piece, [pieces[0], pieces[-1] + 1]))
        parcels = self._parcels.sites[span]

        def keys(piece: Ints, xy: Floats) -> Ints:
            column, row = (np.searchsorted(*pair) for pair in zip(self._lines, xy.T))
            return (piece * (len(self._lines[1]) + 1) + row) * (len(self._lines[0]) + 1) + column

        xy = patches.centroids
        held = keys(self._parcels.piece[span], parcels.xy)
        order = np.argsort(held)
        sites = parcels[order[np.searchsorted(held[order[:-1]], keys(pieces[patches.region], xy))]]
        sites.xy = xy
        known = np.flatnonzero(~np.isnan(integrands.rows(sites).sum(axis=1)))
        if len(np.unique(patches.region[known])) < len(pieces):
            return None
        return CellDetail(patches[known], integrands.relative_mean(sites[known]))


def _detail_step(size: Floats) -> float:
    """The side of the squares that tile a cell best."""
    steps = size.max() / np.arange(_DETAIL, 2 * _DETAIL)
    across = size.min() / steps
    return float(steps[np.abs(across - np.round(across)).round(6).argmin()])
