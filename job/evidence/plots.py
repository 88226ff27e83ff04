"""Checking a variable's errors by leaving out plots."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from ...core import KrigingError, UniversalKriging
from ...core.arrays import Floats
from ...core.diagnostics import (
    Calibration,
    CrossValidation,
    Verdict,
    calibrate_plots,
    check_model,
    cross_validate,
    outlying_plots,
    thirds,
)
from ...core.fitting import Fit
from ...core.kriging import Engine
from ...core.progress import Progress
from ...core.twophase import with_external
from ..compute.estimators import Fitted
from ..findings import KNOWN_MODEL_PLOTS, Objection, PlotCheck
from ..read.survey import Survey
from ..results import Results
from ..screening.doubts import join_revisits
from ..variables import Variable, VariableKind

# More plots add time and nothing to the verdict.
_ENOUGH_PLOTS = 5000


def check_variable(
    results: Results, index: int, progress: Progress, *, is_extrapolated: bool = False
) -> PlotCheck:
    """Cross-validate one fitted variable quickly, as a report needs it, and judge the outcome.

    Plots at one place are left out together. A model that has weighed many numbers learns their
    weights anew in folds. `is_extrapolated` tells whether the whole area's estimate is.
    """
    survey = cast(Survey, results.fieldwork.surveys[index])
    sample = results.fitted.phases.sample if results.fitted.phases else survey.sample
    plots, table = sample.plots, survey.points.table
    engine = engine_of(results.fitted, index)
    groups = join_revisits(plots.sites.xy, None, table.which, table.log)
    intervals, check = len(plots) <= KNOWN_MODEL_PLOTS, None
    with suppress(KrigingError, np.linalg.LinAlgError):
        found = check_model(
            engine, plots, groups, intervals=intervals, most=_ENOUGH_PLOTS, progress=progress
        )
        check = with_external(found, sample) if found.used.any() else None
    return judged(results, index, check, is_extrapolated=is_extrapolated)


def left_out_values(results: Results, index: int, progress: Progress) -> Floats:
    """A fitted variable at each plot, as predicted from the other plots; NaN where that fails."""
    sample = cast(Survey, results.fieldwork.surveys[index]).sample
    with suppress(KrigingError, np.linalg.LinAlgError):
        engine = engine_of(results.fitted, index)
        check = cross_validate(engine, sample.plots, intervals=False, progress=progress)
        return with_external(check, sample).prediction.estimate
    return np.full(len(sample.plots), np.nan)


def judged(
    results: Results, index: int, check: CrossValidation | None, *, is_extrapolated: bool = False
) -> PlotCheck:
    """A variable's cross-validation, with its calibration and the finding that reports give."""
    variable, survey = results.variables[index], cast(Survey, results.fieldwork.surveys[index])
    bias = results.fitted.variables[index].bias
    if variable.kind is VariableKind.RATIO:
        variable = Variable("contrast")
    if check is None:
        finding = Objection.BIASED if bias else Objection.UNCHECKED
        return PlotCheck(variable.name, survey.points, finding, bias)
    covered = check.covered(results.confidence, non_negative=variable.non_negative)
    # A part's low predictions are mostly of plots without it, whose errors tell nothing.
    subsets = [None, *(() if variable.kind is VariableKind.PART else thirds(check))]
    calibrations = [calibrate_plots(check, covered, results.confidence, rows) for rows in subsets]
    verdict = _finding(calibrations, is_biased=bias is not None, is_extrapolated=is_extrapolated)
    outliers = outlying_plots(check).tolist()
    return PlotCheck(variable.name, survey.points, verdict, bias, check, calibrations, outliers)


def engine_of(fitted: Fitted, index: int) -> Engine:
    """The kriging system of a variable's plots. That of universal kriging is used again."""
    predictor, fit = fitted.predictor.predictors[index], cast(Fit, fitted.variables[index].fit)
    if isinstance(predictor, UniversalKriging):
        return predictor.engine
    return Engine(fit.plots, fit.model, solver=fit.solver)


def _finding(
    calibrations: Sequence[Calibration], *, is_biased: bool, is_extrapolated: bool
) -> Verdict | Objection:
    """One verdict on the errors, from their calibration overall and in thirds, and any bias."""
    overall, *by_third = (each.verdict for each in calibrations)
    is_uneven = any(each in (Verdict.TOO_SMALL, Verdict.TOO_LARGE) for each in by_third[::2])
    if is_biased:
        return Objection.BIASED
    if is_uneven and overall in (Verdict.REALISTIC, Verdict.HEAVY_TAILS):
        return Objection.UNEVEN
    return Objection.ONLY_AT_PLOTS if is_extrapolated and overall is Verdict.REALISTIC else overall
