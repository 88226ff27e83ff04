"""How the spread follows the level: the power p, averaged over what the plots allow."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax

from ..arrays import Floats
from ..drift.learned import ShrunkenCurve
from ..drift.level import LOWEST_RELATIVE_MEAN, RelativeMean
from ..drift.stands import StandLevels, StandResiduals
from ..likelihood.objective import Regression
from ..likelihood.solver import Whitener
from ..linalg import Gls, Penalty, column_dots, row_dots
from ..model.covariance import Covariance
from ..model.model import has_level
from ..plots import Plots
from ..progress import Progress

# The likelihood is computed at a few powers, and interpolated between them for a flat prior.
_POWERS = np.linspace(0, 1.5, 151)
_DRIFT_POWERS, _STAND_POWERS = np.linspace(0, 1.5, 7), np.linspace(0, 1, 4)
# The spread stops falling near one of these levels: of the drift, and of a stand within it.
_DRIFT_FLOORS = LOWEST_RELATIVE_MEAN * np.array([1, 3, 9])
# A higher floor makes the power mean less than it says, so the plots must ask for it.
_FLOOR_PRIOR = np.log([0.9, 0.07, 0.03])
_STAND_FLOORS = np.array([0.01, 0.05, 0.25, 1.25])
# A middling power and floor. Where an even spread is clearly better, no other is tried.
_TRIAL = 2 / 3, 0.25
# A level needs no fine curve, and is computed at every place that is estimated.
_LEVEL_LANDMARKS = 12
# Where the stands' factors vary by less than this share, their noise costs more than they gain.
_WORTHWHILE = 0.25
# A gain in log-likelihood that settles a choice, such as that plots count for one stand alone.
_CLEAR_GAIN = 2.0
# Beyond so many plots the drift is as good as known, and its residuals show the power alone.
_DRIFT_KNOWN = 1000


class Spread(NamedTuple):
    """The level, if the variance follows one, and the mean and the variance of the power.

    `centred` says that plots on borders were measured, it seems, within their own stand alone.
    """

    mean: RelativeMean | None = None
    power: float = 0.0
    power_variance: float = 0.0
    centred: bool = False


def drift_level(plots: Plots, whitener: Whitener) -> RelativeMean | None:
    """The level of the plots' learned drift, with its uncertainty. None where m̄ ≤ 0."""
    plots = _coarsened(plots)
    whitened = whitener.whiten(np.column_stack([plots.design, plots.response]))
    products, count = whitened.T @ whitened, plots.design.shape[1]
    coefficients = Gls(products, count, plots.penalty).coefficients[:, 0]
    mean = float(np.mean(plots.design @ coefficients)) + plots.centre
    if not has_level(plots, mean):
        return None
    coefficients[0] += plots.centre
    # Each coefficient's variance given the others: their sum is near that of m, and cheap.
    variances = 1 / (products.diagonal()[:count] + plots.penalty.precisions) / mean**2
    full = np.zeros((2, len(plots.drift.all_columns)))
    full[:, plots.drift.kept] = coefficients, variances
    drift = replace(plots.drift, dropped=(), aliases=None)
    return RelativeMean(drift, tuple(full[0].tolist()), mean, tuple(full[1].tolist()))


