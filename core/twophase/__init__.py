"""Estimators for two phases: many points with a prediction, of which a few are measured."""

from .classical import classical_estimates, classical_mean, describe_classical
from .fit import fit_two_phase
from .predictor import two_phase_kriging
from .ratio import RatioFit, RatioKriging, fit_ratio
from .result import TwoPhaseFit
from .sample import TwoPhaseSample
from .settings import (
    COKRIGING,
    ESTIMATORS,
    MIXED,
    PREDICTION,
    REGRESSIONS,
    RESIDUAL,
    WITH_ERRORS,
    TwoPhaseSettings,
)
from .validation import with_external
