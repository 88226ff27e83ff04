"""What is said around the tables of blocks."""

from __future__ import annotations

from collections.abc import Sequence

from ...compat import tr
from ...parameters.drift import STANDS
from ...parameters.estimates import BLOCK_GROUP, BLOCKS
from ...run.run import Run
from .quantity import Quantity
from .tables import MOST_ROWS


def block_nouns(run: Run) -> tuple[str, str]:
    """What one block and several are called: stands, if that is what they are."""
    sources = {x.source() for name in (STANDS, BLOCKS) if run.given(name) for x in run.layers(name)}
    if run.given(STANDS) and len(sources) == 1 and not run.given(BLOCK_GROUP):
        return tr("stand"), tr("stands")
    return tr("block"), tr("blocks")


def margin_note(confidence: float, quantities: Sequence[Quantity]) -> str:
    meaning = tr(
        "The figures are estimates from a sample, and ± is their margin of error: the true value "
        "lies within it in about {:g} of 100 cases."
    ).format(100 * confidence)
    totals = tr("In per cent, a total has the ± of its mean. Totals add up, but margins do not.")
    return f"{meaning} {totals}" if any(each.has_total for each in quantities) else meaning


def cut_note(count: int) -> str:
    """For a table of so many rows; empty if all are shown."""
    words = tr("Only the first {:,} of {:,} rows are shown.").format(MOST_ROWS, count)
    return words * (count > MOST_ROWS)
