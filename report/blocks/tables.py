"""The rows of a level as a table: their names and sizes, and any of their estimates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...job.estimates import LevelEstimates
from ...job.facts import Floats
from ...job.tables.classes import natural_order
from ..language import _, figure
from ..tables.on_page import formatted
from ..tables.table import Column, Figures, Numbers, ReportTable, Texts, hopeless
from .doubts import Doubts
from .quantity import Quantity, count_range


@dataclass(frozen=True, eq=False)
class LevelTable:
    """Makes tables of the rows of a `level` under a `heading`, with any `whole` as their sum."""

    level: LevelEstimates
    heading: str
    whole: LevelEstimates | None = None

    @cached_property
    def order(self) -> list[int]:
        """The order of the rows: by name, unless names repeat, and then as in the layer."""
        names, rows = self.level.names, list(range(len(self.level)))
        if len(set(names)) == len(names):
            rows.sort(key=lambda row: (not names[row], natural_order(names[row])))
        return rows

    def table(
        self,
        title: str,
        columns: Sequence[Column],
        judged: Sequence[int] = (),
        details: Mapping[str, Sequence[str]] | None = None,
    ) -> ReportTable:
        """A table of the `columns`, with the signs of doubt of the `judged` variables.

        `details` are further columns of words, by their headings and in the layer's order.
        """
        names = self._texts(self.heading, [x or _("(no name)") for x in self.level.names], _("All"))
        described = [self._texts(*each) for each in (details or {}).items()]
        if not judged:
            return ReportTable(title, names, columns, bool(self.whole), described)
        doubts = Doubts(self.level, judged)
        kinds = np.select([doubts.extrapolated.rows, doubts.no_plot.rows], ["far", "bare"], "")
        signs, styles = (self._texts("", x).values for x in (doubts.signs(), list(kinds)))
        key = [(each.sign, each.name) for each in doubts.present]
        return ReportTable(title, names, columns, bool(self.whole), described, signs, key, styles)

    def values(self, name: str, index: int | slice | list[int]) -> Floats:
        """One array of the estimates in the table's order, with the whole forest's row last."""
        rows = getattr(self.level, name)[:, index][self.order]
        return np.concatenate([rows, getattr(self.whole, name)[:, index]]) if self.whole else rows

    def means(self, quantity: Quantity, total: Quantity | None = None) -> Figures:
        """A variable's means. Those of a part have no more decimals than its `total`."""
        estimates, margins = (self.values(x, quantity.index) for x in ("estimate", "margin"))
        most, hidden = None, hopeless(estimates, margins, self.values("area_ha", quantity.index))
        if total is not None:
            of_total = self.means(total)
            most, hidden = max(int(of_total.decimals.max()), 0), np.asarray(of_total.hidden)
        return Figures(quantity.label, quantity.unit, estimates, margins, False, most, hidden)

    def totals(
        self, means: Figures, quantity: Quantity, label: str, is_brief: bool = False
    ) -> Figures:
        """The totals of a variable with these `means`, under a `label`."""
        area = self.values("area", quantity.index)
        sums = means.estimates * area, means.margins * area
        return Figures(label, quantity.total_unit, *sums, is_brief, hidden=means.hidden)

    def sizes(self) -> list[Column]:
        """The columns of the area and of the number of plots."""
        area = self.values("area", slice(None)).max(axis=1)
        typical = np.median(area[area > 0]) if area.any() else 1
        decimals = 2 if typical < 2 else 1 if typical < 200 else 0
        least = 10.0**-decimals
        areas = formatted(np.where(area > 0, area, np.nan), decimals)
        areas = [f"<{figure(least, 'g')}" if 0 < x < least / 2 else y for x, y in zip(area, areas)]
        # A variable may have been measured on some of the plots alone.
        estimated = np.isfinite(self.values("estimate", slice(None))).any(axis=0)
        plots = self.values("n_plots", slice(None))[
            :, estimated if estimated.any() else slice(None)
        ]
        counts = list(map(count_range, zip(plots.min(1).tolist(), plots.max(1).tolist())))
        return [
            Numbers(self.level.units.land.name, area, 2, areas),
            Numbers(_("Plots"), 1.0 * plots.max(axis=1), 0, counts),
        ]

    def _texts(self, heading: str, texts: Sequence[str], last: str = "") -> Texts:
        """A column of texts in the table's order, with `last` in the whole forest's row."""
        return Texts(heading, [*(texts[row] for row in self.order), *[last] * bool(self.whole)])
