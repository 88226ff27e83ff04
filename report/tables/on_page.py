"""A table as HTML that fits the width of a printed page.

If it is too wide, each ± goes under its figure. If it is still too wide, it gets smaller type
or, failing that, is cut into panels.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...job.facts import Floats, Ints
from ..document.markup import MISSING, Html, escape, swatch
from ..language import _, marks
from .table import Column, Drawings, Figures, ReportTable, Texts

# More rows, some 200 pages, serve no reader.
MOST_ROWS = 10_000
HIDDEN = "×"
# In bold digits of a wide font: an A4 page, the gap between columns, and a word before it wraps.
_PAGE, _GAP, _WORD = 91, 1.1, 16
# The share of its size to which a table's type may shrink in print: 6.5 points of 8.
_SMALLEST = 0.81
# Letters are narrower than digits, and so is what stands two to a cell.
_LETTER, _SMALL = 0.88, 0.85
_WORD_PIECES = re.compile(rf"\S{{1,{_WORD}}}|\s")
# A shorter table is kept on one page.
_LONG = 15


@dataclass(frozen=True, eq=False)
class _Cells:
    """One column as markup: its two header rows and each row's cells, which are `count` wide."""

    head: tuple[str, str]
    cells: Sequence[str]
    width: float
    count: int = 1


class _Layout(NamedTuple):
    """Each panel's columns, whether a ± is under its figure, and the scale of the type."""

    panels: list[list[_Cells]]
    is_stacked: bool
    scale: float = 1.0


def panels(table: ReportTable, *, is_titled: bool = True) -> Iterator[Html]:
    """The table, as one panel or several. The title is in the head, which each page repeats."""
    layout = _layout(table)
    for columns in layout.panels:
        yield _assembled(table, columns, table.title * is_titled, layout)


def printed_lines(table: ReportTable) -> float:
    """About how many lines high the table's panels are, with their titles and keys."""
    layout = _layout(table)
    return len(layout.panels) * (len(table) * (1.7 if layout.is_stacked else 1) + 5)


def _layout(table: ReportTable) -> _Layout:
    fixed = [_texts(table.names)]
    if table.signs:
        signs = [f'<td class="s">{each}</td>' for each in table.signs]
        fixed.append(_Cells(('<th rowspan="2"></th>', ""), signs, _width(table.signs)))
    room = _PAGE - sum(each.width for each in fixed)
    columns = [*map(_texts, table.details), *(_cells(x, is_stacked=False) for x in table.columns)]
    if is_stacked := sum(each.width for each in columns) > room:
        columns = [*_stacked(table.details), *(_cells(x, is_stacked=True) for x in table.columns)]
    total = sum(each.width for each in columns)
    if (scale := _PAGE / (_PAGE - room + total)) >= _SMALLEST:
        return _Layout([[*fixed, *columns]], is_stacked, min(scale, 1))
    # Panels of about equal width, so that the last does not hold a single column.
    aim = min(total / math.ceil(total / room) + max(each.width for each in columns), room)
    cut: list[list[_Cells]] = [[]]
    for each in columns:
        if cut[-1] and sum(x.width for x in [*cut[-1], each]) > aim:
            cut.append([])
        cut[-1].append(each)
    return _Layout([[*fixed, *each] for each in cut], is_stacked)


def formatted(values: Floats, decimals: Ints | int, missing: str = MISSING) -> list[str]:
    """Rounded values as texts in the current language."""
    table, places = marks(), np.broadcast_to(np.maximum(decimals, 0), len(values)).tolist()
    return [
        f"{value:,.{digits}f}".translate(table) if math.isfinite(value) else missing
        for value, digits in zip(values.tolist(), places)
    ]


def shown(column: Figures, powers: Ints | int = 0) -> tuple[list[str], list[str]]:
    """The texts of the estimates, and those of the margins with their ±, in units of 10^power."""
    (estimates, margins), decimals = column.rounded, column.decimals + powers
    hidden = np.broadcast_to(column.hidden, len(estimates)).tolist()
    texts = formatted(estimates / 10.0**powers, decimals)
    errors = [x and f"± {x}" for x in formatted(margins / 10.0**powers, decimals, "")]
    return [HIDDEN if is_hidden else text for text, is_hidden in zip(texts, hidden)], errors


def _cells(column: Column, *, is_stacked: bool) -> _Cells:
    """Any column as markup."""
    if isinstance(column, Figures):
        return _figures(column, is_stacked)
    if isinstance(column, Texts):
        return _texts(column)
    head = f'<th rowspan="2">{_wrapping(column.heading)}</th>', ""
    if isinstance(column, Drawings):
        style = f'class="d" style="width:{100 * column.width / _PAGE:.0f}%"'
        cells = [f"<td {style}>{each.markup if each else ''}</td>" for each in column.drawings]
        return _Cells(head, cells, max(column.width, _word_width(column.heading)))
    texts = column.texts or formatted(column.values, column.decimals, "")
    cells = [f"<td>{escape(text)}</td>" for text in texts]
    return _Cells(head, cells, max(_width(texts), _word_width(column.heading)))


