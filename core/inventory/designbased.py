"""Design-based estimates of block means, from one phase or two (Mandallaz 1993).

Only the points in a block count. With z the measured value, ẑ its prediction, e = z − ẑ, and n₁
and n₂ the clusters of each phase, each of M points:

    estimate = mean of ẑ over all points + mean of e over the plots
    variance = (1 − n₂/n₁)·S(e)/n₂ + S(z)/n₁,   S(y) = Σ (M/M̄)²·(cluster mean − mean)² / (n₂ − 1)

One phase is the case ẑ = 0. A complete map has the exact mean of ẑ, and n₁ = ∞.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import KrigingError
from ..kriging.prediction import Prediction
from ..progress import SILENT, Progress

# A denominator within this many standard errors of 0 cannot be told from 0.
CLEAR_OF_ZERO = 2.0
UNCLEAR_DENOMINATOR = "the denominator cannot be told from 0"


@dataclass(frozen=True, eq=False)
class Variable:
    """`values` has one entry for each point, and is NaN at those of the first phase only.

    `predictions` are known at every point. `map_means` are their exact means over the blocks,
    where a complete map gives them.
    """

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


class _Result(NamedTuple):
    estimate: float = np.nan
    variance: float = np.nan
    dof: float = np.nan
    remark: str = ""


def design_based(
    variable: Variable,
    members: Sequence[Ints],
    *,
    clusters: Ints | None = None,
    areas: Floats | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """Estimate each block's mean. `members` lists the indices of each block's points.

    `clusters` numbers each point's cluster; a point at −1, or every point by default, stands
    alone. `areas` of the blocks are passed on to the result.
    """
    cluster = _cluster_numbers(clusters, len(variable.values))
    return _collect(
        lambda block, index: _Sample.of(variable, block, index, cluster).mean(),
        members,
        areas,
        progress,
    )


def design_based_ratio(
    numerator: Variable,
    denominator: Variable,
    members: Sequence[Ints],
    *,
    clusters: Ints | None = None,
    areas: Floats | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """The ratio R of two block means, with the variance of z₁ − R·z₂ over the denominator²."""
    if not np.array_equal(np.isnan(numerator.values), np.isnan(denominator.values)):
        raise KrigingError("A ratio needs both of its variables measured on the same plots.")
    predicted = [part for part in (numerator, denominator) if part.predictions is not None]
    if len({part.map_means is None for part in predicted}) > 1:
        raise KrigingError(
            "A ratio cannot take one prediction from a complete map and the other from points."
        )
    cluster = _cluster_numbers(clusters, len(numerator.values))

    def ratio(block: int, index: Ints) -> _Result:
        top, bottom = (_Sample.of(part, block, index, cluster) for part in (numerator, denominator))
        return top.over(bottom)

    return _collect(ratio, members, areas, progress)


@dataclass(frozen=True, eq=False)
class _Sample:
    """One block's plots, and what the first phase says of it."""

    values: Floats
    residuals: Floats
    cluster: Ints
    predicted_mean: float
    first_phase_clusters: float

    @classmethod
    def of(cls, variable: Variable, block: int, index: Ints, cluster: Ints) -> _Sample:
        plots = index[~np.isnan(variable.values[index])]
        values = variable.values[plots]
        if variable.predictions is None or not len(plots):
            return cls(values, values, cluster[plots], 0.0, np.inf)
        if variable.map_means is None:
            mean, count = variable.predictions[index].mean(), float(len(np.unique(cluster[index])))
        else:
            mean, count = variable.map_means[block], np.inf
        return cls(values, values - variable.predictions[plots], cluster[plots], mean, count)

    def mean(self) -> _Result:
        if not len(self.values):
            return _Result(remark="no plot in the block")
        if np.isnan(self.predicted_mean):
            return _Result(remark="the map has no prediction here")
        estimate = self.predicted_mean + self.residuals.mean()
        labels, cluster = np.unique(self.cluster, return_inverse=True)
        n1, n2 = self.first_phase_clusters, len(labels)
        if n2 < 2:
            lone = "plot" if len(cluster) == 1 else "cluster"
            return _Result(estimate, remark=f"one {lone} gives no error")
        variance = (1 - n2 / n1) * _spread(self.residuals, cluster) / n2
        variance += _spread(self.values, cluster) / n1
        remark = "" if variance > 0 else "the plots do not differ, so the error shows as 0"
        return _Result(estimate, variance, n2 - 1, remark)

    def over(self, denominator: _Sample) -> _Result:
        top, bottom = self.mean(), denominator.mean()
        for part in (top, bottom):
            if np.isnan(part.estimate):
                return part
        if bottom.estimate == 0 or bottom.estimate**2 <= CLEAR_OF_ZERO**2 * bottom.variance:
            return _Result(remark=UNCLEAR_DENOMINATOR)
        ratio = top.estimate / bottom.estimate
        contrast = _Sample(
            self.values - ratio * denominator.values,
            self.residuals - ratio * denominator.residuals,
            self.cluster,
            0.0,
            min(self.first_phase_clusters, denominator.first_phase_clusters),
        ).mean()
        return contrast._replace(estimate=ratio, variance=contrast.variance / bottom.estimate**2)


def _spread(values: Floats, cluster: Ints) -> float:
    """S of the module's formula: M·(cluster mean − mean) is the cluster's sum of deviations."""
    sums = np.bincount(cluster, values - values.mean())
    return float(sums @ sums) * (len(sums) / len(values)) ** 2 / (len(sums) - 1)


def _cluster_numbers(clusters: Ints | None, points: int) -> Ints:
    alone = -1 - np.arange(points)
    return alone if clusters is None else np.where(clusters < 0, alone, clusters)


def _collect(
    estimate: Callable[[int, Ints], _Result],
    members: Sequence[Ints],
    areas: Floats | None,
    progress: Progress,
) -> Prediction:
    results = [
        estimate(block, np.asarray(index, dtype=np.intp))
        for block, index in enumerate(progress.each(members))
    ]
    estimates, variances, dof = np.array([row[:3] for row in results], float).reshape(-1, 3).T
    remarks = {block: row.remark for block, row in enumerate(results) if row.remark}
    return Prediction(estimates, variances, dof=dof, area=areas, remarks=remarks)
