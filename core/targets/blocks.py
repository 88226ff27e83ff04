"""The means over polygons as targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats, Ints
from ..data.ground import Covariates, Ground
from ..data.region import Region
from ..model.places import Places
from ..parallel import run_all, single_threaded_blas
from ..progress import SILENT, Progress
from .base import Frame, Moments, nugget_variance
from .lattice import Lattice
from .layout import Layout, lay_out
from .quadrature import Quadrature

_NO_GROUND = Ground()
# On shorter arrays, threads mostly wait for the interpreter's lock.
_WORTH_THREADS = 10_000
# Points spread evenly over the unit disc, on a spiral.
_SPIRAL = np.sqrt((np.arange(64) + 0.5) / 64) * np.exp(2.39996j * np.arange(64))
_IN_DISC = np.column_stack([_SPIRAL.real, _SPIRAL.imag])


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
        with single_threaded_blas():
            layouts = lay_out(self.blocks[part], self.ground, frame, progress)
            found = {number: Block.of(layout, frame) for number, layout in layouts}
        return np.array(list(found), dtype=np.intp), BlockSupports(frame, list(found.values()))


@dataclass(frozen=True, eq=False)
class Density:
    """s·weight over a block: its mean on a lattice and by stand, and its mean square."""

    lattice: Lattice
    stand_sums: Floats
    mean_square: float


@dataclass(frozen=True, eq=False)
class Block:
    """The part of a block that has an estimate. `densities` are by the power of s.

    `filled` is the share of each region that counts, `width` is twice the area over the
    perimeter, and `weighted` is False for a plain mean.
    """

    regions: Sequence[Region]
    filled: Floats
    area: float
    row: Floats
    stands: Ints
    densities: dict[float, Density]
    width: float
    weighted: bool
    covariates: Covariates | None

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
        densities = {}
        for power in {covariance.power for covariance in frame.covariances}:
            value = weight * level**power
            densities[power] = Density(
                patches.lattice(value / area),
                np.bincount(stand[patches.region], value * areas, len(stands)) / area,
                float(value**2 @ areas) / area,
            )
        whole = np.array([region.area for region in layout.regions])
        filled = np.bincount(patches.region, areas, len(whole)) / whole
        row = (weight * areas) @ layout.rows / area
        shape = layout.regions, filled, area, row, stands, densities, layout.width
        return cls(*shape, weighted, layout.covariates)

    @property
    def lattice(self) -> Lattice:
        """That of any density: all have the same nodes."""
        return next(iter(self.densities.values())).lattice

    def anchors(self, spacing: float) -> tuple[Floats, float]:
        """A few points, and a distance within which they cover the block."""
        lattice = self.lattice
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
                inside = region.disc_overlaps(plots.xy, radius)
                if filled < 1 - 1e-9 and inside.any():
                    inside[inside > 0] *= self._with_data(plots.xy[inside > 0], radius)
                overlaps += inside
        return overlaps / self.area

    def _with_data(self, centres: Floats, radius: float) -> Floats | float:
        """The share of each disc that the covariates have data for."""
        if self.covariates is None:
            return 1.0
        values = self.covariates.sample((centres[:, None] + radius * _IN_DISC).reshape(-1, 2))
        return np.isfinite(sum(values.values())).reshape(len(centres), -1).mean(axis=1)


@dataclass(frozen=True, eq=False)
class BlockSupports:
    frame: Frame
    blocks: Sequence[Block]
    _quadratures: dict[tuple[float, bool, float], Quadrature] = field(default_factory=dict)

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
        # numpy works through two long columns far faster than through many rows of two.
        plots = replace(plots, xy=np.asfortranarray(plots.xy))
        nodes = np.mean([np.prod(block.lattice.weights.shape) for block in self.blocks])
        if nodes + len(plots) > _WORTH_THREADS:
            found = run_all(lambda block: self._moments(block, plots), self.blocks, progress)
        else:
            with single_threaded_blas():
                found = [self._moments(block, plots) for block in progress.each(self.blocks)]
        return Moments(*(np.stack(side, axis=1) for side in zip(*found)))

    def _moments(self, block: Block, plots: Places) -> tuple[Floats, Floats]:
        covariances = self.frame.covariances
        to_plots, own = np.zeros((len(covariances), len(plots))), np.zeros(len(covariances))
        shares = block.plot_shares(plots, self.frame.plot_radius)
        position = np.searchsorted(block.stands[:-1], plots.stand)
        shares_stand = (block.stands[position] == plots.stand) & (plots.stand >= 0)
        for (power, rough), group in self._groups.items():
            density, scale = block.densities[power], plots.level**power
            k, k0 = self._structures(block, plots, power, rough)
            seen, stand_sums = scale * shares, density.stand_sums
            nuggets = np.array([covariances[i].nugget for i in group])
            effects = np.array([covariances[i].stand_variance for i in group])
            k += effects[:, None] * (stand_sums[position] * shares_stand) + nuggets[:, None] * seen
            grain = nugget_variance(self.frame, density.mean_square, block.area, seen @ seen)
            to_plots[group] = k * scale
            own[group] = k0 + effects * (stand_sums @ stand_sums) + nuggets * grain
        return to_plots, own

    @cached_property
    def _groups(self) -> dict[tuple[float, bool], list[int]]:
        """The covariances that are integrated together, by their power and whether roughly."""
        groups: dict[tuple[float, bool], list[int]] = {}
        for index, covariance in enumerate(self.frame.covariances):
            key = covariance.power, self.frame.rough_probes and index > 0
            groups.setdefault(key, []).append(index)
        return groups

    def _structures(
        self, block: Block, plots: Places, power: float, rough: bool
    ) -> tuple[Floats, Floats]:
        covariances = [self.frame.covariances[index] for index in self._groups[power, rough]]
        if not any(covariance.structures for covariance in covariances):
            return np.zeros((len(covariances), len(plots))), np.zeros(len(covariances))
        density = block.densities[power]
        lattice = density.lattice
        if rough:
            lattice = lattice.coarsened(4 if block.width >= 12 * lattice.step else 2)
        key = power, rough, lattice.step
        if key not in self._quadratures:
            self._quadratures[key] = Quadrature.of(covariances, lattice.step, rough=rough)
        is_resolved = lattice.step <= block.width / 2
        squared = density.mean_square / block.area if is_resolved else None
        return self._quadratures[key].integrals(lattice, plots.xy, squared)
