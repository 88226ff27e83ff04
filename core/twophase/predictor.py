"""From a two-phase fit to its predictor."""

from __future__ import annotations

from ..kriging.engine import Engine
from ..kriging.lognormal import in_user_units
from ..kriging.predictor import LinearPredictor, Predictor
from ..progress import SILENT, Progress
from .correlated.cokriging import CoKriging
from .double import DoubleKriging, MappedKriging
from .pooled import PooledPhasesKriging
from .result import TwoPhaseFit
from .settings import COKRIGING, MIXED, WITH_ERRORS


def two_phase_kriging(fit: TwoPhaseFit, progress: Progress = SILENT) -> Predictor:
    """The fit's estimator. Its weights depend on the models and places, never on the values."""
    estimator = fit.settings.estimator
    if estimator in (MIXED, WITH_ERRORS):
        return PooledPhasesKriging(fit, progress)
    if estimator == COKRIGING and fit.residual.model.cross_correlation:
        return CoKriging(fit, progress)
    plots, model = fit.sample.plots if fit.is_internal else fit.sample.residuals, fit.residual.model
    residuals = Engine(plots, model, solver=fit.residual.solver, progress=progress.between(0, 0.3))
    linear: LinearPredictor = MappedKriging(fit, residuals)
    if fit.prediction is not None:
        linear = DoubleKriging(fit, fit.prediction, residuals, progress.between(0.3, 1))
    return in_user_units(linear, plots.transform, residuals.plots.typical_spacing)
