"""A first, rough fit of the drift's terms, the relative mean and the covariance.

Each is learned given the others. The covariance comes from a few nodes of the automatic model's
grid, and from a sample of the plots if they are many: the final fit then does it properly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..drift.relative_mean import RelativeMean
from ..likelihood.solver import Whitener, whitener_of
from ..model.covariance import Covariance
from ..model.places import Places
from ..model.settings import ModelSettings
from ..plots import Plots
from ..progress import Progress
from .averaging import average
from .spread import Spread, average_spread, by_stratum, drift_relative_mean
from .terms import TermLearner, propose_terms

# A sample of this many plots gives the covariance well enough to learn the drift.
_SAMPLE = 500
# With more plots, Vecchia's approximation whitens them faster than a factorisation.
_FACTORISED = 1500


@dataclass(frozen=True, eq=False)
class Pilot:
    """The `plots` with their drift and relative mean, and a rough `covariance` with the final
    power.
    """

    plots: Plots
    spread: Spread
    covariance: Covariance


def fit_pilot(
    plots: Plots,
    settings: ModelSettings,
    *,
    mean: RelativeMean | None,
    stand_effect: bool,
    stand_means: bool,
    progress: Progress,
) -> Pilot:
    """Learn the drift, how the variance grows with the mean, and a rough covariance.

    Unequal variance follows `mean` if it is given, and with `stand_means` each stand's own mean
    too. The relative mean comes from a learned drift even if the `plots` have a fixed one.
    """
    learns = plots.learned is not None
    variance, sample = float(plots.response.var()), plots.bunched(_SAMPLE)
    learner = TermLearner(propose_terms(plots), variance)
    covariance = Covariance(nugget=variance / 2)

    def refitted(plots: Plots, covariance: Covariance, stretch: Progress) -> Covariance:
        if not (learner.terms or plots.trend or plots.strata or plots.noise.any()):
            return covariance
        return average(
            plots, covariance, stand_effect=stand_effect, progress=stretch, rough=sample
        ).covariance

    def learn(covariance: Covariance, stretch: Progress) -> tuple[Plots, Whitener]:
        whitener = whitened(plots.under([]), covariance)
        learner.weigh(plots.under([]), whitener)
        learner.shrink(plots.under(learner.terms), whitener, stretch)
        return plots.under(learner.terms), whitener

    first = learn(covariance, progress.between(0, 0.15))[0]
    covariance = refitted(first, covariance, progress.between(0.15, 0.3))
    learned, whitener = learn(covariance, progress.between(0.3, 0.5))
    spread = Spread()
    if settings.wants_unequal_variance and settings.power != 0:
        relative_mean = mean or (
            drift_relative_mean(learned, whitener) if plots.known_mean is None else None
        )
        stands = stand_means and mean is None and stand_effect and _is_density(plots)
        if relative_mean is not None:
            stretch = progress.between(0.5, 0.7)
            spread = average_spread(
                learned,
                whitener,
                relative_mean,
                held=settings.power,
                stands=stands,
                progress=stretch,
            )
    if spread.centred:
        plots = plots.replaced(sites=plots.sites.centred())
    if (
        plots.strata in plots.sites.classes
        and settings.wants_unequal_variance
        and settings.power != 0
    ):
        spread = by_stratum(plots.under(learner.terms), spread, settings.power)
    if spread.mean is not None:
        learner.follow(plots.sites, replace(spread.mean, stands=None)(plots.sites) ** spread.power)
    learned = plots.under(learner.terms, spread.mean)
    relative_means = Places.of(plots.sites, spread.mean).relative_mean
    covariance = replace(covariance, power=spread.power).scaled(
        1 / np.mean(relative_means ** (2 * spread.power))
    )
    if not learns:
        fixed = plots.under(None, spread.mean)
        if plots.noise.any():
            covariance = refitted(fixed, covariance, progress.between(0.7, 1))
        return Pilot(fixed, spread, covariance)
    # The drift's shrinkage is not estimated again under unequal variance. That would give most
    # weight to plots with few trees, and fit the dense plots, whose errors are largest, worse.
    return Pilot(learned, spread, refitted(learned, covariance, progress.between(0.7, 1)))


def whitened(plots: Plots, covariance: Covariance) -> Whitener:
    """A `Whitener` that decorrelates these plots under the covariance, by the quicker solver."""
    solver = "exact" if len(plots) <= _FACTORISED else "approximate"
    return whitener_of(plots, Places.of(plots.sites, plots.relative_mean), covariance, solver)


def _is_density(plots: Plots) -> bool:
    """Whether the values are untransformed and never negative, which stand means require."""
    return plots.transform.is_linear and plots.values.min() >= 0
