"""Compare block estimates and their errors with known values."""

from __future__ import annotations

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats
from ...core.diagnostics import validate_blocks
from ..base import Algorithm
from ..compat import tr
from ..parameters import declare
from ..parameters.declare import Definition
from ..parameters.estimates import OUTPUT_REPORT, confidence_parameter, report_output
from ..read.survey import read_confidence
from ..read.tables import read_table
from ..report.document.page import Report
from ..report.truth import report_truth
from ..run.run import Run
from ..tables.table import Table
from ..wording import predicate

INPUT = "INPUT"
ESTIMATE_FIELD = "ESTIMATE_FIELD"
STD_ERROR_FIELD = "STD_ERROR_FIELD"
TRUTH_FIELD = "TRUTH_FIELD"
LOWER_FIELD = "LOWER_FIELD"
UPPER_FIELD = "UPPER_FIELD"


class ValidateBlocksAlgorithm(Algorithm):
    ID = "validateblocks"
    GROUP = "check"

    def displayName(self) -> str:
        return tr("Validate block estimates")

    def explanation(self) -> list[str]:
        return [
            tr("Compares block estimates and their errors with values that are known."),
            tr(
                "Use it where some stands have been fully measured or harvested. The index is the "
                "mean squared error over the mean stated variance: near 1 the errors are right, "
                "and above it they are too small. The coverage is the share of true values "
                "inside their interval, and the mean error is the truth less the estimate."
            ),
            tr(
                "Without the fields of the bounds, the intervals are those of a normal error. "
                "With them, set the confidence to the one that they were made for."
            ),
        ]

    def example(self) -> str:
        return tr(
            "krige the volume of the example forest's stands, then choose the block estimates "
            "here, with the stands' true volume as the known value."
        )

    def keywords(self) -> str:
        return tr("validation,census,truth,coverage,accuracy,block,stand,chi-square")

    def declare(self) -> list[Definition]:
        return [
            declare.layer(
                INPUT,
                tr("Block estimates"),
                tr("A layer or table with an estimate, its error and the known value in each row."),
                declare.TABLE,
            ),
            *_field_parameters(),
            *declare.advanced(confidence_parameter()),
            report_output(),
            declare.returned_number("CHI_SQUARE", tr("Sum of the squared z-scores")),
            declare.returned_number("INDEX", tr("Mean squared error over mean variance")),
            declare.returned_number("COVERAGE", tr("Share of true values inside their interval")),
            declare.returned_number("R_SQUARED", tr("Squared correlation of estimate and truth")),
            declare.returned_number("MEAN_ERROR", tr("Mean error (truth less estimate)")),
        ]

    def execute(self, run: Run) -> None:
        confidence, table = read_confidence(run), read_table(run, INPUT)
        estimate, std_error, truth, *bounds = _read_columns(run, table)
        validation = validate_blocks(
            estimate,
            std_error,
            truth,
            confidence=confidence,
            bounds=(bounds[0], bounds[1]) if bounds else None,
        )
        for name in ("CHI_SQUARE", "INDEX", "COVERAGE", "R_SQUARED", "MEAN_ERROR"):
            run.outputs.set(name, getattr(validation, name.lower()))
        run.log.info(
            tr("{:,} block[|s]: RMSE {:.4g}, index {:.3g}; the intervals held {:.1%}.").format(
                validation.used.sum(), validation.rmse, validation.index, validation.coverage
            )
        )
        if run.given(OUTPUT_REPORT):
            report = Report(run, run.text(TRUTH_FIELD))
            report_truth(report, validation, table[validation.used], confidence)


def _field_parameters() -> list[declare.Parameter]:
    # QGIS lets a script leave out a field that has a default only if it is optional.
    tip = tr("The blocks' estimates. Empty: the field 'estimate'.")
    estimate = declare.field(ESTIMATE_FIELD, tr("Estimate"), tip, INPUT, optional=True)
    estimate.setDefaultValue("estimate")
    tip = tr("The estimates' standard errors, not their variances. Empty: the field 'std_error'.")
    std_error = declare.field(STD_ERROR_FIELD, tr("Standard error"), tip, INPUT, optional=True)
    std_error.setDefaultValue("std_error")
    tip = tr("The true value, in the estimate's units. Blocks without one are left out.")
    bound = tr("With both bounds, the coverage is that of these intervals.")
    return [
        estimate,
        std_error,
        declare.field(TRUTH_FIELD, tr("Known value"), tip, INPUT),
        declare.field(LOWER_FIELD, tr("Lower bound"), bound, INPUT, optional=True, usual="lower"),
        declare.field(UPPER_FIELD, tr("Upper bound"), bound, INPUT, optional=True, usual="upper"),
    ]


def _read_columns(run: Run, table: Table) -> list[Floats]:
    """The estimate, its error, the truth and any bounds. Says which rows cannot be used."""
    if run.given(LOWER_FIELD) != run.given(UPPER_FIELD):
        raise KrigingError(
            tr("Give both {} and {}, or neither.").format(
                run.label(LOWER_FIELD), run.label(UPPER_FIELD)
            )
        )
    names = (ESTIMATE_FIELD, STD_ERROR_FIELD, TRUTH_FIELD, LOWER_FIELD, UPPER_FIELD)
    fields = [run.text(name) or run.raw(name) for name in names if run.given(name)]
    columns = [table.numbers(field) for field in fields]
    errors = {
        predicate(tr("[has|have] a negative standard error in '{}'"), fields[1]): columns[1] < 0
    }
    if len(columns) == len(names):
        errors[predicate(tr("[has|have] '{}' above '{}'"), *fields[3:])] = columns[3] > columns[4]
    for fault, rows in errors.items():
        if rows.any():
            message = tr("{} {}. Check that the right fields are chosen.")
            raise KrigingError(message.format(table.which(rows), fault))
    if len(columns) == len(names):
        _warn_of_other_bounds(table, fields, columns)
    gaps = [
        (predicate(tr("[has|have] no value in '{}'"), f), np.isnan(c))
        for f, c in zip(fields, columns)
    ]
    gaps.append((predicate(tr("[has|have] a standard error of 0")), columns[1] == 0))
    kept = np.ones(len(table), dtype=bool)
    for fault, rows in gaps:
        if rows[kept].all():
            message = tr("No block of '{}' can be used: all that remain {}.")
            raise KrigingError(message.format(table.name, fault))
        if rows[kept].any():
            table.log.warn(
                tr("{} {}, and [was|were] left out.").format(table.which(rows & kept), fault)
            )
        kept &= ~rows
    return columns


def _warn_of_other_bounds(table: Table, fields: list[str], columns: list[Floats]) -> None:
    """The dialog starts with 'lower' and 'upper', whichever estimate is then chosen."""
    estimate, _, _, lower, upper = columns
    # A bound may have been raised to 0, above a negative estimate.
    outside = (estimate >= 0) & ((estimate < lower) | (estimate > upper))
    if outside.any():
        table.log.warn(
            tr(
                "{} [has|have] '{}' outside of '{}' to '{}'. Check that these bounds belong to it."
            ).format(table.which(outside), fields[0], *fields[3:])
        )
