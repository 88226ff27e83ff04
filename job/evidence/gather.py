"""Which checks and summaries the report of each estimator gets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core import KrigingError
from ...core.arrays import indices_of
from ...core.diagnostics import drift_importance
from ...core.kriging import Prediction
from ...core.status import Status
from ...core.twophase import MIXED, PREDICTION
from ..findings import Evidence
from ..read.targets import stand_map_hint
from ..results import Results
from ..screening.importance import importance_summary
from ..specification import Estimator
from ..status import has
from ..variables import VariableKind
from .ground import estimate_wholes, map_extrapolation, overview
from .models import examine_drift, examine_variogram
from .plots import check_variable


def with_evidence(results: Results) -> Results:
    """The results with all that their report shows."""
    log, estimator = results.job.log, results.job.spec.estimator
    if estimator is Estimator.DESIGN_BASED:
        return results
    log.begin("Checking the errors")
    evidence = _of_inventory(results) if estimator is Estimator.INVENTORY else _of_one(results)
    return replace(results, evidence=evidence)


def _of_inventory(results: Results) -> Evidence:
    """The evidence for an inventory's report: a cross-validation of each fitted variable."""
    pairs = enumerate(zip(results.variables, results.fitted.variables))
    fitted = [index for index, (variable, each) in pairs if each.fit and not variable.is_supporting]
    beyond, evidence = has(results.levels[-1].flags[0], Status.EXTRAPOLATED), Evidence()
    for index, stretch in results.job.log.step(0.7).split(fitted):
        evidence.checks[index] = check_variable(
            results, index, stretch, is_extrapolated=beyond[index]
        )
    return evidence


def _of_one(results: Results) -> Evidence:
    """The evidence for a report on one variable: its model, drift and overall estimate."""
    job, blocks, evidence = results.job, results.targets.blocks, Evidence()
    fit, phases, step = results.fitted.only_fit, results.fitted.phases, job.log.step
    is_density = results.variables[0].kind is not VariableKind.RATIO
    if not results.survey.landscape.unmapped:
        try:
            evidence.wholes = estimate_wholes(results, step(0.3))
        except KrigingError as error:  # The other outputs are sound, and must not be lost for this.
            evidence.failure = str(error)
        evidence.overview = overview(results, step(0.3)) if is_density else None
        evidence.extrapolation = map_extrapolation(results)
    if not (phases and phases.caveat):
        beyond = any(whole.extrapolation for whole in evidence.wholes)
        evidence.checks[0] = check_variable(results, 0, step(0.4), is_extrapolated=beyond)
    if not phases or phases.settings.estimator != MIXED:
        evidence.variograms.append(examine_variogram(fit, step(0.2)))
    if phases and phases.prediction:
        evidence.variograms.append(examine_variogram(phases.prediction, step(0.3)))
    if not phases or (is_density and phases.is_internal):
        evidence.drift = examine_drift(fit, step(0.9))
    if not phases:
        evidence.drift_summary = importance_summary(drift_importance(fit))
        evidence.hint = stand_map_hint(job, blocks) if blocks else ""
    elif blocks:
        evidence.first_phase_share = _first_phase_share(results.predictions[0], len(blocks))
    return evidence


def _first_phase_share(prediction: Prediction, blocks: int) -> float | None:
    """The share of a typical block's error variance that comes from the first phase, if any."""
    first = prediction.components.get(PREDICTION)
    known = indices_of(prediction.variance[:blocks] > 0)
    if first is None or not first[known].any():
        return None
    return float(np.median(first[known] / prediction.variance[known]))
