"""Design-based estimates of block means, from one phase or two (Mandallaz 1993).

Only the points in a block count. With z the measured value, ẑ its prediction, e = z − ẑ, and n₁
and n₂ the clusters of each phase, each of M points:

    estimate = mean of ẑ over all points + mean of e over the plots
    variance = (1 − n₂/n₁)·S(e)/n₂ + S(z)/n₁,   S(y) = Σ (M/M̄)²·(cluster mean − mean)² / (n₂ − 1)

One phase is the case ẑ = 0. A complete map has the exact mean of ẑ, and n₁ = ∞.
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
    areas: Floats | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """Each block's mean, from the indices of its points in `members`. `clusters` numbers each
    point's cluster (−1, or by default: alone). The blocks' `areas` are passed on to the result."""
    samples = _block_samples(variable, members, clusters, progress)
    return _collect([sample.mean() for sample in samples], areas)


def design_based_ratio(
    numerator: SampledVariable,
    denominator: SampledVariable,
    members: Sequence[Ints],
    *,
    clusters: Ints | None = None,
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
    tops = _block_samples(numerator, members, clusters, progress)
    bottoms = _block_samples(denominator, members, clusters, SILENT)
    return _collect([top.ratio(bottom) for top, bottom in zip(tops, bottoms)], areas)


@dataclass(frozen=True, eq=False)
class _BlockSample:
    """One block's plots, and what the first phase says of it."""

    values: Floats
    residuals: Floats
    cluster: Ints
    predicted_mean: float
    first_phase_clusters: float

    def mean(self) -> _BlockEstimate:
        """The block's mean and its variance, by the module's formulas."""
        if not len(self.values):
            return _BlockEstimate(remark=Status.NO_PLOT_INSIDE)
        if np.isnan(self.predicted_mean):
            return _BlockEstimate(remark=Status.NO_MAP_PREDICTION)
        estimate = self.predicted_mean + self.residuals.mean()
        labels, cluster = np.unique(self.cluster, return_inverse=True)
        n1, n2 = self.first_phase_clusters, len(labels)
        if n2 < 2:
            lone = Status.ONE_PLOT if len(cluster) == 1 else Status.ONE_CLUSTER
            return _BlockEstimate(estimate, remark=lone)
        variance = (1 - n2 / n1) * _cluster_variance(self.residuals, cluster) / n2
        variance += _cluster_variance(self.values, cluster) / n1
        remark = Status.OK if variance > 0 else Status.EQUAL_PLOTS
        return _BlockEstimate(estimate, variance, n2 - 1, remark)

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
            self.values - ratio * denominator.values,
            self.residuals - ratio * denominator.residuals,
            self.cluster,
            0.0,
            min(self.first_phase_clusters, denominator.first_phase_clusters),
        ).mean()
        return contrast._replace(estimate=ratio, variance=contrast.variance / bottom.estimate**2)


def _cluster_variance(values: Floats, cluster: Ints) -> float:
    """S of the module's formula: M·(cluster mean − mean) is the cluster's sum of deviations."""
    sums = np.bincount(cluster, values - values.mean())
    return float(sums @ sums) * (len(sums) / len(values)) ** 2 / (len(sums) - 1)


def _block_samples(
    variable: SampledVariable, members: Sequence[Ints], clusters: Ints | None, progress: Progress
) -> Iterator[_BlockSample]:
    """For each block, the values, residuals and clusters of the sample points inside it."""
    alone = -1 - np.arange(len(variable.values))
    cluster = alone if clusters is None else np.where(clusters < 0, alone, clusters)
    for block, index in enumerate(progress.each(members)):
        index = np.asarray(index, dtype=np.intp)
        plots = index[~np.isnan(variable.values[index])]
        values = residuals = variable.values[plots]
        mean, count = 0.0, np.inf
        if variable.predictions is not None and len(plots):
            residuals = values - variable.predictions[plots]
            if variable.map_means is None:
                mean, count = variable.predictions[index].mean(), len(np.unique(cluster[index]))
            else:
                mean = variable.map_means[block]
        yield _BlockSample(values, residuals, cluster[plots], mean, count)


def _collect(results: Sequence[_BlockEstimate], areas: Floats | None) -> Prediction:
    """Gather the blocks' separate estimates into one `Prediction`."""
    estimates, variances, dof = np.array([row[:3] for row in results], float).reshape(-1, 3).T
    remarks = {block: row.remark for block, row in enumerate(results) if row.remark}
    return Prediction(estimates, variances, dof=dof, area=areas, remarks=remarks)
