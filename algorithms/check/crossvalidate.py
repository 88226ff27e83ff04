"""Leave out plots or groups of plots, and predict them from the rest."""

from __future__ import annotations

from dataclasses import replace

from ...core.arrays import Ints
from ...core.diagnostics.crossvalidation import CrossValidation, cross_validate
from ...core.errors import KrigingError
from ...core.kriging.engine import Engine
from ...core.progress import Progress
from ..base import Algorithm
from ..compat import tr
from ..layers.columns.table import Table
from ..layers.styles import SIGNED_COLOURS
from ..layers.vectors import Column, write_rows
from ..parameters import declare
from ..parameters.declare import Definition
from ..parameters.doubts import join_revisits
from ..parameters.drift import drift_parameters
from ..parameters.estimates import Reporting, confidence_parameter, prefix_parameter, status_column
from ..parameters.model import fit_plots, model_outputs, model_parameters, write_model
from ..parameters.phases.fields import CLUSTER_FIELD
from ..parameters.plots import INPUT, Survey, plot_parameters, read_plots, read_survey
from ..report.document.page import OUTPUT_REPORT, Report, report_output
from ..report.runs import report_cross_validation
from ..run.inputs import Inputs
from ..run.outputs import Outputs

OUTPUT = "OUTPUT"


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
            *declare.advanced(confidence_parameter(), prefix_parameter()),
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

    def execute(self, inputs: Inputs, outputs: Outputs, progress: Progress) -> None:
        survey = read_survey(inputs, progress.part(0, 0.05))
        reporting, groups = Reporting.read(inputs, survey.values), _groups(inputs, survey.table)
        groups = join_revisits(survey.sites.xy, groups, survey.table.which, inputs.log)
        plots = read_plots(inputs, survey)
        fit = fit_plots(inputs, plots, progress.part(0.05, 0.5))
        write_model(outputs, fit)
        inputs.log.step(tr("Leaving out plots"))
        engine = Engine(fit.plots, fit.model, solver=fit.solver, progress=progress.part(0.5, 0.55))
        check = cross_validate(engine, plots, groups, progress=progress.part(0.55, 0.9))
        _warn_of_unpredicted(check, survey)
        _return_summary(outputs, check, reporting)
        if outputs.wanted(OUTPUT):
            _write_plots(outputs, survey.table, check, reporting)
        if outputs.wanted(OUTPUT_REPORT):
            report = Report(inputs, outputs, reporting.variable)
            report_cross_validation(report, survey, fit, check, reporting, progress.part(0.9, 1))


def _groups(inputs: Inputs, table: Table) -> Ints | None:
    field = inputs.text(CLUSTER_FIELD)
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
            tr("{} have no value in '{}', so each is a group of its own.").format(
                table.which(codes < 0), field
            )
        )
    return codes


def _warn_of_unpredicted(check: CrossValidation, survey: Survey) -> None:
    if check.used.all():
        return
    table, remedy = survey.table, tr("Merge rare classes, or use fewer terms in the drift.")
    message = tr(
        "{} cannot be predicted: without them, their class has no plot or their drift is unknown. "
        "{}"
    ).format(table.which(~check.used), survey.landscape.id_advice or remedy)
    if not check.used.any():
        raise KrigingError(message)
    table.log.warn(message)


def _return_summary(outputs: Outputs, check: CrossValidation, reporting: Reporting) -> None:
    coverage = check.coverage(reporting.confidence, non_negative=reporting.non_negative)
    summary = {"RMSE": check.rmse, "MEAN_ERROR": check.mean_error, "MSDR": check.msdr}
    for name, value in {**summary, "COVERAGE": coverage}.items():
        outputs.set(name, value)
    outputs.log.info(
        tr("RMSE {:.5g}, mean error {:.3g}, MSDR {:.3f}; the intervals held {:.1%}.").format(
            *summary.values(), coverage
        )
    )


def _write_plots(
    outputs: Outputs, table: Table, check: CrossValidation, reporting: Reporting
) -> None:
    estimate, std_error, *bounds = reporting.columns(check.prediction)
    columns = [
        replace(estimate, name="predicted", alias=tr("Predicted")),
        std_error,
        Column("residual", tr("Measured less predicted"), check.residual),
        Column("z_score", tr("z-score"), check.z_score),
        *bounds,
        status_column(reporting.statuses(check.prediction, {})),
    ]
    write_rows(
        outputs,
        OUTPUT,
        table,
        columns,
        title=tr("{}: cross-validation").format(reporting.variable),
        abstract=tr(
            "Each plot's '{}' as predicted without it. The z-score is the residual over its "
            "standard error, which includes any known error of the plot."
        ).format(reporting.variable),
        prefix=reporting.prefix,
        colour_by="z_score",
        colours=SIGNED_COLOURS,
    )
