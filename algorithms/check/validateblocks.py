"""Compare block estimates and their errors with known values."""

from __future__ import annotations

from ...job.tasks.truth import TruthSpecification, compare_with_truth
from ...report.truth import truth_report
from ..base import Algorithm
from ..jobs import read_job, read_specification
from ..parameters import declare, estimates
from ..run.run import Run
from ..write.estimates import write_report

INPUT = "INPUT"


class ValidateBlocksAlgorithm(Algorithm):
    ID = "validateblocks"
    GROUP = "check"
    TITLE = "Validate block estimates"
    HELP = (
        "Compares block estimates and their errors with values that are known.",
        "Use it where some stands have been fully measured or harvested. The index is the "
        "mean squared error over the mean stated variance: near 1 the errors are right, "
        "and above it they are too small. The coverage is the share of true values "
        "inside their interval, and the mean error is the truth less the estimate.",
        "Without the fields of the bounds, the intervals are those of a normal error. "
        "With them, set the confidence to the one that they were made for.",
    )
    EXAMPLE = (
        "krige the volume of the example forest's stands, then choose the block estimates "
        "here, with the stands' true volume as the known value."
    )
    KEYWORDS = "validation,census,truth,coverage,accuracy,block,stand,chi-square"

    def declare(self) -> list[declare.Definition]:
        return [
            declare.table(
                INPUT,
                "Block estimates",
                "A layer or table with an estimate, its error and the known value in each row.",
                required=True,
            ),
            *_field_parameters(),
            *declare.advanced(estimates.confidence_parameter()),
            estimates.report_output(),
            declare.returned_number("CHI_SQUARE", "Sum of the squared z-scores"),
            declare.returned_number("INDEX", "Mean squared error over mean variance"),
            declare.returned_number("COVERAGE", "Share of true values inside their interval"),
            declare.returned_number("R_SQUARED", "Squared correlation of estimate and truth"),
            declare.returned_number("MEAN_ERROR", "Mean error (truth less estimate)"),
        ]

    def execute(self, run: Run) -> None:
        job, asked = read_job(run), read_specification(run, TruthSpecification)
        results = compare_with_truth(job, asked, job.table("plots"))
        for name in ("CHI_SQUARE", "INDEX", "COVERAGE", "R_SQUARED", "MEAN_ERROR"):
            run.outputs.set(name, getattr(results.validation, name.lower()))
        write_report(run, truth_report, results)


def _field_parameters() -> list[declare.Parameter]:
    """The parameters that name the fields with the estimates, their errors and their bounds."""
    # QGIS lets a script leave out a field that has a default only if it is optional.
    tip = "The blocks' estimates. Empty: the field 'estimate'."
    estimate = declare.field("ESTIMATE_FIELD", "Estimate", tip)
    estimate.setDefaultValue("estimate")
    tip = "The estimates' standard errors, not their variances. Empty: the field 'std_error'."
    std_error = declare.field("STD_ERROR_FIELD", "Standard error", tip)
    std_error.setDefaultValue("std_error")
    tip = "The true value, in the estimate's units. Blocks without one are left out."
    bound = "With both bounds, the coverage is that of these intervals."
    return [
        estimate,
        std_error,
        declare.field("TRUTH_FIELD", "Known value", tip, required=True),
        declare.field("LOWER_FIELD", "Lower bound", bound, usual="lower"),
        declare.field("UPPER_FIELD", "Upper bound", bound, usual="upper"),
    ]
