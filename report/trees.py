"""The report of a tree inventory: the owner's, with the stand table and the height curves."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from ..job.facts import Floats
from ..job.results import Results
from ..job.trees.results import TreeResults
from ..job.variables import VariableKind
from ..job.wording import tr
from .document.figures import GREY, ORANGE, RED, Axes, dots, figure, thinned
from .document.markup import Content, Html, bullets, element, note, side_by_side, table
from .document.settings import Provenance
from .owner.balance import balance_content
from .owner.labels import as_words, quantity_of
from .owner.report import owners_report
from .owner.whole import mean_cells

_MOST_CURVES = 8
# The room on a page of A4 for the species' columns with their margins.
_LETTERS_ABREAST = 66


def tree_report(results: TreeResults, provenance: Provenance) -> str:
    """The page of a tree inventory, for the forest's owner."""
    more = {
        tr("Growth and loss"): list(balance_content(results.balance)) if results.balance else [],
        tr("Stand and stock table"): list(_stand_tables(results.listed)),
        tr("Heights and equations"): [*_equations(results), *_height_curves(results)],
    }
    more = {title: content for title, content in more.items() if content}
    return owners_report(results.listed, provenance, results.kriged, more)


def _stand_tables(results: Results) -> Iterator[Content]:
    """For each density, the whole forest's table of diameter classes by species."""
    variables, whole = results.variables, results.levels[-1]
    species = [*dict.fromkeys(x.species for x in variables if x.species), ""]
    classes = [*dict.fromkeys(x.diameter_class for x in variables if x.diameter_class), None]
    if len(species) < 2 or len(classes) < 2:
        return
    yield note(tr("For the whole forest. Rows and columns add up, but their ± do not."))
    places = {(x.name, x.species, x.diameter_class): index for index, x in enumerate(variables)}
    letters = sum(max(len(each), 6) + 6 for each in species)
    batches = np.array_split(np.array(species), min(-(-letters // _LETTERS_ABREAST), len(species)))
    for total in results.main_variables:
        if variables[total].kind is VariableKind.RATIO:
            continue
        quantity, name = quantity_of(results, total), variables[total].name
        tables = []
        for batch in batches:
            names = (as_words(x, 3) if x else tr("Together") for x in batch.tolist())
            rows: list[list[Content]] = []
            for size in classes:
                shown = [quantity_of(results, places[name, each, size]) for each in batch]
                label = size.label(whole.units.diameter.name) if size else tr("Together")
                rows.append([label, *chain(*mean_cells(whole, quantity, shown))])
            header = [tr("Diameter"), *(cell for each in names for cell in (each, ""))]
            tables.append(table(header, rows, style="parts"))
        yield element("figure", element("h3", f"{quantity.label} ({quantity.unit})"), *tables)


def _equations(results: TreeResults) -> Iterator[Content]:
    """A line for each value that comes from equations."""
    words = tr("{}: from {}. The assumed standard error of its bias is {:g}%.")
    values = [value for value in results.trees.values if value.error is not None]
    if values:
        yield bullets(
            words.format(as_words(x.name), x.source, 100 * (x.error or 0)) for x in values
        )


def _height_curves(results: TreeResults) -> Iterator[Content]:
    """The curve of each of the commonest species, over its measured trees."""
    trees, units = results.trees, results.listed.job.spec.unit_system
    if trees.heights is None:
        return
    fit, (across, up) = trees.heights, (units.diameter, units.length)
    yield tr(
        "{:,} of {:,} trees have a measured height. The others have that of their species' curve, "
        "as raised or lowered by the measured trees on their plot. That misses a single tree by "
        "about {:.2g} {}."
    ).format(fit.measured.sum(), len(fit.measured), fit.rmse / up.size, up.name)
    if fit.far_off.any():
        yield note(tr("Red trees lie far off their curve, and do not bend it."))
    codes, diameters = (
        trees.species.codes.codes[trees.counted],
        trees.tally.diameters[trees.counted],
    )
    found, counts = np.unique(codes, return_counts=True)
    points = np.column_stack([diameters / across.size, fit.heights / up.size])
    figures: list[Html] = []
    for code in found[np.argsort(-counts, kind="stable")][:_MOST_CURVES]:
        own = codes == code
        kept = own & fit.measured & ~fit.replaced
        curve = np.column_stack([points[own, 0], fit.typical[own] / up.size])
        name = trees.species.names[code] if trees.tally.asked.species_field else tr("All trees")
        figures.append(
            figure(
                partial(
                    _draw_curve, curve, points[kept & ~fit.far_off], points[kept & fit.far_off]
                ),
                tr("{}: {:,} of {:,} measured.").format(as_words(name, 3), kept.sum(), own.sum()),
                x=tr("Diameter ({})").format(across.name),
                y=tr("Height ({})").format(up.name),
                height=2.3,
            )
        )
    yield side_by_side(*figures)


def _draw_curve(curve: Floats, measured: Floats, far_off: Floats, axes: Axes) -> None:
    """Each array has a row of diameter and height for each tree.

    A tree's typical height also depends on its plot's mean diameter, so the line joins the means
    of batches of trees.
    """
    shown = measured[thinned(len(measured))]
    dots(axes, shown[:, 0], shown[:, 1], GREY)
    dots(axes, far_off[:, 0], far_off[:, 1], RED)
    batches = np.array_split(curve[np.argsort(curve[:, 0])], max(min(len(curve) // 5, 25), 1))
    axes.plot(*np.array([batch.mean(axis=0) for batch in batches]).T, color=ORANGE, lw=2)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
