"""The reports on a job's results, put together from the sections."""

from __future__ import annotations

from typing import cast

from ..job.facts import LIKELY, CrossValidation, Fit, TwoPhaseFit
from ..job.findings import Tone
from ..job.results import Results
from ..job.specification import Estimator
from ..job.tasks.simulation import Simulated
from ..job.variables import VariableKind
from ..job.wording import quoted, tr
from .blocks.single import add_blocks
from .document.markup import listed, number
from .document.page import Report
from .document.settings import Provenance
from .drift import add_drift, drift_findings
from .estimates import add_all_plots, add_whole_areas
from .extrapolation import add_extrapolation
from .maps import add_maps
from .validation import add_residuals, add_verdict
from .variogram import add_families, add_variogram, judge_given_variogram

_APPROXIMATE = "The solver for large data ran, so the results are close approximations."


def results_report(results: Results, provenance: Provenance) -> str:
    """The page of any estimator's results, but for an inventory, which has two reports."""
    estimator = results.job.spec.estimator
    report = Report(results.variables[0].name, results.job.log, provenance)
    if estimator is Estimator.DESIGN_BASED:
        limit = (
            "An error needs two plots or clusters in the block, and is uncertain with a handful."
        )
        report.say(*results.fitted.variables[0].description, limit)
        if results.targets.blocks:
            add_blocks(report, results)
        else:
            add_all_plots(report, results)
    elif results.fitted.phases:
        _add_two_phases(report, results)
    else:
        _add_kriging(report, results)
    return report.html()


def simulation_report(simulated: Simulated, provenance: Provenance) -> str:
    """The page of a simulation: that of kriging, with the blocks' chances at its top."""
    results, threshold, _, (above, below, open_) = simulated
    report = Report(results.variables[0].name, results.job.log, provenance)
    if results.levels and threshold is not None:
        headline = tr("{:,} of {:,} [block is|blocks are] very likely above {:g}")
        words = tr(
            "Their chance is {:.0%} or more. Another {:,} are just as surely below it, and for "
            "{:,} the plots cannot tell. The field p_exceed has each block's chance."
        )
        headline = headline.format(above, above + below + open_, threshold)
        report.box(Tone.RESULT, headline, words.format(LIKELY, below, open_))
    _add_kriging(report, results)
    return report.html()


def fit_report(results: Results, provenance: Provenance) -> str:
    """The page on a fitted model: its reach, its checks, the other families and the drift."""
    report = Report(results.variables[0].name, results.job.log, provenance)
    fit, evidence = results.fitted.only_fit, results.evidence
    _say_basis(report, results)
    effects = (
        drift_findings(evidence.drift.tests) if evidence.drift and evidence.drift.tests else None
    )
    report.box(Tone.RESULT, *_reach(fit, evidence.distance_matters), effects)
    add_verdict(report, evidence.checks[0], textbook=not fit.model.automatic)
    judge_given_variogram(report, evidence.variograms[0])
    add_variogram(report, evidence.variograms[0])
    add_families(report, fit, evidence.families)
    add_drift(report, evidence.drift)
    add_extrapolation(report, results)
    add_residuals(report, evidence.checks[0])
    return report.html()


def cross_validation_report(results: Results, provenance: Provenance) -> str:
    """The page on how well plots are predicted from the others."""
    report = Report(results.variables[0].name, results.job.log, provenance)
    evidence, check = results.evidence, cast(CrossValidation, results.evidence.checks[0].check)
    _say_basis(report, results)
    report.box(
        Tone.RESULT,
        tr("A single plot is typically missed by {}").format(number(check.rmse, 3)),
        tr(
            "That is the root mean square error (RMSE). The plain mean of all plots misses by {}. "
            "A lower RMSE marks the better drift or model."
        ).format(number(check.measured[check.used].std(), 3)),
        evidence.caveat,
    )
    add_verdict(report, evidence.checks[0], textbook=not results.fitted.only_fit.model.automatic)
    add_residuals(report, evidence.checks[0])
    add_variogram(report, evidence.variograms[0])
    return report.html()


