"""The reports of the algorithms that fit one model, put together from the sections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...core.diagnostics import (
    CrossValidation,
    compare_families,
    distance_matters,
    drift_importance,
    model_bias,
)
from ...core.fitting import DriftTest, Fit
from ...core.kriging import Engine
from ..compat import tr
from ..compute.estimates import Result
from ..log import quoted
from ..read.survey import Reporting, Survey
from ..read.targets import WantedTargets, stand_map_hint
from ..run.run import Run
from ..screening.importance import importance_summary
from .blocks.single import add_blocks
from .document.markup import listed, number
from .document.page import RESULT, Report
from .drift import add_drift, drift_findings, tested_drift
from .estimates import add_whole_areas, whole_areas
from .extrapolation import add_extrapolation
from .maps import add_maps
from .validation import add_residuals, add_verdict, check_plots
from .variogram import add_families, add_variogram, judge_given_variogram


def say_basis(report: Report, survey: Survey, fit: Fit) -> None:
    """The first sentences: the variable, the plots, and what else is drawn on."""
    terms = listed(fit.plots.drift.names)
    approximate = tr("The solver for large data ran, so the results are close approximations.")
    report.say(
        tr("The variable '{}' was measured on {:,} plot[|s] of the layer '{}'.").format(
            report.subject, len(survey.points), survey.points.table.name
        ),
        tr("Between them, it is estimated from {}, and from the plots nearby.").format(terms)
        if terms
        else tr("Between them, it is estimated from the plots alone, with no stand classes."),
        importance_summary(drift_importance(fit)),
        None if fit.solver == "exact" else approximate,
    )


def report_kriging(
    report: Report, wanted: WantedTargets, result: Result, fit: Fit, engine: Engine
) -> None:
    run, survey = report.run, result.survey
    say_basis(report, survey, fit)
    beyond = add_estimates(report, wanted, result)
    if wanted.blocks and (hint := stand_map_hint(run, wanted.blocks)):
        report.say(hint)
    check = check_plots(engine, survey.sample.plots, survey.points.table, run.step(0.4))
    _add_verdict(report, check, fit, survey.reporting, extrapolated=beyond)
    add_variogram(report, fit, run.step(0.3))
    add_drift(report, fit, tested_drift(fit, run.step(0.9)))
    add_residuals(report, check, survey.reporting, survey.points)
    report.write()


def add_estimates(report: Report, wanted: WantedTargets, result: Result) -> bool:
    """The whole area, the blocks and the maps. Returns whether the whole is extrapolated."""
    run, survey, predictor = report.run, result.survey, result.predictor
    landscape, is_density = survey.landscape, survey.denominator is None
    if landscape.unmapped:
        lacking = tr("There is no map and no total, since no band or stand field is named {}.")
        report.say(lacking.format(quoted(landscape.unmapped)))
        return False
    areas = whole_areas(run, landscape, survey.sample.sites.xy, wanted.blocks)
    beyond = add_whole_areas(report, areas, survey, predictor, run.step(0.3))
    if wanted.blocks and result.blocks:
        add_blocks(report, wanted.blocks, survey, result.blocks)
    if is_density:
        add_maps(report, survey, predictor, wanted.area, run.step(0.3))
    add_extrapolation(report, landscape, survey.sample.sites.xy)
    return beyond


def report_fit(run: Run, survey: Survey, fit: Fit, tests: Sequence[DriftTest]) -> None:
    report = Report(run, survey.reporting.variable)
    say_basis(report, survey, fit)
    families = compare_families(fit, run.step(0.7))
    report.box(RESULT, *_reach(fit, families), drift_findings(tests) if tests else None)
    engine = Engine(fit.plots, fit.model, solver=fit.solver, progress=run.step(0.3))
    check = check_plots(engine, survey.sample.plots, survey.points.table, run.step(0.7))
    _add_verdict(report, check, fit, survey.reporting)
    judge_given_variogram(report, fit)
    add_variogram(report, fit, run.step(0.9))
    add_families(report, fit, families)
    add_drift(report, fit, tests)
    add_extrapolation(report, survey.landscape, survey.plot_xy)
    add_residuals(report, check, survey.reporting, survey.points)
    report.write()


def report_cross_validation(
    run: Run, survey: Survey, fit: Fit, check: CrossValidation, caveat: str | None
) -> None:
    report, reporting = Report(run, survey.reporting.variable), survey.reporting
    say_basis(report, survey, fit)
    report.box(
        RESULT,
        tr("A single plot is typically missed by {}").format(number(check.rmse, 3)),
        tr(
            "That is the root mean square error (RMSE). The plain mean of all plots misses by {}. "
            "A lower RMSE marks the better drift or model."
        ).format(number(check.measured[check.used].std(), 3)),
        caveat,
    )
    _add_verdict(report, check, fit, reporting)
    add_residuals(report, check, reporting, survey.points)
    add_variogram(report, fit, run.step(0.9))
    report.write()


def _add_verdict(
    report: Report,
    check: CrossValidation | None,
    fit: Fit,
    reporting: Reporting,
    *,
    extrapolated: bool = False,
) -> None:
    bias, textbook = model_bias(fit.plots, fit.model), not fit.model.automatic
    add_verdict(report, check, reporting, textbook=textbook, extrapolated=extrapolated, bias=bias)


def _reach(fit: Fit, families: Mapping[str, Fit | None]) -> tuple[str, str]:
    """How far a plot's information carries, and how the variance is shared out."""
    covariance = fit.model.covariance
    if not covariance.is_bounded:
        return (
            tr("Plots differ ever more with distance"),
            tr("The linear variogram has no range beyond which a plot tells nothing."),
        )
    sill = sum(structure.sill for structure in covariance.structures)
    total = sill + covariance.nugget + covariance.stand_variance or 1.0
    shares = [tr("{:.0%} is scatter between plots at one place").format(covariance.nugget / total)]
    shares += [tr("{:.0%} is shared by nearby plots").format(sill / total)] * bool(sill)
    stands = covariance.stand_variance / total
    shares += [tr("{:.0%} is shared within a stand").format(stands)] * bool(stands)
    words = tr("Of the variance that the drift leaves, {}.").format(", ".join(shares))
    if not sill:
        return tr("Nearby plots are no more alike than distant ones"), words
    if not distance_matters(fit, families):
        return tr("Distance alone has no clear effect on how alike plots are"), words
    reach = max(part.effective_range for part in covariance.structures if part.sill)
    reach = 3 * fit.parameters["range"] if fit.model.automatic else reach
    headline = tr("A plot tells something about the forest up to about {:,.10g} m away")
    return headline.format(float(f"{reach:.2g}")), words
