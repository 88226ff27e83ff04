"""The spread: the plots' standard deviation about their mean, and how it grows with that mean."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax

from ..arrays import Floats
from ..drift.drift import Drift
from ..drift.learned import ShrunkenCurve
from ..drift.relative_mean import LOWEST_RELATIVE_MEAN, RelativeMean, StratumFactors
from ..drift.stands import StandMeans
from ..likelihood.objective import Regression
from ..likelihood.solver import Whitener
from ..linalg import Gls
from ..model.covariance import Covariance
from ..model.model import has_positive_mean
from ..plots import Plots
from ..progress import Progress
from .tails import occupancy, overstatement

# The standard deviation of a sum of trees grows at most in proportion to its mean. Exact zeros
# would drive the power higher, until the plots with trees had no weight left. The likelihood is
# computed at a few powers, and interpolated between them.
_POWERS, _COMPUTED = np.linspace(0, 1, 101), np.linspace(0, 1, 4)
# The power's prior is normal around that of a count. A power that is too low costs little, but
# one that is too high lets the sparse plots bend the drift away from the dense ones.
_USUAL_POWER, _POWER_DEVIATION = 0.5, 0.15
# Within a stand, the standard deviation stops falling at a floor, which is a share of the drift.
# Without it, a cleared stand would seem so certain that a sliver of its neighbour could outweigh
# its plots. The floor rises with the share of empty plots, which no scale near the logarithm suits.
_LOWEST_FLOOR, _FLOOR_PER_EMPTY = 0.15, 6.0
# The relative mean is computed at every target and needs no fine curve, so it has few landmarks.
_MEAN_LANDMARKS = 12
# Stand means are used only if the stands' factors vary by more than this share. Below it they make
# intervals less reliable, and errors would depend on the values of plots that are only planned.
_WORTHWHILE = 0.25
# A gain in log-likelihood that shows that plots on a border count for one stand alone.
_CLEAR_GAIN = 2.0
# A stratum's variance is shrunken towards the others' as if it had so many more plots like theirs.
_PRIOR_PLOTS = 4.0
# The strata's factors act through the power, which must therefore stay clear of 0.
_LEAST_POWER_IN_STRATA = 0.25


class Spread(NamedTuple):
    """The relative `mean` that the variance follows, if any, and the estimated power.

    `centred` is true if plots on borders seem to have been measured within their own stand alone.
    """

    mean: RelativeMean | None = None
    power: float = 0.0
    power_variance: float = 0.0
    centred: bool = False


def drift_relative_mean(plots: Plots, whitener: Whitener) -> RelativeMean | None:
    """m/m̄ from the plots' learned drift, with its uncertainty. None where m̄ ≤ 0."""
    terms = list(plots.learned or ())
    if terms and isinstance(curve := terms[-1], ShrunkenCurve):
        terms[-1] = curve.spanning(plots.sites, min(len(curve.landmarks), _MEAN_LANDMARKS))
    plots = plots.under(terms)
    whitened = whitener.whiten(np.column_stack([plots.design, plots.response]))
    products, count = whitened.T @ whitened, plots.design.shape[1]
    coefficients = Gls(products, count, plots.penalty).coefficients[:, 0]
    mean = float(np.mean(plots.design @ coefficients)) + plots.centre
    if not has_positive_mean(plots, mean):
        return None
    coefficients[0] += plots.centre
    # Each coefficient's variance given the others: their sum is near that of m, and cheap.
    variances = 1 / (products.diagonal()[:count] + plots.penalty.precisions) / mean**2
    variances[0] += LOWEST_RELATIVE_MEAN**2 * (count > 1)
    full = np.zeros((2, len(plots.drift.all_columns)))
    full[:, plots.drift.kept] = coefficients, variances
    drift = replace(plots.drift, dropped=(), aliases=None)
    return RelativeMean(drift, tuple(full[0].tolist()), mean, tuple(full[1].tolist()))


