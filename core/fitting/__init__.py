"""Estimating the covariance model from plots, and inference about it."""

from .checks import FEWEST_OCCURRENCES, is_rare, plot_warnings, require_enough, require_ratio
from .fit import Fit, adopt_model
from .inference import (
    Coefficient,
    DriftTest,
    coefficients,
    drift_tests,
    gross_misfit,
    variogram_test,
)
from .relearning import Refit, refitter, weights_can_flatter
