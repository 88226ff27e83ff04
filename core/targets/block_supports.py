"""The covariances of blocks' means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats
from ..data.region import Region, overlapping_discs
from ..model.covariance import Covariance
from ..model.places import Places
from ..progress import SILENT, Progress
from .base import Integrands, Moments, nugget_variance
from .lattice import Lattice
from .quadrature import integrate

# Points spread evenly over the unit disc, on a spiral.
_SPIRAL = np.sqrt((np.arange(64) + 0.5) / 64) * np.exp(2.39996j * np.arange(64))


class BlockWeights(NamedTuple):
    """s times any weight over a block: its mean by node and by region, and its mean square."""

    lattice: Lattice
    region_sums: Floats
    mean_square: float


class Gaps(NamedTuple):
    """Where a block lacks data. For its ascending lattice `cells`, as column + i·row from the
    `corner`: the area that is `known`, and the `whole` area."""

    corner: Floats
    step: float
    cells: np.ndarray
    known: Floats
    whole: Floats

    def with_data(self, centres: Floats, radius: float) -> Floats:
        """The share that has data, of each disc's part in the block."""
        points = (((centres - self.corner) @ [1, 1j])[:, None] + radius * _SPIRAL) / self.step
        wanted = np.floor(points.real) + 1j * np.floor(points.imag)
        cell = np.searchsorted(self.cells[:-1], wanted)
        is_inside = self.cells[cell] == wanted
        known, whole = ((areas[cell] * is_inside).sum(axis=1) for areas in (self.known, self.whole))
        return np.divide(known, whole, np.ones(len(known)), where=whole > 0)


class BlockSupport(NamedTuple):
    """The part of a block that has an estimate. `weights` are by the power of s.

    Plots are a part of those `regions` that `hold_plots`. `width` is twice the area over the
    perimeter. `memo` is shared with the same block under other predictors.
    """

    regions: Sequence[Region]
    hold_plots: Bools
    gaps: Gaps | None
    width: float
    area: float
    row: Floats
    weights: dict[float, BlockWeights]
    memo: dict[Any, Any]

    def anchors(self, spacing: float) -> tuple[Floats, float]:
        """A few points, and a distance within which they cover the block."""
        lattice = next(iter(self.weights.values())).lattice
        shape = lattice.weights.shape
        side = max(int(spacing / lattice.step), max(shape) // 32, 1)
        centres = np.array([shape]) / 2
        if side < max(shape):
            i, j = lattice.weights.nonzero()
            cells = np.unique(i // side + 1j * (j // side))
            centres = (np.column_stack([cells.real, cells.imag]) + 0.5) * side
        return lattice.origin + lattice.step * centres, 0.75 * min(side, max(shape)) * lattice.step


@dataclass(frozen=True, eq=False)
class BlockSupports:
    """The `Supports` of blocks."""

    integrands: Integrands
    blocks: Sequence[BlockSupport]
    is_new_plot = False

    def __len__(self) -> int:
        return len(self.blocks)

    def __getitem__(self, index: Any) -> BlockSupports:
        return replace(self, blocks=[self.blocks[i] for i in np.arange(len(self))[index]])

    def with_rows(self, rows: Floats) -> BlockSupports:
        """The same with other drift rows."""
        return replace(self, blocks=[b._replace(row=row) for b, row in zip(self.blocks, rows)])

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

    def mean_squares(self, power: float) -> Floats:
        """The mean of s² over each block."""
        return np.array([block.weights[power].mean_square for block in self.blocks])

    def plot_shares(self, plots: Places) -> Floats:
        """oᵢ/A: each plot's area within each block, over the block's. (blocks, plots)."""
        shares, radius = np.zeros((len(self), len(plots))), self.integrands.plot_radius
        if not radius:
            return shares
        places = plots.xy.tobytes()
        keys = [(places, radius, block.hold_plots.tobytes()) for block in self.blocks]
        new = [(x, key) for x, key in zip(self.blocks, keys) if x.memo.get("discs", [0])[0] != key]
        groups = [[r for r, holds in zip(x.regions, x.hold_plots) if holds] for x, _ in new]
        for (block, key), discs in zip(new, overlapping_discs(groups, plots.xy, radius)):
            block.memo["discs"] = key, *discs
        for block, row in zip(self.blocks, shares):
            _, plot, overlaps = block.memo["discs"]
            if block.gaps and len(plot):
                overlaps = overlaps * block.gaps.with_data(plots.xy[plot], radius)
            row[plot] = overlaps / block.area
        return shares

    def moments(self, plots: Places, progress: Progress = SILENT) -> Moments:
        """k and k₀ under each covariance."""
        covariances, shares = self.integrands.covariances, self.plot_shares(plots)
        to_plots = np.empty((len(covariances), len(self), len(plots)))
        variance = np.empty(to_plots.shape[:2])
        groups: dict[tuple[float, bool], list[int]] = {}
        for index, covariance in enumerate(covariances):
            key = covariance.power, self.integrands.rough and index > 0
            groups.setdefault(key, []).append(index)
        for ((power, rough), group), stretch in progress.parts(list(groups.items())):
            members, scale = [covariances[index] for index in group], plots.relative_mean**power
            seen, (shared, in_stands) = scale * shares, self._stand_effect(plots, power)
            in_block = nugget_variance(
                self.integrands, self.mean_squares(power), self.area, (seen * seen).sum(axis=1)
            )
            for index, k, k0 in zip(group, *self._structures(members, plots.xy, rough, stretch)):
                nugget, effect = covariances[index].nugget, covariances[index].stand_variance
                if nugget or effect:
                    k = k + effect * shared + nugget * seen
                np.multiply(k, scale, out=to_plots[index])
                variance[index] = k0 + effect * in_stands + nugget * in_block
        return Moments(to_plots, variance)

    def _stand_effect(self, plots: Places, power: float) -> tuple[Floats, Floats]:
        """A unit stand effect's k, (blocks, plots), and k₀."""
        sums = [block.weights[power].region_sums for block in self.blocks]
        block = np.arange(len(self)).repeat([len(each) for each in sums])
        stand = np.array([region.stand for each in self.blocks for region in each.regions])
        stands, column = np.unique(stand, return_inverse=True)
        matrix = sparse.csr_matrix((np.concatenate(sums), (block, column)))
        position = np.searchsorted(stands[:-1], plots.stands.stand)
        plot, entry = np.nonzero((stands[position] == plots.stands.stand) & (stands[position] >= 0))
        entries = plots.stands.share[plot, entry], (position[plot, entry], plot)
        shared = matrix @ sparse.csr_matrix(entries, (len(stands), len(plots)))
        return shared.toarray(), np.add.reduceat(matrix.data**2, matrix.indptr[:-1])

    def _structures(
        self, covariances: Sequence[Covariance], xy: Floats, rough: bool, progress: Progress
    ) -> tuple[Floats, Floats]:
        """The structures' k, (covariances, blocks, plots), and k₀. All have one power."""
        lattices, squares = [], np.full(len(self), np.nan)
        for index, block in enumerate(self.blocks):
            lattice, _, mean_square = block.weights[covariances[0].power]
            if rough:
                lattice = lattice.coarsened(4 if block.width >= 12 * lattice.step else 2)
            if lattice.step <= block.width / 2:
                squares[index] = mean_square / block.area
            lattices.append(lattice)
        return integrate(covariances, lattices, xy, squares, progress, rough=rough)
