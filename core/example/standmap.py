"""An irregular stand map.

Stands are groups of Voronoi cells, bent by two shears. A shear keeps areas, maps polygons to
polygons and is undone exactly, so the outlines, `stand_at` and `scatter` agree to rounding.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Voronoi, cKDTree

from ..arrays import Bools, Floats, Ints
from ..data.region import Region
from ..sampling.plotdensities import HECTARE

# Sizes as in a managed forest: stands of about three cells, whose borders bend every 35 m.
CELL_SPACING = 80.0
BEND_SPACING = 35.0
STAND_AREA = 2 * HECTARE
STANDS_PER_COMPARTMENT = 8


@dataclass(frozen=True, eq=False)
class Shear:
    """A map that moves points along `axis`, by a broken line in the other coordinate."""

    axis: int
    knots: Floats
    shifts: Floats

    def move(self, xy: Floats, sign: int = 1) -> Floats:
        """The points, (…, 2), sheared; `sign` −1 undoes it."""
        moved = np.array(xy, dtype=float)
        across = moved[..., 1 - self.axis]
        moved[..., self.axis] += sign * np.interp(across, self.knots, self.shifts)
        return moved

    def bend(self, edges: Floats) -> tuple[Floats, Ints]:
        """The pieces that the edges break into, and the edge that each came from."""
        start, end = edges[:, None, :2], edges[:, None, 2:]
        first, last = start[..., 1 - self.axis], end[..., 1 - self.axis]
        along = np.sort(np.clip((self.knots - first) / (last - first), 0, 1), axis=1)
        edge, knot = np.nonzero(np.diff(along, axis=1))
        corners = (1 - along[..., None]) * start + along[..., None] * end
        return np.hstack([self.move(corners[edge, knot + step]) for step in (0, 1)]), edge


class VoronoiStandMap:
    """Random stands of about 2 ha that fill about `area` m² around the origin. `borders` has a row
    (x₀, y₀, x₁, y₁) for every edge of a stand; `compartment` is each stand's, from 0."""

    def __init__(self, area: float, rng: np.random.Generator) -> None:
        reach = 2 * np.sqrt(area / np.pi) + 2 * CELL_SPACING
        lattice = np.arange(-reach, reach, CELL_SPACING)
        seeds = np.stack(np.meshgrid(lattice, lattice), axis=-1).reshape(-1, 2)
        seeds += rng.uniform(-0.5, 0.5, seeds.shape) * CELL_SPACING
        voronoi = Voronoi(seeds)
        pairs = voronoi.ridge_points

        wooded = _largest_patch(_blob(seeds, round(area / CELL_SPACING**2), rng), pairs)
        self._cell_stand = _grow(wooded, pairs, round(area / STAND_AREA), rng)
        self._seeds = cKDTree(seeds)
        kept = wooded[pairs].any(axis=1)
        ridges = voronoi.vertices[np.array(voronoi.ridge_vertices)[kept]].reshape(-1, 4)
        cells = _left_then_right(pairs[kept], seeds, ridges)
        sides = self._cell_stand[cells]

        ridge, side = np.nonzero(sides >= 0)
        self._triangles = np.hstack([seeds[cells[ridge, side]], ridges[ridge]]).reshape(-1, 3, 2)
        self._triangle_stand = sides[ridge, side]

        knots = np.arange(-1.5 * reach, 1.5 * reach, BEND_SPACING)
        self._shears = [Shear(axis, knots, _wiggle(len(knots), rng)) for axis in (0, 1)]
        is_border = sides[:, 0] != sides[:, 1]
        self.borders, self._sides = ridges[is_border], sides[is_border]
        for shear in self._shears:
            self.borders, source = shear.bend(self.borders)
            self._sides = self._sides[source]

        count = self._cell_stand.max() + 1
        neighbours = sides[(sides >= 0).all(axis=1)]
        compartments = max(1, round(count / STANDS_PER_COMPARTMENT))
        self.compartment = _grow(np.ones(count, dtype=bool), neighbours, compartments, rng)

    def __len__(self) -> int:
        return len(self.compartment)

    @cached_property
    def regions(self) -> list[Region]:
        """Each stand's polygon."""
        return [self._enclose(self._sides == stand, stand) for stand in range(len(self))]

    @cached_property
    def outline(self) -> Region:
        """The whole forest as one polygon, without its stands."""
        return self._enclose(self._sides >= 0, -1)

    def stand_at(self, xy: Floats) -> Ints:
        """The stand at each point, or −1 outside the forest."""
        for shear in reversed(self._shears):
            xy = shear.move(xy, -1)
        return self._cell_stand[self._seeds.query(xy)[1]]

    def scatter(self, densities: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Poisson points, at each stand's density per m², and their stands."""
        apex = self._triangles[:, 0]
        first, second = self._triangles[:, 1] - apex, self._triangles[:, 2] - apex
        counts = rng.poisson(np.abs(_cross(first, second)) / 2 * densities[self._triangle_stand])
        index = np.repeat(np.arange(len(counts)), counts)
        outward, sideways = rng.random((2, len(index), 1))
        xy = apex[index] + np.sqrt(outward) * (first[index] + sideways * (second - first)[index])
        for shear in self._shears:
            xy = shear.move(xy)
        return xy, self._triangle_stand[index]

    def _enclose(self, inside: Bools, stand: int) -> Region:
        """The region bounded by the borders that have the `inside` on just one side."""
        left, right = inside.T
        turned = self.borders[right & ~left][:, [2, 3, 0, 1]]
        return Region(np.concatenate([self.borders[left & ~right], turned]), stand)


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _left_then_right(pairs: Ints, seeds: Floats, ridges: Floats) -> Ints:
    """Order each pair of Voronoi seeds so that the one left of their ridge comes first."""
    on_left = _cross(ridges[:, 2:] - ridges[:, :2], seeds[pairs[:, 0]] - ridges[:, :2]) > 0
    return np.where(on_left[:, None], pairs, pairs[:, ::-1])


def _wiggle(count: int, rng: np.random.Generator) -> Floats:
    return np.convolve(rng.normal(0, 7, count), [0.5, 1, 1, 0.5], mode="same")


def _blob(seeds: Floats, count: int, rng: np.random.Generator) -> Bools:
    """The `count` seeds in a lobed shape around the origin."""
    lobes = np.arange(2, 7)
    angles = np.arctan2(seeds[:, 1:], seeds[:, :1]) * lobes + rng.uniform(0, 2 * np.pi, len(lobes))
    remoteness = np.hypot(*seeds.T) / (1 + np.cos(angles) @ (0.28 / lobes))
    return remoteness <= np.sort(remoteness)[count - 1]


def _graph(members: Bools, pairs: Ints, rng: np.random.Generator | None = None) -> sparse.spmatrix:
    """The links between members, of random length if there is a generator."""
    links = np.unique(np.sort(pairs[members[pairs].all(axis=1)], axis=1), axis=0).astype(np.int32)
    lengths = np.ones(len(links)) if rng is None else rng.uniform(1, 3, len(links))
    return sparse.csr_matrix((lengths, tuple(links.T)), shape=(len(members), len(members)))


def _largest_patch(members: Bools, pairs: Ints) -> Bools:
    """Which cells belong to the largest connected group of `members`."""
    _, patch = csgraph.connected_components(_graph(members, pairs), directed=False)
    return patch == np.bincount(patch[members]).argmax()


def _grow(members: Bools, pairs: Ints, groups: int, rng: np.random.Generator) -> Ints:
    """Split connected members into connected groups, numbered from 0; −1 for the rest."""
    starts = np.sort(rng.choice(np.flatnonzero(members), groups, replace=False))
    *_, source = csgraph.dijkstra(
        _graph(members, pairs, rng),
        directed=False,
        indices=starts,
        return_predecessors=True,
        min_only=True,
    )
    return np.where(members, np.searchsorted(starts, source), -1)
