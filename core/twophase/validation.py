"""Cross-validation in two phases: a plot loses its measurement, and keeps its prediction."""

from __future__ import annotations

from dataclasses import replace

from ..diagnostics.crossvalidation import CrossValidation
from .sample import Sample


def with_external(check: CrossValidation, sample: Sample) -> CrossValidation:
    """From a check of `sample.plots` to one of the measured values."""
    if sample.external is None:
        return check
    external, found = sample.external[sample.measured], check.prediction
    if found.median is None:
        found = replace(found, estimate=found.estimate + external)
    else:
        estimate, variance = found.estimate * external, found.variance * external**2
        found = replace(found, estimate=estimate, variance=variance, median=found.median * external)
    return replace(check, measured=sample.values[sample.measured], prediction=found)
