"""A batch of blocks, which is cut and read once for all that is averaged over it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, chunks
from ..blas import single_threaded_blas
from ..data.ground import Ground
from ..data.region import Region
from ..data.sites import Sites
from ..model.covariance import Covariance
from ..progress import Progress
from .base import Integrands, Nodes, Targets
from .block_supports import BlockSupports
from .block_weights import BlockSupport, BlockWeights, Gaps
from .layout import Layout, Outlines, Pieces
from .parcels import VALUES_AT_ONCE, ParcelGrid, Parcels, parcel_values, read_parcels, with_parcels
from .points import PointSupports

# Less area than this, in m², is none.
_NO_AREA = 1e-6
# A batch with more patches is split in two. This many need about 300 MB.
_MOST_PATCHES = 800_000
# The drift's rows of so many sites at a time stay in the processor's cache.
_ROWS_AT_ONCE = 4096
# A move, in metres, that changes the value of any polynomial trend.
_MOVE = (314.159, 271.828)


class _Means(NamedTuple):
    """Averages over a layout's patches, for one predictor.

    `area` is each patch's area with an estimate. `scales` gives its mean of (m/m̄) ** power for
    each power. `rows` holds the integrals of the drift rows, over each block or over each patch.
    """

    area: Floats
    scales: dict[float, Floats]
    rows: Floats


class BlockBatch(Targets):
    """Blocks that keep their parcels, and their last layout, for the next predictor.

    The arguments are those of `SharedBlocks`.
    """

    def __init__(
        self,
        blocks: Sequence[Sequence[Region]],
        ground: Ground,
        expected: Sequence[Covariance] = (),
    ) -> None:
        self._blocks = [[region for region in block if region.area > _NO_AREA] for block in blocks]
        self.batch_size = len(blocks)
        counts = np.array([len(block) for block in self._blocks], dtype=np.intp)
        self._present = np.flatnonzero(counts)
        regions = [region for block in self._blocks for region in block]
        self._outlines = Outlines(regions, np.arange(len(self._present)).repeat(counts[counts > 0]))
        self._ground, self._expected = ground, expected
        self._grid = ParcelGrid.of(ground)
        self._parcels: list[Parcels] | None = None
        self._fits = parcel_values(regions, ground).sum() <= 2 * VALUES_AT_ONCE
        self._filled: Floats | None = None
        self._exponents: Ints = np.zeros(0, dtype=np.intp)
        self._layout: Any = None
        self._pieces: list[Pieces] = []
        self._memos: list[dict[Any, Any]] = [{} for _ in self._present]

    def __len__(self) -> int:
        return len(self._blocks)

    def detached(self, progress: Progress) -> BlockBatch | None:
        """A copy that holds its raster values, for another machine; None if too large."""
        if not self._fits:
            return None
        ground = with_parcels(self._outlines.regions, self._ground, progress)
        return BlockBatch(self._blocks, ground, self._expected)

    def resolve(
        self, batch: Any, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, BlockSupports]:
        """The indices and supports of the blocks that have some area with a known drift.

        `batch` is ignored, since these blocks are one batch.
        """
        if not len(self._present):
            return self._present, BlockSupports(integrands, [])
        if halves := self._halves(self._exponents_for(integrands, progress)):
            (first, before), (second, after) = (
                half.resolve(batch, integrands, stretch) for half, stretch in progress.split(halves)
            )
            known = np.append(first, len(halves[0]) + second)
            return known, BlockSupports(integrands, [*before.blocks, *after.blocks])
        with single_threaded_blas():
            layout = self._lay_out(integrands, progress)
            means = self._means(layout, integrands, layout.block, progress)
            return self._supports(layout, means, integrands)

    def nodes(
        self, batch: Any, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, Nodes | None]:
        """The blocks as weighted points, at the centroids of their patches."""
        if not len(self._present):
            return self._present, None
        layout = self._lay_out(integrands, progress)
        area, scales, rows = self._means(layout, integrands, np.arange(len(layout.area)), progress)
        used = np.flatnonzero(area)
        known, block = np.unique(layout.block[used], return_inverse=True)
        stands = np.array([x.stand for x in self._outlines.regions])[layout.patches.region[used]]
        columns = layout.centroids[used], rows[used] / area[used, None], stands[:, None]
        points = PointSupports(integrands, *columns, scales[1][used, None], nugget=False)

        def weighted(factors: Floats) -> BlockSupports:
            weight = np.zeros(len(area))
            weight[used] = factors
            sums = _summing(layout.block, np.arange(len(area)), weight, len(self._present)) @ rows
            return self._supports(layout, _Means(area, scales, sums), integrands, weight)[1]

        shares = area[used] / np.bincount(block, area[used])[block]
        return self._present[known], Nodes(points, block, shares, weighted) if len(used) else None

    def portions(
        self, integrands: Integrands | None, progress: Progress
    ) -> Iterator[tuple[Ints, Sites, Floats]]:
        """Sites that fill the blocks, each with its block's index and its area.

        They are parcels; with `integrands`, they are also no larger than a patch.
        """
        if not len(self._present):
            return
        block = self._present[self._outlines.block]
        if integrands is None:
            for parcels in self._read(progress):
                yield block[parcels.region], parcels.sites, parcels.area
            return
        layout = self._layout or self._lay_out(integrands, progress)
        for parcels, pieces in self._joined(layout, progress):
            sites = _placed(layout, parcels, pieces)
            yield block[parcels.region[pieces.parcel]], sites, pieces.area

    def _read(self, progress: Progress) -> Iterable[Parcels]:
        """The blocks' parcels, read from the rasters once and kept if they fit in memory."""
        if self._parcels is not None:
            return self._parcels
        parcels = read_parcels(self._outlines.regions, self._ground, progress)
        if self._fits:
            self._parcels = list(parcels) if len(self._present) else []
        return parcels if self._parcels is None else self._parcels

    def _exponents_for(self, integrands: Integrands, progress: Progress) -> Ints:
        """For each block, the power of 2 that gives its lattice's step from the parcel size."""
        outlines = self._outlines
        if self._filled is None:
            self._filled = np.ones(len(self._present))
            if self._fits and self._ground.covariates:
                areas = (
                    np.bincount(outlines.block[x.region], x.known_area, len(self._present))
                    for x in self._read(progress)
                )
                self._filled = sum(areas) / outlines.area
        return outlines.exponents(integrands, self._grid.side, self._filled)

    def _halves(self, exponents: Ints) -> list[BlockBatch]:
        """Two batches in place of this one, if it would take too much memory."""
        outlines, middle, steps = self._outlines, len(self) // 2, self._grid.side * 2.0**exponents
        patches = (outlines.area / steps + outlines.perimeter) @ (1 / steps)
        if patches <= _MOST_PATCHES or not middle:
            return []
        return [BlockBatch(x, self._ground) for x in (self._blocks[:middle], self._blocks[middle:])]

    def _lay_out(self, integrands: Integrands, progress: Progress) -> Layout:
        """Cut the blocks into patches for these integrands, or reuse the last layout."""
        exponents = self._exponents_for(integrands, progress)
        if not np.array_equal(exponents, self._exponents):
            self._layout, self._pieces = Layout(self._outlines, self._grid, exponents), []
            self._exponents = exponents
        return self._layout

    def _joined(self, layout: Layout, progress: Progress) -> Iterator[tuple[Parcels, Pieces]]:
        """Each portion of parcels, with the pieces in which they meet the layout's patches."""
        for number, parcels in enumerate(self._read(progress)):
            if self._fits and number == len(self._pieces):
                self._pieces.append(layout.pieces(parcels))
            yield parcels, self._pieces[number] if self._fits else layout.pieces(parcels)

    def _means(
        self, layout: Layout, integrands: Integrands, owner: Ints, progress: Progress
    ) -> _Means:
        """Average the drift rows and m/m̄ over the patches.

        Rows are summed by each patch's `owner`.
        """
        count = len(layout.area)
        area, sums = np.zeros(count), 0
        powers = {1.0} | {n * each.power for each in integrands.covariances for n in (1, 2)}
        scales = {power: np.zeros(count) for power in powers}
        for parcels, pieces in self._joined(layout, progress):
            sites, site = parcels.sites, pieces.parcel
            if integrands.is_patchy or _follows_position(integrands, sites):
                sites, site = _placed(layout, parcels, pieces), np.arange(len(site))
            summing = _summing(owner[pieces.patch], site, pieces.area, owner[-1] + 1, len(sites))
            known, relative_means = np.zeros(len(sites)), np.zeros(len(sites))
            for chunk in chunks(len(sites), _ROWS_AT_ONCE + owner[-1]):
                progress.between(0, 0).update(0)
                rows = integrands.rows(sites[chunk])
                known[chunk] = is_known = ~np.isnan(rows[:, :1].sum(axis=1))
                relative_means[chunk] = np.where(
                    is_known, integrands.relative_mean(sites[chunk]), 0
                )
                sums = sums + summing[:, chunk] @ np.where(is_known[:, None], rows, 0)
            area += np.bincount(pieces.patch, pieces.area * known[site], count)
            for power, total in scales.items():
                values = (relative_means**power * known)[site]
                total += np.bincount(pieces.patch, pieces.area * values, count)
        means = {p: np.divide(x, area, np.ones(count), where=area > 0) for p, x in scales.items()}
        return _Means(area, means, np.asarray(sums))

    def _supports(
        self, layout: Layout, means: _Means, integrands: Integrands, weight: Floats | None = None
    ) -> tuple[Ints, BlockSupports]:
        """Build the supports of the blocks that have an estimate, and give their indices.

        With a `weight` for each patch, they are weighted sums, which share no nugget with the
        plots.
        """
        outlines, region = self._outlines, layout.patches.region
        by_region = np.bincount(region, means.area, len(outlines.regions))
        area = np.bincount(outlines.block, by_region)
        share = means.area / np.maximum(area, _NO_AREA)[layout.block]
        spans = list(map(slice, outlines.firsts, outlines.firsts[1:]))
        weights, factor = {}, 1 if weight is None else weight
        for power in {covariance.power for covariance in integrands.covariances}:
            value, square = means.scales[power] * factor, means.scales[2 * power] * factor**2
            lattices = layout.lattices(value * share / layout.area)
            sums = np.bincount(region, value * share, len(by_region))
            totals = (np.bincount(layout.block, x * share, len(area)) for x in (value, square))
            weights[power] = list(map(BlockWeights, lattices, (sums[x] for x in spans), *totals))
        filled = by_region / [region.area for region in outlines.regions]
        is_whole = np.bincount(outlines.block, (filled > 0) & (filled < 1 - 1e-7)) == 0
        filled *= weight is None
        known, width, blocks = np.flatnonzero(area > _NO_AREA), outlines.width, []
        for index in map(int, known):
            gaps = None if is_whole[index] else _gaps(layout, index, means.area, filled)
            by_power = {power: each[index] for power, each in weights.items()}
            shape = outlines.regions[spans[index]], filled[spans[index]] > 0, gaps, width[index]
            row = means.rows[index] / area[index]
            blocks.append(BlockSupport(*shape, area[index], row, by_power, self._memos[index]))
        return self._present[known], BlockSupports(integrands, blocks, self._expected)


