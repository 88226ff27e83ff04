"""The means over polygons as targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats, Ints
from ..data.ground import Ground
from ..data.region import Region
from ..data.sites import Sites
from ..model.places import Places
from ..parallel import run_all
from ..progress import SILENT, Progress
from .base import Frame, Moments, nugget_variance
from .lattice import Lattice
from .patches import Patches, survey
from .quadrature import Quadrature

_MOST_PATCHES = 300_000
_MOST_LINES = 200_000
# Less area than this, in m², is none.
_NO_AREA = 1e-6
# In a cell's own coordinates: its centre and its neighbours'.
_NEIGHBOURS = np.array([-2.0, 0.0, 2.0])
_NO_GROUND = Ground()


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each block is a list of regions that do not overlap: its parts in each stand.

    A block's mean is taken over the part of it that has an estimate.
    """

    blocks: Sequence[Sequence[Region]]
    ground: Ground = _NO_GROUND
    batch_size: ClassVar[int] = 256

    def __len__(self) -> int:
        return len(self.blocks)

    def resolve(self, part: slice, frame: Frame, progress: Progress) -> tuple[Ints, BlockSupports]:
        blocks = self.blocks[part]
        found = [
            Block.measure(
                regions, self.ground, frame, progress.part(*(i + np.arange(2)) / len(blocks))
            )
            for i, regions in enumerate(blocks)
        ]
        known = np.flatnonzero([block is not None for block in found])
        return known, BlockSupports(frame, [block for block in found if block is not None])


@dataclass(frozen=True, eq=False)
class Density:
    """s·weight/area over a block: on a lattice, summed by stand, and its mean square times area²."""

    lattice: Lattice
    stand_sums: Floats
    mean_square: float


