"""How the forest was measured and the figures were made, and what the ± leaves out."""

from __future__ import annotations

import datetime
from collections.abc import Iterator

import numpy as np

from ...job.facts import Floats
from ...job.trees.equations import Source
from ...job.trees.results import TreeResults
from ...job.trees.specification import ANGLE_COUNT, CONCENTRIC_CIRCLES
from ...job.units import UnitSystem
from ..blocks.quantity import count_range
from ..language import _, counted, figure, ngettext, per_cent, pgettext
from .inventory import Inventory
from .labels import variable_label


def method_rows(inventory: Inventory) -> list[tuple[str, str]]:
    """Headings with their sentences."""
    trees = inventory.trees
    rows = [
        (_("Fieldwork"), _dates(trees)),
        (_("Sample plots"), _plots(inventory)),
        (_("Trees"), _trees(trees) if trees else ()),
        (_("Equations"), _equations(trees) if trees else ()),
        (_("Estimates"), _estimates(inventory)),
        (_("What the ± leaves out"), _left_out(inventory)),
    ]
    return [(heading, text) for heading, each in rows if (text := " ".join(each))]


def date_text(date: datetime.date) -> str:
    """A date as the current language writes it in digits."""
    return date.strftime(pgettext("date, for strftime", "%Y-%m-%d"))


def plot_count(inventory: Inventory) -> tuple[int, str]:
    """The most plots that a variable has, and the range of their counts in words."""
    counts = [len(survey.points) for survey in inventory.kriged.fieldwork.surveys if survey]
    return max(counts), count_range(counts)


def _dates(trees: TreeResults | None) -> Iterator[str]:
    """When the plots were measured, as far as the tally says."""
    visits = trees.trees.tally.visits if trees else None
    if trees is None or visits is None or not visits.is_dated:
        yield _("The data give no date of measurement.")
        return
    yield _("Measured: {dates}.").format(dates=_span(visits.latest[np.isfinite(visits.latest)]))
    if trees.balance and trees.balances:
        rows = trees.balances.is_remeasured & np.isfinite(visits.years)
        yield counted(
            "Growth comes from {count} plot that was also measured earlier: {dates}.",
            "Growth comes from {count} plots that were also measured earlier: {dates}.",
            int(trees.balance.levels[-1].n_plots.max()),
            dates=_span(visits.latest[rows] - visits.years[rows]),
        )


def _span(visits: Floats) -> str:
    """The first and the last visit. A fraction of a year is a day of it."""
    texts = []
    for year, fraction in (divmod(round(x, 6), 1) for x in (visits.min(), visits.max())):
        day = datetime.date(int(year), 1, 1) + datetime.timedelta(max(round(367 * fraction) - 1, 0))
        texts.append(date_text(day) if fraction else str(day.year))
    return " – ".join(dict.fromkeys(texts))


def _plots(inventory: Inventory) -> Iterator[str]:
    """The number of plots, their design and how they were drawn."""
    job, (count, counts) = inventory.results.job, plot_count(inventory)
    yield ngettext("{count} sample plot.", "{count} sample plots.", count).format(count=counts)
    if inventory.trees:
        yield _design(inventory.trees)
    elif job.given("plot_area") and job.spec.plot_area:
        units = job.spec.unit_system
        area = _area(job.spec.plot_area * units.plot_area.size, units)
        yield _("Fixed plots of {area}.").format(area=area)
    draw = inventory.kriged.fieldwork.draw
    if draw.any_strata is not None:
        count = len(draw.any_strata.present)
        yield counted("They lie in {count} stratum.", "They lie in {count} strata.", count)
    if draw.clusters is not None:
        count = len(np.unique(draw.clusters[draw.clusters >= 0])) + int((draw.clusters < 0).sum())
        yield counted("They form {count} cluster.", "They form {count} clusters.", count)


def _design(trees: TreeResults) -> str:
    """The rule by which the trees were tallied."""
    asked, units = trees.trees.tally.asked, trees.listed.job.spec.unit_system
    if asked.expansion_field:
        return _("Each tree came with the number of trees that it stands for.")
    if asked.design == ANGLE_COUNT:
        unit = f"{units.basal_area.name}/{units.land.name}"
        factor = f"{figure(asked.basal_area_factor or 0, 'g')} {unit}"
        return _("Angle counts with a basal area factor of {factor}.").format(factor=factor)
    if asked.design == CONCENTRIC_CIRCLES:
        circles = (
            _("{area} for trees from {diameter}").format(
                area=_area(area, units), diameter=_diameter(start, units)
            )
            for start, area in trees.trees.circles
        )
        return _("Concentric circles: {circles}.").format(circles="; ".join(circles))
    areas = trees.trees.areas[trees.trees.counted]
    sizes = dict.fromkeys(_area(each, units) for each in (areas.min(), areas.max()))
    return _("Fixed plots of {area}.").format(area=" – ".join(sizes))


