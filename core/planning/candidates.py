"""The places within the blocks at which a new plot may be put."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..data.discs import on_discs
from ..data.ground import Ground
from ..data.region import Region
from ..data.sites import Sites
from ..targets.blocks import Blocks
from ..targets.patches import cut

# Even a small region offers a choice of places, but does not crowd out the others.
_FEWEST_IN_REGION = 3
_MOST_IN_SMALL_REGION = 6
# The grid is not refined below a crew's accuracy, in metres, nor beyond what memory holds.
_FINEST_STEP = 0.2
_MOST_LINES = 1_000_000
# Less area than this, in m², is a rest of the overlay and gets no place of its own.
_SCRAP = 0.5


class PlotDiscs(NamedTuple):
    """Plots of this `area`, in m², which reach over the borders of the `stands`."""

    area: float
    stands: Sequence[Region]


@dataclass(frozen=True, eq=False)
class SamplingFrame:
    """The regions of the blocks in which a plot may be put. `has_stands`: a map numbers them.

    With `discs`, each plot gets its shares in the stands and the classes.
    """

    regions: Sequence[Region]
    ground: Ground
    has_stands: bool
    discs: PlotDiscs | None = None

    @classmethod
    def of(cls, blocks: Blocks, has_stands: bool, discs: PlotDiscs | None = None) -> SamplingFrame:
        """The blocks' regions, less slivers and, with a stand map, what lies in no stand."""
        regions = [region for block in blocks.blocks for region in block if region.area > _SCRAP]
        regions = [region for region in regions if region.stand >= 0 or not has_stands]
        return cls(regions, blocks.ground, has_stands, discs)

    @property
    def area(self) -> float:
        """The regions' total area in m²."""
        return sum(region.area for region in self.regions)

    def grid(self, spacing: float) -> Sites:
        """The points of a square grid that lie in the blocks, each once."""
        xy, region = _lattice(self.regions, spacing, spacing * 1e-4)
        return self._sites(xy, region)

    def candidates(self, step: float, radius: float) -> Sites:
        """Candidate sites: a grid that keeps plots off borders, finer in regions that it misses."""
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
                xy, number = _lattice([self.regions[int(i)] for i in lacking], step, 0.4 * step)
                kept = _evenly_within(number, _MOST_IN_SMALL_REGION)
                places.append(xy[kept])
                owners.append(lacking[number[kept]])
                counts += np.bincount(owners[-1], minlength=len(counts))
        return self._sites(np.concatenate(places), np.concatenate(owners))

    def _sites(self, xy: Floats, region: Ints) -> Sites:
        """Describe candidate locations as sites, without repeats or an unknown drift."""
        first = np.sort(np.unique(xy[:, 0] + 1j * xy[:, 1], return_index=True)[1])
        stands = np.array([region.stand for region in self.regions], dtype=np.intp)
        stand, discs = stands[region[first]] if self.has_stands else None, self.discs
        sites = self.ground.describe(xy[first], stand, as_plots=discs is not None)
        if discs is not None and len(sites):
            sites = on_discs(sites, discs.stands, self.ground.stand_classes, discs.area)
        known = np.ones(len(sites), dtype=bool)
        for classes in sites.classes.values():
            known &= classes.codes >= 0
        for numbers in sites.numbers.values():
            known &= np.isfinite(numbers)
        return sites[known]


def with_every_class(kept: Ints, sites: Sites) -> Ints:
    """These indices of sites and that of the first site in each class, in ascending order."""
    firsts = [np.unique(c.codes, return_index=True)[1] for c in sites.classes.values()]
    return np.unique(np.concatenate([kept, *firsts]))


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


def thin_points(xy: Floats, distance: float) -> Ints:
    """The indices of points, taken in order, of which no two are within this distance."""
    free = np.ones(len(xy), dtype=bool)
    for point, close in enumerate(cKDTree(xy).query_ball_point(xy, distance)):
        if free[point]:
            free[close] = False
            free[point] = True
    return np.flatnonzero(free)