@dataclass(frozen=True, eq=False)
class Block:
    """The part of a block that has an estimate. `densities` are by the power of s.

    `filled` is the share of each region that counts, and `weighted` is False for a plain mean.
    """

    regions: Sequence[Region]
    filled: Floats
    area: float
    row: Floats
    stands: Ints
    densities: dict[float, Density]
    is_resolved: bool
    weighted: bool

    @classmethod
    def measure(
        cls, regions: Sequence[Region], ground: Ground, frame: Frame, progress: Progress = SILENT
    ) -> Block | None:
        progress.update(0)
        layout = Layout.of(regions, ground, frame, progress)
        return None if layout is None else cls.of(layout, frame)

    @classmethod
    def of(cls, layout: Layout, frame: Frame, weight: Floats | None = None) -> Block:
        """A `weight` for each patch makes it a weighted sum, which no plot has a share in."""
        patches, sites = layout.patches, layout.sites
        areas = patches.area
        area = float(areas.sum())
        weighted = weight is not None
        weight = np.ones(len(areas)) if weight is None else weight
        level = frame.level(sites)
        stands, stand = np.unique([region.stand for region in layout.regions], return_inverse=True)
        stencils = patches.node_weights(_NEIGHBOURS) * (layout.step**2 / area)
        i = patches.column[:, None, None] + np.arange(3)[:, None]
        j = patches.row[:, None, None] + np.arange(3)
        origin = np.array([patches.xs[0], patches.ys[0]]) - layout.step / 2
        densities = {}
        for power in {covariance.power for covariance in frame.covariances}:
            value = weight * level**power
            densities[power] = Density(
                Lattice.gather(i, j, stencils * value[:, None, None], origin, layout.step),
                np.bincount(stand[patches.region], value * areas, len(stands)) / area,
                float(value**2 @ areas) / area,
            )
        filled = np.bincount(patches.region, areas, len(layout.regions))
        filled /= [region.area for region in layout.regions]
        row = (weight * areas) @ layout.rows / area
        return cls(
            layout.regions, filled, area, row, stands, densities, layout.is_resolved, weighted
        )

    def anchors(self, spacing: float) -> tuple[Floats, float]:
        """A few points, and a distance within which they cover the block."""
        lattice = next(iter(self.densities.values())).lattice
        nodes = np.column_stack(lattice.weights.nonzero())
        side = max(int(spacing / lattice.step), max(lattice.weights.shape) // 32, 1)
        side = min(side, max(lattice.weights.shape))
        cells = np.unique(nodes[:, 0] // side + 1j * (nodes[:, 1] // side))
        centres = (np.column_stack([cells.real, cells.imag]) + 0.5) * side
        return lattice.origin + lattice.step * centres, 0.75 * side * lattice.step

    def plot_shares(self, plots: Places, radius: float) -> Floats:
        """oᵢ/A: each plot's area within the block, over the block's."""
        overlaps = np.zeros(len(plots))
        for region, filled in zip(self.regions, self.filled):
            if filled and radius and not self.weighted:
                overlaps += region.disc_overlaps(plots.xy, radius) * filled
        return overlaps / self.area


@dataclass(frozen=True, eq=False)
class Layout:
    """A block cut into patches, less those with no estimate."""

    regions: Sequence[Region]
    patches: Patches
    sites: Sites
    rows: Floats
    step: float
    is_resolved: bool

    @classmethod
    def of(
        cls, regions: Sequence[Region], ground: Ground, frame: Frame, progress: Progress = SILENT
    ) -> Layout | None:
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
        return cls(regions, patches, sites, rows, step, step <= width / 2)


def _step(regions: Sequence[Region], extent: float, frame: Frame) -> tuple[float, float]:
    """The lattice's step, a power of 2 so that neighbours share lines, and the block's width.

    Errors arise along borders, so the step must be small against the block's width, or else
    against the range and the plot spacing.
    """
    edges = np.concatenate([region.edges for region in regions])
    perimeter = float(np.hypot(*(edges[:, 2:] - edges[:, :2]).T).sum())
    area = sum(region.area for region in regions)
    width, scale = 2 * area / perimeter, min(frame.shortest_scale, frame.spacing)
    by_width = min(width / 8, max(scale / 3, width / 40), frame.spacing / 3)
    wanted = max(by_width, min(scale / 6, extent / 24))
    affordable = max(np.sqrt(area / _MOST_PATCHES), perimeter / _MOST_PATCHES, extent / _MOST_LINES)
    return 2.0 ** max(np.floor(np.log2(wanted)), np.ceil(np.log2(affordable))), width


@dataclass(frozen=True, eq=False)
class BlockSupports:
    frame: Frame
    blocks: Sequence[Block]
    _quadratures: dict[tuple[float, float], Quadrature] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.blocks)

    def __getitem__(self, index: Any) -> BlockSupports:
        return replace(self, blocks=[self.blocks[i] for i in np.arange(len(self))[index]])

    def with_rows(self, rows: Floats) -> BlockSupports:
        return replace(self, blocks=[replace(b, row=row) for b, row in zip(self.blocks, rows)])

    @property
    def rows(self) -> Floats:
        return np.array([block.row for block in self.blocks])

    @property
    def area(self) -> Floats:
        return np.array([block.area for block in self.blocks])

    def moments(self, plots: Places, progress: Progress = SILENT) -> Moments:
        found = run_all(lambda block: self._moments(block, plots), self.blocks, progress)
        return Moments(*(np.stack(side, axis=1) for side in zip(*found)))

    def _moments(self, block: Block, plots: Places) -> tuple[Floats, Floats]:
        covariances = self.frame.covariances
        to_plots, own = np.zeros((len(covariances), len(plots))), np.zeros(len(covariances))
        shares = block.plot_shares(plots, self.frame.plot_radius)
        position = np.searchsorted(block.stands, plots.stand).clip(max=len(block.stands) - 1)
        shares_stand = (block.stands[position] == plots.stand) & (plots.stand >= 0)
        for power, density in block.densities.items():
            group = [i for i, covariance in enumerate(covariances) if covariance.power == power]
            spatial = [i for i in group if covariances[i].structures]
            if spatial:
                squared = density.mean_square / block.area if block.is_resolved else None
                quadrature = self._quadrature(spatial, power, density.lattice.step)
                to_plots[spatial], own[spatial] = quadrature.integrals(
                    density.lattice, plots.xy, squared
                )
            scale = plots.level**power
            nuggets = np.array([covariances[i].nugget for i in group])
            effects = np.array([covariances[i].stand_variance for i in group])
            seen = scale * shares
            to_plots[group] += np.outer(effects, density.stand_sums[position] * shares_stand)
            to_plots[group] = (to_plots[group] + np.outer(nuggets, seen)) * scale
            own[group] += effects * (density.stand_sums @ density.stand_sums)
            own[group] += nuggets * nugget_variance(
                self.frame, density.mean_square, block.area, seen @ seen
            )
        return to_plots, own

    def _quadrature(self, group: Sequence[int], power: float, step: float) -> Quadrature:
        if (power, step) not in self._quadratures:
            covariances = [self.frame.covariances[index] for index in group]
            self._quadratures[power, step] = Quadrature.of(covariances, step)
        return self._quadratures[power, step]
