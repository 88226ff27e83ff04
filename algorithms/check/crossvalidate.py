"""Leave out plots or groups of plots, and predict them from the rest."""

from __future__ import annotations

from ...job.tasks.crossvalidation import cross_validate_plots
from ...job.wording import tr
from ...report.colours import SIGNED_COLOURS
from ...report.runs import cross_validation_report
from ..base import Algorithm
from ..jobs import read_job
from ..parameters import declare, drift, estimates, model, phases, plots
from ..run.loading import LayerLook
from ..run.run import Run
from ..write.estimates import write_report
from ..write.model import write_model
from ..write.vectors import write_rows

FOLDS = "FOLDS"
OUTPUT = "OUTPUT"


class CrossValidateAlgorithm(Algorithm):
    ID = "crossvalidate"
    GROUP = "check"
    TITLE = "Cross-validate"
    HELP = (
        "Predicts each plot from the others, to check the predictions and their errors.",
        "The variogram is fitted once, to all plots; the drift is estimated anew without "
        "each. RMSE is how far a single plot is missed: use it to compare drifts and "
        "models. MSDR, the mean squared z-score, should be near 1, and the coverage near "
        "the confidence. The report says whether they differ by more than chance.",
        "Give a number of folds to fit everything anew without each fold. Do so with many "
        "metrics: otherwise their weights have seen the plot that is left out, and RMSE "
        "comes out too low. The same plots always get the same folds.",
        "Plots in clusters predict each other well. To see how well the ground between "
        "the clusters is predicted, leave out whole clusters.",
    )
    EXAMPLE = (
        "run it with and without a canopy height raster as covariate. If RMSE falls, the "
        "raster is worth using."
    )
    KEYWORDS = "cross-validation,leave-one-out,cluster,residual,outlier,RMSE,accuracy"

    def declare(self) -> list[declare.Definition]:
        return [
            *plots.parameters(),
            *drift.parameters(),
            declare.field(
                phases.CLUSTER_FIELD,
                "Leave out together",
                "Plots that share a value, such as a cluster's number, are left out as one.",
            ),
            *declare.advanced(
                declare.number(
                    FOLDS,
                    "Refit in so many folds (empty: no refit)",
                    "Such as 10. Plots that are left out together stay in one fold.",
                    minimum=2,
                    integer=True,
                ),
                estimates.confidence_parameter(),
                estimates.prefix_parameter(),
            ),
            *model.parameters(),
            declare.vector_output(
                OUTPUT,
                "Cross-validated plots",
                "The plots that were used, each with its prediction, residual and z-score.",
                declare.POINTS,
            ),
            estimates.report_output(),
            *model.outputs(),
            declare.returned_number("RMSE", "Root mean square error"),
            declare.returned_number("MEAN_ERROR", "Mean error (measured less predicted)"),
            declare.returned_number("MSDR", "Mean squared z-score"),
            declare.returned_number("COVERAGE", "Share of plots inside their interval"),
        ]

    def execute(self, run: Run) -> None:
        folds = run.integer(FOLDS) if run.given(FOLDS) else None
        results, check, coverage, columns = cross_validate_plots(read_job(run), folds)
        write_model(run, results.fitted)
        run.outputs.set("COVERAGE", coverage)
        for name in ("RMSE", "MEAN_ERROR", "MSDR"):
            run.outputs.set(name, getattr(check, name.lower()))
        variable, table = results.variables[0].name, results.survey.points.table
        abstract = tr(
            "Each plot's '{}' as predicted without it. The z-score is the residual over its "
            "standard error, which includes any known error of the plot."
        )
        look = LayerLook(tr("{}: cross-validation").format(variable), abstract.format(variable))
        write_rows(run, OUTPUT, table, columns, look, colour_by="z_score", colours=SIGNED_COLOURS)
        write_report(run, cross_validation_report, results)
