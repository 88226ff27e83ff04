"""The tables of the owner's report as the sheets of a workbook, with all that a page leaves out."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import replace

from ...job.results import Results
from ...job.trees.results import TreeResults
from ..blocks.words import block_nouns, margin_note
from ..language import _, speaking
from ..tables.sheets import Worksheet, sheets_of
from ..tables.table import Figures, ReportTable, Texts
from . import trust
from .inventory import Inventory
from .labels import class_label
from .levels import LevelTables
from .method import date_text, method_rows
from .report import scope, title_of
from .stand_sheets import rows_with_sheets
from .units import UnitTables


def workbook(found: Results | TreeResults, project: str = "") -> list[Worksheet]:
    """An inventory's sheets. `project` stands in for a missing title."""
    inventory = Inventory.of(found)
    with speaking(inventory.results.job.spec.language):
        return sheets_of([*_tables(inventory), _about(inventory, project)])


def _tables(inventory: Inventory) -> Iterator[ReportTable]:
    """The whole forest's tables, and then each level's, from the blocks up."""
    whole, balance = UnitTables(inventory), inventory.balance
    yield whole.main_table()
    yield from map(whole.breakdown_table, inventory.breakdowns)
    yield from whole.stand_tables([each for each in inventory.main if each.has_total])
    if balance:
        yield from filter(None, [whole.balance_table(balance), whole.growth_table(balance)])
    for level in range(len(inventory.results.levels) - 1):
        inventory.results.job.log.stop_if_cancelled()
        tables = LevelTables(inventory, level)
        yield tables.main(is_brief=False)
        yield from (tables.of_parts(each, as_totals=level > 0) for each in inventory.breakdowns)
        if balance:
            yield tables.of_balance(balance)
    if inventory.results.job.spec.stand_sheets:
        yield from _stand_tables(inventory)


def _stand_tables(inventory: Inventory) -> Iterator[ReportTable]:
    """The stand sheets' tables of diameter by species, below each other."""
    cells, results, rows = inventory.cells, inventory.results, rows_with_sheets(inventory)
    if cells is None or not rows:
        return
    level, noun = results.levels[0], block_nouns(results.job)[0]
    sizes = [*(class_label(x, level.units.diameter.name) for x in cells.classes), _("Together")]
    names = Texts(noun, [level.names[row] for row in rows for _size in sizes])
    values = level.estimate[rows], level.margin[rows]
    for total in inventory.stock_totals:
        columns = [
            Figures(label, total.unit, values[0][:, indices].ravel(), values[1][:, indices].ravel())
            for label, indices in zip([*cells.species, _("Together")], cells.indices[total.index].T)
        ]
        most = max(int(columns[-1].decimals.max()), 0)
        columns = [replace(each, most_decimals=most) for each in columns]
        details = [Texts(_("Diameter"), sizes * len(rows))]
        yield ReportTable(_("Stand sheets") + f" · {total.label}", names, columns, details=details)


def _about(inventory: Inventory, project: str) -> ReportTable:
    """Who made the workbook and how, so that it can travel without the report."""
    results, spec = inventory.results, inventory.results.job.spec
    rows = [
        (_("Title"), title_of(inventory, project)),
        (_("Author"), spec.author.strip()),
        (_("Date"), date_text(datetime.date.today())),
        *((_("Notes"), line) for line in spec.notes.splitlines()),
        (_("The whole forest"), " ".join([scope(inventory), *trust.cautions(inventory)])),
        ("±", margin_note(results.confidence, inventory.main)),
        *method_rows(inventory),
        (_("Warnings"), " ".join(trust.warning_sentences(inventory))),
    ]
    headings, texts = zip(*((heading, text) for heading, text in rows if text.strip()))
    return ReportTable(
        _("About these figures"), Texts(_("Subject"), headings), [Texts(_("Text"), texts)]
    )
