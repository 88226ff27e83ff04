"""Plot values from trees: stems, basal area and other sums for each hectare or acre."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...core.data import Classes
from ...core.sampling import basal_area, diameter_classes, plot_densities
from ...core.trees import BASAL_AREA, STEMS, plot_means
from ..columns import Column
from ..job import Job
from ..terms import MEAN_LABELS
from ..variables import DiameterClass
from ..wording import tr
from .counted import CountedTrees

MOST_FIELDS = 1000


class PlotValues(NamedTuple):
    """The plots' new fields: the `sums` with their `units`, and then the `others`."""

    sums: list[Column]
    units: list[str]
    others: list[Column]


def plot_values(job: Job, trees: CountedTrees, species: Classes) -> PlotValues:
    """Each plot's sums over all trees, by `species` and by diameter class; and its means."""
    tally, units = trees.tally, job.spec.unit_system
    factors = trees.factors * units.land.size

    def per_plot(weights: Floats, values: Floats | float = 1.0) -> Floats:
        sums = plot_densities(tally.plot, len(tally.plots), weights, values)
        return np.where(trees.outside, np.nan, sums)

    variables = list(_variables(job, trees))
    splits = [
        ("", "", factors != 0),
        *_by_species(job, trees, species, len(variables)),
        *_by_diameter(job, trees),
    ]
    if trees.limits and len(splits) * len(variables) > MOST_FIELDS:
        message = tr("{} gives too many fields. Use wider classes, or fewer tree values.")
        raise KrigingError(message.format(job.label("diameter_classes")))
    sums = [
        Column(
            name + ending,
            f"{alias}, {part}" if part else alias,
            per_plot(np.where(rows, factors, 0), values),
        )
        for ending, part, rows in splits
        for name, alias, _, values in variables
    ]
    counted = per_plot(np.where(factors == 0, 0, tally.counts)).round()
    message = tr(
        "Counted {:.0f} trees on {} plot[|s]. {} [plot has|plots have] no tree, and get[s|] 0."
    )
    job.log.info(message.format(np.nansum(counted), np.sum(~trees.outside), np.sum(counted == 0)))
    others = [Column("n_trees", "Trees counted", counted, int), *_means(job, trees, sums[1].values)]
    return PlotValues(sums, [unit for _ in splits for _, _, unit, _ in variables], others)


def _variables(job: Job, trees: CountedTrees) -> Iterator[tuple[str, str, str, Floats | float]]:
    """Each result's field, alias and unit, and what each row adds to it."""
    tally, units = trees.tally, job.spec.unit_system
    land, area = units.land.name, f"{units.basal_area.name}/{units.land.name}"
    yield STEMS, f"Stems per {land}", f"stems/{land}", 1.0 if tally.has_diameters else np.nan
    yield (
        BASAL_AREA,
        f"Basal area ({area})",
        area,
        basal_area(tally.diameters) / units.basal_area.size,
    )
    for value in trees.values:
        amounts = np.zeros(len(tally.trees))
        amounts[trees.counted] = value.amounts
        if np.isnan(amounts).any():
            message = tr(
                "{} [has|have] no '{}', so [its plot gets|their plots get] NULL for it. Fill it in."
            )
            job.log.alert(message.format(tally.trees.which(np.isnan(amounts)), value.name))
        unit = value.unit and f"{value.unit}/{land}"
        alias = (
            f"{value.name.capitalize()} ({unit})" if value.source else f"{value.name} per {land}"
        )
        yield value.name, alias, unit, amounts


def _means(job: Job, trees: CountedTrees, basal_areas: Floats) -> Iterator[Column]:
    """The plots' mean diameter, mean height and top height, if heights were measured."""
    if trees.heights is None:
        return
    tally, units, rows = trees.tally, job.spec.unit_system, trees.counted
    columns = tally.diameters[rows], trees.heights.heights, trees.factors[rows] * units.land.size
    means = plot_means(tally.plot[rows], len(tally.plots), *columns, units.thickest)
    for (name, label), values, unit in zip(
        MEAN_LABELS.items(), means, (units.diameter, *[units.length] * 2)
    ):
        yield Column(name, f"{label} ({unit.name})", values / unit.size + 0 * basal_areas)


def _by_species(
    job: Job, trees: CountedTrees, species: Classes, variables: int
) -> Iterator[tuple[str, str, Bools]]:
    """For each species: the ending of its fields, its name and its rows."""
    table, field = trees.tally.trees, trees.tally.asked.species_field
    if not field:
        return
    if len(species.labels) * variables > MOST_FIELDS:
        message = tr("{} has {} classes, too many to give each its fields. Group them.")
        raise KrigingError(message.format(table.column_name(field), len(species.labels)))
    for code, label in enumerate(species.labels):
        yield species_ending(label), label, species.codes == code
    if (unknown := (trees.factors != 0) & (species.codes < 0)).any():
        message = tr(
            "{} [has|have] no '{}'. [It is|They are] in the fields that end in '_unknown'."
        )
        job.log.warn(message.format(table.which(unknown), field))
        yield "_unknown", "unknown", unknown


def species_ending(label: str) -> str:
    """The end of the names of a species' fields, such as "_scots_pine"."""
    return re.sub(r"\W+", "_", f"_{label}")


def size_classes(job: Job, diameters: Floats, limits: tuple[float, ...]) -> Classes:
    """The trees' diameter classes, from their diameters in cm. The first starts at 0."""
    unit = job.spec.unit_system.diameter
    codes = diameter_classes(diameters, np.round(np.array(limits) * unit.size, 9).tolist())
    return Classes(codes, tuple(each.label(unit.name) for each in class_ranges(limits)))


def class_ranges(limits: tuple[float, ...]) -> list[DiameterClass]:
    """The classes below, between and above the limits."""
    return list(map(DiameterClass, (0, *limits), (*limits, math.inf)))


def _by_diameter(job: Job, trees: CountedTrees) -> Iterator[tuple[str, str, Bools]]:
    """For each diameter class: the ending of its fields, its name and its rows."""
    if not trees.limits:
        return
    classes = size_classes(job, trees.tally.diameters, trees.limits)
    for code, (each, label) in enumerate(zip(class_ranges(trees.limits), classes.labels)):
        if code or ((trees.factors != 0) & (classes.codes == 0)).any():
            # A tree with no diameter might be in any class, so it leaves each of them unknown.
            yield each.ending, label, np.isin(classes.codes, (code, -1))
