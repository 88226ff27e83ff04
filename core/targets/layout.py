"""Blocks cut into patches, all in one pass, each by a lattice that suits it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..data.region import Region
from .base import Integrands
from .lattice import DENSE_SIDE, Lattice
from .parcels import ParcelGrid, Parcels
from .patches import NEIGHBOURS, cut

# A block gets about so many patches if it is large, and never more than the next two allow.
_MANY_PATCHES = 20_000
_MOST_PATCHES = 300_000
_MOST_LINES = 200_000
# The automatic model's many structures are slow to integrate. If the nugget is at least this share
# of the signal, a step this many times as long changes a block's error by less than 0.2%.
_AMPLE_NUGGET, _COARSER = 0.1, 4
# The bits of a key that hold a column, and a row.
_BITS = 21


@dataclass(frozen=True, eq=False)
class Outlines:
    """Blocks that have an area: all their `regions`, and the index of each one's `block`."""

    regions: Sequence[Region]
    block: Ints

    @cached_property
    def firsts(self) -> Ints:
        """Where each block's regions start, and where the last one's end."""
        return np.searchsorted(self.block, np.arange(self.block[-1] + 2))

    @cached_property
    def bounds(self) -> Floats:
        """The blocks' lower left and upper right corners, (2, blocks, 2)."""
        corners, starts = np.array([region.bounds for region in self.regions]), self.firsts[:-1]
        low, high = corners[:, 0], corners[:, 1]
        return np.array([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)])

    @cached_property
    def area(self) -> Floats:
        """Each block's area, in m²."""
        return np.bincount(self.block, [region.area for region in self.regions])

    @cached_property
    def perimeter(self) -> Floats:
        """The summed perimeters of each block's regions, in metres."""
        return np.bincount(self.block, [region.perimeter for region in self.regions])

    @property
    def width(self) -> Floats:
        """Twice each block's area over its perimeter."""
        return 2 * self.area / self.perimeter

    def exponents(self, integrands: Integrands, side: float, filled: Floats) -> Ints:
        """Choose each block's lattice step, as `side` · 2 ** exponent, so that patches and parcels
        nest.

        Errors arise along borders, so the step must be small against the block's width, or else
        against the range and the plot spacing. `filled` is each block's share that has data.
        """
        width, extent = self.width, np.ptp(self.bounds, axis=0).max(axis=1)
        covariance, spacing = integrands.covariances[0], integrands.spacing
        scale = min(integrands.shortest_scale, spacing)
        by_width = np.minimum(width / 8, np.maximum(scale / 2, width / 16)).clip(max=spacing / 3)
        # The errors of a long border average out.
        by_area = np.minimum(np.sqrt(self.area / _MANY_PATCHES), width / 4).clip(max=spacing / 2)
        by_scale = np.minimum(integrands.shortest_scale / 6, extent / 24)
        has_nugget = covariance.nugget > _AMPLE_NUGGET * covariance.signal_variance
        if integrands.plot_area and has_nugget and covariance.has_many_structures:
            by_scale *= np.maximum(_COARSER * np.sqrt(filled), 1)
        by_scale = by_scale.clip(max=spacing / 6)
        wanted = np.max([by_width, by_area, by_scale], axis=0)
        limits = np.sqrt(self.area / _MOST_PATCHES), self.perimeter / _MOST_PATCHES
        affordable = np.max([*limits, extent / _MOST_LINES], axis=0)
        exponents = np.floor(np.log2(wanted / side)), np.ceil(np.log2(affordable / side))
        return np.maximum(*exponents).astype(np.intp)


class Pieces(NamedTuple):
    """Where patches and parcels meet: the index of either, and the area with data in m²."""

    patch: Ints
    parcel: Ints
    area: Floats


