"""The means over polygons as targets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..data.ground import Ground
from ..data.rasters import Raster
from ..data.region import Region
from ..model.places import Places
from ..parallel import run_all, single_threaded_blas
from ..progress import SILENT, Progress
from .base import Integrands, Moments, Nodes, Targets, nugget_variance
from .lattice import Lattice
from .layout import BlockLayout, Cuts, lay_out
from .points import PointSupports
from .quadrature import Quadrature

_NO_GROUND = Ground()
# About 70 MB.
_KEPT_PATCHES = 500_000
# On shorter arrays, threads mostly wait for the interpreter's lock.
_WORTH_THREADS = 10_000
# Points spread evenly over the unit disc, on a spiral.
_SPIRAL = np.sqrt((np.arange(64) + 0.5) / 64) * np.exp(2.39996j * np.arange(64))
_IN_DISC = np.column_stack([_SPIRAL.real, _SPIRAL.imag])


@dataclass(frozen=True, eq=False)
class Blocks(Targets):
    """Each block is a list of regions that do not overlap: its parts in each stand.

    A block's mean is taken over the part of it that has an estimate.
    """

    blocks: Sequence[Sequence[Region]]
    ground: Ground = _NO_GROUND
    _cuts: Cuts = field(default_factory=lambda: Cuts(0), repr=False)
    batch_size = 256

    def __len__(self) -> int:
        return len(self.blocks)

    def resolve(
        self, part: slice, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, BlockSupports]:
        """The blocks in `part` that have some area with a known drift."""
        with single_threaded_blas():
            layouts = self._layouts(part, integrands, progress)
            known = {number: Block.of(layout, integrands) for number, layout in layouts}
        return np.array(list(known), dtype=np.intp), BlockSupports(integrands, list(known.values()))

    def nodes(
        self, part: slice, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, Nodes | None]:
        """The centroids of the blocks' patches."""
        known = dict(self._layouts(part, integrands, progress))
        if not known:
            return np.zeros(0, dtype=np.intp), None
        layouts, counts = list(known.values()), [len(layout.rows) for layout in known.values()]
        parts = [PointSupports.at(x.sites, x.rows, integrands, nugget=False) for x in layouts]
        columns = zip(*((p.xy, p.rows, p.stands, p.relative_means) for p in parts))
        xy, rows, stands, means = map(np.concatenate, columns)

        def weighted(factors: Floats) -> BlockSupports:
            split = zip(layouts, np.split(factors, np.cumsum(counts)[:-1]))
            return BlockSupports(integrands, [Block.of(x, integrands, part) for x, part in split])

        points = PointSupports(integrands, xy, rows, stands, means, nugget=False)
        shares = np.concatenate([x.patches.area / x.patches.area.sum() for x in layouts])
        block = np.repeat(np.arange(len(layouts)), counts)
        return np.array(list(known), dtype=np.intp), Nodes(points, block, shares, weighted)

    def batches(self) -> Iterator[tuple[slice, Targets]]:
        """Each batch is cut once for all the predictors that need the same lattice."""
        for part in chunks(len(self), self.batch_size):
            yield part, Blocks(self.blocks[part], self.ground, Cuts(_KEPT_PATCHES))

    def _layouts(
        self, part: slice, integrands: Integrands, progress: Progress
    ) -> Iterator[tuple[int, BlockLayout]]:
        return lay_out(self.blocks[part], self.ground, integrands, self._cuts, progress)


@dataclass(frozen=True, eq=False)
class BlockWeights:
    """s times any weight over a block: its mean by node and by stand, and its mean square."""

    lattice: Lattice
    stand_sums: Floats
    mean_square: float