def _figures(column: Figures, is_stacked: bool) -> _Cells:
    """Estimates with their ±, beside them or below them."""
    texts, errors = shown(column)
    if is_stacked:
        shape, count = '<td class="e{0}">{1} <span class="m">{2}</span></td>', 1
        width = max(_width(texts), _SMALL * _width(errors))
    elif column.is_brief:
        shape, count, width = '<td class="e{0}">{1}</td>', 1, _width(texts)
    else:
        shape, count = '<td class="e{0}">{1}</td><td class="m{0}">{2}</td>', 2
        width = _width(texts) + _width(errors)
    weak = np.where(column.is_weak & (np.abs(column.rounded[0]) > 0), " w", "").tolist()
    top, below = (
        f'<th colspan="{count}" class="{style}">{_wrapping(text)}</th>'
        for style, text in (("over", column.label), ("unit", column.unit))
    )
    width = max(width, _word_width(column.label), _word_width(column.unit))
    return _Cells((top, below), list(map(shape.format, weak, texts, errors)), width, count)


def _texts(column: Texts) -> _Cells:
    """A column of words, with their colours."""
    colours = [x and swatch(x).markup for x in column.colours]
    cells = [
        f'<td class="t">{colour}{_wrapping(text)}</td>'
        for text, colour in zip(column.values, colours or [""] * len(column.values))
    ]
    longest = _LETTER * min(max(map(len, column.values)), _WORD) + _GAP + 2 * bool(colours)
    head = f'<th rowspan="2" class="t">{_wrapping(column.heading)}</th>', ""
    return _Cells(head, cells, max(_word_width(column.heading), longest))


def _stacked(details: Sequence[Texts]) -> Iterator[_Cells]:
    """The details two to a cell, as the figures are. An odd first one stands alone."""
    for start in range(-(len(details) % 2), len(details), 2):
        pair = details[max(start, 0) : start + 2]
        lines = [[_wrapping(text) for text in (x.heading, *x.values)] for x in pair]
        head, *cells = (" <br>".join(each) for each in zip(*lines))
        width = _SMALL * max(_texts(each).width for each in pair)
        # A browser would break a short text at a space, although there is room for it.
        is_short = max(len(text) for each in pair for text in each.values) <= _WORD
        cells = [f'<td class="t two{" short" * is_short}">{each}</td>' for each in cells]
        yield _Cells((f'<th rowspan="2" class="t two">{head}</th>', ""), cells, width)


def _assembled(table: ReportTable, columns: Sequence[_Cells], title: str, layout: _Layout) -> Html:
    """One panel as an HTML table."""
    head = "".join(f"<tr>{''.join(x.head[line] for x in columns)}</tr>" for line in (0, 1))
    styles, count = list(table.styles or [""] * len(table)), len(table) - table.has_sum
    rows = [*range(min(count, MOST_ROWS)), *range(count, len(table))]
    styles[count:] = ["sum"] * table.has_sum
    body = "\n".join(
        (f'<tr class="{styles[row]}">' if styles[row] else "<tr>")
        + "".join(each.cells[row] for each in columns)
        + "</tr>"
        for row in rows
    )
    across = f'colspan="{sum(each.count for each in columns)}"'
    if title:
        head = f'<tr class="title"><th {across}>{escape(title)}</th></tr>{head}'
    key = [f"{sign} {name}" for sign, name in table.key]
    if f'class="e">{HIDDEN}' in body:
        key.append(HIDDEN + " " + _("too uncertain to show"))
    if 'class="e w"' in body:
        key.append(_("italics: the ± is more than half of the figure"))
    foot = escape(" · ".join(key))
    foot = foot and f"<tfoot><tr><td {across}>{foot}</td></tr></tfoot>"
    style = "estimates" + " long" * (len(rows) > _LONG)
    style += " stacked" * layout.is_stacked
    if sum(each.width for each in columns) < _PAGE / 2:
        style += " narrow"
    start = f'<table class="{style}" style="--scale:{layout.scale:.2f}">'
    return Html(f"{start}<thead>{head}</thead><tbody>{body}</tbody>{foot}</table>")


def _width(texts: Sequence[str]) -> float:
    """The width of a column of these texts, in digits. Points and spaces count as half."""
    longest = max(texts, key=len)
    return len(longest) - sum(map(longest.count, "., \u00a0")) / 2 + _GAP


def _word_width(text: str) -> float:
    return _LETTER * min(max(map(len, text.split()), default=0), _WORD) + _GAP


def _wrapping(text: str) -> str:
    """Markup in which only a very long word may be broken."""
    if len(text) <= _WORD:
        return escape(text)
    return "<wbr>".join(map(escape, _WORD_PIECES.findall(text)))
