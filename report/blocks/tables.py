"""Tables of estimates with their ±, cut into panels that fit the width of a printed page."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np

from ...job.estimates import LevelEstimates
from ...job.facts import Floats
from ...job.tables.classes import natural_order
from ...job.wording import tr
from ..document.markup import Html, escape
from .doubts import Doubts
from .quantity import Quantity, count_range, decimals_for, fixed, plus_minus

# More rows, some 200 pages, serve no reader.
MOST_ROWS = 10_000
# In bold digits of a wide font: an A4 page, the gap between columns, and a word before it wraps.
_PAGE, _GAP, _WORD = 91, 1.1, 16
_WORD_PIECES = re.compile(rf"\S{{1,{_WORD}}}|\s")
# A shorter table is kept on one page.
_LONG = 15


@dataclass(frozen=True, eq=False)
class _Columns:
    """Columns that stay together. `head` has their two header rows, `cells` each row's markup."""

    head: tuple[str, str]
    cells: list[str]
    width: float
    count: int


@dataclass(frozen=True, eq=False)
class EstimateTable:
    """The rows of a `level` under a `heading`, and last the `whole` if there is one.

    `details` are further columns of text, by their headings.
    """

    level: LevelEstimates
    heading: str
    whole: LevelEstimates | None = None
    details: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def of_means(self, quantities: Sequence[Quantity]) -> Iterator[tuple[Html, int]]:
        """Panels with each quantity's mean and total, and how many quantities each holds.

        They are made one by one, so that those that are not shown cost nothing.
        """
        leading = [self._texts(*pair) for pair in self.details.items()] + self._sizes()
        columns = (self._estimates(x, self._decimals(x), total=x.has_total) for x in quantities)
        indices, done = [quantity.index for quantity in quantities], 0
        for panel in self._panels(leading, columns):
            doubts = Doubts(self.level, indices[done : done + len(panel)])
            yield self._table([*leading, *panel], doubts, doubts.key()), len(panel)
            done += len(panel)

    def of_parts(self, total: Quantity, parts: Sequence[Quantity], title: str) -> Iterator[Html]:
        """Panels with the means of the parts, in the decimals of their total, which is last.

        The `title` is in each one's head, and so on every page that it runs over.
        """
        decimals, shown = self._decimals(total), [*parts, Quantity(total.index, tr("Together"))]
        columns = (self._estimates(Quantity(x.index, x.label), decimals) for x in shown)
        doubts = Doubts(self.level, [total.index])
        has_weak = self.level.is_weak[:, [part.index for part in parts]].any()
        key = [
            doubts.key(),
            tr("italics: the ± is more than half of the figure") if has_weak else "",
        ]
        for panel in self._panels([], columns):
            yield self._table(panel, doubts, " · ".join(filter(None, key)), title)

    @cached_property
    def _order(self) -> list[int]:
        """The order of the rows: by name, unless names repeat, and then as in the layer."""
        names, rows = self.level.names, list(range(len(self.level)))
        if len(set(names)) == len(names):
            rows.sort(key=lambda row: (not names[row], natural_order(names[row])))
        return rows[:MOST_ROWS]

    @cached_property
    def _names(self) -> _Columns:
        """The table's first column, with the name of each row."""
        names = [name or tr("(no name)") for name in self.level.names]
        return self._texts(self.heading, names, tr("All"))

    def _values(self, name: str, index: int | slice) -> Floats:
        """One array of the estimates for a variable, with the whole forest's row last."""
        levels = [self.level, *filter(None, [self.whole])]
        return np.concatenate([getattr(level, name)[:, index] for level in levels])

    def _decimals(self, quantity: Quantity) -> int:
        """How many decimals suit a variable's estimates and margins."""
        level, index = self.level, quantity.index
        return decimals_for(level.estimate[:, index], level.margin[:, index])

    def _texts(self, heading: str, texts: Sequence[str], last: str = "") -> _Columns:
        """A column of texts under a heading, with `last` in the whole forest's row."""
        texts = [*texts, last] if self.whole else texts
        head = f'<th rowspan="2" class="t">{_wrapping(heading)}</th>'
        cells = [f'<td class="t">{_wrapping(text)}</td>' for text in texts]
        width = max(_word_width(heading), min(max(map(len, texts)), _WORD) + _GAP)
        return _Columns((head, ""), cells, width, 1)

    def _sizes(self) -> list[_Columns]:
        """The table's columns for the area and the number of plots."""
        area = self._values("area", slice(None)).max(axis=1)
        typical = np.median(area[area > 0]) if area.any() else 1
        decimals = 2 if typical < 2 else 1 if typical < 200 else 0
        least = 10.0**-decimals
        areas = fixed(np.where(area > 0, np.maximum(area, least), np.nan), decimals)
        areas = [f"<{text}" if 0 < size < least / 2 else text for size, text in zip(area, areas)]
        # A variable may have been measured on some of the plots alone.
        estimated = np.isfinite(self._values("estimate", slice(None))).any(axis=0)
        plots = self._values("n_plots", slice(None))[
            :, estimated if estimated.any() else slice(None)
        ]
        counts = list(map(count_range, plots))
        return [
            _Columns(
                (f'<th rowspan="2">{escape(heading)}</th>', ""),
                [f"<td>{escape(text)}</td>" for text in texts],
                _width([heading, *texts]),
                1,
            )
            for heading, texts in ((self.level.units.land.name, areas), (tr("Plots"), counts))
        ]

    def _estimates(self, quantity: Quantity, decimals: int, *, total: bool = False) -> _Columns:
        """The table's columns for one variable: its mean and margin, and perhaps its total."""
        mean, margin, weak, area = (
            self._values(x, quantity.index) for x in ("estimate", "margin", "is_weak", "area")
        )
        texts, labels = [fixed(mean, decimals), plus_minus(margin, decimals)], [quantity.unit]
        if total:
            texts.append(fixed(mean * area, decimals_for(mean * area, margin * area, digits=1)))
            labels = [quantity.unit or tr("mean"), tr("total {}").format(quantity.total_unit)]
        shapes = [f'<td class="e{x}">{{}}</td><td class="m{x}">{{}}</td>' for x in ("", " w")]
        ending = "<td>{}</td>" if total else ""
        cells = [(shapes[x] + ending).format(*row) for x, *row in zip(weak.tolist(), *texts)]
        top = f'<th colspan="{len(texts)}" class="over">{_wrapping(quantity.label)}</th>'
        below = f'<th colspan="2" class="unit">{_wrapping(labels[0])}</th>'
        below += "".join(f"<th>{_wrapping(label)}</th>" for label in labels[1:])
        widths = [_width(texts[0]) + _width(texts[1]), *map(_width, texts[2:])]
        width = sum(map(max, widths, map(_word_width, labels)))
        return _Columns((top, below), cells, max(width, _word_width(quantity.label)), len(texts))

    def _panels(
        self, leading: Sequence[_Columns], columns: Iterable[_Columns]
    ) -> Iterator[list[_Columns]]:
        """As many `columns` at a time as fit beside the names, signs and `leading` columns."""
        signs = Doubts(self.level, range(self.level.estimate.shape[1])).signs()
        room = _PAGE - _width(signs) - sum(each.width for each in [self._names, *leading])
        panel: list[_Columns] = []
        for each in chain(columns, [None]):
            if panel and (not each or sum(x.width for x in [*panel, each]) > room):
                yield panel
                panel = []
            panel += filter(None, [each])

    def _table(
        self, columns: Sequence[_Columns], doubts: Doubts, key: str, title: str = ""
    ) -> Html:
        """Assemble the columns into an HTML table, with the rows' names and signs of doubt."""
        cells = [f'<td class="s">{signs}</td>' for signs in [*doubts.signs(), ""]]
        columns = [self._names, _Columns(('<th rowspan="2"></th>', ""), cells, 0, 1), *columns]
        head = "".join(f"<tr>{''.join(x.head[line] for x in columns)}</tr>" for line in (0, 1))
        kinds = np.select([doubts.extrapolated.rows, doubts.no_plot.rows], ["far", "bare"], "")
        styles = [f' class="{kind}"' if kind else "" for kind in [*kinds.tolist(), "sum"]]
        rows = [*self._order, len(self.level)] if self.whole else self._order
        body = "\n".join(
            f"<tr{styles[i]}>{''.join(x.cells[i] for x in columns)}</tr>" for i in rows
        )
        across = f'colspan="{sum(x.count for x in columns)}"'
        if title:
            head = f'<tr class="title"><th {across}>{escape(title)}</th></tr>{head}'
        foot = f"<tr><td {across}>{escape(key)}</td></tr>"
        style = "estimates long" if len(rows) > _LONG else "estimates"
        if sum(each.width for each in columns) < _PAGE / 2:
            style += " narrow"
        return Html(
            f'<table class="{style}"><thead>{head}</thead><tbody>{body}</tbody>'
            f"<tfoot>{foot}</tfoot></table>"
        )


def _width(texts: Sequence[str]) -> float:
    """The width of a column of these texts, in digits. Points and spaces count as half."""
    longest = max(texts, key=len)
    return len(longest) - sum(map(longest.count, "., ")) / 2 + _GAP


def _word_width(text: str) -> float:
    return min(max(map(len, text.split()), default=0), _WORD) + _GAP


def _wrapping(text: str) -> str:
    """Markup in which only a very long word may be broken."""
    if len(text) <= _WORD:
        return escape(text)
    return "<wbr>".join(map(escape, _WORD_PIECES.findall(text)))
