"""One block as a predictor's covariances see it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..data.region import Region
from .lattice import Lattice

# Points spread evenly over the unit disc, on a spiral.
_SPIRAL = np.sqrt((np.arange(64) + 0.5) / 64) * np.exp(2.39996j * np.arange(64))
# A relative variance of s that is only rounding.
_EVEN = 1e-12


class BlockWeights(NamedTuple):
    """The factor s, times any weight, over one block.

    It holds the mean by lattice node, by region and overall, and the mean square.
    """

    lattice: Lattice
    region_sums: Floats
    mean: float
    mean_square: float

    @property
    def is_even(self) -> bool:
        """Whether the weight is constant over the block."""
        return abs(self.mean_square - self.mean**2) < _EVEN * self.mean_square


class Gaps(NamedTuple):
    """Where a block lacks data.

    `cells` are its lattice cells in ascending order, as column + i·row from the `corner`. Each has
    an area that is `known`, and a `whole` area.
    """

    corner: Floats
    step: float
    cells: np.ndarray
    known: Floats
    whole: Floats

    def with_data(self, centres: Floats, radius: float) -> Floats:
        """For each disc, the share of its overlap with the block that has data."""
        points = (((centres - self.corner) @ [1, 1j])[:, None] + radius * _SPIRAL) / self.step
        wanted = np.floor(points.real) + 1j * np.floor(points.imag)
        cell = np.searchsorted(self.cells[:-1], wanted)
        is_inside = self.cells[cell] == wanted
        known, whole = ((areas[cell] * is_inside).sum(axis=1) for areas in (self.known, self.whole))
        return np.divide(known, whole, np.ones(len(known)), where=whole > 0)


class BlockSupport(NamedTuple):
    """The area of a block that has an estimate. `weights` are keyed by the power of s.

    `hold_plots` marks the `regions` that share the nugget of plots in them. `width` is twice the
    area over the perimeter. `memo` is a cache, shared with the same block under other predictors.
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
