"""A unit's main figures, set large, with very large totals in millions or billions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..document.markup import MISSING, Content, Html, element, escape, joined
from ..language import per_cent, pgettext
from ..tables.on_page import shown
from ..tables.table import Figures, Numbers, ReportTable, Texts


def main_figures(figures: ReportTable) -> Html:
    """The table of `UnitTables.main_table`, with each unit behind its figure."""
    header, rows = (
        [Html("<th></th>")],
        [list[Content]([element("strong", x)]) for x in figures.names.values],
    )
    for column, after in zip(figures.columns, [*figures.columns[1:], None]):
        if isinstance(column, Figures):
            units = after.values if isinstance(after, Texts) else None
            missing = MISSING if column is figures.columns[0] else ""
            header.append(Html(f'<th colspan="2">{escape(column.label)}</th>'))
            for row, cells in zip(rows, _pairs(column, units, missing)):
                row += cells
        elif isinstance(column, Numbers):
            header.append(element("th", column.heading))
            for row, share in zip(rows, column.values.tolist()):
                style = ".1f" if share < 9.95 else ".0f"
                row.append(f"± {per_cent(share, style)}" if share < 1000 else "")
    lines = (
        element("tr", element("td", name), *(element("td", x, style="number") for x in cells))
        for name, *cells in rows
    )
    head = element("thead", element("tr", *header))
    return element("table", head, element("tbody", *lines), style="main")


def _pairs(column: Figures, units: Sequence[str] | None, missing: str) -> list[list[Content]]:
    """Two cells for each row: the figure, and its ± with the unit. A check has no `units`."""
    sizes = np.abs(column.estimates)
    powers = np.select([sizes >= 1e9, sizes >= 1e6], [9, 6], 0)
    words = {6: pgettext("before a unit", "million"), 9: pgettext("before a unit", "billion")}
    cells: list[list[Content]] = []
    for value, error, power, unit in zip(
        *shown(column, powers), powers, units or [""] * len(sizes)
    ):
        if value == MISSING:
            cells.append([missing, ""])
            continue
        rest: list[Content] = [
            element("span", error, style="m"),
            " ",
            f"{words.get(power, '')} {unit}".strip(),
        ]
        cells.append([element("strong", value) if units else value, joined(rest)])
    return cells
