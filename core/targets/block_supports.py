"""The covariances of blocks' means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Floats
from ..data.region import overlapping_discs
from ..model.covariance import Covariance
from ..model.places import Places
from ..progress import SILENT, Progress
from .base import Integrands, Moments, nugget_variance
from .block_structures import structure_sums, under_power
from .block_weights import BlockSupport


@dataclass(frozen=True, eq=False)
class BlockSupports:
    """The `Supports` of blocks. `expected` are as in `SharedBlocks`."""

    integrands: Integrands
    blocks: Sequence[BlockSupport]
    expected: Sequence[Covariance] = ()
    is_new_plot = False

    def __len__(self) -> int:
        return len(self.blocks)

    def __getitem__(self, index: Any) -> BlockSupports:
        return replace(self, blocks=[self.blocks[i] for i in np.arange(len(self))[index]])

    def with_rows(self, rows: Floats) -> BlockSupports:
        """A copy with other drift rows."""
        return replace(self, blocks=[b._replace(row=row) for b, row in zip(self.blocks, rows)])

    def under(self, integrands: Integrands) -> BlockSupports:
        """A copy for other integrands, whose covariances are some of the present ones."""
        return replace(self, integrands=integrands)

    def solved_by(self, solver: Any, progress: Progress) -> Any:
        """Have the solver compute its kriging products by the method for blocks."""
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
        """The covariances k to the plots and the own variances k₀, under each covariance model."""
        covariances, shares = self.integrands.covariances, self.plot_shares(plots)
        to_plots = np.empty((len(covariances), len(self), len(plots)))
        variance = np.empty(to_plots.shape[:2])
        groups: dict[tuple[float, bool], list[int]] = {}
        for index, covariance in enumerate(covariances):
            key = covariance.power, self.integrands.rough and index > 0
            groups.setdefault(key, []).append(index)
        # The derivative in the power needs a covariance that differs from an earlier one only in
        # its power, so the earlier rough sums are kept.
        done: dict[Covariance, tuple[float, Moments]] = {}
        for ((power, rough), group), stretch in progress.split(list(groups.items())):
            members, scale = [covariances[index] for index in group], plots.relative_mean**power
            twin = replace(members[0], power=covariances[0].power)
            if rough and len(members) == 1 and twin in done:
                sums = under_power(self.blocks, members[0], plots.xy, done[twin], stretch)
            else:
                sums = structure_sums(
                    self.blocks, members, plots.xy, self.expected, stretch, rough=rough
                )
            if rough:
                done[members[0]] = power, Moments(sums.to_plots[:1], sums.variance[:1])
            seen, (shared, in_stands) = scale * shares, self._stand_effect(plots, power)
            in_block = nugget_variance(
                self.integrands, self.mean_squares(power), self.area, (seen * seen).sum(axis=1)
            )
            for index, k, k0 in zip(group, *sums):
                nugget, effect = covariances[index].nugget, covariances[index].stand_variance
                if nugget or effect:
                    k = k + effect * shared + nugget * seen
                np.multiply(k, scale, out=to_plots[index])
                variance[index] = k0 + effect * in_stands + nugget * in_block
        return Moments(to_plots, variance)

    def _stand_effect(self, plots: Places, power: float) -> tuple[Floats, Floats]:
        """The covariances k, (blocks, plots), and variances k₀ from a stand variance of 1."""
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
