"""What the learned drift needs in two phases, beyond its fit to the plots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..drift.learned import ShrunkenCurve, ShrunkenLines, ShrunkenTerm
from ..drift.relative_mean import RelativeMean
from ..fitting.fit import adopt_model
from ..fitting.pilot import Pilot, fit_pilot
from ..fitting.result import Fit
from ..fitting.terms import propose_terms
from ..model.covariance import Covariance
from ..model.model import Model
from ..model.places import Places
from ..model.settings import ModelSettings
from ..plots import Plots
from ..progress import Progress
from .sample import TwoPhaseSample


def rough_fit(plots: Plots, power: float | None, progress: Progress) -> Pilot | None:
    """The learned drift and its relative mean, for a variable that only guides another's model.

    None if there is nothing to learn.
    """
    terms = propose_terms(plots)
    if not (np.ptp(plots.values) and (terms or plots.trend or plots.strata)):
        return None
    return fit_pilot(
        plots.under(terms),
        ModelSettings(power=power),
        mean=None,
        stand_effect=plots.sites.stand is not None,
        stand_means=False,
        progress=progress,
    )


def learned_relative_mean(
    sample: TwoPhaseSample, pilot: Pilot | None, progress: Progress
) -> RelativeMean | None:
    """m/m̄ of the sample's variable. `pilot` is the rough fit of `sample.plots`."""
    if sample.external is not None:
        pilot = rough_fit(sample.described_plots, None, progress)
    return pilot.spread.mean if pilot else None


def suited_to_both(contrast: Fit, denominator: Pilot) -> Fit:
    """The fit of a ratio's contrast θ, with a drift that shrinks little enough for z₂ too.

    Both are kriged with θ's weights. Where the ratio is the same in all classes, θ alone would
    shrink them away, and every block would be divided by the overall mean of z₂. So each term gets
    the sum of the two priors, each taken relative to what its drift leaves.
    """
    plots, model = contrast.plots, contrast.model
    scale = _left(plots, model.covariance) / _left(denominator.plots, denominator.covariance)
    others = {(term.KIND, term.name): term for term in denominator.plots.learned or ()}
    terms = [_summed(x, others[x.KIND, x.name], scale, plots) for x in model.learned or ()]
    wider = adopt_model(plots, replace(model, learned=tuple(terms)), contrast.solver)
    return replace(
        contrast,
        plots=wider.plots,
        model=replace(model, learned=wider.model.learned),
        drift_estimate=wider.drift_estimate,
    )


def _left(plots: Plots, covariance: Covariance) -> float:
    """The variance that the drift leaves at an average plot."""
    if not covariance.is_bounded:
        return float(plots.ols_residuals.var())
    return float(covariance.variances_at(Places.of(plots.sites, plots.relative_mean)).mean())


def _summed(term: ShrunkenTerm, other: ShrunkenTerm, scale: float, plots: Plots) -> ShrunkenTerm:
    """A copy of the term with the `other`'s prior variance, times `scale`, added to its own."""
    variances = np.array([term.variance, scale * other.variance])
    shares = variances / variances.sum()
    unseen = float(np.sqrt(shares @ np.square([term.unseen, other.unseen])))
    term = replace(term, variance=float(variances.sum()), unseen=unseen)
    if isinstance(term, ShrunkenLines) and isinstance(other, ShrunkenLines):
        weights = shares @ np.array([term.weights, other.weights])
        term = replace(term, weights=tuple(weights.tolist()))
    return term.spanning(plots.sites) if isinstance(term, ShrunkenCurve) else term


def without_stand_means(model: Model) -> Model:
    """The model with a relative mean that follows its drift alone."""
    relative_mean = model.relative_mean
    return replace(model, relative_mean=relative_mean and replace(relative_mean, stands=None))
