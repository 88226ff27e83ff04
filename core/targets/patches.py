"""Regions cut by a grid into patches, each with its exact area and moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, ramps
from ..data.region import Region
from .lattice import Lattice

_gauss = cache(np.polynomial.legendre.leggauss)
# The means of 1, u and u² over a whole cell.
_WHOLE = np.array([1, 0, 1 / 3])
# In a cell's own coordinates: its centre and its neighbours'.
NEIGHBOURS = (-2.0, 0.0, 2.0)
_STEPS = np.arange(3)  # Their indices.
_ROUNDING = 1e-10  # A smaller share of a cell is rounding.


@dataclass(frozen=True, eq=False)
class Patches:
    """The overlaps of regions with the cells between the ascending lines `xs` and `ys`.

    `moments[i, a, b]` is the integral of uᵃ·vᵇ over patch i, over its cell's area, where u and v
    run from −1 to 1 across the cell. Patches are in the order of (region, row, column).
    """

    xs: Floats
    ys: Floats
    region: Ints
    row: Ints
    column: Ints
    moments: Floats

    def __len__(self) -> int:
        return len(self.region)

    def __getitem__(self, index: Any) -> Patches:
        columns = (self.region, self.row, self.column, self.moments)
        return Patches(self.xs, self.ys, *(each[index] for each in columns))

    @cached_property
    def _cells(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each patch's cell: its left and bottom, width and height."""
        left, bottom = self.xs[self.column], self.ys[self.row]
        return left, bottom, self.xs[self.column + 1] - left, self.ys[self.row + 1] - bottom

    @cached_property
    def area(self) -> Floats:
        """Each patch's area in m², shape (patches,)."""
        return self.moments[:, 0, 0] * self._cells[2] * self._cells[3]

    def positions(self, u: Floats | float, v: Floats | float) -> Floats:
        """The point (u, v) of each patch's cell, in map coordinates: shape (patches, 2)."""
        left, bottom, width, height = self._cells
        return np.column_stack([left + (1 + u) / 2 * width, bottom + (1 + v) / 2 * height])

    @property
    def centroids(self) -> Floats:
        """The centres of gravity, shape (patches, 2)."""
        means = self.moments[:, [1, 0], [0, 1]] / self.moments[:, :1, 0]
        return self.positions(*np.minimum(np.maximum(means, -1), 1).T)

    @property
    def half_sides(self) -> Floats:
        """Half the sides of a rectangle of each patch's area and its cell's shape: (n, 2)."""
        return np.column_stack(self._cells[2:]) / 2 * np.sqrt(self.moments[:, :1, 0])

    def lattice(self, density: Floats) -> Lattice:
        """Weights at the centres of square cells that integrate a density, given by patch."""
        step = float(self.xs[1] - self.xs[0])
        stencils = self.node_weights(NEIGHBOURS) * (step**2 * density)[:, None, None]
        i, j = self.column[:, None, None] + _STEPS[:, None], self.row[:, None, None] + _STEPS
        return Lattice.gather(i, j, stencils, np.array([self.xs[0], self.ys[0]]) - step / 2, step)

    def node_weights(self, nodes: tuple[float, ...]) -> Floats:
        """Weights (patches, 3, 3) at three values of u and v that integrate quadratics exactly."""
        return (self.moments.reshape(-1, 9) @ _moments_to_nodes(nodes)).reshape(-1, 3, 3)


@cache
def _moments_to_nodes(nodes: tuple[float, ...]) -> Floats:
    """The matrix that turns a patch's nine moments into weights at 3 × 3 nodes."""
    lagrange = np.linalg.inv(np.vander(nodes, increasing=True))
    return np.kron(lagrange, lagrange)


def cut(regions: Sequence[Region], xs: Floats, ys: Floats, order: int = 3) -> Patches:
    """The regions' patches between the lines, with `order`² moments (1: the areas alone)."""
    key, counts, first, rest = _border_cells(regions, xs, ys, order)
    moments = np.repeat(rest, counts, axis=0)
    moments[np.cumsum(counts) - counts] = first
    line, column = np.divmod(key, len(xs) + 1)
    region, row = (each.repeat(counts) for each in np.divmod(line, len(ys)))
    column = column.repeat(counts) + ramps(counts)
    kept = (moments[:, 0, 0] > _ROUNDING) & (column > 0) & (column < len(xs))
    patches = Patches(xs, ys, region, row, column - 1, moments)
    return patches if kept.all() else patches[np.flatnonzero(kept)]


