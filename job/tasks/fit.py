"""Fitting a model for its own sake, with tests of its drift."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...core.diagnostics import compare_families, distance_matters, drift_importance
from ...core.fitting import DriftTest, drift_tests
from ..evidence.ground import map_extrapolation
from ..evidence.models import examine_drift, examine_variogram, why_untested
from ..evidence.plots import check_variable
from ..job import Job, Wanted
from ..pipeline import run_job
from ..results import Results
from ..screening.importance import importance_summary


def examine_model(job: Job, *, with_tests: bool) -> tuple[Results, Sequence[DriftTest]]:
    """Fit the model and test the drift's terms. A report also gets the families compared."""
    results = run_job(replace(job, wanted=Wanted()))
    if not (with_tests or job.wanted.report):
        return results, []
    fit, evidence, step = results.fitted.only_fit, results.evidence, job.log.step
    tests = drift_tests(fit, step(0.2, "Testing the drift"))
    if not tests:
        job.log.info(why_untested(fit))
    if job.wanted.report:
        evidence.families = compare_families(fit, step(0.7))
        has_structure = any(structure.sill for structure in fit.model.covariance.structures)
        evidence.distance_matters = has_structure and distance_matters(fit, evidence.families)
        evidence.checks[0] = check_variable(results, 0, step(0.7))
        evidence.variograms.append(examine_variogram(fit, step(0.7)))
        evidence.drift = examine_drift(fit, step(0.9), tests)
        evidence.drift_summary = importance_summary(drift_importance(fit))
        evidence.extrapolation = map_extrapolation(results)
    return results, tests
