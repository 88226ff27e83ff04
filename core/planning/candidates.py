"""The places within the blocks at which a new plot may be put."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..data.ground import Ground
from ..data.region import Region
from ..data.sites import Classes, Sites
from ..targets.patches import cut

_FEWEST_IN_REGION = 3
_MOST_IN_SMALL_REGION = 6
_FINEST_STEP = 0.2
_MOST_LINES = 1_000_000
# Less area than this, in m², is a rest of the overlay and gets no place of its own.
_SCRAP = 0.5


@dataclass(frozen=True, eq=False)
class Terrain:
    """The parts of the blocks that can hold plots. `has_stands`: a stand map numbers them."""

    regions: Sequence[Region]
    ground: Ground
    has_stands: bool

    @classmethod
    def of(cls, blocks: Sequence[Sequence[Region]], ground: Ground, has_stands: bool) -> Terrain:
        regions = [region for block in blocks for region in block if region.area > _SCRAP]
        return cls([r for r in regions if r.stand >= 0 or not has_stands], ground, has_stands)

    @property
    def area(self) -> float:
        return sum(region.area for region in self.regions)

    def grid(self, spacing: float) -> Sites:
        """The points of a square grid that lie in the blocks, each once."""
        xy, region = _lattice(self.regions, spacing, spacing * 1e-4)
        return self._sites(xy, region)

    def candidates(self, step: float, radius: float) -> Sites:
        """A grid that keeps plots off the borders, and is finer in regions that it misses."""
        xy, region = _lattice(self.regions, step, min(max(radius, 0.1), 0.4 * step))
        places, owners = [xy], [region]
        counts = np.bincount(region, minlength=len(self.regions))
        corners = np.concatenate([region.bounds for region in self.regions])
        finest = max(_FINEST_STEP, np.ptp(corners, axis=0).max() / _MOST_LINES)
        sides = np.sqrt([region.area for region in self.regions])
        while step > 2 * finest and (counts < _FEWEST_IN_REGION).any():
            step /= 2
            # A step that is far too wide for a region is not worth trying.
            lacking = np.flatnonzero((counts < _FEWEST_IN_REGION) & (sides > step))
            if len(lacking):
                xy, found = _lattice([self.regions[i] for i in lacking], step, 0.4 * step)
                kept = _evenly_within(found, _MOST_IN_SMALL_REGION)
                places.append(xy[kept])
                owners.append(lacking[found[kept]])
                counts += np.bincount(owners[-1], minlength=len(counts))
        return self._sites(np.concatenate(places), np.concatenate(owners))

    def _sites(self, xy: Floats, region: Ints) -> Sites:
        first = np.sort(np.unique(xy[:, 0] + 1j * xy[:, 1], return_index=True)[1])
        stands = np.array([region.stand for region in self.regions], dtype=np.intp)
        sites = self.ground.describe(xy[first], stands[region[first]] if self.has_stands else None)
        known = np.ones(len(sites), dtype=bool)
        for classes in sites.classes.values():
            known &= classes.codes >= 0
        for numbers in sites.numbers.values():
            known &= np.isfinite(numbers)
        return sites[known]


def _lattice(regions: Sequence[Region], step: float, clearance: float) -> tuple[Floats, Ints]:
    """Points whose square of this half side lies within a region, and that region's number."""
    corners = np.concatenate([region.bounds for region in regions])
    lines = []
    for low, high in zip(corners.min(axis=0), corners.max(axis=0)):
        count = int((high - low) / step) + 1
        centres = (low + high) / 2 + step * (np.arange(count) - (count - 1) / 2)
        lines.append(np.add.outer(centres, [-clearance, clearance]).ravel())
    patches = cut(regions, lines[0], lines[1], order=1)
    is_square = (patches.row % 2 == 0) & (patches.column % 2 == 0)
    inside = patches[np.flatnonzero(is_square & (patches.moments[:, 0, 0] > 1 - 1e-6))]
    return inside.positions(0, 0), inside.region


def _evenly_within(groups: Ints, most: int) -> Bools:
    """At most this many of each run of equal, ascending numbers."""
    counts = np.bincount(groups)[groups]
    rank = np.arange(len(groups)) - np.searchsorted(groups, groups)
    return (rank * most) % counts < most


def apart(xy: Floats, distance: float) -> Ints:
    """Points, taken in order, of which no two are nearer than this."""
    free = np.ones(len(xy), dtype=bool)
    for point, close in enumerate(cKDTree(xy).query_ball_point(xy, distance)):
        if free[point]:
            free[close] = False
            free[point] = True
    return np.flatnonzero(free)


def joined(first: Sites, second: Sites) -> Sites:
    """One set after the other. Both must have the same variables."""
    classes = {}
    for name, own in first.classes.items():
        other = second.classes[name]
        labels = tuple(dict.fromkeys([*own.labels, *other.labels]))
        classes[name] = Classes(np.append(own.codes, other.recoded(labels)), labels)
    numbers = {name: np.append(own, second.numbers[name]) for name, own in first.numbers.items()}
    stand = None
    if first.stand is not None and second.stand is not None:
        stand = np.append(first.stand, second.stand)
    return Sites(np.vstack([first.xy, second.xy]), classes=classes, numbers=numbers, stand=stand)
