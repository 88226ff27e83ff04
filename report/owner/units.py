"""The tables of one unit, which is the whole forest or a single stand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...job.estimates import LevelEstimates
from ...job.facts import Bools, Component, Ints
from ...job.results import Results
from ..blocks.quantity import Quantity
from ..document.markup import Html, element
from ..language import _, per_cent
from ..tables.table import Column, Drawings, Figures, Numbers, ReportTable, Texts
from . import charts
from .inventory import Breakdown, Inventory
from .labels import COMPONENTS, class_label, quantity_of, variable_label

# A stand's table leaves out a class or species that has less than this share of its every total.
_TRACE = 0.005
_BAR_WIDTH = 16
# The main table's rows are of different variables, so none limits the decimals of another.
_ANY_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class UnitTables:
    """One `row` of the inventory's level with the number `level`. By default it is the whole."""

    inventory: Inventory
    level: int = -1
    row: int = 0

    def main_table(self) -> ReportTable:
        """A row for each main variable: its mean, its total, and any design-based mean."""
        main, results = self.inventory.main, self.inventory.results
        indices = [each.index for each in main]
        means = replace(self._figures(_("Mean"), "", indices), most_decimals=_ANY_DECIMALS)
        areas = self._rows().area[self.row, indices] * [x.has_total or np.nan for x in main]
        columns: list[Column] = [means, Texts(_("Unit"), [each.unit for each in main])]
        if any(each.has_total for each in main):
            estimates, margins = means.estimates * areas, means.margins * areas
            columns.append(replace(means, label=_("Total"), estimates=estimates, margins=margins))
            columns.append(
                Texts(_("Unit of the total"), [x.total_unit * x.has_total for x in main])
            )
        has_share = (means.estimates > 0) & [results.variables[x].non_negative for x in indices]
        shares = 100 * means.margins / np.where(has_share, means.estimates, np.nan)
        columns.append(Numbers(_("± in per cent"), np.where(shares > 0, shares, np.nan), 1))
        if self.level == -1 and results.design_based:
            plain = _of_row(results.design_based, 0, _("Plots alone"), "", indices)
            columns.append(replace(plain, most_decimals=_ANY_DECIMALS))
        return ReportTable(
            _("The whole forest"), Texts(_("Figure"), [x.label for x in main]), columns
        )

    def breakdown_table(self, breakdown: Breakdown) -> ReportTable:
        """A row for each part, and a column for each total that has those parts."""
        lead, families = breakdown.lead, breakdown.families
        present = self._present([[x.parts[label] for x in families] for label in breakdown.labels])
        labels = [label for label, is_there in zip(breakdown.labels, present) if is_there]
        columns: list[Column] = [
            self._figures(total.label, total.unit, [*(parts[x] for x in labels), total.index])
            for total, parts in families
        ]
        indices = [*(lead.parts[x] for x in labels), lead.total.index]
        colours = [self.inventory.colours.get(label, charts.PLAIN) for label in labels]
        columns += self._totals(lead.total, indices)
        if labels and not breakdown.is_signed:
            columns += _shares(self._figures("", "", indices), colours)
        if breakdown.by_diameter:
            names = Texts(_("Diameter"), [*labels, _("Together")])
            return ReportTable(_("Diameter classes"), names, columns, True)
        title = _("Species") if self.inventory.trees else _("Composition")
        return ReportTable(
            title, Texts(title, [*labels, _("Together")], [*colours, ""]), columns, True
        )

    def stand_tables(self, totals: Sequence[Quantity]) -> Iterator[ReportTable]:
        """For each of a tree list's `totals`, its table of diameter classes by species."""
        cells = self.inventory.cells
        if cells is None:
            return
        grids = np.array([cells.indices[each.index] for each in totals])
        rows = np.append(self._present(grids[:, :-1, -1].T), True)
        kinds = np.append(self._present(grids[:, -1, :-1].T), True)
        unit = self._rows().units.diameter.name
        labels = np.array([*(class_label(each, unit) for each in cells.classes), _("Together")])
        names = Texts(_("Diameter"), labels[rows].tolist())
        species = np.array([*cells.species, _("Together")], dtype=object)[kinds]
        for total, grid in zip(totals, grids):
            pairs = zip(species, grid[rows][:, kinds].T)
            columns = [self._figures(label, total.unit, indices) for label, indices in pairs]
            most = max(int(columns[-1].decimals.max()), 0)
            title = _("Stand table") + f" · {total.label}"
            yield ReportTable(title, names, [replace(x, most_decimals=most) for x in columns], True)

    def diameter_chart(self) -> Html | None:
        """The stems, or else the first total that has diameter classes, by class and species."""
        inventory, unit = self.inventory, self._rows().units.diameter.name
        sizes = next((x for x in inventory.breakdowns if x.by_diameter and not x.is_signed), None)
        if sizes is None:
            return None
        (total, parts), key = sizes.families[0], None
        indices, colours = np.array([[parts[label]] for label in sizes.labels]), [charts.PLAIN]
        if cells := inventory.cells:
            indices = cells.indices[total.index][:-1, :-1]
            colours = [inventory.colours[each] for each in cells.species]
            key = charts.legend(dict(zip(cells.species, colours)))
        labels = [label.removesuffix(f" {unit}") for label in sizes.labels]
        axes = _("Diameter") + f" ({unit})", total.title
        chart = charts.columns(self._rows().estimate[self.row][indices], labels, colours, axes)
        return element("figure", chart, key, style="chart")

    def balance_table(self, balance: Results) -> ReportTable:
        """A row for each component of the balance, and a column for each density."""
        means, totals = list[Column](), list[Column]()
        for stock in dict.fromkeys(each.stock for each in balance.variables):
            indices = [x for x in balance.main_variables if balance.variables[x].stock == stock]
            first = replace(quantity_of(balance, indices[0]), label=variable_label(stock))
            means.append(self._figures(first.label, first.unit, indices, balance))
            if stock == self.inventory.growing_stock:
                totals = self._totals(first, indices, balance)
        # No sign stands first, where a spreadsheet's user might take it for a formula.
        signs = "", " (+)", " (−)", " (−)", ""
        names = [_(label) + sign for label, sign in zip(COMPONENTS.values(), signs)]
        return ReportTable(
            _("Growth and loss"), Texts(_("Per year"), names), [*means, *totals], True
        )

    def growth_table(self, balance: Results) -> ReportTable | None:
        """Each species' components of the leading density; None without species."""
        stock, colours = self.inventory.growing_stock, self.inventory.colours
        places = {
            (each.component, each.species and self.inventory.label_of(each.species)): index
            for index, each in enumerate(balance.variables)
            if each.stock == stock
        }
        labels = [each for each in colours if (Component.GROWTH, each) in places]
        if not labels:
            return None
        unit = quantity_of(balance, places[Component.GROWTH, ""]).unit
        columns = [
            self._figures(_(label), unit, [places[component, x] for x in [*labels, ""]], balance)
            for component, label in COMPONENTS.items()
        ]
        names = Texts(_("Species"), [*labels, _("Together")], [*(colours[x] for x in labels), ""])
        return ReportTable(
            _("Growth by species") + f" · {variable_label(stock)}", names, columns, True
        )

    def _rows(self, results: Results | None = None) -> LevelEstimates:
        return (results or self.inventory.results).levels[self.level]

    def _figures(
        self, label: str, unit: str, indices: Sequence[int], results: Results | None = None
    ) -> Figures:
        """Some variables of the inventory, or of other `results` for its rows, as a column."""
        return _of_row(self._rows(results), self.row, label, unit, indices)

    def _present(self, indices: Ints | list[list[int]]) -> Bools:
        """Which parts, each with its variables in a row of `indices`, the unit has to speak of."""
        sizes = np.abs(np.nan_to_num(self._rows().estimate[self.row][np.array(indices)]))
        return np.asarray((sizes > _TRACE * sizes.sum(axis=0)).any(axis=1) | (self.level == -1))

    def _totals(
        self, total: Quantity, indices: Sequence[int], results: Results | None = None
    ) -> list[Column]:
        """The column of some variables' totals, if the quantity that they are of has one."""
        means, area = self._figures("", "", indices, results), self._rows(results).area[self.row]
        label = _("{variable}, total").format(variable=total.label)
        sums = means.estimates * area[total.index], means.margins * area[total.index]
        return [Figures(label, total.total_unit, *sums)] if total.has_total else []


def _shares(means: Figures, colours: Sequence[str]) -> list[Column]:
    """Each row's share of the last, as a number and as a bar."""
    shares = 100 * means.estimates / (means.estimates[-1] or np.nan)
    texts = [per_cent(each) if np.isfinite(each) else "" for each in shares]
    drawn = charts.bars(means.estimates[:-1], means.margins[:-1], colours)
    return [Numbers(_("Share (%)"), shares, 0, texts), Drawings("", [*drawn, None], _BAR_WIDTH)]


def _of_row(
    rows: LevelEstimates, row: int, label: str, unit: str, indices: Sequence[int]
) -> Figures:
    """Some variables of one row as a column."""
    return Figures(label, unit, rows.estimate[row, list(indices)], rows.margin[row, list(indices)])
