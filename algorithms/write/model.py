"""What is returned and saved of a fit."""

from __future__ import annotations

from collections.abc import Mapping

from ...core.model import Model, dumps
from ...core.twophase import COKRIGING, MIXED, WITH_ERRORS, TwoPhaseFit
from ...job.compute.estimators import Fitted
from ...job.terms import NUMBER_WORDS
from ..parameters.estimator import (
    CROSS_CORRELATION,
    OF_PREDICTIONS,
    PREDICTION_MODEL,
    RESIDUAL_VARIANCE,
)
from ..parameters.model import OUTPUT_MODEL
from ..run.run import Run


def write_model(run: Run, fitted: Fitted) -> None:
    """Return what was fitted for a run's one variable, and save its models."""
    fit, phases = fitted.only_fit, fitted.phases
    run.outputs.set("LOG_LIKELIHOOD", fit.log_likelihood)
    run.outputs.set("AIC", fit.aic)
    run.outputs.set("PLOTS_USED", len(fit.plots.sites))
    run.outputs.set("FITTED_MODEL", fit.family)
    for name in NUMBER_WORDS:
        run.outputs.set(f"FITTED_{name.upper()}", fit.parameters.get(name))
    if phases:
        _return_phases(run, phases)
    save_models(run, fitted.models)


def save_models(run: Run, models: Mapping[str, Model]) -> None:
    """Write the models by their role, if the file is asked for."""
    if run.given(OUTPUT_MODEL):
        run.outputs.write_text(OUTPUT_MODEL, dumps(models))


def _return_phases(run: Run, fit: TwoPhaseFit) -> None:
    """Set the outputs that return a two-phase fit's prediction model and variances."""
    prediction, estimator = fit.prediction, fit.settings.estimator
    run.outputs.set(f"FITTED_{PREDICTION_MODEL}", prediction and prediction.family)
    for name in OF_PREDICTIONS:
        run.outputs.set(
            f"FITTED_PREDICTION_{name.upper()}", prediction and prediction.parameters.get(name)
        )
    is_pooled = estimator in (MIXED, WITH_ERRORS)
    run.outputs.set(f"FITTED_{RESIDUAL_VARIANCE}", fit.residual_variance if is_pooled else None)
    correlation = fit.residual.model.cross_correlation
    run.outputs.set(f"FITTED_{CROSS_CORRELATION}", correlation if estimator == COKRIGING else None)
