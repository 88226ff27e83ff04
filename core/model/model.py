"""A model as it is fitted, saved and used: the covariance and what goes with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..data.drift import Design
from ..data.plots import Plots
from ..data.sites import Sites
from .covariance import Covariance, is_variance
from .places import Places

LOWEST_LEVEL = 0.1
# A mean below this many standard deviations counts as 0: the levels would be too far apart.
_NO_MEAN = 1e-4


@dataclass(frozen=True)
class Level:
    """m/m̄, the fitted drift over its mean at the plots, which unequal variance follows."""

    design: Design
    coefficients: tuple[float, ...]
    mean: float

    @classmethod
    def from_fit(cls, plots: Plots, coefficients: Floats) -> Level | None:
        """From the coefficients of `plots.response`. None with no drift, or where m̄ ≤ 0."""
        if len(coefficients) < 2:
            return None
        mean = float(np.mean(plots.design @ coefficients)) + plots.centre
        if mean <= _NO_MEAN * np.std(plots.response):
            return None
        full = np.zeros(len(plots.drift.design.columns))
        full[plots.drift.kept] = coefficients
        full[0] += plots.centre
        return cls(plots.drift.design, tuple(full.tolist()), mean)

    def __call__(self, sites: Sites) -> Floats:
        """A class that the fit did not see gets the level 1."""
        level = self.design.rows(sites) @ np.array(self.coefficients) / self.mean
        return np.where(np.isnan(level), 1.0, np.maximum(level, LOWEST_LEVEL))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The covariance `matrix` of the estimates of the parameters called `names`."""

    names: tuple[str, ...]
    matrix: Floats

    def probes(self, covariance: Covariance) -> tuple[list[Covariance], Floats]:
        """Covariances, the first of them `covariance`, and a matrix A of shape (names, them).

        For any quantity v that is linear in a covariance, A @ v(covariances) is ∂v/∂θ.
        """
        # Differences are taken from a second copy, which is integrated just as the others are.
        probes = [covariance] * (1 if all(map(is_variance, self.names)) else 2)
        slopes = np.zeros((len(self.names), len(probes) + len(self.names)))
        for row, name in enumerate(self.names):
            if is_variance(name):
                slopes[row, len(probes)] = 1
                probes.append(covariance.component(name))
            else:
                value = covariance.get(name)
                step = 1e-3 * (1.0 if name in ("angle", "power") else value)
                slopes[row, [1, len(probes)]] = -1 / step, 1 / step
                probes.append(covariance.updated({name: value + step}))
        return probes, slopes


@dataclass(frozen=True, eq=False)
class Model:
    """All that kriging needs besides the plots.

    `uncertainty` is None for a model that was given in full. `cross_correlation` is that
    between residuals and predictions, and is set only for the residuals of co-kriging.
    """

    covariance: Covariance
    level: Level | None = None
    uncertainty: Uncertainty | None = None
    logarithm: bool = False
    automatic: bool = False
    cross_correlation: float | None = None

    def places(self, sites: Sites) -> Places:
        return places_of(sites, self.level)


def places_of(sites: Sites, level: Callable[[Sites], Floats] | None = None) -> Places:
    stand = np.full(len(sites), -1) if sites.stand is None else sites.stand
    return Places(sites.xy, stand, np.ones(len(sites)) if level is None else level(sites))
