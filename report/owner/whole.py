"""The whole forest: its main figures, and how they are shared among species and classes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...job.estimates import LevelEstimates
from ...job.facts import Floats
from ...job.results import Results
from ...job.wording import tr
from ..blocks.quantity import Quantity, decimals_for, fixed, plus_minus
from ..document.markup import Content, Html, element, escape, joined, percent, table
from .labels import Distribution

# The charts' units, of which an A4 page is 700 wide.
_BAR, _CHART_WIDTH, _CHART_HEIGHT = 220, 260, 130
# More diameter classes have no room for their labels under columns, and get bars.
_MOST_COLUMNS = 14


def main_table(whole: LevelEstimates, quantities: Sequence[Quantity]) -> Html:
    """The whole forest's table, with a row for each main variable."""
    rows, has_totals = [], any(quantity.has_total for quantity in quantities)
    for quantity in quantities:
        [[mean, margin]], index = mean_cells(whole, quantity, [quantity]), quantity.index
        share = whole.margin[0, index] / abs(whole.estimate[0, index] or np.nan)
        row: list[Content] = [element("strong", quantity.label), element("strong", mean)]
        row.append(joined([margin, " ", quantity.unit]))
        if quantity.has_total:
            [[total, margin]] = _totals(whole, quantity, [quantity])
            row += [element("strong", total), joined([margin, " ", quantity.total_unit])]
        elif has_totals:
            row += ["", ""]
        rows.append([*row, f"± {percent(share, int(share < 0.1))}" if 0 < share < 10 else ""])
    header = ["", tr("Mean"), "", *([tr("Total"), ""] if has_totals else []), tr("± in per cent")]
    if any(quantity.equation_error is not None for quantity in quantities):
        header.append(tr("Equations"))
        for row, error in zip(rows, (quantity.equation_error for quantity in quantities)):
            row.append("" if error is None else f"{100 * error:g}%")
    return table(header, rows, style="main")


def design_content(results: Results, quantities: Sequence[Quantity]) -> list[Content]:
    """The whole forest's design-based figures, beside the kriged ones."""
    if results.design_based is None:
        return []
    rows: list[list[Content]] = []
    for each in quantities:
        levels = results.levels[-1], results.design_based
        cells = [cell for level in levels for cell in mean_cells(level, each, [each])[0]]
        rows.append([each.title, *cells])
    return [table(["", tr("Kriged"), "", tr("Design-based"), ""], rows, style="parts")]


def distribution_figure(whole: LevelEstimates, distribution: Distribution) -> Html:
    """The parts as a table, with bars or columns that carry their intervals."""
    total, parts = distribution.total, distribution.parts
    shown, indices = [*parts, total], [part.index for part in parts]
    shares = whole.estimate[0, [*indices, total.index]] / (whole.estimate[0, total.index] or np.nan)
    labels = [*(part.label for part in parts), tr("Together")]
    rows: list[list[Content]] = [
        [label, *mean, percent(share)]
        for label, mean, share in zip(labels, mean_cells(whole, total, shown), shares)
    ]
    header = ["", total.unit or tr("Mean"), "", tr("Share")]
    if total.has_total:
        rows = [[*row, *sums] for row, sums in zip(rows, _totals(whole, total, shown))]
        header += [tr("Total {}").format(total.total_unit), ""]
    values = np.array([x[0, indices] for x in (whole.estimate, whole.lower, whole.upper)])
    lengths = np.nan_to_num(values, posinf=0).clip(0).T
    lengths /= lengths.max() or 1
    chart = None
    if distribution.by_diameter and len(parts) <= _MOST_COLUMNS:
        chart = _columns(lengths, labels, whole.units.diameter.name)
    else:
        bars: list[Content] = [*map(_bar, lengths), ""]
        rows = [[*row, bar] for row, bar in zip(rows, bars)]
        header.append("")
    body = element("div", table(header, rows, style="parts"), chart)
    return element("figure", element("h3", distribution.title), body, style="distribution")


def mean_cells(
    whole: LevelEstimates, total: Quantity, shown: Sequence[Quantity]
) -> list[list[Content]]:
    """Table cells with the whole forest's mean and margin for each shown variable."""
    return _pairs(whole.estimate[0], whole.margin[0], total, shown)


def _totals(
    whole: LevelEstimates, total: Quantity, shown: Sequence[Quantity]
) -> list[list[Content]]:
    """Table cells with the whole forest's total and margin for each shown variable."""
    return _pairs(whole.total[0], (whole.margin * whole.area)[0], total, shown)


def _pairs(
    values: Floats, margins: Floats, total: Quantity, shown: Sequence[Quantity]
) -> list[list[Content]]:
    """Each value and its ±, with the decimals of the `total`."""
    decimals = decimals_for(values[[total.index]], margins[[total.index]])
    indices = [quantity.index for quantity in shown]
    pairs = zip(fixed(values[indices], decimals), plus_minus(margins[indices], decimals))
    return [[value, element("span", margin, style="m")] for value, margin in pairs]


def _bar(lengths: Floats) -> Html:
    """A small SVG bar with an error bar.

    `lengths` are those of the estimate and its bounds, from 0 to 1.
    """
    value, low, high = (1 + (_BAR - 2) * lengths).round(1)
    return Html(
        f'<svg class="bar" viewBox="0 0 {_BAR} 14" role="img"><rect x="1" y="1" height="12" '
        f'width="{value - 1:.1f}"/><path d="M{low} 4v6m0-3H{high}m0-3v6"/></svg>'
    )


def _columns(lengths: Floats, labels: Sequence[str], unit: str) -> Html:
    """An SVG column chart of the diameter classes, with error bars."""
    step, base, marks = _CHART_WIDTH / len(lengths), _CHART_HEIGHT - 26, []
    labels, title = [x.removesuffix(f" {unit}") for x in labels], tr("Diameter ({})").format(unit)
    size = min(10, 1.5 * step / max(map(len, labels[:-1])))
    for place, (heights, label) in enumerate(zip(lengths, labels)):
        x, (value, low, high) = (place + 0.5) * step, (base - (base - 2) * heights).round(1)
        marks.append(
            f'<rect x="{x - 0.42 * step:.1f}" y="{value}" width="{0.84 * step:.1f}" '
            f'height="{base - value:.1f}"/><path d="M{x - 3:.1f} {low}h6m-3 0V{high}m-3 0h6"/>'
            f'<text x="{x:.1f}" y="{base + 11}" font-size="{size:.1f}">'
            f"{escape(label)}</text>"
        )
    return Html(
        f'<svg class="columns" viewBox="0 0 {_CHART_WIDTH} {_CHART_HEIGHT}" role="img">'
        f'{"".join(marks)}<path d="M0 {base}H{_CHART_WIDTH}"/><text x="{_CHART_WIDTH / 2}" '
        f'y="{_CHART_HEIGHT - 2}" font-size="10">{escape(title)}</text></svg>'
    )