class Layout:
    """The patches of some blocks. `patches` count in steps from each block's `corner`, (blocks, 2).

    Each patch has the index of its `block`, ascending, and an `area` in m².
    """

    def __init__(self, outlines: Outlines, grid: ParcelGrid, exponents: Ints) -> None:
        self.outlines, self._exponents = outlines, exponents
        self.steps = grid.side * 2.0**exponents
        low, high = (outlines.bounds - grid.corner) / self.steps[:, None]
        self._first = np.floor(low).astype(np.intp)
        self.corner = grid.corner + self._first * self.steps[:, None]
        # A patch also weighs on its neighbours' nodes.
        self._shapes = np.ceil(high).astype(np.intp) - self._first + 2
        shifts = np.tile(self.corner, 2)
        in_steps = [
            Region((region.edges - shifts[block]) / self.steps[block])
            for region, block in zip(outlines.regions, outlines.block)
        ]
        lines = np.arange(self._shapes.max() - 1.0)
        patches = cut(in_steps, lines, lines)
        self.block = outlines.block[patches.region]
        # Rounding may leave a trace beyond a block's last line.
        cells = np.column_stack([patches.column, patches.row])
        inside = (cells < self._shapes[self.block] - 2).all(axis=1)
        self.patches = patches if inside.all() else patches[inside]
        self.block = self.block[inside]
        self.area = self.patches.moments[:, 0, 0] * self.steps[self.block] ** 2
        self.firsts = np.searchsorted(self.block, np.arange(len(exponents) + 1))

    @cached_property
    def centroids(self) -> Floats:
        """The patches' centres of gravity on the map, (patches, 2)."""
        return self.corner[self.block] + self.patches.centroids * self.steps[self.block, None]

    def pieces(self, parcels: Parcels) -> Pieces:
        """The patches that lie in these parcels, and the parcels that lie in a patch."""
        patches, everything = self.patches, np.arange(len(self.patches))
        if parcels.cell is None:
            return Pieces(everything, patches.region, self.area)
        # Both count from the block's corner, in the larger of the two squares.
        finer, coarser = np.maximum(-self._exponents, 0)[:, None], self._exponents.clip(0)[:, None]
        origin, block = self._first >> finer, self.outlines.block[parcels.region]
        cells = np.column_stack([patches.column, patches.row]) + self._first[self.block]
        of_patches = _keys(patches.region, (cells >> finer[self.block]) - origin[self.block])
        of_parcels = _keys(parcels.region, (parcels.cell >> coarser[block]) - origin[block])
        small = everything[self._exponents[self.block] <= 0]
        inner, holder = _matches(of_patches[small], of_parcels)
        held = np.flatnonzero(self._exponents[block] > 0)
        parcel, patch = _matches(of_parcels[held], of_patches)
        areas = self.area[small[inner]] * parcels.share[holder], parcels.area[held[parcel]]
        patch, parcel = np.append(small[inner], patch), np.append(holder, held[parcel])
        return Pieces(patch, parcel, np.append(*areas))

    def lattices(self, density: Floats) -> list[Lattice]:
        """For each block, the weights that integrate a `density` that is given by patch."""
        to_nodes, starts = self._to_nodes
        flat = to_nodes @ density
        lattices = []
        for block, (step, shape) in enumerate(zip(self.steps.tolist(), self._shapes.tolist())):
            if max(shape) <= DENSE_SIDE:
                weights = flat[starts[block] : starts[block + 1]].reshape(shape)
            else:
                span = slice(*self.firsts[block : block + 2])
                weights = self.patches[span].lattice(density[span] * step**2).weights
            lattices.append(Lattice(weights, self.corner[block] - step / 2, step))
        return lattices

    @cached_property
    def _to_nodes(self) -> tuple[Any, Ints]:
        """The matrix from densities to all dense lattices' weights, and where each starts."""
        is_dense = self._shapes.max(axis=1) <= DENSE_SIDE
        # The patches of sparse lattices all fall on nine spare nodes.
        starts = np.append(0, np.cumsum(np.where(is_dense, self._shapes.prod(axis=1), 9)))
        patches, height = self.patches, np.where(is_dense, self._shapes[:, 1], 3)[self.block]
        first = starts[self.block] + (patches.column * height + patches.row) * is_dense[self.block]
        across, up = np.divmod(np.arange(9, dtype=np.int32), 3)
        nodes = np.multiply.outer(height.astype(np.int32), across) + up
        nodes += first.astype(np.int32)[:, None]
        weights = patches.node_weights(NEIGHBOURS).reshape(-1, 9)
        weights *= self.steps[self.block, None] ** 2
        entries = weights.ravel(), nodes.ravel(), np.arange(0, nodes.size + 1, 9, dtype=np.int32)
        return sparse.csc_matrix(entries, (starts[-1], len(patches))), starts


def _keys(region: Ints, cell: Ints) -> Ints:
    """Pack a region's index and a cell's column and row into one sortable integer."""
    return (((region.astype(np.int64) << _BITS) + cell[:, 1]) << _BITS) + cell[:, 0]


def _matches(wanted: Ints, keys: Ints) -> tuple[Ints, Ints]:
    """The indices of the `wanted` that are among the `keys`, and where they are there."""
    if not (len(keys) and len(wanted)):
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp)
    order = np.argsort(keys, kind="stable")
    position = order[np.searchsorted(keys[order[:-1]], wanted)]
    matched = np.flatnonzero(keys[position] == wanted)
    return matched, position[matched]