def _say_basis(report: Report, results: Results) -> None:
    """The first sentences: the variable, the plots, and what else is drawn on."""
    fit, points = results.fitted.only_fit, results.survey.points
    terms = listed(fit.plots.drift.names)
    report.say(
        tr("The variable '{}' was measured on {:,} plot[|s] of the layer '{}'.").format(
            report.subject, len(points), points.table.name
        ),
        tr("Between them, it is estimated from {}, and from the plots nearby.").format(terms)
        if terms
        else "Between them, it is estimated from the plots alone, with no stand classes.",
        results.evidence.drift_summary,
        None if fit.solver == "exact" else _APPROXIMATE,
    )


def _add_estimates(report: Report, results: Results) -> None:
    """The whole area, the blocks and the maps."""
    if unmapped := results.survey.landscape.unmapped:
        lacking = tr("There is no map and no total, since no band or stand field is named {}.")
        report.say(lacking.format(quoted(unmapped)))
        return
    add_whole_areas(report, results)
    add_blocks(report, results)
    add_maps(report, results)
    add_extrapolation(report, results)


def _add_kriging(report: Report, results: Results) -> None:
    """Add the sections of a universal kriging report: estimates, verdict, variogram and drift."""
    evidence = results.evidence
    _say_basis(report, results)
    _add_estimates(report, results)
    if evidence.hint:
        report.say(evidence.hint)
    add_verdict(report, evidence.checks[0], textbook=not results.fitted.only_fit.model.automatic)
    add_variogram(report, evidence.variograms[0])
    add_drift(report, evidence.drift)
    add_residuals(report, evidence.checks[0])


def _add_two_phases(report: Report, results: Results) -> None:
    """Add the sections of a two-phase report: estimates, verdict, variograms and drift.

    For a ratio, the models and the checks are those of the contrast.
    """
    fit, evidence = cast(TwoPhaseFit, results.fitted.phases), results.evidence
    contrast = (
        "The variograms and the checks are of a contrast: the variable less the overall ratio "
        "times the denominator."
    )
    report.say(
        tr("This is about '{}' in '{}'.").format(report.subject, results.survey.points.table.name),
        *fit.summary(),
        contrast if results.variables[0].kind is VariableKind.RATIO else None,
        None
        if {x.solver for x in (fit.residual, fit.prediction) if x} == {"exact"}
        else _APPROXIMATE,
    )
    _add_estimates(report, results)
    if evidence.first_phase_share is not None:
        words = tr(
            "In a typical block, {:.0%} of the error variance comes from the first phase, and more "
            "points would lower that. The rest needs more plots, or a better prediction."
        )
        report.say(words.format(evidence.first_phase_share))
    if fit.caveat:
        report.box(Tone.BAD, "These errors are too small", fit.caveat)
    for found in evidence.variograms:
        title = "The residuals' variogram" if fit.models_residuals else ""
        add_variogram(
            report, found, title if found.fit is fit.residual else "The predictions' variogram"
        )
    add_drift(report, evidence.drift, "The regression")
    for check in evidence.checks.values():
        add_verdict(report, check)
        add_residuals(report, check)


def _reach(fit: Fit, distance_matters: bool) -> tuple[str, str]:
    """How far a plot's information carries, and how the variance is shared out."""
    covariance = fit.model.covariance
    if not covariance.is_bounded:
        return (
            "Plots differ ever more with distance",
            "The linear variogram has no range beyond which a plot tells nothing.",
        )
    sill = sum(structure.sill for structure in covariance.structures)
    total = sill + covariance.nugget + covariance.stand_variance or 1.0
    shares = [tr("{:.0%} is scatter between plots at one place").format(covariance.nugget / total)]
    if sill:
        shares.append(tr("{:.0%} is shared by nearby plots").format(sill / total))
    if covariance.stand_variance:
        shares.append(
            tr("{:.0%} is shared within a stand").format(covariance.stand_variance / total)
        )
    words = tr("Of the variance that the drift leaves, {}.").format(", ".join(shares))
    if not sill:
        return "Nearby plots are no more alike than distant ones", words
    if not distance_matters:
        return "Distance alone has no clear effect on how alike plots are", words
    reach = max(each.effective_range for each in covariance.structures if each.sill)
    reach = 3 * fit.parameters["range"] if fit.model.automatic else reach
    headline = tr("A plot tells something about the forest up to about {:,.10g} m away")
    return headline.format(float(f"{reach:.2g}")), words
