"""Each stand's own mean, for forests in which stands differ severalfold.

In such forests the spread of plots grows with their stand's relative mean r, as r^p. Stand effects
are taken as normal on the scale w that makes the spread constant, where dr/dw = r^p. A one-way
analysis of variance gives each stand's posterior, and the model is linearised around it: a stand's
values are shift + factor · (working values).

The working values follow the ordinary model, so the usual engine can krige them. Every step
averages over the posterior. So the factor allows for the uncertainty of r, and totals are unbiased.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..data.shares import StandShares

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_WEIGHTS /= _WEIGHTS.sum()
# The share of the variance that lies between stands is averaged over these, with flat weights.
_BETWEEN_SHARES = np.linspace(0.02, 0.98, 25)[:, None]
# The variances, the stand means and the weights of plots on borders depend on each other. They
# converge in about four rounds.
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class StandMeans:
    """The stands' own means, as a factor and a shift for each stand.

    The plots' spread grows as (r + `floor`)^`power`, where r is the stand's mean over the drift.
    `stands` lists the stands with plots, in ascending order, with their `factors`, `shifts` and
    error `variances`. Any other stand has the factor `typical` and no shift. Each stand is also
    shifted by `lift` times its error variance, which keeps the total unbiased.

    `values` are the plots' working values times their factors, minus the drift, in units of the
    drift's s. `residuals` are those values minus the estimate of their stand.
    """

    power: float
    floor: float
    typical: float = 1.0
    lift: float = 0.0
    stands: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    factors: Floats = field(default_factory=lambda: np.zeros(0))
    shifts: Floats = field(default_factory=lambda: np.zeros(0))
    variances: Floats = field(default_factory=lambda: np.zeros(0))
    values: Floats = field(default_factory=lambda: np.zeros(0))
    residuals: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def variation(self) -> float:
        """The standard deviation of the factors' logarithms."""
        return float(np.log(self.factors).std()) if len(self.factors) else 0.0

    def means(self, shares: StandShares) -> tuple[Floats, Floats]:
        """The factor and the shift at each place, averaged over its shares in the stands."""
        columns = [self.factors - self.typical, self.shifts + self.lift * self.variances]
        factor, shift = shares.times(self.stands, np.column_stack(columns)).T
        return factor + self.typical, shift

    def rms_factor(self, shares: StandShares) -> Floats:
        """The root mean square of the stands' factors at each place."""
        return np.sqrt(
            self.typical**2 + shares.times(self.stands, self.factors**2 - self.typical**2)
        )

    def weighted(self, shares: StandShares) -> StandShares:
        """Each place's shares times their stands' factors, divided by its `rms_factor`."""
        if shares.stand.shape[1] == 1:
            return shares
        factors = self.means(StandShares.whole(shares.stand.ravel()))[0].reshape(shares.stand.shape)
        return StandShares(shares.stand, shares.share * factors / self.rms_factor(shares)[:, None])


class _Link(NamedTuple):
    """Converts between a stand's effect u and the scale w, on which the spread is constant.

    At u = −`size`, the stand's mean is 0.
    """

    power: float
    floor: float
    size: Floats

    def even(self, effect: Floats) -> Floats:
        """Transform effects u to the scale w.

        It is Box and Cox's transform of r + floor, continued as a straight line below r = 0.
        """
        unit, lowest, order = self._constants
        relative = 1 + effect / unit
        curved = np.expm1(order * np.log(np.maximum(relative, lowest))) / order
        return unit * (curved + np.minimum(relative - lowest, 0) / lowest ** (1 - order))

    def effect(self, even: Floats) -> tuple[Floats, Floats]:
        """Transform values on the scale w back to effects u, and give the slope du/dw."""
        unit, lowest, order = self._constants
        beyond = even / unit - np.expm1(order * np.log(lowest)) / order
        curved = even / unit - np.minimum(beyond, 0)
        # No stand is e³⁰ times its drift; a trial with absurd variances must not overflow.
        relative = np.exp(np.minimum(np.log1p(order * curved) / order, 30))
        slope = relative ** (1 - order)
        return unit * (relative - 1 + np.minimum(beyond, 0) * slope), slope

    @property
    def _constants(self) -> tuple[Floats, float, float]:
        """The transform's unit, its lowest argument and its Box–Cox exponent."""
        # The model is defined for powers up to 1. Above that, a stand's mean would be infinite.
        order = max(1 - self.power, 1e-6)
        return self.size * (1 + self.floor), self.floor / (1 + self.floor), order


