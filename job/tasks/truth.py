"""Comparing block estimates and their errors with known values."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats
from ...core.diagnostics import BlockValidation, Calibration, calibrate, validate_blocks
from ..job import Job
from ..log import Log
from ..read.survey import read_confidence
from ..tables.table import Table
from ..wording import predicate, tr


@dataclass(frozen=True)
class TruthSpecification:
    """The fields that hold the estimate, its error, the known value and any bounds."""

    estimate_field: str = "estimate"
    std_error_field: str = "std_error"
    truth_field: str = ""
    lower_field: str = ""
    upper_field: str = ""


class TruthResults(NamedTuple):
    """The comparison with the known `field`, its verdict, and the `blocks` that could be used."""

    field: str
    validation: BlockValidation
    calibration: Calibration
    blocks: Table
    log: Log


def compare_with_truth(job: Job, asked: TruthSpecification, table: Table) -> TruthResults:
    """Measure how far the table's estimates are from its known values, against their errors."""
    confidence = read_confidence(job)
    estimate, std_error, truth, *ends = _read_columns(job, asked, table)
    bounds = (ends[0], ends[1]) if ends else None
    found = validate_blocks(estimate, std_error, truth, confidence=confidence, bounds=bounds)
    summary = tr("{:,} block[|s]: RMSE {:.4g}, index {:.3g}; the intervals held {:.1%}.")
    job.log.info(summary.format(found.used.sum(), found.rmse, found.index, found.coverage))
    calibration = calibrate(found.z_score, found.covered, confidence)
    return TruthResults(asked.truth_field, found, calibration, table[found.used], job.log)


def _read_columns(job: Job, asked: TruthSpecification, table: Table) -> list[Floats]:
    """The estimate, its error, the truth and any bounds. Says which rows cannot be used."""
    if bool(asked.lower_field) != bool(asked.upper_field):
        message = tr("Give both {} and {}, or neither.")
        raise KrigingError(message.format(job.label("lower_field"), job.label("upper_field")))
    fields = list(filter(None, astuple(asked)))
    columns = [table.numbers(field) for field in fields]
    errors = {
        predicate(tr("[has|have] a negative standard error in '{}'"), fields[1]): columns[1] < 0
    }
    if asked.lower_field:
        errors[predicate(tr("[has|have] '{}' above '{}'"), *fields[3:])] = columns[3] > columns[4]
    for fault, rows in errors.items():
        if rows.any():
            message = tr("{} {}. Check that the right fields are chosen.")
            raise KrigingError(message.format(table.which(rows), fault))
    if asked.lower_field:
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
            message = tr("{} {}, and [was|were] left out.")
            table.log.warn(message.format(table.which(rows & kept), fault))
        kept &= ~rows
    return columns


def _warn_of_other_bounds(table: Table, fields: list[str], columns: list[Floats]) -> None:
    """The dialog starts with 'lower' and 'upper', whichever estimate is then chosen."""
    estimate, _, _, lower, upper = columns
    # A bound may have been raised to 0, above a negative estimate.
    outside = (estimate >= 0) & ((estimate < lower) | (estimate > upper))
    if outside.any():
        message = tr(
            "{} [has|have] '{}' outside of '{}' to '{}'. Check that these bounds belong to it."
        )
        table.log.warn(message.format(table.which(outside), fields[0], *fields[3:]))