def average_spread(
    plots: Plots,
    whitener: Whitener,
    level: RelativeMean,
    *,
    held: float | None,
    stands: bool,
    progress: Progress,
) -> Spread:
    """The spread under an even variance's `whitener`. With `stands`, their levels may count too."""
    prior = np.ones(len(_POWERS))
    varies = len(level.coefficients) > 1
    if not varies:
        # The stands know no power above 1, so that gets all the weight beyond it. With no drift to
        # show that the spread grows at all, 0 gets half of the whole.
        prior = (_POWERS < 1) + (_POWERS >= 1).sum() * np.isclose(_POWERS, 1)
        prior[0] += prior.sum()
    evidence = np.zeros(len(_POWERS))
    if varies:
        level, evidence = _with_floor(plots, whitener, level, held, progress)
    plain = Spread(level, *_moments(evidence, prior, held)) if varies else Spread()
    residuals = level.residuals(plots.sites, plots.values, plots.noise, plain.power)
    if not (stands and residuals.is_informative):
        return plain
    trial, centred = _trial_scores(residuals), False
    if plots.sites.shares.stand.shape[1] > 1:
        whole = residuals.with_shares(plots.sites.centred().shares)
        others = _trial_scores(whole)
        if logsumexp(others) > logsumexp(trial) + _CLEAR_GAIN:
            plots, residuals = plots.replaced(sites=plots.sites.centred()), whole
            trial, centred = others, True
    if held is None and plain.power < _TRIAL[0] / 2 and trial[1] < trial[0] - _CLEAR_GAIN:
        return plain._replace(centred=centred)
    scores = _stand_scores(residuals, trial[0])
    power, variance = _moments(evidence + logsumexp(scores, axis=0), prior, held)
    floor = _mean_floor(_STAND_FLOORS, scores, power)
    rule = replace(level, stands=StandLevels(max(power, 1e-3), floor))
    mean = rule.following(plots.sites, plots.values, plots.noise)
    if mean.stands is None or not mean.stands.variation > _WORTHWHILE:
        return plain._replace(centred=centred)
    return Spread(mean, power, variance, centred)


def balanced(plots: Plots, covariance: Covariance, whitener: Whitener) -> RelativeMean | None:
    """The plots' level, with the lift at which kriging keeps the stands' total.

    Kriging may smooth the stands more than the one-way analysis did. That takes more from the dense
    stands than it gives to the sparse ones. What it takes from a stand's mean is the variance
    within stands times the plots' V⁻¹(z − Xβ̂).
    """
    level, sites = plots.level, plots.sites
    if level is None or level.stands is None or sites.stand is None:
        return level
    whitened = whitener.whiten(np.column_stack([plots.design, plots.response]))
    gls = Gls(whitened.T @ whitened, plots.design.shape[1], plots.penalty)
    solved = whitener.solve_transposed(whitened @ np.append(-gls.coefficients[:, 0], 1))
    _, stand, counts = np.unique(sites.stand, return_inverse=True, return_counts=True)
    xy, count = covariance.isotropic(sites.xy), counts[stand]
    offsets = xy - np.column_stack([np.bincount(stand, x) / counts for x in xy.T])[stand]
    shared = (count > 1) & (sites.stand >= 0)
    apart = np.hypot(*offsets[shared].T) * np.sqrt(2 * count[shared] / (count[shared] - 1))
    within = covariance.variogram(apart).mean() if shared.any() else covariance.nugget
    taken = (within * covariance.scale(level(sites)) ** 2 + plots.noise) * solved
    return level.lifted(sites, taken)


def _coarsened(plots: Plots) -> Plots:
    """Under their learned drift, with a coarser curve."""
    terms = [
        term.spanning(plots.sites, _LEVEL_LANDMARKS) if isinstance(term, ShrunkenCurve) else term
        for term in plots.learned or ()
    ]
    return plots.under(terms)


def _levels_left_out(plots: Plots, whitener: Whitener, level: RelativeMean) -> Floats:
    """Each plot's level without its own pull on the drift.

    A plot that is high by chance raises its own level, which would pass for a growing spread.
    """
    plots, root = _coarsened(plots), whitener.whiten(np.eye(len(plots)))
    data = np.column_stack([plots.design, plots.response])
    solved = root.T @ (root @ data)
    gls = Gls(data.T @ solved, plots.design.shape[1], plots.penalty)
    moves = solved[:, :-1] @ gls.covariance
    errors = solved @ np.append(-gls.coefficients[:, 0], 1)
    errors /= column_dots(root, root) - row_dots(moves, solved[:, :-1])
    return level.moved(plots.sites, -errors * row_dots(moves, plots.design))


