"""The owner's report, put together from its sections."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ....core.arrays import Floats
from ....core.inventory import InventoryResults
from ...compat import tr
from ...layers.blocks import BlockMap
from ...run.run import Run
from ..blocks.doubts import Doubts
from ..blocks.maps import BlockMaps
from ..blocks.quantity import Quantity, count_range
from ..blocks.tables import EstimateTable
from ..blocks.words import block_nouns, cut_note, margin_note
from ..document.markup import Html, Part, element, escape, note, number, paragraph, section
from ..document.page import alert_box, origin, warning_box, write_page
from .labels import Distribution, as_words, distribution_of, quantity_of
from .statistics import statistics_parts, verdict_lines
from .whole import distribution_figure, main_table

# A level's tables stop at so many rows in all: some 100 pages, and 30 for the sake of parts.
_MOST_FOR_MAIN, _MOST_FOR_PARTS = 5000, 1500


def report_inventory(
    run: Run, results: InventoryResults, blocks: BlockMap, plot_xy: Floats
) -> None:
    """Writes `OUTPUT_REPORT`. The `blocks` are in the order of the results'."""
    progress = run.step(0.9, tr("Writing the report"))
    main = [quantity_of(results, index) for index in results.main_variables]
    distributions = [distribution_of(results, partition) for partition in results.partitions]
    distributions.sort(key=lambda each: (each.total.index, each.by_diameter))
    (one, many), maps = block_nouns(run), BlockMaps(blocks)
    doubts, in_doubt = Doubts(results.blocks, results.main_variables), bool(run.log.alerts)
    sections: list[tuple[str, Sequence[Part]]] = []
    if distributions:
        figures = [distribution_figure(results.whole, each) for each in distributions]
        whiskers = tr("For the whole forest. The line on each bar is its {:g}% interval.")
        sections.append(
            (tr("Distributions"), [note(whiskers.format(100 * results.confidence)), *figures])
        )
    for level in results.levels:
        table = EstimateTable(level, as_words(level.level), results.whole)
        sections.append((tr("By {}").format(level.level), _tables(table, main, distributions)))
    drawn = [maps.of_estimates(results.blocks, quantity) for quantity in progress.each(main)]
    sections.append((tr("Maps"), drawn))
    table = EstimateTable(results.blocks, one.capitalize(), results.whole, _first_level(results))
    sections.append((tr("By {}").format(one), _tables(table, main, distributions)))
    sections.append((tr("Statistics"), [*statistics_parts(results, in_doubt), warning_box(run)]))

    project = run.context.project()
    name = project.title().strip() if project else ""
    title = tr("Forest inventory: {}").format(name) if name else tr("Forest inventory")
    opening = element(
        "header",
        origin(),
        element("h1", title),
        paragraph(_scope(results, one, many), style="lead"),
        _contents([heading for heading, _ in sections]),
        *_whole_forest(run, results, main, blocks.areas.sum() / 1e4),
        element("h2", tr("How far the figures can be trusted")),
        alert_box(run),
        verdict_lines(results, main, in_doubt),
        doubts.summary(many.capitalize()),
        maps.of_doubts(tr("Plots and {}").format(many), doubts, plot_xy),
    )
    body = [section(*each, anchor=f"part{n}") for n, each in enumerate(sections)]
    write_page(run, title, [maps.shared, opening, *body], style="owner")


def _scope(results: InventoryResults, one: str, many: str) -> str:
    count, estimated = len(results.blocks), np.isfinite(results.blocks.estimate).any(axis=1).sum()
    return tr("{} ha in {} {}, estimated from {} sample plots.").format(
        number(results.whole.area_ha.max()),
        f"{count:,}" if estimated == count else tr("{:,} of {:,}").format(estimated, count),
        one if count == 1 else many,
        count_range(filter(None, (variable.plot_count for variable in results.variables))),
    )


def _contents(headings: Sequence[str]) -> Html:
    links = (Html(f'<a href="#part{n}">{escape(x)}</a>') for n, x in enumerate(headings))
    return element("nav", *links)


def _whole_forest(
    run: Run, results: InventoryResults, main: Sequence[Quantity], hectares: float
) -> list[Part]:
    """`hectares` are those of all blocks, with or without an estimate."""
    left_out = hectares - np.nansum(results.blocks.area_ha, axis=0).max()
    doubts, count = Doubts(results.whole, results.main_variables), len(run.log.warnings)
    beyond = int(Doubts(results.blocks, results.main_variables).extrapolated.rows.sum())
    cautions = [
        tr(
            "These figures include {} extrapolated estimate[|s], marked ▲, and may be off by more "
            "than the ±."
        ).format(beyond)
        * bool(beyond),
        tr("The area and the totals leave out {:.3g} ha with no estimate.").format(left_out)
        * bool(doubts.partial.rows[0]),
        tr("The blocks overlap, so their totals add up to more than the whole.")
        * results.overlapping,
    ]
    return [
        element("h2", tr("The whole forest")),
        main_table(results.whole, main),
        note(
            margin_note(results.confidence, main),
            tr("Totals are the mean times the area, which suits values per hectare.")
            * any(not quantity.unit for quantity in main),
            tr("The run gave {} warning[|s]: see the statistics.").format(count) * bool(count),
        ),
        element("div", paragraph(*cautions), style="box caution") if any(cautions) else None,
    ]


def _first_level(results: InventoryResults) -> dict[str, list[str]]:
    """Each block's name in the first level, which tells where to look for it."""
    if not results.levels:
        return {}
    level, names = results.levels[0], np.full(len(results.blocks), "", dtype=object)
    for name, members in zip(level.names, level.members):
        names[members] = name
    return {as_words(level.level): names.tolist()}


def _tables(
    table: EstimateTable, main: Sequence[Quantity], distributions: Sequence[Distribution]
) -> list[Part]:
    """The main variables and then the distributions, as far as there is room."""
    means = list(islice(table.of_means(main), max(1, _MOST_FOR_MAIN // len(table.level))))
    room, shown = _MOST_FOR_PARTS // len(table.level) - len(means), sum(n for _, n in means)
    parts: list[Part] = [panel for panel, _ in means]
    left_out = [quantity.label for quantity in main[shown:]]
    for each in distributions:
        title = each.title + f" ({each.total.unit})" * bool(each.total.unit)
        panels = list(islice(table.of_parts(each.total, each.parts, title), max(0, room + 1)))
        if 0 < len(panels) <= room:
            parts += panels
            room -= len(panels)
        else:
            left_out.append(each.title)
    words = tr("To keep this report short, these are only in the table output: {}.")
    remarks = [words.format("; ".join(left_out)) * bool(left_out), cut_note(len(table.level))]
    return [note(*remarks) if any(remarks) else None, *parts]
