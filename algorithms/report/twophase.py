"""The reports of double kriging and of the ratio."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.diagnostics import CrossValidation, model_bias
from ...core.kriging import Engine, Prediction
from ...core.progress import Progress
from ...core.twophase import MIXED, PREDICTION, WITH_ERRORS, TwoPhaseFit, as_points, with_external
from ..compat import tr
from ..compute.estimates import Result
from ..read.survey import Survey
from ..read.targets import WantedTargets
from ..run.run import Run
from ..tables.table import Table
from .document.page import BAD, Report
from .drift import add_drift, tested_drift
from .runs import add_estimates
from .validation import add_residuals, add_verdict, check_plots
from .variogram import add_variogram


def report_two_phases(run: Run, wanted: WantedTargets, result: Result, fit: TwoPhaseFit) -> None:
    """For a ratio, `fit` is that of the contrast, which the checks are then about."""
    survey, reporting = result.survey, result.survey.reporting
    report, is_density = Report(run, reporting.variable), survey.denominator is None
    _say_basis(report, survey, fit)
    beyond = add_estimates(report, wanted, result)
    if result.blocks:
        _say_what_limits(report, result.blocks)
    if not is_density:
        reporting = replace(reporting, variable=tr("contrast"), non_negative=False)
    check = bias = None
    if fit.caveat:
        report.box(BAD, tr("These errors are too small"), fit.caveat)
    else:
        check = _cross_validate(fit, survey.points.table, run.step(0.4))
        if is_density:
            bias = model_bias(fit.sample.plots, fit.residual.model, fit.sample.external_at_plots)
        add_verdict(report, check, reporting, extrapolated=beyond, bias=bias)
    _add_models(report, fit, run.step(0.9), with_drift=is_density)
    add_residuals(report, check, reporting, survey.points)
    report.write()


def _say_basis(report: Report, survey: Survey, fit: TwoPhaseFit) -> None:
    solvers = {part.solver for part in (fit.residual, fit.prediction) if part}
    approximate = tr("The solver for large data ran, so the results are close approximations.")
    contrast = tr(
        "The variograms and the checks are of a contrast: the variable less the overall ratio "
        "times the denominator."
    )
    report.say(
        tr("This is about '{}' in '{}'.").format(report.subject, survey.points.table.name),
        *fit.summary(),
        None if survey.denominator is None else contrast,
        None if solvers == {"exact"} else approximate,
    )


def _say_what_limits(report: Report, estimates: Prediction) -> None:
    first, known = estimates.parts.get(PREDICTION), estimates.variance > 0
    if first is not None and first[known].any():
        words = tr(
            "In a typical block, {:.0%} of the error variance comes from the first phase, and more "
            "points would lower that. The rest needs more plots, or a better prediction."
        )
        report.say(words.format(np.median(first[known] / estimates.variance[known])))


def _cross_validate(fit: TwoPhaseFit, table: Table, progress: Progress) -> CrossValidation | None:
    residual = fit.residual
    engine = Engine(residual.plots, residual.model, solver=residual.solver)
    check = check_plots(engine, fit.sample.plots, table, progress)
    return check and with_external(check, fit.sample)


def _add_models(report: Report, fit: TwoPhaseFit, progress: Progress, *, with_drift: bool) -> None:
    estimator = fit.settings.estimator
    if estimator != MIXED:
        has_residuals = estimator != WITH_ERRORS and fit.sample.has_prediction
        title = tr("The residuals' variogram") if has_residuals else ""
        add_variogram(report, fit.residual, progress.part(0, 0.2), title)
    if fit.prediction is not None:
        title = tr("The predictions' variogram")
        add_variogram(report, fit.prediction, progress.part(0.2, 0.6), title, as_points)
    if with_drift and fit.is_internal:
        tests = tested_drift(fit.residual, progress.part(0.6, 1))
        add_drift(report, fit.residual, tests, tr("The regression"))