def _trees(results: TreeResults) -> Iterator[str]:
    """Which trees count, and where their heights come from."""
    trees, units = results.trees, results.listed.job.spec.unit_system
    count = round(float(trees.tally.counts[trees.counted].sum()))
    yield counted("{count} tree was counted.", "{count} trees were counted.", count)
    words, diameter = _("Trees count from a diameter of {diameter}."), trees.threshold
    if not trees.threshold:
        words = _("No threshold was set; the thinnest tree has a diameter of {diameter}.")
        diameter = trees.tally.diameters[trees.counted].min()
    yield words.format(diameter=_diameter(diameter, units))
    if fit := trees.heights:
        yield counted(
            "The height was measured on {count} tree.",
            "The height was measured on {count} trees.",
            int(fit.measured.sum()),
        )
        if not fit.measured.all():
            yield _("The others have theirs from height curves.")
    yield _("The mean diameter is that of the tree of mean basal area.")
    if fit:
        yield _(
            "The mean height is weighted by basal area. The top height is that of the {count} "
            "thickest trees on 1 {land}."
        ).format(count=figure(units.thickest, "g"), land=units.land.name)


def _equations(trees: TreeResults) -> Iterator[str]:
    """A sentence for each value, with where it comes from."""
    for value in trees.trees.values:
        source = _source(value.source) if value.source else _("as given for each tree")
        yield _("{variable}: {source}.").format(variable=variable_label(value.name), source=source)


def _source(source: Source) -> str:
    """Where a value comes from, in words."""
    if source.carbon_share:
        return _("{share} of the biomass").format(share=per_cent(100 * source.carbon_share))
    words = [source.citation]
    if source.form_factor:
        factor = figure(source.form_factor, "g")
        words = [_("basal area × height × a form factor of {factor}").format(factor=factor)]
    elif source.formula:
        words = [_("the formula {formula}").format(formula=source.formula)]
    if source.by_species:
        words.append(_("formulas or factors for single species"))
    if source.root_ratio:
        words.append(_("plus {share} for roots").format(share=per_cent(100 * source.root_ratio)))
    return ", ".join(filter(None, words))


def _estimates(inventory: Inventory) -> Iterator[str]:
    """What the stands' figures draw on."""
    landscape, sample = inventory.kriged.survey.landscape, inventory.kriged.survey.sample
    yield _("Each area is estimated from the plots in it and around it.")
    sources = {
        _("the stand map"): landscape.stands,
        _("maps such as lidar or imagery"): landscape.ground.raster_names,
        _("further sample points without fieldwork"): not sample.measured.all(),
    }
    if used := [words for words, given in sources.items() if given]:
        yield _("Also used: {sources}.").format(sources=", ".join(used))
    if inventory.results.design_based:
        yield _("“Plots alone” is the mean of the plots, as a check that needs no such help.")
        if inventory.results.ignores_clusters:
            yield _("Its ± is too small, since it ignores that the plots lie in clusters.")


def _left_out(inventory: Inventory) -> Iterator[str]:
    """The errors that no plot can show."""
    yield _(
        "The ± does not cover the error of the equations, faults of measurement that all plots "
        "share, errors in the mapped area, or what has changed since the fieldwork."
    )
    errors = [
        f"{each.label} {per_cent(100 * each.equation_error, 'g')}"
        for each in inventory.main
        if each.equation_error
    ]
    if errors:
        words = _("The equations are assumed to be typically off by this much: {errors}.")
        yield words.format(errors="; ".join(errors))


def _area(square_metres: float, units: UnitSystem) -> str:
    size = float(f"{square_metres / units.plot_area.size:.4g}")
    return f"{figure(size, ',g')} {units.plot_area.name}"


def _diameter(centimetres: float, units: UnitSystem) -> str:
    return f"{figure(centimetres / units.diameter.size, '.3g')} {units.diameter.name}"
