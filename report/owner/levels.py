"""The tables with a row for each stand, or for each larger unit."""

from __future__ import annotations

from dataclasses import replace

from ...job.results import Results
from ..blocks.tables import LevelTable
from ..blocks.words import are_stands, block_nouns
from ..language import _
from ..tables.table import Drawings, ReportTable
from . import charts
from .inventory import Breakdown, Inventory
from .labels import as_words, quantity_of, variable_label

# What a page shows of a tree list for each row, beside the leading variable.
_ON_THE_PAGE = "stems", "basal_area", "mean_diameter", "mean_height"
_MIXTURE_WIDTH = 9


class LevelTables:
    """The tables of the inventory's level with this `number`, in which the blocks are the first."""

    def __init__(self, inventory: Inventory, number: int) -> None:
        self._inventory, self._number, results = inventory, number, inventory.results
        self._heading = as_words(results.levels[number].level)
        self.title = _("By {level}").format(level=results.levels[number].level)
        if number == 0:
            self._heading = block_nouns(results.job)[0]
            self.title = _("By stand") if are_stands(results.job) else _("By block")
        self._rows = self._of(results)

    def main(self, *, is_brief: bool) -> ReportTable:
        """The main variables. For a page it `is_brief`, and has fewer of them and fewer details."""
        inventory, rows, of_blocks = self._inventory, self._rows, self._number == 0
        shown, columns, lead = inventory.main, rows.sizes(), inventory.lead
        if is_selective := is_brief and inventory.trees:
            variables = inventory.results.variables
            shown = [x for x in shown if x == lead or variables[x.index].name in _ON_THE_PAGE]
        for each in shown:
            columns.append(means := rows.means(each))
            if each.has_total and (each == lead or not is_selective):
                label = _("{variable}, total").format(variable=each.label)
                columns.append(
                    rows.totals(means, each, _("Total") if is_brief else label, is_brief)
                )
        species = inventory.species
        if of_blocks and species and not species.is_signed:
            colours = [inventory.colours[label] for label in species.labels]
            drawn = charts.mixtures(rows.values("estimate", species.lead_parts), colours)
            title = _("Species") if inventory.trees else _("Composition")
            columns.append(Drawings(title, drawn, _MIXTURE_WIDTH))
        details = (inventory.brief_details if is_brief else inventory.details) if of_blocks else {}
        return rows.table(self.title, columns, [each.index for each in shown], details)

    def of_parts(self, breakdown: Breakdown, *, as_totals: bool) -> ReportTable:
        """The parts of a breakdown's leading variable, as means or `as_totals` if it has any."""
        total, rows, columns = breakdown.lead.total, self._rows, []
        indices = [*breakdown.lead_parts, total.index]
        for index, label in zip(indices, [*breakdown.labels, _("Together")]):
            part = replace(total, index=index, label=label)
            means = rows.means(part, total)
            columns.append(
                rows.totals(means, part, label) if as_totals and total.has_total else means
            )
        kind = _("Species") if self._inventory.trees else _("Composition")
        kind = _("Diameter") if breakdown.by_diameter else kind
        return rows.table(f"{self._heading} · {kind} · {total.label}", columns)

    def of_balance(self, balance: Results) -> ReportTable:
        """The components of the leading density."""
        stock, rows = self._inventory.growing_stock, self._of(balance)
        indices = [x for x in balance.main_variables if balance.variables[x].stock == stock]
        title = " · ".join([self._heading, _("Growth"), variable_label(stock)])
        return rows.table(title, [rows.means(quantity_of(balance, index)) for index in indices])

    def _of(self, results: Results) -> LevelTable:
        return LevelTable(results.levels[self._number], self._heading, results.levels[-1])
