"""The owner's report, put together from its sections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import cast

import numpy as np

from ...job.layers.blocks import BlockMap
from ...job.results import Results
from ...job.wording import tr
from ..blocks.doubts import Doubts
from ..blocks.maps import BlockMaps
from ..blocks.quantity import Quantity, count_range
from ..blocks.tables import EstimateTable
from ..blocks.words import block_nouns, cut_note, margin_note
from ..document.markup import Content, Html, element, escape, note, number, paragraph, section
from ..document.page import alert_box, origin, page, warning_box
from ..document.settings import Provenance
from .labels import Distribution, as_words, distribution_of, quantity_of
from .statistics import plot_counts, statistics_content, verdict_lines
from .whole import design_content, distribution_figure, main_table

# A level's tables stop at so many rows in all: some 100 pages, and 30 for the sake of parts.
_MOST_FOR_MAIN, _MOST_FOR_PARTS = 5000, 1500


def owners_report(
    results: Results,
    provenance: Provenance,
    kriged: Results | None = None,
    more: Mapping[str, Sequence[Content]] | None = None,
) -> str:
    """The page of a whole inventory, for the forest's owner.

    If the results were read off tree lists, the checks are those of the `kriged` margins. `more`
    are further sections on the whole forest, by their titles.
    """
    kriged = kriged or results
    checked = [quantity_of(kriged, index) for index in kriged.main_variables]
    log, blocks = results.job.log, cast(BlockMap, results.targets.blocks)
    progress, (by_block, *levels, whole) = log.step(0.9), results.levels
    main = [quantity_of(results, index) for index in results.main_variables]
    distributions = [distribution_of(results, partition) for partition in results.partitions]
    distributions.sort(key=lambda each: (each.total.index, each.by_diameter))
    (one, many), maps = block_nouns(results.job), BlockMaps(blocks)
    doubts = Doubts(by_block, results.main_variables)
    disagreeing = {x.name for x, differs in zip(results.variables, results.disagrees) if differs}
    sections: list[tuple[str, Sequence[Content]]] = []
    if distributions:
        figures = [distribution_figure(whole, each) for each in distributions]
        whiskers = tr("For the whole forest. The line on each bar is its {:g}% interval.")
        sections.append(
            (tr("Distributions"), [note(whiskers.format(100 * results.confidence)), *figures])
        )
    sections += (more or {}).items()
    for level in levels:
        table = EstimateTable(level, as_words(level.level), whole)
        sections.append((tr("By {}").format(level.level), _tables(table, main, distributions)))
    drawn = [maps.of_estimates(by_block, quantity) for quantity in progress.each(main)]
    sections.append((tr("Maps"), drawn))
    table = EstimateTable(by_block, one.capitalize(), whole, _first_level(results))
    sections.append((tr("By {}").format(one), _tables(table, main, distributions)))
    sections.append((tr("Statistics"), [*statistics_content(kriged), warning_box(log)]))

    name = provenance.project
    title = tr("Forest inventory: {}").format(name) if name else tr("Forest inventory")
    opening = element(
        "header",
        origin(),
        element("h1", title),
        paragraph(_scope(results, one, many), style="lead"),
        _contents([heading for heading, _ in sections]),
        *_whole_forest(results, main, blocks.areas.sum() / 1e4),
        element("h2", tr("How far the figures can be trusted")),
        alert_box(log),
        verdict_lines(kriged, checked, disagreeing),
        *design_content(results, main),
        doubts.summary(many.capitalize()),
        maps.of_doubts(tr("Plots and {}").format(many), doubts, results.fieldwork.plot_xy),
    )
    body = [section(*each, anchor=f"part{n}") for n, each in enumerate(sections)]
    return page(title, [maps.shared, opening, *body], log, provenance, style="owner")


def _scope(results: Results, one: str, many: str) -> str:
    """A sentence on the area, the number of blocks and the number of plots."""
    count = len(results.levels[0])
    estimated = np.isfinite(results.levels[0].estimate).any(axis=1).sum()
    return tr("{} {} in {} {}, estimated from {} sample plots.").format(
        number(results.levels[-1].area.max()),
        results.job.spec.unit_system.land.name,
        f"{count:,}" if estimated == count else tr("{:,} of {:,}").format(estimated, count),
        one if count == 1 else many,
        count_range(filter(None, plot_counts(results))),
    )


def _contents(headings: Sequence[str]) -> Html:
    """The table of contents: a link to each section."""
    links = (Html(f'<a href="#part{n}">{escape(x)}</a>') for n, x in enumerate(headings))
    return element("nav", *links)


def _whole_forest(results: Results, main: Sequence[Quantity], hectares: float) -> list[Content]:
    """The report's section on the whole forest.

    `hectares` are those of all blocks, with or without an estimate.
    """
    units = results.job.spec.unit_system
    left_out = hectares / units.land.size - np.nansum(results.levels[0].area, axis=0).max()
    doubts = Doubts(results.levels[-1], results.main_variables)
    count = len(results.job.log.warnings)
    beyond = int(Doubts(results.levels[0], results.main_variables).extrapolated.rows.sum())
    cautions, remarks = [], [margin_note(results.confidence, main)]
    if beyond:
        words = tr(
            "These figures include {} extrapolated estimate[|s], marked ▲, and may be off by more "
            "than the ±."
        )
        cautions.append(words.format(beyond))
    if doubts.partial.rows[0]:
        cautions.append(
            tr("The area and the totals leave out {:.3g} {} with no estimate.").format(
                left_out, units.land.name
            )
        )
    if results.targets.levels[-1].units[0].union is not None:
        cautions.append(tr("The blocks overlap, so their totals add up to more than the whole."))
    if any(not quantity.unit for quantity in main):
        remarks.append(
            tr("Totals are the mean times the area, which suits values per {}.").format(
                units.land_word
            )
        )
    if any(quantity.equation_error is not None for quantity in main):
        remarks.append(
            tr(
                "The ± includes the error of the height curves, but not that of the equations, "
                "which no plot can show. That is an assumed standard error, and comes on top."
            )
        )
    if count:
        remarks.append(tr("The run gave {} warning[|s]: see the statistics.").format(count))
    return [
        element("h2", tr("The whole forest")),
        main_table(results.levels[-1], main),
        note(*remarks),
        element("div", paragraph(*cautions), style="box caution") if cautions else None,
    ]


def _first_level(results: Results) -> dict[str, list[str]]:
    """Each block's name in the first level, which tells where to look for it."""
    if len(results.levels) < 3:
        return {}
    level, names = results.levels[1], np.full(len(results.levels[0]), "", dtype=object)
    for name, members in zip(level.names, level.members):
        names[members] = name
    return {as_words(level.level): names.tolist()}


def _tables(
    table: EstimateTable, main: Sequence[Quantity], distributions: Sequence[Distribution]
) -> list[Content]:
    """The main variables and then the distributions, as far as there is room."""
    means = list(islice(table.of_means(main), max(1, _MOST_FOR_MAIN // len(table.level))))
    room, shown = _MOST_FOR_PARTS // len(table.level) - len(means), sum(n for _, n in means)
    content: list[Content] = [panel for panel, _ in means]
    left_out = [quantity.label for quantity in main[shown:]]
    for each in distributions:
        title = f"{each.title} ({each.total.unit})" if each.total.unit else each.title
        panels = list(islice(table.of_parts(each.total, each.parts, title), max(0, room + 1)))
        if 0 < len(panels) <= room:
            content += panels
            room -= len(panels)
        else:
            left_out.append(each.title)
    words = tr("To keep this report short, these are only in the table output: {}.")
    remarks = [words.format("; ".join(left_out)) if left_out else "", cut_note(len(table.level))]
    return [note(*remarks) if any(remarks) else None, *content]
