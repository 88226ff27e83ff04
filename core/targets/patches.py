"""Regions cut by a grid into patches, each with its exact area and moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, chunks, ramps
from ..data.ground import Covariates, Ground
from ..data.region import Region
from ..data.sites import Sites
from ..progress import SILENT, Progress
from .lattice import Lattice

# Three nodes integrate the moments along an edge exactly.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
# The means of 1, u and u² over a whole cell.
_WHOLE = np.array([1, 0, 1 / 3])
# In a cell's own coordinates: its centre and its neighbours'.
_NEIGHBOURS = (-2.0, 0.0, 2.0)
_STEPS = np.arange(3)  # Their indices.
_ROUNDING = 1e-10  # A smaller share of a cell is rounding.
_PIXELS_AT_ONCE = 500_000  # Bounds the memory.


@dataclass(frozen=True, eq=False)
class Patches:
    """The parts of regions in the cells between the ascending lines `xs` and `ys`.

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
        parts = (self.region, self.row, self.column, self.moments)
        return Patches(self.xs, self.ys, *(part[index] for part in parts))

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

    def lattice(self, density: Floats) -> Lattice:
        """Weights at the centres of square cells that integrate a density, given by patch."""
        step = float(self.xs[1] - self.xs[0])
        stencils = self.node_weights(_NEIGHBOURS) * (step**2 * density)[:, None, None]
        i, j = self.column[:, None, None] + _STEPS[:, None], self.row[:, None, None] + _STEPS
        return Lattice.gather(i, j, stencils, np.array([self.xs[0], self.ys[0]]) - step / 2, step)

    def node_weights(self, nodes: tuple[float, ...]) -> Floats:
        """Weights (patches, 3, 3) at three values of u and v that integrate quadratics exactly."""
        return (self.moments.reshape(-1, 9) @ _moments_to_nodes(nodes)).reshape(-1, 3, 3)


@cache
def _moments_to_nodes(nodes: tuple[float, ...]) -> Floats:
    lagrange = np.linalg.inv(np.vander(nodes, increasing=True))
    return np.kron(lagrange, lagrange)


def describe_patches(
    regions: Sequence[Region], patches: Patches, ground: Ground, progress: Progress = SILENT
) -> tuple[Patches, Sites]:
    """The patches, shrunk by the share that the covariates have no data for, and sites at their
    centroids that hold the covariates' means over them."""
    stand = np.array([region.stand for region in regions], dtype=np.intp)[patches.region]
    sites = replace(ground, covariates=None).describe(patches.centroids, stand)
    if ground.covariates is None or not len(patches):
        return patches, sites
    known, means = _covariate_means(regions, patches, ground.covariates, progress)
    sites.numbers.update(means)
    shares = np.where(known > 0, np.minimum(known / patches.area, 1), 1)
    return replace(patches, moments=patches.moments * shares[:, None, None]), sites


