"""The owner's report, put together from its sections."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ...job.results import Results
from ...job.terms import LANGUAGES
from ...job.trees.results import TreeResults
from ..blocks.doubts import Doubts
from ..blocks.maps import BlockMaps
from ..blocks.words import are_stands, block_nouns, cut_note, margin_note
from ..document.markup import (
    Content,
    Html,
    element,
    escape,
    note,
    number,
    paragraph,
    section,
    table,
)
from ..document.page import page
from ..language import _, counted, ngettext, speaking
from ..tables.on_page import panels
from . import charts, trust
from .inventory import Inventory
from .levels import LevelTables
from .method import date_text, method_rows, plot_count
from .stand_sheets import stand_sheets
from .units import UnitTables
from .whole import main_figures

# A level's panels stop at so many rows in all, some 100 pages.
_MOST_ROWS = 5000
# So few blocks are the larger units themselves, such as districts.
_FEW_BLOCKS = 20


def owners_report(found: Results | TreeResults, project: str = "") -> str:
    """The page of an inventory for the forest's owner. `project` stands in for a missing title."""
    inventory = Inventory.of(found)
    spec, larger_units = inventory.results.job.spec, inventory.results.levels[1:-1]
    with speaking(spec.language):
        maps, title = BlockMaps(inventory.blocks, larger_units), title_of(inventory, project)
        sections = [each for each in _sections(inventory, maps) if any(each[1])]
        body = [section(*each, anchor=f"part{n}") for n, each in enumerate(sections)]
        body.insert(0, _opening(inventory, title, [each[0] for each in sections]))
        body += stand_sheets(inventory, maps) if spec.stand_sheets else ()
        return page(title, [maps.shared, *body], "owner", LANGUAGES[spec.language])


def title_of(inventory: Inventory, project: str) -> str:
    """The user's title, or else one of ours."""
    ours = _("Forest inventory: {project}") if project else _("Forest inventory")
    return inventory.results.job.spec.title.strip() or ours.format(project=project)


def scope(inventory: Inventory) -> str:
    """A sentence on the area, the number of blocks and the number of plots."""
    results, (plots, counts) = inventory.results, plot_count(inventory)
    count = int(np.isfinite(results.levels[0].estimate).any(axis=1).sum())
    if are_stands(results.job):
        blocks = counted("{count} stand", "{count} stands", count)
    else:
        blocks = counted("{count} block", "{count} blocks", count)
    area = f"{number(results.levels[-1].area.max())} {results.job.spec.unit_system.land.name}"
    return ngettext(
        "{area} in {blocks}, estimated from {plots} sample plot.",
        "{area} in {blocks}, estimated from {plots} sample plots.",
        plots,
    ).format(area=area, blocks=blocks, plots=counts)


def _opening(inventory: Inventory, title: str, headings: Sequence[str]) -> Html:
    """The first page: who made the report, the whole forest, and how far it can be trusted."""
    results, spec = inventory.results, inventory.results.job.spec
    origin = [spec.author.strip(), date_text(datetime.date.today()), "Forest Kriging"]
    links = (Html(f'<a href="#part{n}">{escape(x)}</a>') for n, x in enumerate(headings))
    remarks = [margin_note(results.confidence, inventory.main)]
    if any(not each.unit and each.has_total for each in inventory.main):
        words = _("Totals are the mean times the area, which suits values per {land}.")
        remarks.append(words.format(land=spec.unit_system.land.name))
    cautions, warnings = list(trust.cautions(inventory)), trust.warning_sentences(inventory)
    alarm = element("h3", _("Check this before you use the figures")), paragraph(*warnings)
    return element(
        "header",
        paragraph(" · ".join(filter(None, origin)), style="origin"),
        element("h1", title),
        paragraph(scope(inventory), style="lead"),
        *(paragraph(line) for line in spec.notes.splitlines() if line.strip()),
        element("nav", *links),
        element("div", *alarm, style="box bad") if results.job.log.alerts else None,
        element("h2", _("The whole forest")),
        main_figures(UnitTables(inventory).main_table()),
        note(*remarks),
        element("div", paragraph(*cautions), style="box caution") if cautions else None,
        element("h2", _("How far the figures can be trusted")),
        trust.verdict_lines(inventory),
        paragraph(*warnings) if warnings and not results.job.log.alerts else None,
    )


def _sections(inventory: Inventory, maps: BlockMaps) -> Iterator[tuple[str, Sequence[Content]]]:
    """Each section after the opening, with its heading. The largest units come first."""
    results, whole = inventory.results, UnitTables(inventory)
    rows = [(element("strong", heading), text) for heading, text in method_rows(inventory)]
    yield _("How the forest was measured"), [table([], rows, words=2, style="method long")]
    heading = _("Species and diameters") if inventory.trees else _("Distributions")
    yield heading, list(_composition(whole))
    if inventory.balance:
        yield _("Growth and loss"), list(_balance(whole, inventory.balance))
    larger = sorted(range(1, len(results.levels) - 1), key=lambda x: len(results.levels[x]))
    for level in [*larger, 0]:
        results.job.log.stop_if_cancelled()
        tables = LevelTables(inventory, level)
        yield tables.title, list(_level(inventory, tables, level))
    # In print the map comes last, so that no page ends with only the tail of a table.
    yield _("Map"), [maps.of_estimates(results.levels[0], inventory.lead)]


def _composition(whole: UnitTables) -> Iterator[Content]:
    """The whole forest's species and diameters."""
    inventory = whole.inventory
    for breakdown in inventory.breakdowns:
        if not (breakdown.by_diameter and inventory.cells):
            yield from panels(whole.breakdown_table(breakdown), is_titled=False)
    yield whole.diameter_chart()
    for each in whole.stand_tables(inventory.stock_totals):
        yield from panels(each)


def _balance(whole: UnitTables, balance: Results) -> Iterator[Content]:
    """The whole forest's balance, and that of each species."""
    yield from panels(whole.balance_table(balance), is_titled=False)
    yield note(
        _(
            "Growth is that of the trees which were above the threshold at both visits. Ingrowth "
            "is the trees which have reached it since."
        )
    )
    if by_species := whole.growth_table(balance):
        yield from panels(by_species)


def _level(inventory: Inventory, tables: LevelTables, level: int) -> Iterator[Content]:
    """A level's main table. Larger units, and a few blocks, also get their totals by species."""
    results, species = inventory.results, inventory.species
    rows, main = results.levels[level], tables.main(is_brief=True)
    if level == 0:
        yield Doubts(rows, results.main_variables).summary(block_nouns(results.job)[1])
        if species and not species.is_signed:
            yield charts.legend({label: inventory.colours[label] for label in species.labels})
    most = max(1, _MOST_ROWS // len(rows))
    shown = list(islice(panels(main, is_titled=False), most + 1))
    cut = _("To keep this report short, further figures are only in the workbook.")
    if remarks := list(filter(None, [cut * (len(shown) > most), cut_note(len(rows))])):
        yield note(*remarks)
    yield from shown[:most]
    if species and (level or len(rows) <= _FEW_BLOCKS):
        yield from panels(tables.of_parts(species, as_totals=True))