@dataclass(frozen=True, eq=False)
class Block:
    """The part of a block that has an estimate. `weights` are by the power of s.

    `filled` is the share of each region that counts, `width` is twice the area over the
    perimeter, and `weighted` is False for a plain mean.
    """

    regions: Sequence[Region]
    filled: Floats
    area: float
    row: Floats
    stands: Ints
    weights: dict[float, BlockWeights]
    width: float
    weighted: bool
    covariates: Sequence[Raster]

    @classmethod
    def of(cls, layout: BlockLayout, integrands: Integrands, weight: Floats | None = None) -> Block:
        """From a layout. A `weight` for each patch makes it a sum that no plot is part of."""
        patches, sites = layout.patches, layout.sites
        areas = patches.area
        area = float(areas.sum())
        weighted = weight is not None
        weight = np.ones(len(areas)) if weight is None else weight
        relative_mean = integrands.relative_mean(sites)
        stands, stand = np.unique([region.stand for region in layout.regions], return_inverse=True)
        weights = {}
        for power in {covariance.power for covariance in integrands.covariances}:
            value = weight * relative_mean**power
            weights[power] = BlockWeights(
                patches.lattice(value / area),
                np.bincount(stand[patches.region], value * areas, len(stands)) / area,
                float(value**2 @ areas) / area,
            )
        whole = np.array([region.area for region in layout.regions])
        filled = np.bincount(patches.region, areas, len(whole)) / whole
        row = (weight * areas) @ layout.rows / area
        shape = layout.regions, filled, area, row, stands, weights, layout.width
        return cls(*shape, weighted, layout.covariates)

    @property
    def lattice(self) -> Lattice:
        """The lattice under any power of s: all have the same nodes."""
        return next(iter(self.weights.values())).lattice

    def anchors(self, spacing: float) -> tuple[Floats, float]:
        """A few points, and a distance within which they cover the block."""
        lattice = self.lattice
        nodes = np.column_stack(lattice.weights.nonzero())
        side = max(int(spacing / lattice.step), max(lattice.weights.shape) // 32, 1)
        side = min(side, max(lattice.weights.shape))
        cells = np.unique(nodes[:, 0] // side + 1j * (nodes[:, 1] // side))
        centres = (np.column_stack([cells.real, cells.imag]) + 0.5) * side
        return lattice.origin + lattice.step * centres, 0.75 * side * lattice.step

    def plot_shares(self, plots: Places, radius: float) -> Floats:
        """oᵢ/A: each plot's area within the block, over the block's."""
        overlaps = np.zeros(len(plots))
        for region, filled in zip(self.regions, self.filled):
            if filled and radius and not self.weighted:
                inside = region.disc_overlaps(plots.xy, radius)
                if filled < 1 - 1e-9 and inside.any():
                    inside[inside > 0] *= self._with_data(plots.xy[inside > 0], radius)
                overlaps += inside
        return overlaps / self.area

    def _with_data(self, centres: Floats, radius: float) -> Floats | float:
        """The share of each disc that the covariates have data for."""
        xy = (centres[:, None] + radius * _IN_DISC).reshape(-1, 2)
        values = sum((raster.sample(xy).sum(axis=0) for raster in self.covariates), xy[:, 0])
        return np.isfinite(values).reshape(len(centres), -1).mean(axis=1)


@dataclass(frozen=True, eq=False)
class BlockSupports:
    """The `Supports` of blocks."""

    integrands: Integrands
    blocks: Sequence[Block]
    _quadratures: dict[tuple[float, bool, float], Quadrature] = field(default_factory=dict)
    is_new_plot = False

    def __len__(self) -> int:
        return len(self.blocks)

    def __getitem__(self, index: Any) -> BlockSupports:
        return replace(self, blocks=[self.blocks[i] for i in np.arange(len(self))[index]])

    def with_rows(self, rows: Floats) -> BlockSupports:
        """The same with other drift rows."""
        return replace(self, blocks=[replace(b, row=row) for b, row in zip(self.blocks, rows)])

    def under(self, integrands: Integrands) -> BlockSupports:
        """The same for some of their covariances."""
        return BlockSupports(integrands, self.blocks)

    def solved_by(self, solver: Any, progress: Progress) -> Any:
        """The solver's products for blocks."""
        return solver.block_products(self, progress)

    @property
    def rows(self) -> Floats:
        """The drift's mean over each block, (blocks, q)."""
        return np.array([block.row for block in self.blocks])

    @property
    def area(self) -> Floats:
        """The area of each block that has an estimate, in m²."""
        return np.array([block.area for block in self.blocks])

    def moments(self, plots: Places, progress: Progress = SILENT) -> Moments:
        """k and k₀ under each covariance."""
        # numpy works through two long columns far faster than through many rows of two.
        plots = replace(plots, xy=np.asfortranarray(plots.xy))
        nodes = np.mean([np.prod(block.lattice.weights.shape) for block in self.blocks])
        threads = bool(nodes + len(plots) > _WORTH_THREADS)
        pairs = run_all(lambda b: self._moments(b, plots), self.blocks, progress, threads=threads)
        return Moments(*(np.stack(side, axis=1) for side in zip(*pairs)))

    def _moments(self, block: Block, plots: Places) -> tuple[Floats, Floats]:
        covariances = self.integrands.covariances
        to_plots, variance = np.zeros((len(covariances), len(plots))), np.zeros(len(covariances))
        shares = block.plot_shares(plots, self.integrands.plot_radius)
        for (power, rough), group in self._groups.items():
            weights, scale = block.weights[power], plots.relative_mean**power
            k, k0 = self._structures(block, plots, power, rough)
            seen, stand_sums = scale * shares, weights.stand_sums
            nuggets = np.array([covariances[i].nugget for i in group])
            effects = np.array([covariances[i].stand_variance for i in group])
            k += (
                effects[:, None] * plots.stands.times(block.stands, stand_sums)
                + nuggets[:, None] * seen
            )
            in_block = nugget_variance(
                self.integrands, weights.mean_square, block.area, seen @ seen
            )
            to_plots[group] = k * scale
            variance[group] = k0 + effects * (stand_sums @ stand_sums) + nuggets * in_block
        return to_plots, variance

    @cached_property
    def _groups(self) -> dict[tuple[float, bool], list[int]]:
        """The covariances that are integrated together, by their power and whether roughly."""
        groups: dict[tuple[float, bool], list[int]] = {}
        for index, covariance in enumerate(self.integrands.covariances):
            key = covariance.power, self.integrands.rough and index > 0
            groups.setdefault(key, []).append(index)
        return groups

    def _structures(
        self, block: Block, plots: Places, power: float, rough: bool
    ) -> tuple[Floats, Floats]:
        covariances = [self.integrands.covariances[index] for index in self._groups[power, rough]]
        if not any(covariance.structures for covariance in covariances):
            return np.zeros((len(covariances), len(plots))), np.zeros(len(covariances))
        weights = block.weights[power]
        lattice = weights.lattice
        if rough:
            lattice = lattice.coarsened(4 if block.width >= 12 * lattice.step else 2)
        key = power, rough, lattice.step
        if key not in self._quadratures:
            self._quadratures[key] = Quadrature.of(covariances, lattice.step, rough=rough)
        is_resolved = lattice.step <= block.width / 2
        squared = weights.mean_square / block.area if is_resolved else None
        return self._quadratures[key].integrals(lattice, plots.xy, squared)
