"""What is said around the tables of blocks."""

from __future__ import annotations

from collections.abc import Sequence

from ...job.job import Job
from ..language import _, figure
from ..tables.on_page import MOST_ROWS
from .quantity import Quantity


def are_stands(job: Job) -> bool:
    """Whether the blocks are the stands, and so are called that."""
    return job.sources.blocks_are_stands and not job.spec.block_group


def block_nouns(job: Job) -> tuple[str, str]:
    """What one block and several are called, at the head of a column."""
    return (_("Stand"), _("Stands")) if are_stands(job) else (_("Block"), _("Blocks"))


def margin_note(confidence: float, quantities: Sequence[Quantity]) -> str:
    """The sentences that explain the ± of a table."""
    meaning = _(
        "The figures are estimates from a sample, and ± is their margin of error: the true value "
        "lies within it in about {number} of 100 cases."
    ).format(number=figure(100 * confidence, "g"))
    totals = _("Totals add up but for their rounding. Margins do not.")
    return f"{meaning} {totals}" if any(each.has_total for each in quantities) else meaning


def cut_note(count: int) -> str:
    """A note that a table of so many rows was cut short; empty if all are shown."""
    words = _("Only the first {shown} of {count} rows are shown.")
    return words.format(shown=figure(MOST_ROWS), count=figure(count)) if count > MOST_ROWS else ""