def runs(
    regions: Sequence[Region], xs: Floats, ys: Floats
) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """Cut the regions by the grid, as runs of cells along a row that have the same share in a
    region.

    Returns each run's region, its row, the columns at which it starts and stops, and that share.
    """
    key, counts, first, rest = _border_cells(regions, xs, ys, 1)
    line, column = np.divmod(key, len(xs) + 1)
    start, stop = (
        np.column_stack(ends).ravel().clip(0, len(xs) - 1)
        for ends in ((column - 1, column), (column, column + counts - 1))
    )
    share = np.column_stack([first.ravel(), rest.ravel()]).ravel()
    kept = np.flatnonzero((share > _ROUNDING) & (start < stop))
    region, row = np.divmod(line[kept // 2], len(ys))
    return region, row, start[kept], stop[kept], share[kept]


def _border_cells(
    regions: Sequence[Region], xs: Floats, ys: Floats, order: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """The moments of the cells that the regions' edges cross, by Green's theorem.

    Each segment of an edge adds to its own cell and to all on its right. For each crossed cell,
    this returns its key, the number of cells up to the next crossed one, its moments, and the
    moments of each cell in between.
    """
    region, row, column, u, v = _segments(regions, xs, ys)
    width = len(xs) + 1
    key = (region * len(ys) + row) * width + column + 1
    if not len(key):
        return key, key, np.zeros((0, order, order)), np.zeros((0, order, order))
    sorting = np.argsort(key, kind="stable")
    key, u, v = key[sorting], u.take(sorting, axis=1), v.take(sorting, axis=1)
    starts = np.append(0, np.flatnonzero(np.diff(key)) + 1)
    # So many Gauss nodes integrate the moments along an edge exactly.
    nodes, weights = _gauss(order)
    along = (1 + nodes[:, None]) / 2
    u_nodes, v_nodes = u[0] + along * (u[1] - u[0]), v[0] + along * (v[1] - v[0])
    heights, powers = [weights[:, None] * (v[0] - v[1]) / 4], [u_nodes]
    for _ in range(order - 1):
        heights.append(heights[-1] * v_nodes)
        powers.append(powers[-1] * u_nodes)
    rests = np.array([(1 - power) / (2 * a) for a, power in enumerate(powers, 1)])
    in_cell = np.add.reduceat(np.einsum("agi,bgi->abi", rests, heights), starts, axis=2)
    cover = np.add.reduceat(np.sum(heights, axis=1), starts, axis=1)
    key, passed_on = key[starts], np.cumsum(cover, axis=1)
    runs_on = (key[1:] // width == key[:-1] // width) & (passed_on[0, :-1] > _ROUNDING)
    counts = np.append(np.where(runs_on, key[1:] - key[:-1], 1), 1)
    whole = _WHOLE[:order, None, None]
    first, rest = in_cell + whole * (passed_on - cover), whole * passed_on
    return key, counts, np.moveaxis(first, 2, 0), np.moveaxis(rest, 2, 0)


def _segments(
    regions: Sequence[Region], xs: Floats, ys: Floats
) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """The edges split at the lines: region, row, column, and u and v of both ends, (2, segments).

    Segments left and right of the grid stay, in the columns −1 and len(xs) − 1.
    """
    edges = np.concatenate([np.empty((0, 4)), *(region.edges for region in regions)])
    owner = np.repeat(np.arange(len(regions)), [len(region.edges) for region in regions])
    edges, xs, ys = edges - [xs[0], ys[0], xs[0], ys[0]], xs - xs[0], ys - ys[0]
    within = (edges[:, 1::2] > 0).any(axis=1) & (edges[:, 1::2] < ys[-1]).any(axis=1)
    edges, owner = edges[within], owner[within]
    start, run = edges[:, :2], edges[:, 2:] - edges[:, :2]
    numbers = np.arange(len(edges))
    split_edges, split_shares = [numbers, numbers], [np.zeros(len(edges)), np.ones(len(edges))]
    for axis, lines in enumerate((xs, ys)):
        ends = edges[:, axis], edges[:, axis + 2]
        first = np.searchsorted(lines, np.minimum(*ends), "right")
        counts = np.maximum(np.searchsorted(lines, np.maximum(*ends)) - first, 0)
        edge = np.repeat(numbers, counts)
        split_edges.append(edge)
        crossed = lines[first[edge] + ramps(counts)]
        split_shares.append((crossed - start[edge, axis]) / run[edge, axis])
    edge, share = np.concatenate(split_edges), np.concatenate(split_shares)
    sorting = np.argsort(2 * edge + share, kind="stable")
    edge, share = edge[sorting], share[sorting]
    x, y = (start[:, axis][edge] + share * run[:, axis][edge] for axis in (0, 1))
    row = np.searchsorted(ys, (y[:-1] + y[1:]) / 2, "right") - 1
    first = np.flatnonzero((edge[:-1] == edge[1:]) & (row >= 0) & (row < len(ys) - 1))
    both, row = np.array([first, first + 1]), row[first]
    column = np.searchsorted(xs, x[both].mean(axis=0), "right") - 1
    inner = np.minimum(np.maximum(column, 0), len(xs) - 2)
    u = 2 * (x[both] - xs[inner]) / (xs[inner + 1] - xs[inner]) - 1
    v = 2 * (y[both] - ys[row]) / (ys[row + 1] - ys[row]) - 1
    return owner[edge[first]], row, column, u, v
