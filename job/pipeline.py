"""The one path from plots to results, for every estimator and every front end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from ..core import KrigingError
from .compute.design import estimate_all_plots
from .compute.estimators import fit_variables
from .compute.maps import write_maps
from .compute.rows import estimate_levels, estimate_points
from .evidence.design import warn_of_density, with_design_based
from .evidence.gather import with_evidence
from .job import Job, Surface
from .layers.blocks import BlockMap
from .read.fieldwork import Fieldwork, fieldwork_at, read_fieldwork
from .read.map_area import read_map_area
from .read.points import LocatedPoints
from .read.survey import read_confidence
from .read.targets import WantedTargets, read_targets
from .results import Results
from .specification import Estimator
from .variables import with_parts
from .wording import tr


def run_job(
    job: Job,
    realisations: int = 0,
    before_fit: Callable[[Fieldwork, WantedTargets], object] | None = None,
) -> Results:
    """Read the input, fit the models, estimate what is wanted, and check it if there is a report.

    All input is read before the fit, so that a mistake costs no time. A front end may refuse the
    run at that point, from `before_fit`. A simulation gives the number of its `realisations`.
    """
    read_confidence(job)
    _require_blocks(job)
    fieldwork = read_fieldwork(job)
    bands = dict.fromkeys(Surface, len(fieldwork.variables))
    targets = read_targets(job, fieldwork.widest, {**bands, Surface.REALISATIONS: realisations})
    if before_fit:
        before_fit(fieldwork, targets)
    fitted = fit_variables(job, fieldwork)
    variables = with_parts(fieldwork.variables, fitted.partitions)
    results = Results(job, fieldwork, targets, fitted, variables, fitted.partitions)
    if targets.area or targets.blocks or targets.points or job.wanted.report:
        _warn_of_gaps(results)
    warn_of_density(results, results.main_variables)
    if targets.points:
        results = replace(results, points=estimate_points(job, fieldwork, fitted, targets.points))
    if targets.blocks:
        levels, predictions = estimate_levels(job, fieldwork, fitted, targets.blocks, targets)
        results = replace(results, levels=levels, predictions=predictions)
        is_own = job.spec.estimator is Estimator.INVENTORY and not job.spec.for_tree_lists
        if is_own and targets.has_design_row:
            results = with_design_based(results, fieldwork.plot_values)
    elif job.spec.estimator is Estimator.DESIGN_BASED:
        results = replace(results, levels=[estimate_all_plots(job, fieldwork)])
    if targets.area:
        maps = write_maps(job, fieldwork, fitted, targets.area, targets.scheduler)
        results = replace(results, maps=maps)
    return with_evidence(results) if job.wanted.report else results


def run_again(earlier: Results, job: Job, points: LocatedPoints) -> Results:
    """Estimate other variables for the same rows, from some of an `earlier` run's plots."""
    fieldwork, targets = fieldwork_at(job, points, earlier.fieldwork.draw), earlier.targets
    fitted, blocks = fit_variables(job, fieldwork), cast(BlockMap, targets.blocks)
    levels, predictions = estimate_levels(job, fieldwork, fitted, blocks, targets)
    return Results(job, fieldwork, targets, fitted, fieldwork.variables, (), levels, predictions)


def map_results(results: Results, job: Job) -> None:
    """Write the rasters that a `job` wants, from the models of an earlier run on the same input."""
    bands = dict.fromkeys(job.wanted.rasters, len(results.variables))
    area = read_map_area(job, results.survey, bands)
    write_maps(job, results.fieldwork, results.fitted, area, job.spec.scheduler.strip())


def _require_blocks(job: Job) -> None:
    """Raise an error if the run needs polygons to estimate, but has neither stands nor blocks."""
    if job.given("stands", "blocks"):
        return
    labels = job.label("stands"), job.label("blocks")
    if job.spec.estimator is Estimator.DESIGN_BASED:
        if not job.spec.weight_field:
            message = tr("There is nothing to estimate. Give {} or {}, or else {}.")
            raise KrigingError(message.format(*labels, job.label("weight_field")))
        if maps := job.given("covariates", "class_rasters", "covariate_fields", "trend"):
            message = tr("The mean of {} needs an area. Give {} or {}, or leave it out.")
            raise KrigingError(message.format(job.label(maps[0]), *labels))
    if job.wanted.table:
        message = tr(
            "The table and the report have nothing to estimate. Give {} or {}, such as the "
            "forest's outline, or ask for the rasters alone."
        )
        raise KrigingError(message.format(*labels))


def _warn_of_gaps(results: Results) -> None:
    """Warn of classes with no plot, and then of those that only some variables lack."""
    results.survey.landscape.warn_of_gaps(results.survey.points.sites)
    pairs = zip(results.fieldwork.surveys, results.fitted.variables)
    surveys = [survey for survey, each in pairs if survey and each.fit]
    for landscape, survey in {survey.landscape: survey for survey in surveys}.items():
        with results.job.log.about([x.variable.name for x in surveys if x.landscape is landscape]):
            landscape.warn_of_gaps(survey.points.sites)
