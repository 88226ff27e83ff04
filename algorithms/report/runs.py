"""The reports of the algorithms that fit one model, put together from the sections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...core.diagnostics.bias import model_bias
from ...core.diagnostics.comparison import compare_families
from ...core.diagnostics.crossvalidation import CrossValidation
from ...core.fitting.inference import DriftTest
from ...core.fitting.result import Fit
from ...core.kriging.engine import Engine
from ...core.kriging.prediction import Prediction
from ...core.kriging.universal import UniversalKriging
from ...core.model.settings import PURE_NUGGET
from ...core.plots import Plots
from ...core.progress import Progress
from ..compat import tr
from ..layers.blocks import BlockMap
from ..parameters.blocks import stand_map_hint
from ..parameters.estimates import Reporting
from ..parameters.map_area import MapArea
from ..parameters.plots import Survey
from .document.markup import listed, number
from .document.page import RESULT, Report
from .estimates import add_blocks, add_whole_areas, whole_areas
from .maps import add_maps
from .model import (
    add_drift,
    add_families,
    add_variogram,
    drift_findings,
    judge_given_variogram,
    tested_drift,
)
from .validation import add_residuals, add_verdict, check_plots


def say_basis(report: Report, survey: Survey, fit: Fit) -> None:
    """The first sentences: the variable, the plots, and what else is drawn on."""
    terms = listed(fit.plots.drift.names)
    approximate = tr("The solver for large data ran, so the results are close approximations.")
    report.say(
        tr("The variable '{}' was measured on {:,} plots of the layer '{}'.").format(
            report.subject, int(survey.measured.sum()), survey.table.name
        ),
        tr("Between them, it is estimated from {}, and from the plots nearby.").format(terms)
        if terms
        else tr("Between them, it is estimated from the plots alone, with no stand classes."),
        None if fit.solver == "exact" else approximate,
    )


def report_kriging(
    report: Report,
    survey: Survey,
    plots: Plots,
    fit: Fit,
    kriging: UniversalKriging,
    reporting: Reporting,
    area: MapArea | None,
    blocks: BlockMap | None,
    estimates: Prediction | None,
    progress: Progress,
) -> None:
    landscape, xy = survey.landscape, survey.sites.xy
    say_basis(report, survey, fit)
    areas = whole_areas(report.inputs, landscape, xy, blocks)
    beyond = add_whole_areas(report, areas, landscape, kriging, reporting, progress.part(0, 0.3))
    add_maps(report, landscape, xy, kriging, area, progress.part(0.3, 0.5))
    if estimates is not None:
        add_blocks(report, estimates, reporting)
    if blocks and (hint := stand_map_hint(report.inputs, blocks)):
        report.say(hint)
    check = check_plots(kriging.engine, plots, survey.table, progress.part(0.5, 0.7))
    _add_verdict(report, check, fit, reporting, extrapolated=beyond)
    add_variogram(report, fit, progress.part(0.7, 0.8))
    add_drift(report, fit, tested_drift(fit, progress.part(0.8, 1)))
    add_residuals(report, check, reporting, xy, survey.table)
    report.write()


def report_fit(
    report: Report,
    survey: Survey,
    plots: Plots,
    fit: Fit,
    tests: Sequence[DriftTest],
    reporting: Reporting,
    progress: Progress,
) -> None:
    say_basis(report, survey, fit)
    families = compare_families(fit, progress.part(0, 0.7))
    report.box(RESULT, *_reach(fit, families), drift_findings(tests) if tests else None)
    engine = Engine(fit.plots, fit.model, solver=fit.solver, progress=progress.part(0.7, 0.8))
    check = check_plots(engine, plots, survey.table, progress.part(0.8, 0.95))
    _add_verdict(report, check, fit, reporting)
    judge_given_variogram(report, fit)
    add_variogram(report, fit, progress.part(0.95, 1))
    add_families(report, fit, families)
    add_drift(report, fit, tests)
    add_residuals(report, check, reporting, survey.sites.xy, survey.table)
    report.write()


def report_cross_validation(
    report: Report,
    survey: Survey,
    fit: Fit,
    check: CrossValidation,
    reporting: Reporting,
    progress: Progress,
) -> None:
    say_basis(report, survey, fit)
    report.box(
        RESULT,
        tr("A single plot is typically missed by {}").format(number(check.rmse, 3)),
        tr(
            "That is the root mean square error (RMSE). The plain mean of all plots misses by {}. "
            "A lower RMSE marks the better drift or model."
        ).format(number(check.measured[check.used].std(), 3)),
    )
    _add_verdict(report, check, fit, reporting)
    add_residuals(report, check, reporting, survey.sites.xy, survey.table)
    add_variogram(report, fit, progress)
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
    scores = {name: other.aic for name, other in families.items() if other and other.aic}
    if fit.free and PURE_NUGGET in scores and scores[PURE_NUGGET] < min(scores.values()) + 2:
        return tr("Distance alone has no clear effect on how alike plots are"), words
    reach = max(part.effective_range for part in covariance.structures if part.sill)
    reach = 3 * fit.parameters["range"] if fit.model.automatic else reach
    headline = tr("A plot tells something about the forest up to about {:,.10g} m away")
    return headline.format(float(f"{reach:.2g}")), words
