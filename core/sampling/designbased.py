"""Design-based estimates of block means, from one phase or two (Mandallaz 1993).

Only the points in a block count. With z the measured value, ẑ its prediction, e = z − ẑ, and n₁
and n₂ the clusters of each phase, each of M points:

    estimate = mean of ẑ over all points + mean of e over the plots
    variance = (1 − n₂/n₁)·S(e)/n₂ + S(z)/n₁,   S(y) = Σ (M/M̄)²·(cluster mean − mean)² / (n₂ − 1)

One phase is the case ẑ = 0. A complete map has the exact mean of ẑ, and n₁ = ∞. With strata, this
holds in each, and the block gets Σ W·estimate and Σ W²·variance, where W is a stratum's share.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import KrigingError
from ..kriging.prediction import Prediction
from ..progress import SILENT, Progress
from ..status import Status
from .design import BlockDesign, SampleDesign, Strata

# A denominator within this many standard errors of 0 cannot be told from 0.
CLEAR_OF_ZERO = 2.0


@dataclass(frozen=True, eq=False)
class SampledVariable:
    """A sampled variable: `values`, (points,), NaN in the first phase only; `predictions` at every
    point; and their exact `map_means`, (blocks,), where a complete map gives them."""

    values: Floats
    predictions: Floats | None = None
    map_means: Floats | None = None

    def __post_init__(self) -> None:
        if self.predictions is None:
            if self.map_means is not None:
                raise KrigingError("A complete map also needs its predictions at the plots.")
        elif missing := np.count_nonzero(~np.isfinite(self.predictions)):
            raise KrigingError(
                f"{missing} of the points have no prediction. Give them one, or leave them out."
            )


class _BlockEstimate(NamedTuple):
    estimate: float = np.nan
    variance: float = np.nan
    dof: float = np.nan
    remark: Status = Status.OK


def design_based(
    variable: SampledVariable,
    members: Sequence[Ints],
    *,
    clusters: Ints | None = None,
    strata: Strata | None = None,
    areas: Floats | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """Each block's mean, from the indices of its points in `members`. `clusters` numbers each
    point's cluster (−1, or by default: alone). The blocks' `areas` are passed on to the result."""
    designs = _block_designs(variable, members, clusters, strata, progress)
    return _collect([_BlockSample.of(variable, *each).mean() for each in designs], areas)


def design_based_ratio(
    numerator: SampledVariable,
    denominator: SampledVariable,
    members: Sequence[Ints],
    *,
    clusters: Ints | None = None,
    strata: Strata | None = None,
    areas: Floats | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """The ratio R of two block means, with the variance of z₁ − R·z₂ over the denominator²."""
    if not np.array_equal(np.isnan(numerator.values), np.isnan(denominator.values)):
        raise KrigingError("A ratio needs both of its variables measured on the same plots.")
    predicted = [side for side in (numerator, denominator) if side.predictions is not None]
    if len({side.map_means is None for side in predicted}) > 1:
        raise KrigingError(
            "A ratio cannot take one prediction from a complete map and the other from points."
        )
    ratios = [
        _BlockSample.of(numerator, *each).ratio(_BlockSample.of(denominator, *each))
        for each in _block_designs(numerator, members, clusters, strata, progress)
    ]
    return _collect(ratios, areas)


@dataclass(frozen=True, eq=False)
class _BlockSample:
    """One block's plots, and what the first phase says of it. `design` is None without plots."""

    design: BlockDesign | None
    values: Floats
    residuals: Floats
    predicted_mean: float = 0.0
    has_first_phase: bool = False

    @classmethod
    def of(cls, variable: SampledVariable, block: int, design: BlockDesign | None) -> _BlockSample:
        """A variable's values, residuals and mean prediction within a block."""
        values = variable.values[design.plots if design else slice(0)]
        if design is None or variable.predictions is None:
            return cls(design, values, values)
        residuals = values - variable.predictions[design.plots]
        if variable.map_means is not None:
            return cls(design, values, residuals, variable.map_means[block])
        mean = design.point_shares @ variable.predictions[design.points]
        return cls(design, values, residuals, mean, has_first_phase=True)

    def mean(self) -> _BlockEstimate:
        """The block's mean and its variance, by the module's formulas."""
        design = self.design
        if design is None:
            return _BlockEstimate(remark=Status.NO_PLOT_INSIDE)
        if np.isnan(self.predicted_mean):
            return _BlockEstimate(remark=Status.NO_MAP_PREDICTION)
        estimate = self.predicted_mean + design.of_plots.shares @ self.residuals
        if not design.of_plots.cluster.any():
            lone = Status.ONE_PLOT if len(self.values) == 1 else Status.ONE_CLUSTER
            return _BlockEstimate(estimate, remark=lone)
        fractions = design.fractions * self.has_first_phase
        parts = [design.of_plots.variance(self.residuals, np.maximum(1 - fractions, 0))]
        if self.has_first_phase:
            parts.append(design.of_points.variance(self.values, fractions))
        variance, dof = sum(each[0] for each in parts), max(parts)[1]
        # Equal values leave a variance of the order of their rounding.
        if variance <= (1e-13 * np.abs(self.values).max()) ** 2:
            return _BlockEstimate(estimate, 0.0, dof, Status.EQUAL_PLOTS)
        remark = Status.STRATA_POOLED if design.is_pooled else Status.OK
        return _BlockEstimate(estimate, variance, dof, remark)

    def ratio(self, denominator: _BlockSample) -> _BlockEstimate:
        """The ratio R of two means, with the variance of z₁ − R·z₂ over the denominator²."""
        top, bottom = self.mean(), denominator.mean()
        for side in (top, bottom):
            if np.isnan(side.estimate):
                return side
        if bottom.estimate == 0 or bottom.estimate**2 <= CLEAR_OF_ZERO**2 * bottom.variance:
            return _BlockEstimate(remark=Status.UNCLEAR_DENOMINATOR)
        ratio = top.estimate / bottom.estimate
        contrast = _BlockSample(
            self.design,
            self.values - ratio * denominator.values,
            self.residuals - ratio * denominator.residuals,
            has_first_phase=self.has_first_phase or denominator.has_first_phase,
        ).mean()
        return contrast._replace(estimate=ratio, variance=contrast.variance / bottom.estimate**2)


def _block_designs(
    variable: SampledVariable,
    members: Sequence[Ints],
    clusters: Ints | None,
    strata: Strata | None,
    progress: Progress,
) -> Iterator[tuple[int, BlockDesign | None]]:
    """Each block's number, with the design of the sample points inside it."""
    design = SampleDesign(~np.isnan(variable.values), clusters, strata)
    for block, index in enumerate(progress.each(members)):
        yield block, design.of_block(block, np.asarray(index, dtype=np.intp))


def _collect(results: Sequence[_BlockEstimate], areas: Floats | None) -> Prediction:
    """Gather the blocks' separate estimates into one `Prediction`."""
    estimates, variances, dof = np.array([row[:3] for row in results], float).reshape(-1, 3).T
    remarks = {block: row.remark for block, row in enumerate(results) if row.remark}
    return Prediction(estimates, variances, dof=dof, area=areas, remarks=remarks)
