"""A block cut into patches by a lattice that suits it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..data.ground import Ground
from ..data.rasters import Raster
from ..data.region import Region
from ..data.sites import Sites
from ..progress import Progress
from .base import Integrands
from .parcels import describe_patches
from .patches import Patches, cut_each

# A block gets about so many patches if it is large, and never more than the next two allow.
_MANY_PATCHES = 20_000
_MOST_PATCHES = 300_000
_MOST_LINES = 200_000
# Small blocks are cut together, up to arrays that stay in the processor's cache.
_CELLS_AT_ONCE = 30_000
# Less area than this, in m², is none.
_NO_AREA = 1e-6


@dataclass(frozen=True, eq=False)
class BlockLayout:
    """A block's `patches` that have an estimate, with a site and a drift row for each.

    `width` is twice the block's area over its perimeter.
    """

    regions: Sequence[Region]
    patches: Patches
    sites: Sites
    rows: Floats
    width: float
    covariates: Sequence[Raster]


class Cuts(dict):
    """Patches and sites by (block, step), kept for the next predictor while there is room."""

    def __init__(self, room: int) -> None:
        self._room = room

    def keep(self, key: tuple[int, float], patches: Patches, sites: Sites) -> None:
        """Store a cut, unless that would exceed the room, which is counted in patches."""
        if len(patches) <= self._room:
            self[key] = patches, sites
            self._room -= len(patches)


class _Plan(NamedTuple):
    """How the block with this `number` is to be cut."""

    number: int
    regions: Sequence[Region]
    xs: Floats
    ys: Floats
    width: float
    step: float


def lay_out(
    blocks: Sequence[Sequence[Region]],
    ground: Ground,
    integrands: Integrands,
    cuts: Cuts,
    progress: Progress,
) -> Iterator[tuple[int, BlockLayout]]:
    """The number and the layout of each block that has some area with an estimate."""
    for plans in _batches(blocks, integrands):
        jobs = [(p.regions, p.xs, p.ys) for p in plans if (p.number, p.step) not in cuts]
        fresh = iter(cut_each(jobs) if jobs else ())
        for plan in plans:
            stretch = progress.part(plan.number / len(blocks), (plan.number + 1) / len(blocks))
            stretch.update(0)
            if (key := (plan.number, plan.step)) in cuts:
                patches, sites = cuts[key]
            else:
                patches = next(fresh)
                sites, shares = describe_patches(plan.regions, patches, ground, stretch)
                patches = patches.scaled(shares)
                cuts.keep(key, patches, sites)
            rows = integrands.rows(sites)
            known = np.flatnonzero(~np.isnan(rows[:, :1].sum(axis=1)))
            if len(known) < len(rows):
                patches, sites, rows = patches[known], sites[known], rows[known]
            if len(known):
                layout = BlockLayout(
                    plan.regions, patches, sites, rows, plan.width, ground.covariates
                )
                yield plan.number, layout


def _batches(blocks: Sequence[Sequence[Region]], integrands: Integrands) -> Iterator[list[_Plan]]:
    batch, cells = [], 0
    for number, regions in enumerate(blocks):
        regions = [region for region in regions if region.area > _NO_AREA]
        if not regions:
            continue
        corners = np.concatenate([region.bounds for region in regions])
        low, high = corners.min(axis=0), corners.max(axis=0)
        step, width = _step(regions, float((high - low).max()), integrands)
        xs, ys = (
            step * np.arange(np.floor(start / step), np.ceil(end / step) + 1)
            for start, end in zip(low, high)
        )
        batch.append(_Plan(number, regions, xs, ys, width, step))
        cells += len(xs) * len(ys)
        if cells > _CELLS_AT_ONCE:
            yield batch
            batch, cells = [], 0
    if batch:
        yield batch


def _step(regions: Sequence[Region], extent: float, integrands: Integrands) -> tuple[float, float]:
    """The lattice's step, a power of 2 so that neighbours share lines, and the block's width.

    Errors arise along borders, so the step must be small against the block's width, or else
    against the range and the plot spacing.
    """
    edges = np.concatenate([region.edges for region in regions])
    perimeter = float(np.hypot(*(edges[:, 2:] - edges[:, :2]).T).sum())
    area = sum(region.area for region in regions)
    width, scale = 2 * area / perimeter, min(integrands.shortest_scale, integrands.spacing)
    by_width = min(width / 8, max(scale / 2, width / 16), integrands.spacing / 3)
    # The errors of a long border average out.
    by_area = min(np.sqrt(area / _MANY_PATCHES), width / 4, integrands.spacing / 2)
    wanted = max(by_width, by_area, min(scale / 6, extent / 24))
    affordable = max(np.sqrt(area / _MOST_PATCHES), perimeter / _MOST_PATCHES, extent / _MOST_LINES)
    return 2.0 ** max(np.floor(np.log2(wanted)), np.ceil(np.log2(affordable))), width
