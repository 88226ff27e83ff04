"""The whole forest's balance of growth and loss, and its growth by species."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ...job.facts import Component
from ...job.results import Results
from ...job.wording import tr
from ..document.markup import Content, element, note, table
from .labels import Distribution, as_words, quantity_of
from .whole import distribution_figure, mean_cells

_LABELS = {
    Component.GROWTH: tr("Growth"),
    Component.INGROWTH: tr("+ Ingrowth"),
    Component.MORTALITY: tr("− Mortality"),
    Component.HARVEST: tr("− Harvest"),
    Component.CHANGE: tr("= Change"),
}


def balance_content(balance: Results) -> Iterator[Content]:
    """A table with a column for each density, and a chart of the growth of the last but carbon."""
    variables, whole = balance.variables, balance.levels[-1]
    places = {(x.stock, x.component, x.species): index for index, x in enumerate(variables)}
    stocks, header = list(dict.fromkeys(x.stock for x in variables)), [""]
    rows: list[list[Content]] = [[label] for label in _LABELS.values()]
    for stock in stocks:
        shown = [quantity_of(balance, places[stock, each, ""]) for each in _LABELS]
        header += [as_words(stock), shown[0].unit]
        for row, cells in zip(rows, mean_cells(whole, shown[0], shown)):
            row += cells
    yield element("figure", table(header, rows, style="parts"))
    yield note(tr("From {:,} remeasured plots.").format(whole.n_plots.max()))
    stock = stocks[min(1, len(stocks) - 1)]
    species = [x.species for x in variables if x.stock == stock and x.component is Component.GROWTH]
    total, *parts = (
        replace(quantity_of(balance, places[stock, Component.GROWTH, x]), label=as_words(x, 3))
        for x in species
    )
    if parts:
        total = replace(total, label=tr("{} growth").format(as_words(stock)))
        yield distribution_figure(whole, Distribution(total, parts, False))