def cut(regions: Sequence[Region], xs: Floats, ys: Floats, order: int = 3) -> Patches:
    """The regions' patches between the lines, with `order`² moments (1: the areas alone). By
    Green's theorem, a piece of edge adds to its cell and to all on its right."""
    region, row, column, u, v = _segments(regions, xs, ys)
    width = len(xs) + 1
    key = (region * len(ys) + row) * width + column + 1
    if not len(key):
        return Patches(xs, ys, key, key, key, np.zeros((0, order, order)))
    along = (1 + _GAUSS_NODES[:, None]) / 2
    u_nodes, v_nodes = u[0] + along * (u[1] - u[0]), v[0] + along * (v[1] - v[0])
    descent = _GAUSS_WEIGHTS[:, None] * (v[0] - v[1]) / 4
    heights = np.array([descent, descent * v_nodes, descent * v_nodes * v_nodes][:order])
    squares = u_nodes * u_nodes
    rests = np.array([(1 - u_nodes) / 2, (1 - squares) / 4, (1 - squares * u_nodes) / 6][:order])
    sorting = np.argsort(key, kind="stable")
    key, starts = np.unique(key[sorting], return_index=True)
    in_cell = np.add.reduceat(np.einsum("agi,bgi->iab", rests, heights)[sorting], starts)
    cover = np.add.reduceat(heights.sum(axis=1).T[sorting], starts)
    passed_on = np.cumsum(cover, axis=0)
    runs_on = (key[1:] // width == key[:-1] // width) & (passed_on[:-1, 0] > _ROUNDING)
    counts = np.append(np.where(runs_on, key[1:] - key[:-1], 1), 1)
    moments = np.repeat(_WHOLE[:order, None] * passed_on[:, None, :], counts, axis=0)
    moments[np.cumsum(counts) - counts] += in_cell - _WHOLE[:order, None] * cover[:, None, :]
    line, column = np.divmod(np.repeat(key, counts) + ramps(counts), width)
    region, row = np.divmod(line, len(ys))
    kept = (moments[:, 0, 0] > _ROUNDING) & (column > 0) & (column < len(xs))
    patches = Patches(xs, ys, region, row, column - 1, moments)
    return patches if kept.all() else patches[np.flatnonzero(kept)]


def cut_each(jobs: Sequence[tuple[Sequence[Region], Floats, Floats]]) -> list[Patches]:
    """`cut` for several sets of regions, each inside its own evenly spaced lines. One pass serves
    all, since a small block costs mostly the calls to numpy."""
    in_steps = [
        Region((region.edges - [xs[0], ys[0], xs[0], ys[0]]) / (xs[1] - xs[0]))
        for regions, xs, ys in jobs
        for region in regions
    ]
    lines = np.arange(max(max(len(xs), len(ys)) for _, xs, ys in jobs), dtype=float)
    together = cut(in_steps, lines, lines)
    firsts = np.cumsum([0, *(len(regions) for regions, _, _ in jobs)])
    bounds = np.searchsorted(together.region, firsts)
    parts = (together[start:stop] for start, stop in zip(bounds, bounds[1:]))
    return [
        Patches(xs, ys, part.region - first, part.row, part.column, part.moments)
        for (_, xs, ys), first, part in zip(jobs, firsts, parts)
    ]


def _segments(
    regions: Sequence[Region], xs: Floats, ys: Floats
) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """The edges split at the lines: region, row, column, and u and v of both ends, (2, segments).

    Segments left and right of the grid stay, in the columns −1 and len(xs) − 1.
    """
    edges = np.concatenate([np.empty((0, 4)), *(region.edges for region in regions)])
    owner = np.repeat(np.arange(len(regions)), [len(region.edges) for region in regions])
    edges, xs, ys = edges - [xs[0], ys[0], xs[0], ys[0]], xs - xs[0], ys - ys[0]
    start, run = edges[:, :2], edges[:, 2:] - edges[:, :2]
    numbers = np.arange(len(edges))
    edge_parts, share_parts = [numbers, numbers], [np.zeros(len(edges)), np.ones(len(edges))]
    for axis, lines in enumerate((xs, ys)):
        ends = edges[:, axis], edges[:, axis + 2]
        first = np.searchsorted(lines, np.minimum(*ends), "right")
        counts = np.maximum(np.searchsorted(lines, np.maximum(*ends)) - first, 0)
        edge = np.repeat(numbers, counts)
        edge_parts.append(edge)
        crossed = lines[first[edge] + ramps(counts)]
        share_parts.append((crossed - start[edge, axis]) / run[edge, axis])
    edge, share = np.concatenate(edge_parts), np.concatenate(share_parts)
    sorting = np.lexsort((share, edge))
    edge, share = edge[sorting], share[sorting]
    x, y = (start[edge] + share[:, None] * run[edge]).T
    row = np.searchsorted(ys, (y[:-1] + y[1:]) / 2, "right") - 1
    first = np.flatnonzero((edge[:-1] == edge[1:]) & (row >= 0) & (row < len(ys) - 1))
    both, row = np.array([first, first + 1]), row[first]
    column = np.searchsorted(xs, x[both].mean(axis=0), "right") - 1
    inner = np.minimum(np.maximum(column, 0), len(xs) - 2)
    u = 2 * (x[both] - xs[inner]) / (xs[inner + 1] - xs[inner]) - 1
    v = 2 * (y[both] - ys[row]) / (ys[row + 1] - ys[row]) - 1
    return owner[edge[first]], row, column, u, v


def _covariate_means(
    regions: Sequence[Region], patches: Patches, covariates: Covariates, progress: Progress
) -> tuple[Floats, dict[str, Floats]]:
    """Each patch's area with data, and the means there, from a cut along the pixels too."""
    grid, columns = covariates.grid, len(patches.xs)
    known = np.zeros(len(patches))
    sums: dict[str, Floats] = {}
    bounds = np.searchsorted(patches.region, np.arange(len(regions) + 1))
    for region, first, last in zip(regions, bounds, bounds[1:]):
        if first == last:
            continue
        span = slice(first, last)
        keys = patches.row[span] * columns + patches.column[span]
        xs = _with_pixels(patches.xs, patches.column[span], grid.left, grid.cell_width)
        ys = _with_pixels(patches.ys, patches.row[span], grid.top, grid.cell_height)
        for band in chunks(len(ys) - 1, _PIXELS_AT_ONCE // len(xs)):
            progress.update(first / len(patches))
            fine = cut([region], xs, ys[band.start : band.stop + 1], order=1)
            xy = fine.positions(0, 0)
            values = covariates.sample(xy) if len(xy) else {}
            has_data = np.isfinite(sum(values.values()))
            row = np.searchsorted(patches.ys, xy[:, 1]) - 1
            column = np.searchsorted(patches.xs, xy[:, 0]) - 1
            parent = np.minimum(np.searchsorted(keys, row * columns + column), len(keys) - 1)
            area = fine.area * has_data
            known[span] += np.bincount(parent, area, len(keys))
            for name, value in values.items():
                total = sums.setdefault(name, np.zeros(len(patches)))
                total[span] += np.bincount(parent, np.where(has_data, value, 0) * area, len(keys))
    divisor = np.where(known > 0, known, np.nan)
    return known, {name: total / divisor for name, total in sums.items()}


def _with_pixels(lines: Floats, cells: Ints, origin: float, size: float) -> Floats:
    """The lines around these cells, joined by the pixel borders between them."""
    lines = lines[cells.min() : cells.max() + 2]
    steps = np.arange(np.ceil((lines[0] - origin) / size), (lines[-1] - origin) / size)
    borders = origin + size * steps
    nearest = lines[np.clip(np.searchsorted(lines, borders - 1e-6), 0, len(lines) - 1)]
    return np.union1d(lines, borders[np.abs(borders - nearest) > 1e-6])
