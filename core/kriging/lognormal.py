"""Back from the logarithm, without bias.

At a point, estimate = exp(ŷ + ½·(C(0) − λᵀVλ)), where C(0) always includes the nugget. An area's
estimate is the mean of these. Its variance is the mean of ẑ(x)·ẑ(y)·(exp(Σ(x, y)) − 1) over pairs
of points, where Σ is the covariance of the errors on the log scale. The part that is linear in Σ
is a kriging variance and exact. For the small rest, Σ is sampled in a large block, and elsewhere
given the shape of the model's covariance.

An estimated drift makes ẑ² too large on average. With L(x, y) = λ(x)ᵀ·(V·λ(y) − k(y)), the
unbiased form of exp(Σ) − 1 is exp(−2L)·(exp(Σ) − 1) + (1 − exp(−L))². Shrunken coefficients are
random, so they count in V and k, and only the fixed ones in L.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, indices_of
from ..data.transform import Transform
from ..errors import KrigingError
from ..model.covariance import Covariance
from ..model.families import CIRCULAR
from ..progress import SILENT, Progress
from ..status import Status
from ..targets.base import Nodes, Targets
from ..targets.points import PointSupports
from .prediction import Prediction
from .predictor import LinearPredictor, Predictor, in_batches

# The points of a block between which Σ is sampled: some 20,000 pairs.
_SAMPLED_PATCHES = 200
# In squared plot spacings. Over a larger block, the errors are far less alike than the values.
_LARGE_BLOCK = 100
# exp() of twice this is still a float.
_LARGEST_EXPONENT = 300.0
# An error variance of so many sills is a factor of hundreds: no estimate means anything there.
_WILD = 20.0
# Distances within a disc, in diameters, and the share of its pairs of points at each.
_DISC_LAGS = np.geomspace(1e-4, 1, 48)
_DISC_PAIRS = _DISC_LAGS**2 * CIRCULAR.correlation(_DISC_LAGS)
_DISC_PAIRS /= _DISC_PAIRS.sum()


def in_user_units(linear: LinearPredictor, transform: Transform, spacing: float) -> Predictor:
    """A predictor of the values, from one on the model's scale with plots `spacing` m apart."""
    return linear if transform.is_linear else LognormalKriging(linear, spacing)


@dataclass(frozen=True, eq=False)
class LognormalKriging:
    """The `Predictor` of z that wraps a `linear` one of ln z, whose plots are `spacing` m apart."""

    linear: LinearPredictor
    spacing: float

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        """Estimates in the units of z; `trend` and `random` stay logarithms."""
        integrands = self.linear.integrands(intervals=intervals)
        return in_batches(targets, targets.nodes, integrands, self._solve, progress)

    def _solve(self, nodes: Nodes, progress: Progress) -> Prediction:
        """Krige targets given as weighted points, and transform back from the logarithm."""
        if nodes.weighted is None:
            return _without(*self._at_points(nodes.points, progress))
        known_model = nodes.points.under(self.linear.integrands())
        points, wild = self._at_points(known_model, progress.between(0, 0.5))

        def mean(values: Floats | None) -> Floats:
            return np.bincount(nodes.target, nodes.share * values)

        # Weights of about 1 keep the variances on the model's scale, whatever the values' unit.
        estimate = mean(points.estimate)
        ratio = points.estimate / estimate[nodes.target]
        nugget = self._nugget(nodes.points) * ~wild
        weighted = nodes.weighted(ratio)
        wild = mean(wild) > 0
        linear = _tamed(self.linear.solve(weighted, progress.between(0.5, 1)), wild)
        area, at_points = np.asarray(linear.area), mean(ratio * points.log_variance)
        signal = linear.variance - weighted.integrands.plot_area / area * mean(ratio**2 * nugget)
        relative = self._mean_of_pairs(nodes, ratio, area, signal, at_points)
        relative = _unbiased(relative, mean(ratio * points.lagrange), linear.lagrange)
        square = points.estimate**2 * _exp(points.log_variance - 2 * points.lagrange)
        of_nugget = mean(square * np.expm1(nugget)) * nodes.points.integrands.plot_area / area
        variance = np.maximum(estimate**2 * relative + of_nugget, 0)
        # A mean of lognormal values is taken as lognormal for its interval.
        log_variance = np.log1p(variance / estimate**2)
        median = estimate * np.exp(-log_variance / 2)
        components = mean(points.trend), mean(points.random)
        result = Prediction(estimate, variance, *components, linear.dof, area, median, log_variance)
        result = replace(result, components=_shared_as(linear, variance))
        return _without(result, wild)

    def _at_points(self, points: PointSupports, progress: Progress) -> tuple[Prediction, Bools]:
        """The estimates, and which of them only stand in for wild ones."""
        linear = self.linear.solve(points, progress)
        # Only far extrapolation makes an error large beside the sill.
        sill = self.linear.covariance.signal_variance + self.linear.covariance.nugget
        wild = linear.variance > _WILD * max(sill, 1)
        linear = _tamed(linear, wild)
        centre = linear.estimate + (0.0 if points.nugget else self._nugget(points) * ~wild / 2)
        estimate, variance = back_transform(centre, linear.variance, linear.lagrange)
        shaped = replace(linear, median=_exp(centre), log_variance=linear.variance, components={})
        return replace(shaped, estimate=estimate, variance=variance), wild

    def _nugget(self, points: PointSupports) -> Floats:
        """The nugget variance at each point, on the log scale."""
        covariance = self.linear.covariance
        return covariance.nugget * covariance.scale(points.relative_means[:, 0]) ** 2

    def _mean_of_pairs(
        self, nodes: Nodes, ratio: Floats, area: Floats, signal: Floats, at_points: Floats
    ) -> Floats:
        """The mean of exp(Σ) − 1 over each target's pairs of points."""
        if nodes.common_area is not None:
            shape = _within_disc(self.linear.covariance, nodes.common_area)
            return _relative_variance(signal, at_points, shape, _DISC_PAIRS)
        ends, weights = np.searchsorted(nodes.target, np.arange(len(area) + 1)), nodes.share * ratio
        means = []
        for block, span in enumerate(map(slice, ends, ends[1:])):
            shape, pairs = self._within_block(nodes.points[span], weights[span], area[block])
            means.append(_relative_variance(signal[block], at_points[block], shape, pairs))
        return np.array(means)

    def _within_block(
        self, points: PointSupports, weights: Floats, area: float
    ) -> tuple[Floats, Floats]:
        """The covariance at distance 0 and then at pairs of a block's points; the pairs' shares."""
        covariance, count = self.linear.covariance, min(_SAMPLED_PATCHES, len(points))
        chosen = points[np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)]
        among = covariance.between(chosen.places, chosen.places)
        mean_square = np.mean(covariance.scale(chosen.relative_means) ** 2)
        close = _within_disc(covariance, area / count) * mean_square
        if area > _LARGE_BLOCK * self.spacing**2:
            explained = self.linear.explained(chosen.places, chosen.rows)
            among, close = among - explained, close - explained.diagonal().mean()
        apart = among[np.triu_indices(count, 1)]
        shares = np.append(_DISC_PAIRS / count, np.full(len(apart), 2 / count**2))
        return np.append(close, apart), shares


