"""From a two-phase fit to its predictor."""

from __future__ import annotations

from ..kriging.prediction import Predictor
from ..progress import SILENT, Progress
from .correlated.cokriging import CoKriging
from .double import DoubleKriging
from .pooled import PooledKriging
from .result import TwoPhaseFit
from .settings import COKRIGING, MIXED, WITH_ERRORS


def two_phase_kriging(fit: TwoPhaseFit, progress: Progress = SILENT) -> Predictor:
    """Its weights depend on the fit's models and the sample's places, never on its values."""
    estimator = fit.settings.estimator
    if estimator in (MIXED, WITH_ERRORS):
        return PooledKriging(fit, progress)
    if estimator == COKRIGING and fit.residual.model.cross_correlation:
        return CoKriging(fit, progress)
    return DoubleKriging(fit, progress)
