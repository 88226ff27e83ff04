"""A block cut into patches by a lattice that suits it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..data.ground import Covariates, Ground
from ..data.region import Region
from ..data.sites import Sites
from ..progress import SILENT, Progress
from .base import Frame
from .patches import Patches, survey

_MANY_PATCHES = 20_000
_MOST_PATCHES = 300_000
_MOST_LINES = 200_000
# Less area than this, in m², is none.
_NO_AREA = 1e-6


@dataclass(frozen=True, eq=False)
class Layout:
    """A block cut into patches, less those with no estimate."""

    regions: Sequence[Region]
    patches: Patches
    sites: Sites
    rows: Floats
    step: float
    width: float
    covariates: Covariates | None

    @classmethod
    def of(
        cls, regions: Sequence[Region], ground: Ground, frame: Frame, progress: Progress = SILENT
    ) -> Layout | None:
        progress.update(0)
        regions = [region for region in regions if region.area > _NO_AREA]
        if not regions:
            return None
        corners = np.concatenate([region.bounds for region in regions])
        low, high = corners.min(axis=0), corners.max(axis=0)
        step, width = _step(regions, float((high - low).max()), frame)
        xs, ys = (
            step * np.arange(np.floor(start / step), np.ceil(end / step) + 1)
            for start, end in zip(low, high)
        )
        patches, sites = survey(regions, xs, ys, ground, progress)
        rows = frame.rows(sites)
        known = np.flatnonzero(~np.isnan(rows[:, :1].sum(axis=1)))
        if not len(known):
            return None
        if len(known) < len(rows):
            patches, sites, rows = patches[known], sites[known], rows[known]
        return cls(regions, patches, sites, rows, step, width, ground.covariates)


def _step(regions: Sequence[Region], extent: float, frame: Frame) -> tuple[float, float]:
    """The lattice's step, a power of 2 so that neighbours share lines, and the block's width.

    Errors arise along borders, so the step must be small against the block's width, or else
    against the range and the plot spacing.
    """
    edges = np.concatenate([region.edges for region in regions])
    perimeter = float(np.hypot(*(edges[:, 2:] - edges[:, :2]).T).sum())
    area = sum(region.area for region in regions)
    width, scale = 2 * area / perimeter, min(frame.shortest_scale, frame.spacing)
    by_width = min(width / 8, max(scale / 2, width / 16), frame.spacing / 3)
    # The errors of a long border average out.
    by_area = min(np.sqrt(area / _MANY_PATCHES), width / 4, frame.spacing / 2)
    wanted = max(by_width, by_area, min(scale / 6, extent / 24))
    affordable = max(np.sqrt(area / _MOST_PATCHES), perimeter / _MOST_PATCHES, extent / _MOST_LINES)
    return 2.0 ** max(np.floor(np.log2(wanted)), np.ceil(np.log2(affordable))), width