def average_spread(
    plots: Plots,
    whitener: Whitener,
    relative_mean: RelativeMean,
    *,
    held: float | None,
    stands: bool,
    progress: Progress,
) -> Spread:
    """Estimate the power by which the spread grows with the `relative_mean`.

    `whitener` assumes equal variance, and `held` is a power that the user fixed. With `stands`, the
    spread follows each stand's own mean too, if the stands differ enough.
    """
    plain, evidence = Spread(), np.zeros(len(_POWERS))
    if len(relative_mean.coefficients) > 1:
        evidence = _drift_evidence(plots, whitener, relative_mean(plots.sites), progress)
        # A normal likelihood always favours a higher power where plots are exactly 0, and is too
        # confident under heavy tails. So the evidence is scaled down for both.
        evidence *= occupancy(plots) / overstatement(plots, Covariance(nugget=1.0))
        evidence -= ((_POWERS - _USUAL_POWER) / _POWER_DEVIATION) ** 2 / 2
        plain = Spread(relative_mean, *_moments(evidence, held))
    residuals = relative_mean.residuals(plots.sites, plots.values, plots.noise, plain.power)
    if not (stands and residuals.is_informative):
        return plain
    floor = _LOWEST_FLOOR + _FLOOR_PER_EMPTY * (1 - occupancy(plots))
    sites, scores = plots.sites, [residuals.score(power, floor) for power in _COMPUTED]
    if sites.shares.stand.shape[1] > 1:
        whole = residuals.with_shares(sites.centred().shares)
        others = [whole.score(power, floor) for power in _COMPUTED]
        if logsumexp(others) > logsumexp(scores) + _CLEAR_GAIN:
            sites, scores, plain = sites.centred(), others, plain._replace(centred=True)
    power, variance = _moments(evidence + CubicSpline(_COMPUTED, scores)(_POWERS), held)
    rule = replace(relative_mean, stands=StandMeans(max(power, 1e-3), floor))
    mean = rule.following(sites, plots.values, plots.noise)
    if mean.stands is None or not mean.stands.variation > _WORTHWHILE:
        return plain
    return Spread(mean, power, variance, plain.centred)


def by_stratum(plots: Plots, spread: Spread, held: float | None) -> Spread:
    """The spread with a factor for each of the plots' strata, from the drift's residuals there."""
    mean = spread.mean or RelativeMean(Drift([]), (1.0,), 1.0)
    power = held or max(spread.power, _LEAST_POWER_IN_STRATA)
    plain, strata = replace(mean, stands=None, strata=None), plots.sites.classes[plots.strata]
    squares = (plots.ols_residuals / plain(plots.sites) ** power) ** 2
    sums, counts = (np.bincount(strata.codes, x, len(strata.labels)) for x in (squares, None))
    dof = np.maximum(counts - 1, 0)
    pooled = sums.sum() / max(dof.sum(), 1)
    if not pooled > 0:
        return spread
    ratios = (sums / pooled + _PRIOR_PLOTS) / (dof + _PRIOR_PLOTS)
    factors = StratumFactors(plots.strata, strata.labels, tuple((ratios ** (0.5 / power)).tolist()))
    mean = replace(mean, strata=factors, stands=mean.stands and replace(mean.stands, power=power))
    return spread._replace(mean=mean.following(plots.sites, plots.values, plots.noise), power=power)


def balanced(plots: Plots, covariance: Covariance, whitener: Whitener) -> RelativeMean | None:
    """The plots' relative mean, with the stand means shifted so that kriging keeps their total.

    Kriging may smooth the stands more than the one-way analysis did. That takes more from the dense
    stands than it gives to the sparse ones. What it takes from a stand's mean is the variance
    within stands times the plots' V⁻¹(z − Xβ̂).
    """
    relative_mean, sites = plots.relative_mean, plots.sites
    if relative_mean is None or relative_mean.stands is None or sites.stand is None:
        return relative_mean
    whitened = whitener.whiten(np.column_stack([plots.design, plots.response]))
    gls = Gls(whitened.T @ whitened, plots.design.shape[1], plots.penalty)
    solved = whitener.solve_transposed(whitened @ np.append(-gls.coefficients[:, 0], 1))
    _, stand, counts = np.unique(sites.stand, return_inverse=True, return_counts=True)
    xy, count = covariance.isotropic(sites.xy), counts[stand]
    offsets = xy - np.column_stack([np.bincount(stand, x) / counts for x in xy.T])[stand]
    shared = (count > 1) & (sites.stand >= 0)
    apart = np.hypot(*offsets[shared].T) * np.sqrt(2 * count[shared] / (count[shared] - 1))
    within = covariance.variogram(apart).mean() if shared.any() else covariance.nugget
    taken = (within * covariance.scale(relative_mean(sites)) ** 2 + plots.noise) * solved
    return relative_mean.with_total_restored(sites, taken)


def _drift_evidence(
    plots: Plots, whitener: Whitener, relative_means: Floats, progress: Progress
) -> Floats:
    """The log-likelihood of each of `_POWERS`, if the spread follows the `relative_means`."""
    data, values = np.column_stack([plots.design, plots.response]), []
    for power in progress.each(list(map(float, _COMPUTED))):
        scale = relative_means**power / np.sqrt(np.mean(relative_means ** (2 * power)))
        whitened, log_scales = whitener.whiten(data / scale[:, None]), 2 * np.log(scale).sum()
        regression = Regression(whitened.T @ whitened, log_scales, len(scale), plots.penalty)
        values.append(regression.log_likelihood(regression.best_factor))
    return CubicSpline(_COMPUTED, values)(_POWERS)


def _moments(evidence: Floats, held: float | None) -> tuple[float, float]:
    """The power's posterior mean and variance."""
    if held is not None:
        return held, 0.0
    weights = softmax(evidence)
    mean = float(weights @ _POWERS)
    return mean, float(weights @ (_POWERS - mean) ** 2)
