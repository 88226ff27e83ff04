"""Leaving out plots or groups of plots, and predicting them from the rest."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core import KrigingError
from ...core.arrays import Ints
from ...core.diagnostics import (
    CrossValidation,
    beyond_the_rest,
    check_model,
    drift_importance,
    refit_in_folds,
    require_folds,
)
from ...core.fitting import refitter, weights_can_flatter
from ...core.kriging import Engine
from ..columns import Column, point_columns
from ..estimates import Estimates
from ..evidence.models import examine_variogram
from ..evidence.plots import engine_of, judged
from ..findings import what_was_held
from ..job import Job, Wanted
from ..pipeline import run_job
from ..read.survey import Survey
from ..results import Results
from ..screening.doubts import join_revisits
from ..screening.extrapolation import doubt_flags
from ..screening.importance import importance_summary
from ..tables.table import Table
from ..wording import tr

# Folds alone raise the RMSE by a few per cent, since each lacks some of the plots.
_FLATTERED = 1.05


class CrossValidated(NamedTuple):
    """The fit's `results`, the `check` with the `coverage` of its intervals, and the plots' fields.

    The results' evidence may hold a stricter check, if this one flatters the model.
    """

    results: Results
    check: CrossValidation
    coverage: float
    columns: list[Column]


def cross_validate_plots(job: Job, folds: int | None) -> CrossValidated:
    """Fit the model and predict each plot without it. With `folds`, each fold is fitted anew."""
    results = run_job(
        replace(job, wanted=Wanted()), before_fit=lambda plots, _: _groups(job, plots.widest, folds)
    )
    survey, fit = results.survey, results.fitted.only_fit
    groups, plots, refit = _groups(job, survey, folds), survey.sample.plots, refitter(fit)
    job.log.begin("Leaving out plots")
    engine = engine_of(results.fitted, 0)
    if folds:
        check = refit_in_folds(engine, plots, refit, folds, groups, job.log.step(0.8))
    else:
        check = check_model(engine, plots, groups, relearn=False, progress=job.log.step(0.5))
    _log_method(job, check, is_asked_for=bool(folds), is_saved=refit is None)
    _warn_of_unpredicted(check, survey)
    coverage = check.coverage(results.confidence, non_negative=survey.variable.non_negative)
    summary = tr("RMSE {:.5g}, mean error {:.3g}, MSDR {:.3f}; the intervals held {:.1%}.")
    job.log.info(summary.format(check.rmse, check.mean_error, check.msdr, coverage))
    reported, evidence = check, results.evidence
    if not folds and weights_can_flatter(fit.model, len(plots)):
        reported, evidence.caveat = _unflattered(job, engine, survey, groups, check)
    if job.wanted.report:
        evidence.checks[0] = judged(results, 0, reported)
        evidence.variograms.append(examine_variogram(fit, job.log.step(0.9)))
        evidence.drift_summary = importance_summary(drift_importance(fit))
    return CrossValidated(results, check, coverage, _columns(results, check, with_fold=bool(folds)))


def _groups(job: Job, survey: Survey, folds: int | None) -> Ints | None:
    """The plots that are left out together. Refuses more `folds` than there are groups."""
    table = survey.points.table
    groups = join_revisits(survey.plot_xy, _clusters(job, table), table.which, job.log)
    count = len(table)
    if groups is not None:
        count = len(np.unique(groups[groups >= 0])) + int((groups < 0).sum())
    try:
        if folds is not None:
            require_folds(folds, count)
    except KrigingError as error:
        raise KrigingError(f"{job.label('folds')}: {error}") from None
    return groups


def _clusters(job: Job, table: Table) -> Ints | None:
    """The plots' cluster codes, by which they are left out together; None if not given."""
    field = job.spec.cluster_field
    if not field:
        return None
    codes = table.classes(field).codes
    if codes.min() == codes.max() >= 0:
        message = tr("{} puts all plots in one group, which leaves none to predict from.")
        raise KrigingError(message.format(table.column_name(field)))
    if (codes < 0).any():
        message = tr("{} [has|have] no value in '{}', so [it|each] is a group of its own.")
        table.log.warn(message.format(table.which(codes < 0), field))
    return codes


def _log_method(job: Job, check: CrossValidation, *, is_asked_for: bool, is_saved: bool) -> None:
    """Say in the log how the plots were left out, and what was not refitted."""
    if is_asked_for and is_saved:
        message = tr(
            "A saved model is not refitted: its variogram and its drift's weights are the same "
            "in all folds. To refit them, unset {}."
        )
        job.log.warn(message.format(job.label("variogram")))
    if check.fold is not None:
        why = "Each stand's mean comes from its plots, so they cannot be left out singly."
        if not is_asked_for:
            job.log.info(why)
        job.log.info(what_was_held(check))


def _unflattered(
    job: Job, engine: Engine, survey: Survey, groups: Ints | None, held: CrossValidation
) -> tuple[CrossValidation, str]:
    """The check for the report. If the `held` one flatters, another, and a warning with both."""
    try:
        check = check_model(engine, survey.sample.plots, groups, progress=job.log.step(0.7))
    except KrigingError:
        check = held
    if check is not held and check.rmse < _FLATTERED * held.rmse:
        return held, ""
    caveat = tr(
        "The returned RMSE, {:.4g}, and the output's errors can be too low: the weights of the "
        "drift's numbers have seen the plots that were left out."
    ).format(held.rmse)
    if check is not held:
        caveat += tr(" With weights that have not, it is {:.4g}.").format(check.rmse)
    if not job.spec.variogram:
        caveat += tr(" Set {} to refit them.").format(job.label("folds"))
    job.log.warn(caveat)
    return check, caveat


def _warn_of_unpredicted(check: CrossValidation, survey: Survey) -> None:
    """Warn of plots that cannot be predicted from the others, or raise an error if none can."""
    if check.used.all():
        return
    table, remedy = survey.points.table, "Merge rare classes, or use fewer terms in the drift."
    message = tr(
        "{} cannot be predicted: without [it|them], [its|their] class has no plot or [its|their] "
        "drift is unknown. {}"
    ).format(table.which(~check.used), survey.landscape.id_advice or remedy)
    if not check.used.any():
        raise KrigingError(message)
    table.log.warn(message)


def _columns(results: Results, check: CrossValidation, *, with_fold: bool) -> list[Column]:
    """The new fields of the cross-validated plots: estimate, error, residual and z-score."""
    plots, prediction = results.survey.sample.plots, check.prediction
    flags = doubt_flags(prediction.estimate, *beyond_the_rest(check, plots.sites, plots.trend))
    estimates = Estimates.of([prediction], results.variables, [flags], results.confidence)
    estimate, std_error, *others = point_columns(estimates, results.confidence)
    if with_fold and check.fold is not None:
        others.append(Column("fold", "Fold", check.fold + 1, int))
    return [
        replace(estimate, name="predicted", alias="Predicted"),
        std_error,
        Column("residual", "Measured less predicted", check.residual),
        Column("z_score", "z-score", check.z_score),
        *others,
    ]
