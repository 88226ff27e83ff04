"""A target is its drift row f₀, its covariances k to the plots and its own variance k₀."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..model.covariance import Covariance
from ..model.places import Places, SiteFunction
from ..progress import SILENT, Progress


@dataclass(frozen=True, eq=False)
class Integrands:
    """The functions whose means over each target a predictor needs.

    `rows` gives drift rows, NaN where there is no estimate, and `relative_mean` gives m/m̄. The
    first of the `covariances` is the model's own; the others are needed for the `intervals`. With
    `rough`, blocks integrate those others only to a few per cent, which is faster. `spacing` is the
    typical distance between plots. `is_patchy` says that the functions may jump away from any
    mapped border.
    """

    rows: SiteFunction
    relative_mean: SiteFunction
    covariances: Sequence[Covariance]
    plot_area: float
    spacing: float
    intervals: bool = False
    rough: bool = False
    is_patchy: bool = False

    @property
    def plot_radius(self) -> float:
        """The radius of a round plot of this area, in metres."""
        return float(np.sqrt(self.plot_area / np.pi))

    @cached_property
    def shortest_scale(self) -> float:
        """The shortest distance over which a structure of the model changes much."""
        covariance = self.covariances[0]
        ranges = [each.effective_range / 3 for each in covariance.structures if each.sill]
        return min(ranges, default=np.inf) * covariance.axis_ratio


class Moments(NamedTuple):
    """The covariances k, (covariances, targets, plots), and the variances k₀, (covariances,
    targets).
    """

    to_plots: Floats
    variance: Floats


class Supports(Protocol):
    """Targets that have an estimate, ready for one predictor's `integrands`."""

    @property
    def integrands(self) -> Integrands:
        """The functions that these supports were prepared for."""

    @property
    def rows(self) -> Floats:
        """The drift rows f₀, (targets, q)."""

    @property
    def area(self) -> Floats | None:
        """The area that each estimate covers, in m²; None for points."""

    @property
    def is_new_plot(self) -> bool:
        """Whether each stands for what one more plot would measure."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any) -> Supports: ...

    def with_rows(self, rows: Floats) -> Supports:
        """A copy with other drift rows."""

    def under(self, integrands: Integrands) -> Supports:
        """A copy for other integrands, whose covariances are some of the present ones."""

    def moments(self, plots: Places, progress: Progress = SILENT) -> Moments:
        """The covariances k to the plots and the own variances k₀, under each covariance model."""

    def solved_by(self, solver: Any, progress: Progress) -> Any:
        """The solver's `point_products` or its `block_products`, whichever suits them."""


class Nodes(NamedTuple):
    """Targets as weighted points, for what is not linear in the values.

    Each of the `points` has the index of its `target`, ascending, and its `share` of it.
    `weighted` gives the targets' supports with each node's share multiplied by a factor; it is
    None where the targets are the points themselves. Targets that are all of one size, and small,
    have that `common_area` in m².
    """

    points: Any
    target: Ints
    share: Floats
    weighted: Callable[[Floats], Supports] | None = None
    common_area: float | None = None


class Targets:
    """What is to be estimated: points, cell means or blocks. They are handled in `batches`.

    `wants_threads` is true if one batch keeps only one core busy, so that several should run at
    once.
    """

    batch_size: int
    wants_threads = False

    def __len__(self) -> int:
        raise NotImplementedError

    def batches(self) -> Sequence[Any]:
        """Slices, or arrays of ascending indices, that cover the targets."""
        return list(chunks(len(self), self.batch_size))

    def resolve(
        self, batch: Any, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, Supports]:
        """The indices, within `batch`, of the targets that have an estimate, and their supports."""
        raise NotImplementedError

    def nodes(
        self, batch: Any, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, Nodes | None]:
        """Like `resolve`, but gives the targets as weighted points, or None if none has an
        estimate.
        """
        raise NotImplementedError


def nugget_variance(
    integrands: Integrands,
    mean_square_scale: Floats | float,
    area: Floats | float,
    from_plots: Floats,
) -> Floats:
    """The variance that a nugget of 1 adds to the mean over an area.

    It falls with the number of plots that fit into the area. `from_plots`, Σ (sᵢ·oᵢ/A)², is a lower
    limit that keeps the kriging variance positive where plots overlap.
    """
    return np.maximum(mean_square_scale * integrands.plot_area / area, from_plots)
