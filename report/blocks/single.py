"""The blocks in the report on one variable."""

from __future__ import annotations

import numpy as np

from ...job.estimates import LevelEstimates
from ...job.facts import Floats
from ...job.findings import Tone
from ...job.results import Results
from ...job.wording import quoted, tr
from ..document.markup import Html, note, number, rounded, table
from ..document.page import Report
from ..tables.on_page import panels
from .doubts import Doubts
from .maps import BlockMaps
from .quantity import Quantity
from .tables import LevelTable
from .words import block_nouns, cut_note, margin_note


def add_blocks(report: Report, results: Results) -> None:
    """Add the blocks to a report: a summary on the first screen, their map and their table."""
    blocks, confidence = results.targets.blocks, results.confidence
    if blocks is None:
        return
    level, quantity = results.levels[0], Quantity.of(results.variables[0])
    (heading, headings), doubts = block_nouns(results.job), Doubts(level, [0])
    one, many = heading.lower(), headings.lower()
    if len(level) > 1:
        report.box(
            Tone.NEUTRAL, *_headline(level, doubts, many), *_span(level, quantity, confidence)
        )
    if np.isfinite(level.estimate).any():
        maps = BlockMaps(blocks)
        report.section(
            tr("The {}").format(many),
            maps.shared,
            maps.of_estimates(level, quantity),
            _quartiles(level),
            note(
                tr("Errors do not add. For several blocks together, use {}.").format(
                    results.job.label("block_group")
                )
            ),
        )
    rows = LevelTable(level, heading)
    columns = [*rows.sizes(), means := rows.means(quantity)]
    if quantity.has_total:
        columns.append(rows.totals(means, quantity, "Total", is_brief=True))
    report.appendix(
        tr("By {}").format(one),
        note(margin_note(confidence, [quantity]), cut_note(len(level))),
        doubts.summary(headings),
        *panels(rows.table("", columns, [0])),
    )


def _headline(level: LevelEstimates, doubts: Doubts, many: str) -> list[str]:
    """The blocks without plots, and then sentences that name them and count the other doubts."""
    bare = [name for name, is_bare in zip(level.names, doubts.no_plot.rows) if is_bare]
    words = [tr("Each of the {:,} {} holds a plot").format(len(level), many)]
    if bare:
        of_all = tr("of the {:,} {}").format(len(level), many)
        words = [
            tr("{:,} {} hold[s|] no plot").format(len(bare), of_all),
            tr("Without a plot: {}.").format(quoted(bare)),
        ]
    if count := doubts.missing.rows.sum():
        words.append(tr("{:,} [has|have] no estimate.").format(count))
    if count := doubts.extrapolated.rows.sum():
        words.append(tr("The status marks {:,} as extrapolated.").format(count))
    return words


def _span(level: LevelEstimates, quantity: Quantity, confidence: float) -> list[str]:
    """Sentences on the range of the blocks' estimates and on their typical margin of error."""
    known = np.isfinite(level.estimate + level.margin)
    if not known.any():
        return []
    typical, estimates = float(np.median(level.std_error[known])), level.estimate
    least, most, margin = (
        rounded(float(x), typical)
        for x in (np.nanmin(estimates), np.nanmax(estimates), np.median(level.margin[known]))
    )
    return [
        tr("The estimates run from {} to {}.").format(least, quantity.with_unit(most)),
        tr("A typical one is known to within ± {} ({:g}% confidence).").format(
            quantity.with_unit(margin), 100 * confidence
        ),
    ]


def _quartiles(level: LevelEstimates) -> Html | None:
    """A table of the quartiles of the blocks' estimates and errors; None with under two blocks."""
    known = np.isfinite(level.estimate + level.std_error)
    if known.sum() < 2:
        return None
    estimate, error = level.estimate[known], level.std_error[known]
    columns: dict[str, Floats] = {tr("Estimate"): estimate, tr("Standard error"): error}
    if (estimate > 0).all():
        columns[tr("Standard error (% of the estimate)")] = 100 * error / estimate
    columns[tr("Area ({})").format(level.units.land.name)] = level.area[known]
    header = ["", tr("Least"), tr("Lower quartile"), tr("Median"), tr("Upper quartile"), tr("Most")]
    rows = [
        (name, *(number(x, 3) for x in np.quantile(values, np.linspace(0, 1, 5))))
        for name, values in columns.items()
    ]
    return table(header, rows)