def _shared_as(linear: Prediction, variance: Floats) -> dict[str, Floats]:
    """The `variance` in components, which have the shares that they have on the log scale."""
    whole = np.maximum(sum(linear.components.values()), 1e-300)
    return {name: variance * each / whole for name, each in linear.components.items()}


def _tamed(linear: Prediction, wild: Bools) -> Prediction:
    """A copy of the prediction with 0 for the `wild` targets, so that nothing overflows."""
    columns = linear.estimate, linear.variance, linear.lagrange
    estimate, variance, lagrange = np.where(wild, 0.0, columns)
    return replace(linear, estimate=estimate, variance=variance, lagrange=lagrange)


def _without(result: Prediction, wild: Bools) -> Prediction:
    """A copy of the prediction with no estimate for the `wild` targets."""
    columns = result.estimate, result.variance, np.asarray(result.median)
    estimate, variance, median = np.where(wild, np.nan, columns)
    remarks = {**result.remarks, **dict.fromkeys(indices_of(wild), Status.TOO_FAR_FOR_LOGARITHM)}
    result = replace(
        result, components={k: np.where(wild, np.nan, x) for k, x in result.components.items()}
    )
    return replace(result, estimate=estimate, variance=variance, median=median, remarks=remarks)


def back_transform(centre: Floats, variance: Floats, lagrange: Floats) -> tuple[Floats, Floats]:
    """A point's estimate and its variance, from those on the log scale."""
    estimate = _exp(centre + variance / 2 - lagrange)
    return estimate, estimate**2 * _unbiased(np.expm1(variance), lagrange, lagrange)


def _unbiased(relative: Floats, at_points: Floats, of_mean: Floats) -> Floats:
    """The relative error variance of the unbiased back-transformation.

    From L at the points and its mean over pairs. Where Σ(x, y) counts, L(x, y) ≈ L(x, x).
    """
    return _exp(-2 * at_points) * relative + np.expm1(-at_points) * np.expm1(-of_mean)


def _within_disc(covariance: Covariance, area: float) -> Floats:
    """The covariance at 0 and at a few distances within a disc of this area."""
    diameter = 2 * np.sqrt(area / np.pi / covariance.axis_ratio)
    return covariance.radial(np.append(0, diameter * _DISC_LAGS)) + covariance.stand_variance


def _relative_variance(of_mean: Floats, at_points: Floats, shape: Floats, pairs: Floats) -> Floats:
    """The mean of exp(Σ) − 1, where Σ follows `shape`, with a known mean and a known peak."""
    deviation = shape - pairs @ shape[1:]
    if deviation[0] <= 1e-12 * shape[0]:
        return np.expm1(of_mean)
    stretch = np.maximum(at_points - of_mean, 0) / deviation[0]
    return _exp(of_mean) * (_exp(np.multiply.outer(stretch, deviation[1:])) @ pairs) - 1


def _exp(exponent: Floats) -> Floats:
    """The exponential, or a clear error if it would overflow."""
    if np.max(exponent) > _LARGEST_EXPONENT:
        raise KrigingError(
            "The estimates overflow on the way back from the logarithm. Under a logarithm the "
            "variances and the mean are on the log scale: check those that are given."
        )
    return np.exp(exponent)
