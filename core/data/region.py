"""A polygon as directed edges, and its overlap with circles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, chunks


@dataclass(frozen=True, eq=False)
class Region:
    """An area within one stand (−1: in none). `edges`, shape (edges, 4), has rows (x₀, y₀, x₁, y₁)
    with the inside on their left."""

    edges: Floats
    stand: int = -1

    @classmethod
    def from_polygons(cls, polygons: Sequence[Sequence[Any]], stand: int = -1) -> Region:
        """The region of valid, disjoint polygons, each its outer ring and then its holes. A ring
        has the shape (k, 2), open or closed, in either direction."""
        edges: list[Floats] = [np.empty((0, 4))]
        for rings in polygons:
            for index, ring in enumerate(rings):
                start = np.asarray(ring, dtype=float).reshape(-1, 2)
                forward = np.hstack([start, np.concatenate([start[1:], start[:1]])])
                is_forward = (_signed_area(forward) > 0) == (index == 0)
                edges.append(forward if is_forward else forward[:, [2, 3, 0, 1]])
        joined = np.concatenate(edges)
        return cls(joined[(joined[:, :2] != joined[:, 2:]).any(axis=1)], stand)

    @cached_property
    def area(self) -> float:
        """The area in square metres, by the shoelace formula."""
        return _signed_area(self.edges)

    @cached_property
    def bounds(self) -> Floats:
        """The lower left and upper right corners, shape (2, 2)."""
        x, y = self.edges[:, 0], self.edges[:, 1]
        return np.array([[x.min(), y.min()], [x.max(), y.max()]])

    @cached_property
    def perimeter(self) -> float:
        """The length of all edges, in metres."""
        x0, y0, x1, y1 = self.edges.T
        return float(np.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2).sum())

    def disc_overlaps(self, centres: Floats, radius: float | Floats) -> Floats:
        """The exact area that each disc at `centres`, (n, 2), has inside the region: (n,)."""
        overlaps = np.zeros(len(centres))
        if not len(self.edges):
            return overlaps
        radii = np.broadcast_to(radius, len(centres))[:, None]
        low, high = self.bounds
        near = np.flatnonzero(((centres > low - radii) & (centres < high + radii)).all(axis=1))
        for chunk in chunks(len(near), 100_000 // len(self.edges)):
            index = near[chunk]
            is_close, is_inside = _beside_edges(self.edges, centres[index], radii[index])
            overlaps[index] = is_inside * np.pi * radii[index, 0] ** 2
            if len(index := index[is_close]):
                overlaps[index] = _fan_overlaps(self.edges, centres[index], radii[index])
        return overlaps


def with_unshared_edges(regions: Sequence[Region]) -> Ints:
    """The indices of the regions with an edge along which no single other one runs back."""
    edges = np.concatenate([np.empty((0, 4)), *(region.edges for region in regions)])
    # An edge and its reverse have the same middle, so they come next to each other.
    order = np.argsort(edges[:, 0] + edges[:, 2] + np.pi * (edges[:, 1] + edges[:, 3]))
    reverses = np.ones(len(order[1:]), dtype=bool)
    for column, opposite in enumerate((2, 3, 0, 1)):
        reverses &= edges[order[1:], column] == edges[order[:-1], opposite]
    runs = np.pad(reverses, 2)
    pairs = runs[1:-1] & ~runs[:-2] & ~runs[2:]
    unshared = order[~(pairs[1:] | pairs[:-1])[: len(order)]]
    ends = np.cumsum([len(region.edges) for region in regions])
    return np.unique(np.searchsorted(ends, unshared, side="right"))


def overlapping_discs(
    groups: Sequence[Sequence[Region]], centres: Floats, radius: float
) -> Iterator[tuple[Ints, Floats]]:
    """For each group of regions, the indices of the discs near it, and their areas inside it."""
    bounds = np.reshape([region.bounds for group in groups for region in group], (-1, 2, 2))
    reach = np.ptp(bounds, axis=1).max(axis=1) / 2 + radius
    tree = cKDTree(centres) if len(bounds) and len(centres) else None
    near = iter(tree.query_ball_point(bounds.mean(axis=1), reach, p=np.inf) if tree else ())
    for group in groups:
        areas: dict[int, float] = {}
        for region, discs in zip(group, near):
            for disc, area in zip(
                discs, region.disc_overlaps(centres[discs], radius) if discs else ()
            ):
                areas[disc] = areas.get(disc, 0) + area
        yield np.array(list(areas), dtype=np.intp), np.array(list(areas.values()))


def z_order(xy: Floats) -> Ints:
    """The order of places along a Z curve, on which consecutive ones lie close together."""
    if not len(xy):
        return np.zeros(0, dtype=np.intp)
    x, y = ((xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1) * 65535).astype(np.int64).T
    keys = sum((x >> bit & 1) << 2 * bit | (y >> bit & 1) << 2 * bit + 1 for bit in range(16))
    return np.argsort(keys, kind="stable")


def _signed_area(edges: Floats) -> float:
    """The area that the edges enclose, positive if they run anticlockwise."""
    if not len(edges):
        return 0.0
    x0, y0, x1, y1 = (edges - edges[0, [0, 1, 0, 1]]).T
    return float(np.sum(x0 * y1 - x1 * y0) / 2)


def _beside_edges(edges: Floats, centres: Floats, radii: Floats) -> tuple[Bools, Bools]:
    """Whether each disc comes near an edge; and, if it does not, whether it is inside."""
    x0, y0, x1, y1 = edges.T
    x, y = centres[:, :1], centres[:, 1:]
    disc, edge = np.nonzero((np.minimum(y0, y1) < y + radii) & (np.maximum(y0, y1) > y - radii))
    x0, y0, x1, y1 = (edges[edge] - np.tile(centres, 2)[disc]).T
    is_close = (np.minimum(x0, x1) < radii[disc, 0]) & (np.maximum(x0, x1) > -radii[disc, 0])
    winding = np.bincount(disc, (x0 > 0) * ((y1 > 0) * 1 - (y0 > 0)), len(x))
    return np.bincount(disc, is_close, len(x)) > 0, winding > 0


def _fan_overlaps(edges: Floats, centres: Floats, radii: Floats) -> Floats:
    """Sum each disc's signed overlap with the triangles from its centre to the edges."""
    run, rise = (edges[:, 2:] - edges[:, :2]).T
    length = np.hypot(run, rise)
    x, y = edges[:, 0] - centres[:, :1], edges[:, 1] - centres[:, 1:]
    offset = (x * rise - y * run) / length
    first = (x * run + y * rise) / length
    last = first + length
    half_chord = np.sqrt(np.maximum(radii**2 - offset**2, 0))
    enter, leave = np.clip(first, -half_chord, half_chord), np.clip(last, -half_chord, half_chord)
    height = np.abs(offset)
    whole_angle = np.arctan2(last, height) - np.arctan2(first, height)
    chord_angle = np.arctan2(leave, height) - np.arctan2(enter, height)
    sectors = np.sign(offset) * radii**2 * (whole_angle - chord_angle)
    return np.maximum((offset * (leave - enter) + sectors).sum(axis=1) / 2, 0)
