"""What is said around the tables of blocks."""

from __future__ import annotations

from collections.abc import Sequence

from ...job.job import Job
from ...job.wording import tr
from .quantity import Quantity
from .tables import MOST_ROWS


def block_nouns(job: Job) -> tuple[str, str]:
    """What one block and several are called: stands, if that is what they are."""
    if job.sources.blocks_are_stands and not job.spec.block_group:
        return tr("stand"), tr("stands")
    return tr("block"), tr("blocks")


def margin_note(confidence: float, quantities: Sequence[Quantity]) -> str:
    """The sentences that explain the ± of a table."""
    meaning = tr(
        "The figures are estimates from a sample, and ± is their margin of error: the true value "
        "lies within it in about {:g} of 100 cases."
    ).format(100 * confidence)
    totals = tr("In per cent, a total has the ± of its mean. Totals add up, but margins do not.")
    return f"{meaning} {totals}" if any(each.has_total for each in quantities) else meaning


def cut_note(count: int) -> str:
    """A note that a table of so many rows was cut short; empty if all are shown."""
    words = tr("Only the first {:,} of {:,} rows are shown.").format(MOST_ROWS, count)
    return words if count > MOST_ROWS else ""