def _with_floor(
    plots: Plots, whitener: Whitener, level: RelativeMean, held: float | None, progress: Progress
) -> tuple[RelativeMean, Floats]:
    """The level with its floor, and the log-likelihood of each power."""
    data, penalty = np.column_stack([plots.design, plots.response]), plots.penalty
    if len(plots) > _DRIFT_KNOWN:
        data, penalty = np.column_stack([plots.design[:, 0], plots.ols_residuals]), Penalty.none(1)
    levels, floors = level(plots.sites), _DRIFT_FLOORS[: 3 if held is None else 1]
    floors = floors if level.variances else np.zeros(1)
    if level.variances and len(plots) <= _DRIFT_KNOWN:
        levels = _levels_left_out(plots, whitener, level)
    values = np.empty((len(floors), len(_DRIFT_POWERS)))
    for row, column in progress.each(list(np.ndindex(values.shape))):
        scale = np.hypot(levels, floors[row]) ** _DRIFT_POWERS[column]
        scale /= np.sqrt(np.mean(scale**2))
        whitened = whitener.whiten(data / scale[:, None])
        regression = Regression(whitened.T @ whitened, 2 * np.log(scale).sum(), len(scale), penalty)
        values[row, column] = regression.log_likelihood(regression.best_factor)
    values = CubicSpline(_DRIFT_POWERS, values, axis=1)(_POWERS) + _FLOOR_PRIOR[: len(floors), None]
    values -= [_false_certainty(plots, levels, level.mean, floor) for floor in floors]
    evidence = logsumexp(values, axis=0)
    if level.variances:
        power = _moments(evidence, np.ones(len(_POWERS)), held)[0]
        first = level.variances[0] + _mean_floor(floors, values, power) ** 2
        level = replace(level, variances=(first, *level.variances[1:]))
    return level, evidence


def _false_certainty(plots: Plots, levels: Floats, mean: float, floor: float) -> Floats:
    """What each power loses in log-likelihood by claiming less spread than empty plots must have.

    A normal likelihood rewards any power that makes a class of empty plots surely empty. But values
    that are 0 or at least q, such as one tree's, have at least the variance m·(q − m).
    """
    values, means = plots.values, mean * levels
    least = means * (values[values > 0].min(initial=values.max()) - means)
    empty = (values == 0) & (least > 0) & (levels < levels.mean())
    if values.min() < 0 or not empty.any():
        return np.zeros(len(_POWERS))
    squares = (levels**2 + floor**2) ** _POWERS[:, None]
    variances = squares[:, empty] * np.mean(plots.ols_residuals**2 / squares, axis=1, keepdims=True)
    return np.maximum(least[empty] / variances - 1, 0).sum(axis=1) / 2


def _trial_scores(residuals: StandResiduals) -> tuple[float, float]:
    """Of an even spread, and of one that grows with the stands' levels."""
    return residuals.score(0, 1), residuals.score(*_TRIAL)


def _stand_scores(residuals: StandResiduals, even: float) -> Floats:
    """For each floor and power. The floor means nothing to a power of 0, whose score is `even`."""
    scores = [[even, *(residuals.score(p, f) for p in _STAND_POWERS[1:])] for f in _STAND_FLOORS]
    return CubicSpline(_STAND_POWERS, scores, axis=1)(np.minimum(_POWERS, 1))


def _moments(evidence: Floats, prior: Floats, held: float | None) -> tuple[float, float]:
    """The power's posterior mean and variance."""
    if held is not None:
        return held, 0.0
    weights = softmax(np.where(prior > 0, evidence, -np.inf)) * prior
    mean = float(np.average(_POWERS, weights=weights))
    return mean, float(np.average((_POWERS - mean) ** 2, weights=weights))


def _mean_floor(floors: Floats, evidence: Floats, power: float) -> float:
    """The geometric mean, weighted by the `evidence`, (floors, powers), at this power."""
    weights = softmax([np.interp(power, _POWERS, row) for row in evidence])
    return float(np.exp(weights @ np.log(floors)))
