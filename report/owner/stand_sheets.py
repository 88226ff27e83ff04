"""A page for each stand: where it lies, its figures, its species and its diameters."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..blocks.doubts import Doubts
from ..blocks.locator import Locator
from ..blocks.maps import BlockMaps
from ..blocks.tables import LevelTable
from ..blocks.words import block_nouns
from ..document.markup import Html, element, joined, note, number, paragraph
from ..language import counted
from ..tables.on_page import MOST_ROWS, panels, printed_lines
from .inventory import Inventory
from .units import UnitTables
from .whole import main_figures

# In lines of a table: a printed page, and a sheet's heading, maps, note and chart.
_PAGE_LINES, _FIXED_LINES = 51, 24
# A sheet shrinks to fit its page, but only so far. Beyond that it takes a second page.
_SMALLEST = 0.7


def stand_sheets(inventory: Inventory, maps: BlockMaps) -> Iterator[Html]:
    """What the sheets share, and then the sheets of the blocks that have an estimate."""
    results, level = inventory.results, inventory.results.levels[0]
    locator, doubts = Locator(inventory.blocks, maps), Doubts(level, results.main_variables).present
    areas, plots = level.area.max(axis=1), level.n_plots.max(axis=1)
    noun, land = block_nouns(results.job)[0], level.units.land.name
    yield locator.shared
    for row in results.job.log.step(0.9).each(rows_with_sheets(inventory)):
        unit, count = (
            UnitTables(inventory, 0, row),
            counted("{count} plot", "{count} plots", plots[row]),
        )
        facts = [f"{number(areas[row], 3)} {land}", count]
        facts += [f"{name}: {each[row]}" for name, each in inventory.details.items() if each[row]]
        tables = list(unit.stand_tables(inventory.stock_totals))
        tables = tables or list(map(unit.breakdown_table, inventory.breakdowns))
        figures = unit.main_table()
        lines = _FIXED_LINES + 1.1 * len(figures) + sum(map(printed_lines, tables))
        sheet = joined(
            [
                element("h2", f"{noun} {level.names[row]}"),
                paragraph(" · ".join(facts)),
                element("div", locator.close_up(row), locator.overview(row), style="where"),
                main_figures(figures),
                note(*(f"{each.sign} {each.meaning}" for each in doubts if each.rows[row])),
                unit.diameter_chart(),
                *chain(*map(panels, tables)),
            ]
        )
        scale = np.clip(_PAGE_LINES / lines, _SMALLEST, 1)
        yield Html(f'<section class="sheet" style="--scale:{scale:.2f}">{sheet.markup}</section>')


def rows_with_sheets(inventory: Inventory) -> list[int]:
    """The blocks that get a sheet, in the order of their table. A sliver's would say nothing."""
    rows = LevelTable(inventory.results.levels[0], "")
    is_shown = np.isfinite(rows.means(inventory.lead).rounded[0])
    return [row for row, shown in zip(rows.order, is_shown) if shown][:MOST_ROWS]
