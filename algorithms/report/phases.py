"""The reports of double kriging and of the ratio."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.diagnostics.bias import model_bias
from ...core.diagnostics.crossvalidation import CrossValidation
from ...core.kriging.engine import Engine
from ...core.kriging.prediction import Prediction
from ...core.kriging.predictor import Predictor
from ...core.progress import Progress
from ...core.twophase.result import TwoPhaseFit
from ...core.twophase.settings import MIXED, PREDICTION, WITH_ERRORS
from ...core.twophase.validation import with_external
from ..compat import tr
from ..layers.blocks import BlockMap
from ..layers.columns.table import Table
from ..parameters.estimates import Reporting
from ..parameters.map_area import MapArea
from ..parameters.phases.sample import Phases
from .document.page import BAD, Report
from .estimates import add_blocks, add_whole_areas, whole_areas
from .maps import add_maps
from .model import add_drift, add_variogram, tested_drift
from .validation import add_residuals, add_verdict, check_plots


def report_two_phases(
    report: Report,
    phases: Phases,
    fit: TwoPhaseFit,
    kriging: Predictor,
    reporting: Reporting,
    area: MapArea | None,
    blocks: BlockMap | None,
    estimates: Prediction | None,
    progress: Progress,
) -> None:
    """For a ratio, `fit` is that of the contrast, which the checks are then about."""
    landscape, xy, is_density = phases.landscape, fit.sample.sites.xy, phases.denominator is None
    _say_basis(report, phases, fit)
    areas = whole_areas(report.inputs, landscape, xy, blocks)
    stretch = progress.part(0, 0.3)
    beyond = add_whole_areas(
        report, areas, landscape, kriging, reporting, stretch, totals=is_density
    )
    if is_density:
        add_maps(report, landscape, phases.plot_xy, kriging, area, progress.part(0.3, 0.5))
    if estimates is not None:
        add_blocks(report, estimates, reporting)
        _say_what_limits(report, estimates)
    if not is_density:
        reporting = replace(reporting, variable=tr("contrast"), non_negative=False)
    check = None
    if fit.caveat:
        report.box(BAD, tr("These errors are too small"), fit.caveat)
    else:
        check = _cross_validate(fit, phases.plot_table, progress.part(0.5, 0.7))
        bias = None
        if is_density:
            bias = model_bias(fit.sample.plots, fit.residual.model, phases.plot_predictions)
        add_verdict(report, check, reporting, extrapolated=beyond, bias=bias)
    _add_models(report, fit, progress.part(0.7, 1), with_drift=is_density)
    add_residuals(report, check, reporting, phases.plot_xy, phases.plot_table)
    report.write()


def _say_basis(report: Report, phases: Phases, fit: TwoPhaseFit) -> None:
    solvers = {part.solver for part in (fit.residual, fit.prediction) if part}
    approximate = tr("The solver for large data ran, so the results are close approximations.")
    contrast = tr(
        "The variograms and the checks are of a contrast: the variable less the overall ratio "
        "times the denominator."
    )
    report.say(
        tr("This is about '{}' in '{}'.").format(report.subject, phases.plot_table.name),
        *fit.summary(),
        None if phases.denominator is None else contrast,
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
        title = tr("The predictions' variogram, with every point taken as a plot")
        add_variogram(report, fit.prediction, progress.part(0.2, 0.6), title)
    if with_drift and fit.is_internal:
        tests = tested_drift(fit.residual, progress.part(0.6, 1))
        add_drift(report, fit.residual, tests, tr("The regression"))
