"""Tables of estimates with their ±, cut into panels that fit the width of a printed page."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ....core.arrays import Floats
from ....core.inventory import LevelEstimates
from ...compat import tr
from ...tables.classes import natural_order
from ..document.markup import Html, escape
from .doubts import Doubts
from .quantity import Quantity, decimals_for, fixed, plus_minus

# More rows, some 200 pages, serve no reader.
MOST_ROWS = 10_000
# In digits of a wide font: an A4 page, the gap between columns, and a name before it wraps.
_PAGE, _GAP, _NAME = 104, 1, 16


@dataclass(frozen=True, eq=False)
class _Columns:
    """Columns that stay together. `head` has their two header rows, `cells` each row's markup."""

    head: tuple[str, str]
    cells: list[str]
    width: int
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
        """Panels with each quantity's mean and total, and how many quantities each holds."""
        columns = (self._estimates(x, self._decimals(x), total=x.has_total) for x in quantities)
        return self._panels(columns, [quantity.index for quantity in quantities])

    def of_parts(self, total: Quantity, parts: Sequence[Quantity]) -> Iterator[tuple[Html, int]]:
        """Likewise for the means of the parts, with the decimals of their total, which is last."""
        decimals, shown = self._decimals(total), [*parts, Quantity(total.index, tr("Together"))]
        columns = (self._estimates(Quantity(x.index, x.label), decimals) for x in shown)
        return self._panels(columns, [total.index])

    def _order(self) -> list[int]:
        """By name. Names that repeat, as in each compartment, keep the layer's order."""
        names, rows = self.level.names, list(range(len(self.level)))
        if len(set(names)) == len(names):
            rows.sort(key=lambda row: (not names[row], natural_order(names[row])))
        return rows[:MOST_ROWS]

    def _values(self, name: str, index: int | slice) -> Floats:
        levels = [self.level, *filter(None, [self.whole])]
        return np.concatenate([getattr(level, name)[:, index] for level in levels])

    def _decimals(self, quantity: Quantity) -> int:
        level, index = self.level, quantity.index
        return decimals_for(level.estimate[:, index], level.margin[:, index])

    def _estimates(self, quantity: Quantity, decimals: int, *, total: bool = False) -> _Columns:
        mean, margin, weak, area = (
            self._values(x, quantity.index) for x in ("estimate", "margin", "is_weak", "area_ha")
        )
        texts, labels = [fixed(mean, decimals), plus_minus(margin, decimals)], [quantity.unit]
        if total:
            texts.append(fixed(mean * area, decimals_for(mean * area, margin * area)))
            labels = [quantity.unit or tr("mean"), tr("total {}").format(quantity.total_unit)]
        shapes = [
            '<td>{}</td><td class="m">{}</td>',
            '<td class="w">{}</td><td class="m w">{}</td>',
        ]
        ending = "<td>{}</td>" * total
        cells = [(shapes[x] + ending).format(*row) for x, *row in zip(weak.tolist(), *texts)]
        top = f'<th colspan="{len(texts)}" class="over">{escape(quantity.label)}</th>'
        below = f'<th colspan="2" class="unit">{escape(labels[0])}</th>'
        below += "".join(f"<th>{escape(label)}</th>" for label in labels[1:])
        width = sum(max(map(len, column)) + _GAP for column in texts)
        width = max(width, min(_longest_word(quantity.label), _NAME) + _GAP)
        return _Columns((top, below), cells, width, len(texts))

    def _names(self, doubts: Doubts) -> _Columns:
        """What every panel starts with."""
        last = bool(self.whole)
        names = [name or tr("(no name)") for name in self.level.names]
        texts = [(self.heading, [*names, *[tr("All")] * last])]
        texts += [(heading, [*values, *[""] * last]) for heading, values in self.details.items()]
        area = self._values("area_ha", slice(None)).max(axis=1)
        typical = np.median(area[area > 0]) if area.any() else 1
        numbers = {
            tr("ha"): fixed(area, 2 if typical < 2 else 1 if typical < 200 else 0),
            tr("Plots"): fixed(self._values("n_plots", slice(None)).max(axis=1), 0),
        }
        signs = [*doubts.signs(range(len(names))), *[""] * last]
        columns = [[f'<td class="t">{escape(x)}</td>' for x in each] for _, each in texts]
        columns.append([f'<td class="s">{x}</td>' for x in signs])
        columns += [[f"<td>{x}</td>" for x in each] for each in numbers.values()]
        head = "".join(f'<th rowspan="2" class="t">{escape(x)}</th>' for x, _ in [*texts, ("", [])])
        head += "".join(f'<th rowspan="2">{escape(x)}</th>' for x in numbers)
        widths = [min(max(map(len, [x, *each])), _NAME) for x, each in [*texts, *numbers.items()]]
        width = sum(widths) + max(map(len, signs)) + _GAP * len(columns)
        return _Columns((head, ""), list(map("".join, zip(*columns))), width, len(columns))

    def _panels(
        self, columns: Iterator[_Columns], judged: Sequence[int]
    ) -> Iterator[tuple[Html, int]]:
        """Made one by one, so that those that are not shown cost nothing."""
        names, panel, done = self._names(Doubts(self.level, judged)), list[_Columns](), 0
        for each in chain(columns, [None]):
            if panel and (not each or sum(x.width for x in [names, *panel, each]) > _PAGE):
                shown = judged[done : done + len(panel)] if len(judged) > 1 else judged
                yield self._panel(panel, Doubts(self.level, shown)), len(panel)
                panel, done = [], done + len(panel)
            panel += filter(None, [each])

    def _panel(self, columns: Sequence[_Columns], doubts: Doubts) -> Html:
        columns = [self._names(doubts), *columns]
        head = "".join(f"<tr>{''.join(x.head[line] for x in columns)}</tr>" for line in (0, 1))
        styles = [' class="far"' * far for far in doubts.extrapolated.rows.tolist()]
        styles.append(' class="sum"')
        rows = [*self._order(), *[len(self.level)] * bool(self.whole)]
        body = "\n".join(
            f"<tr{styles[i]}>{''.join(x.cells[i] for x in columns)}</tr>" for i in rows
        )
        foot = f'<tr><td colspan="{sum(x.count for x in columns)}">{escape(doubts.key())}</td></tr>'
        style = "estimates" + " long" * (len(rows) > 15)
        return Html(
            f'<table class="{style}"><thead>{head}</thead><tbody>{body}</tbody>'
            f"<tfoot>{foot}</tfoot></table>"
        )


def _longest_word(text: str) -> int:
    return max(map(len, text.split()), default=0)
