"""Leave out plots or groups of plots, and predict them from the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core import KrigingError
from ...core.arrays import Ints
from ...core.diagnostics import (
    CrossValidation,
    beyond_the_rest,
    check_model,
    refit_in_folds,
    require_folds,
)
from ...core.fitting import refitter, weights_can_flatter
from ...core.kriging import Engine
from ..base import Algorithm
from ..compat import tr
from ..compute.fit import fit_plots
from ..parameters import declare
from ..parameters.declare import Definition
from ..parameters.drift import drift_parameters
from ..parameters.estimates import (
    OUTPUT_REPORT,
    confidence_parameter,
    prefix_parameter,
    report_output,
)
from ..parameters.model import VARIOGRAM, model_outputs, model_parameters
from ..parameters.phases import CLUSTER_FIELD
from ..parameters.plots import INPUT, plot_parameters
from ..read.survey import Reporting, Survey, read_survey
from ..report.runs import report_cross_validation
from ..report.validation import what_was_held
from ..run.loading import LayerLook
from ..run.run import Run
from ..screening.doubts import join_revisits
from ..screening.extrapolation import with_remarks
from ..tables.table import Table
from ..write.estimates import estimate_columns, status_column, statuses_of
from ..write.model import write_model
from ..write.styles import SIGNED_COLOURS
from ..write.vectors import Column, write_rows

FOLDS = "FOLDS"
OUTPUT = "OUTPUT"
# Folds alone raise the RMSE by a few per cent, since each lacks some of the plots.
_FLATTERED = 1.05


class CrossValidateAlgorithm(Algorithm):
    ID = "crossvalidate"
    GROUP = "check"

    def displayName(self) -> str:
        return tr("Cross-validate")

    def explanation(self) -> list[str]:
        return [
            tr("Predicts each plot from the others, to check the predictions and their errors."),
            tr(
                "The variogram is fitted once, to all plots; the drift is estimated anew without "
                "each. RMSE is how far a single plot is missed: use it to compare drifts and "
                "models. MSDR, the mean squared z-score, should be near 1, and the coverage near "
                "the confidence. The report says whether they differ by more than chance."
            ),
            tr(
                "Give a number of folds to fit everything anew without each fold. Do so with many "
                "metrics: otherwise their weights have seen the plot that is left out, and RMSE "
                "comes out too low. The same plots always get the same folds."
            ),
            tr(
                "Plots in clusters predict each other well. To see how well the ground between "
                "the clusters is predicted, leave out whole clusters."
            ),
        ]

    def example(self) -> str:
        return tr(
            "run it with and without a canopy height raster as covariate. If RMSE falls, the "
            "raster is worth using."
        )

    def keywords(self) -> str:
        return tr("cross-validation,leave-one-out,cluster,residual,outlier,RMSE,accuracy")

    def declare(self) -> list[Definition]:
        return [
            *plot_parameters(),
            *drift_parameters(),
            declare.field(
                CLUSTER_FIELD,
                tr("Leave out together"),
                tr("Plots that share a value, such as a cluster's number, are left out as one."),
                INPUT,
                optional=True,
            ),
            *declare.advanced(
                declare.number(
                    FOLDS,
                    tr("Refit in so many folds (empty: no refit)"),
                    tr("Such as 10. Plots that are left out together stay in one fold."),
                    minimum=2,
                    integer=True,
                ),
                confidence_parameter(),
                prefix_parameter(),
            ),
            *model_parameters(),
            declare.vector_output(
                OUTPUT,
                tr("Cross-validated plots"),
                tr("The plots that were used, each with its prediction, residual and z-score."),
                declare.POINTS,
            ),
            report_output(),
            *model_outputs(),
            declare.returned_number("RMSE", tr("Root mean square error")),
            declare.returned_number("MEAN_ERROR", tr("Mean error (measured less predicted)")),
            declare.returned_number("MSDR", tr("Mean squared z-score")),
            declare.returned_number("COVERAGE", tr("Share of plots inside their interval")),
        ]

    def execute(self, run: Run) -> None:
        survey = read_survey(run)
        table, reporting = survey.points.table, survey.reporting
        groups = join_revisits(survey.plot_xy, _groups(run, table), table.which, run.log)
        folds = _read_folds(run, len(table), groups)
        fit = fit_plots(run, survey)
        write_model(run, fit)
        progress = run.step(0.1, tr("Leaving out plots"))
        engine = Engine(fit.plots, fit.model, solver=fit.solver, progress=progress)
        plots, refit = survey.sample.plots, refitter(fit)
        if folds:
            check = refit_in_folds(engine, plots, refit, folds, groups, run.step(0.8))
        else:
            check = check_model(engine, plots, groups, relearn=False, progress=run.step(0.5))
        _log_method(run, check, is_asked_for=bool(folds), is_saved=refit is None)
        _warn_of_unpredicted(check, survey)
        _return_summary(run, check, reporting)
        if run.given(OUTPUT):
            _write_plots(run, survey, check)
        caveat = None
        if not folds and weights_can_flatter(fit.model, len(plots)):
            check, caveat = _unflattered(run, engine, survey, groups, check)
        if run.given(OUTPUT_REPORT):
            report_cross_validation(run, survey, fit, check, caveat)


def _groups(run: Run, table: Table) -> Ints | None:
    field = run.text(CLUSTER_FIELD)
    if not field:
        return None
    codes = table.classes(field).codes
    if codes.min() == codes.max() >= 0:
        raise KrigingError(
            tr("{} puts all plots in one group, which leaves none to predict from.").format(
                table.column_name(field)
            )
        )
    if (codes < 0).any():
        table.log.warn(
            tr("{} [has|have] no value in '{}', so [it|each] is a group of its own.").format(
                table.which(codes < 0), field
            )
        )
    return codes


def _read_folds(run: Run, plot_count: int, groups: Ints | None) -> int | None:
    if not run.given(FOLDS):
        return None
    if groups is not None:
        plot_count = len(np.unique(groups[groups >= 0])) + int((groups < 0).sum())
    try:
        require_folds(run.integer(FOLDS), plot_count)
    except KrigingError as error:
        raise KrigingError(f"{run.label(FOLDS)}: {error}") from None
    return run.integer(FOLDS)


def _log_method(run: Run, check: CrossValidation, *, is_asked_for: bool, is_saved: bool) -> None:
    if is_asked_for and is_saved:
        run.log.warn(
            tr(
                "A saved model is not refitted: its variogram and its drift's weights are the same "
                "in all folds. To refit them, unset {}."
            ).format(run.label(VARIOGRAM))
        )
    if check.fold is not None:
        why = tr("Each stand's level comes from its plots, so they cannot be left out singly.")
        run.log.info(*[why] * (not is_asked_for), what_was_held(check))


def _unflattered(
    run: Run, engine: Engine, survey: Survey, groups: Ints | None, held: CrossValidation
) -> tuple[CrossValidation, str | None]:
    """The check for the report. If the `held` one flatters, another, and a warning with both."""
    try:
        check = check_model(engine, survey.sample.plots, groups, progress=run.step(0.7))
    except KrigingError:
        check = held
    if check is not held and check.rmse < _FLATTERED * held.rmse:
        return held, None
    words = [
        tr(
            "The returned RMSE, {:.4g}, and the output's errors can be too low: the weights of the "
            "drift's numbers have seen the plots that were left out."
        ).format(held.rmse),
        tr("With weights that have not, it is {:.4g}.").format(check.rmse) * (check is not held),
        tr("Set {} to refit them.").format(run.label(FOLDS)) * (not run.given(VARIOGRAM)),
    ]
    caveat = " ".join(filter(None, words))
    run.log.warn(caveat)
    return check, caveat


def _warn_of_unpredicted(check: CrossValidation, survey: Survey) -> None:
    if check.used.all():
        return
    table, remedy = survey.points.table, tr("Merge rare classes, or use fewer terms in the drift.")
    message = tr(
        "{} cannot be predicted: without [it|them], [its|their] class has no plot or [its|their] "
        "drift is unknown. {}"
    ).format(table.which(~check.used), survey.landscape.id_advice or remedy)
    if not check.used.any():
        raise KrigingError(message)
    table.log.warn(message)


def _return_summary(run: Run, check: CrossValidation, reporting: Reporting) -> None:
    coverage = check.coverage(reporting.confidence, non_negative=reporting.non_negative)
    summary = {"RMSE": check.rmse, "MEAN_ERROR": check.mean_error, "MSDR": check.msdr}
    for name, value in {**summary, "COVERAGE": coverage}.items():
        run.outputs.set(name, value)
    run.log.info(
        tr("RMSE {:.5g}, mean error {:.3g}, MSDR {:.3f}; the intervals held {:.1%}.").format(
            *summary.values(), coverage
        )
    )


def _write_plots(run: Run, survey: Survey, check: CrossValidation) -> None:
    reporting, plots = survey.reporting, survey.sample.plots
    marked = with_remarks(check.prediction, *beyond_the_rest(check, plots.sites, plots.trend))
    estimate, std_error, *bounds = estimate_columns(check.prediction, reporting)
    columns = [
        replace(estimate, name="predicted", alias=tr("Predicted")),
        std_error,
        Column("residual", tr("Measured less predicted"), check.residual),
        Column("z_score", tr("z-score"), check.z_score),
        *bounds,
        status_column(statuses_of(marked, reporting, {})),
    ]
    if run.given(FOLDS) and check.fold is not None:
        columns.append(Column("fold", tr("Fold"), check.fold + 1, int))
    write_rows(
        run,
        OUTPUT,
        survey.points.table,
        columns,
        LayerLook(
            tr("{}: cross-validation").format(reporting.variable),
            tr(
                "Each plot's '{}' as predicted without it. The z-score is the residual over its "
                "standard error, which includes any known error of the plot."
            ).format(reporting.variable),
        ),
        colour_by="z_score",
        colours=SIGNED_COLOURS,
    )
