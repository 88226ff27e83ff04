"""A target is its drift row, its covariances to the plots and its own variance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Floats, Ints
from ..data.sites import Sites
from ..model.covariance import Covariance
from ..model.places import Places
from ..progress import SILENT, Progress

SiteFunction = Callable[[Sites], Floats]


@dataclass(frozen=True, eq=False)
class Frame:
    """How a kriging sees the ground.

    `rows` gives drift rows, NaN where there is no estimate, and `level` gives m/m̄.
    Moments are computed under each of `covariances`; the first is the model's own.
    With `rough_probes`, blocks integrate all the others to a few per cent only, which is faster.
    `spacing` is the typical distance between plots.
    """

    rows: SiteFunction
    level: SiteFunction
    covariances: Sequence[Covariance]
    plot_area: float
    spacing: float
    rough_probes: bool = False

    @property
    def plot_radius(self) -> float:
        return float(np.sqrt(self.plot_area / np.pi))

    @cached_property
    def shortest_scale(self) -> float:
        """The shortest distance over which a structure of the model changes much."""
        ranges = [
            structure.effective_range / 3 * covariance.axis_ratio
            for covariance in self.covariances[:1]
            for structure in covariance.structures
            if structure.sill
        ]
        return min(ranges, default=np.inf)


class Moments(NamedTuple):
    """k, shape (covariances, targets, plots), and k₀, shape (covariances, targets)."""

    to_plots: Floats
    own: Floats


class Supports(Protocol):
    """Targets as one kriging sees them. `rows` is (targets, q); `area` is None for points."""

    @property
    def frame(self) -> Frame: ...

    @property
    def rows(self) -> Floats: ...

    @property
    def area(self) -> Floats | None: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any) -> Supports:
        """By a slice or an array of indices."""

    def with_rows(self, rows: Floats) -> Supports: ...

    def moments(self, plots: Places, progress: Progress = SILENT) -> Moments: ...


class Targets(Protocol):
    """Points, cell means or blocks."""

    @property
    def batch_size(self) -> int:
        """How many to resolve at once."""

    def __len__(self) -> int: ...

    def resolve(self, part: slice, frame: Frame, progress: Progress) -> tuple[Ints, Supports]:
        """The indices, within `part`, of the targets that have an estimate, and their supports."""


def nugget_variance(
    frame: Frame, mean_square_scale: Floats | float, area: Floats | float, plots_part: Floats
) -> Floats:
    """An area's share of a unit nugget: it averages out as fast as plots fit into the area.

    `plots_part`, Σ (sᵢ·oᵢ/A)², only keeps the variance positive where plots overlap.
    """
    return np.maximum(mean_square_scale * frame.plot_area / area, plots_part)