class _OneWay(NamedTuple):
    """A one-way analysis of variance on the scale w.

    Stands vary around `centre` with the variance `between`, and plots around their stand with the
    variance `within`. The mean of a few plots is too low on that scale, which `bias` corrects.
    """

    link: _Link
    centre: float
    between: float
    within: float
    bias: float

    def posterior(self, means: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """How far each stand's mean shrinks, and its effect u and du/dw at the quadrature nodes."""
        shrink = self.within / (counts * self.between + self.within)
        even = self.centre + (1 - shrink) * (self.link.even(means) - self.centre)
        nodes = even + shrink * self.bias + np.sqrt(shrink * self.between) * _NODES[:, None]
        return shrink, *self.link.effect(nodes)


class StandResiduals:
    """The plots' residuals (`values` − `drift`) / `scale`, grouped by stand.

    A plot belongs to the stand that holds most of it; one outside all stands is ignored. `noise`
    holds known error variances.
    """

    def __init__(
        self, shares: StandShares, values: Floats, drift: Floats, scale: Floats, noise: Floats
    ) -> None:
        self._given, self._all = (values, drift, scale, noise), (values - drift) / scale
        entry = np.arange(len(values)), shares.share.argmax(axis=1)
        self._inside = inside = shares.stand[entry] >= 0
        self._stands, self._stand = np.unique(shares.stand[entry][inside], return_inverse=True)
        self._share, self._noise = shares.share[entry][inside], (noise / scale**2)[inside]
        others = shares.share.copy()
        others[entry] = 0
        self._others = StandShares(shares.stand, others)
        self._scales = self._sums(scale[inside])
        # The lower limit is for nearly empty classes, where one tree is many times the drift.
        least = drift.mean() / scale.mean()
        self._sizes = np.maximum(self._sums(drift[inside]) / self._scales, least)

    def with_shares(self, shares: StandShares) -> StandResiduals:
        """The same plots with other shares in the stands."""
        return StandResiduals(shares, *self._given)

    @property
    def repeats(self) -> int:
        """How many plots share their stand with an earlier one."""
        return len(self._stand) - len(self._stands)

    @property
    def is_informative(self) -> bool:
        """Whether the plots can show the spread within stands and between them."""
        lowest = np.full(len(self._stands), np.inf)
        np.minimum.at(lowest, self._stand, self._all[self._inside])
        varied = self._all[self._inside] - lowest[self._stand] > 1e-6 * self._all.std()
        return len(self._stands) > 2 and varied.sum() > 2

    def stand_means(self, rule: StandMeans) -> StandMeans:
        """Estimate the means of these plots' stands, with the power, floor and lift of `rule`."""
        if not self.is_informative:
            plain = StandMeans(rule.power, rule.floor, rule.typical)
            return replace(plain, values=self._all)
        return replace(self._analysis(rule.power, rule.floor)[0], lift=rule.lift)

    def score(self, power: float, floor: float) -> float:
        """Half the normal log-likelihood of each plot, given the other plots in its stand.

        It is halved because each pair of plots enters twice. Unlike the likelihood around a stand's
        own mean, it does not reward a model for claiming that a stand with empty plots is surely
        empty.
        """
        return self._analysis(power, floor)[1]

    def _sums(self, values: Floats) -> Floats:
        """The sum of the plots' values in each stand."""
        return np.bincount(self._stand, values, len(self._stands))

    def _analysis(self, power: float, floor: float) -> tuple[StandMeans, float]:
        """Estimate the stand means for one power and floor, and give their `score`."""
        link, stand, inside = _Link(power, floor, self._sizes), self._stand, self._inside
        residuals, weights = self._all[inside], self._share**2
        counts = self._sums(weights)
        means = self._sums(weights * residuals) / counts
        precisions, bias = link.effect(link.even(means) / 2)[1] ** -2, 0.0
        for done in range(1, _ROUNDS + 1):
            squares = self._sums(weights * (residuals - means[stand]) ** 2) @ precisions
            model = _one_way(link, means, counts, squares, self.repeats, bias)
            model = self._unbiased(model, means, counts)
            shrink, effects, slopes = model.posterior(means, counts)
            effect, precisions, bias = _WEIGHTS @ effects, _WEIGHTS @ slopes**-2, model.bias
            variances = _WEIGHTS @ (effects - effect) ** 2
            if done < _ROUNDS:
                within_variances = model.within * _WEIGHTS @ slopes**2
                residuals, weights = self._within_stand(effect, variances, within_variances)
                counts = self._sums(weights)
                means = self._sums(weights * residuals) / counts
        factors = np.sqrt(variances / (shrink * model.between))
        typical = float(np.sqrt((effect.var() + variances.mean()) / model.between))
        working = factors * (link.even(means) - model.centre)
        linear = (1 - shrink) * working
        within = (residuals - means[stand]) * (factors * np.sqrt(precisions))[stand]
        values, left = self._all.copy(), np.zeros(len(self._all))
        left[inside] = self._share * ((shrink * working)[stand] + within)
        values[inside] = left[inside] + self._share * linear[stand]
        values[inside] += self._others.times(self._stands, linear)[inside]
        columns = factors, effect - linear, variances, values, left
        stand_means = StandMeans(power, floor, typical, 0.0, self._stands, *columns)
        return stand_means, self._score(model, residuals, weights, means, counts)

    def _within_stand(
        self, effect: Floats, variances: Floats, within_variances: Floats
    ) -> tuple[Floats, Floats]:
        """Each plot's residual as if it lay wholly in its stand, and the weight of that."""
        columns = np.column_stack([effect, within_variances, np.ones(len(within_variances))])
        others, share = self._others[self._inside], self._share
        mean, of_others, sampled = others.times(self._stands, columns).T
        unsure = StandShares(others.stand, others.share**2).times(self._stands, variances)
        plain = within_variances[self._stand]
        # A sum of positive terms: in a trial, the spreads may differ by more digits than we have.
        unsampled = np.maximum(1 - share - sampled, 0) * within_variances.mean()
        variance = share * plain + of_others + unsampled + unsure + self._noise
        return (self._all[self._inside] - mean) / share, share**2 * plain / variance

    def _unbiased(self, model: _OneWay, means: Floats, counts: Floats) -> _OneWay:
        """Adjust the model's bias so that the stands' total equals that of a linear estimate."""
        shrink, effects, slopes = model.posterior(means, counts)
        linear = means + shrink * (np.average(means, weights=1 - shrink) - means)
        gap = self._scales @ (linear - _WEIGHTS @ effects)
        step = gap / (self._scales @ (shrink * (_WEIGHTS @ slopes)))
        longest = 2 * np.sqrt(model.between)
        return model._replace(bias=model.bias + float(np.clip(step, -longest, longest)))

    def _score(
        self, model: _OneWay, residuals: Floats, weights: Floats, means: Floats, counts: Floats
    ) -> float:
        """Compute `score` for a fitted model, by leaving out each plot that shares its stand."""
        shared = np.bincount(self._stand)[self._stand] > 1
        stand, residuals, weights = self._stand[shared], residuals[shared], weights[shared]
        rest = np.maximum(counts[stand] - weights, 1e-9 * weights)
        others = means[stand] + weights / rest * (means[stand] - residuals)
        by_plot = model._replace(link=model.link._replace(size=self._sizes[stand]))
        _, effects, slopes = by_plot.posterior(others, rest)
        effect = _WEIGHTS @ effects
        variances = _WEIGHTS @ ((effects - effect) ** 2 + model.within * slopes**2 / weights)
        misfit = np.mean((residuals - effect) ** 2 / variances)
        jacobian = 2 * np.log(self._share[shared]).sum()
        return -float(np.log(variances * misfit / self._all.var()).sum() + jacobian) / 4


def _one_way(
    link: _Link, means: Floats, counts: Floats, squares: float, repeats: int, bias: float
) -> _OneWay:
    """Estimate the variances between and within stands, averaged over the restricted likelihood.

    `squares` is the sum of squares within stands.
    """
    even, h, dof = link.even(means), _BETWEEN_SHARES, repeats + len(means) - 1
    weights = 1 / (h + (1 - h) / counts)
    total = weights.sum(axis=1, keepdims=True)
    centres = (weights * even).sum(axis=1, keepdims=True) / total
    sizes = ((weights * (even - centres) ** 2).sum(axis=1, keepdims=True) + squares / (1 - h)) / dof
    deviance = np.log(total) + repeats * np.log(1 - h) + dof * np.log(sizes)
    deviance = deviance[:, 0] - np.log(weights).sum(axis=1)
    posterior = np.exp((deviance.min() - deviance) / 2)
    moments = np.average(np.hstack([centres, h * sizes, (1 - h) * sizes]), 0, posterior)
    centre, between, within = moments.tolist()
    return _OneWay(link, centre, between, within, bias)
