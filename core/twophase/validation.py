"""Cross-validation in two phases: a plot loses its measurement, and keeps its prediction."""

from __future__ import annotations

from dataclasses import replace

from ..diagnostics.crossvalidation import CrossValidation
from .sample import TwoPhaseSample


def with_external(check: CrossValidation, sample: TwoPhaseSample) -> CrossValidation:
    """Add the external prediction back to a cross-validation of the residuals."""
    if sample.external is None:
        return check
    external, left_out = sample.external[sample.measured], check.prediction
    if left_out.median is None:
        left_out = replace(left_out, estimate=left_out.estimate + external)
    else:
        estimate, variance = left_out.estimate * external, left_out.variance * external**2
        left_out = replace(
            left_out, estimate=estimate, variance=variance, median=left_out.median * external
        )
    return replace(check, measured=sample.values[sample.measured], prediction=left_out)