def _summing(owner: Ints, item: Ints, weight: Floats, owners: int, items: int = 0) -> Any:
    """The sparse matrix, (owners, items), that sums weighted items by their owners."""
    return sparse.csc_matrix((weight, (owner, item)), (owners, items or len(item)))


def _follows_position(integrands: Integrands, sites: Sites) -> bool:
    """Whether the drift depends on the coordinates themselves, tested by moving a few sites.

    If it does not, one row is enough for a whole parcel.
    """
    some = sites[:: len(sites) // 64 + 1]
    moved = some[:]
    moved.xy = some.xy + _MOVE
    here, there = (
        np.column_stack([integrands.rows(x), integrands.relative_mean(x)]) for x in (some, moved)
    )
    is_same = np.allclose(here, there, 1e-12, 1e-12, equal_nan=True)
    return not is_same or bool(np.isnan(here).any(axis=1).all())


def _placed(layout: Layout, parcels: Parcels, pieces: Pieces) -> Sites:
    """A site for each piece, at the centroid of the smaller of its parcel and its patch."""
    sites = parcels.sites[pieces.parcel]
    is_patch = pieces.area < parcels.area[pieces.parcel] * (1 - 1e-9)
    is_patch |= parcels.cell is None
    sites.xy = np.where(is_patch[:, None], layout.centroids[pieces.patch], sites.xy)
    return sites


def _gaps(layout: Layout, block: int, known: Floats, filled: Floats) -> Gaps:
    """Record how much of each lattice cell of one block has data."""
    span = np.arange(*layout.firsts[block : block + 2])
    span = span[filled[layout.patches.region[span]] > 0]
    cells = layout.patches.column[span] + 1j * layout.patches.row[span]
    cells, cell = np.unique(cells, return_inverse=True)
    areas = np.bincount(cell, known[span]), np.bincount(cell, layout.area[span])
    return Gaps(layout.corner[block], layout.steps[block], cells, *areas)
