"""A model learned anew from other plots: all of it, or only the drift's terms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..drift.learned import ShrunkenLines
from ..model.model import Model
from ..plots import Plots
from ..progress import SILENT, Progress
from .fit import fit_model
from .pilot import whitened
from .result import Fit
from .terms import TermLearner

# From plots to their model.
Refit = Callable[[Plots, Progress], Model]

# By chance alone, the best three of p variables explain about 3 · 2·ln p plots' worth of noise.
_LUCK_PER_LOG = 6
# This share of the variance is 1% of an error.
_HARMLESS = 0.02


def refitter(fit: Fit) -> Refit | None:
    """A function that fits other plots with this fit's settings. None for a saved model."""
    settings = fit.settings
    if settings is None:
        return None
    return lambda plots, progress: fit_model(plots, settings, progress).model


def weights_can_flatter(model: Model, plot_count: int) -> bool:
    """Whether the drift has so many numeric variables for these plots that it may overfit.

    Cross-validation then looks too good unless the weights are learned again in each fold.
    """
    lines = [term for term in model.learned or () if isinstance(term, ShrunkenLines)]
    count = len(lines[0].numbers) if lines else 1
    return bool(min(count - 1, _LUCK_PER_LOG * np.log(count)) > _HARMLESS * plot_count)


def relearned(plots: Plots, model: Model) -> Model:
    """A copy of the model with its drift's weights, curve and τ² learned from these plots."""
    if not np.ptp(plots.values):  # As in the fold that lacks a rare species' only plot.
        return model
    plots, applied = model.applied_to(plots)
    plain, covariance = plots.under([]), applied.covariance
    learner = TermLearner(model.learned or (), float(plain.response.var()))
    learner.weigh(plain, whitened(plain, covariance))
    weighted = plots.under(learner.terms, plots.relative_mean)
    learner.shrink(weighted, whitened(plots, covariance), SILENT)
    return replace(model, learned=tuple(learner.terms))
