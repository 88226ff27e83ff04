"""Plot values from trees: a tree list gives stems, basal area and other sums per hectare."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...core.progress import Progress
from ...core.sampling import (
    PlotDesign,
    basal_area,
    diameter_classes,
    expansion_factors,
    implausible_diameters,
    implausible_values,
    plot_densities,
)
from ..columns import Column
from ..job import Job
from ..variables import DiameterClass
from ..wording import tr
from .tally import Tally, TallySpecification, read_given_factors, read_shares, read_tally

MOST_FIELDS = 1000


def sum_trees(job: Job, asked: TallySpecification) -> tuple[Tally, list[Column]]:
    """The tally, and the plots' new fields: all sums, those of each part, and the tree count."""
    tally = read_tally(job, asked)
    design = asked.design or read_given_factors(tally)
    factors, outside = _read_factors(job, tally, design, job.log.step(0.8))

    def per_plot(weights: Floats, values: Floats | float = 1.0) -> Floats:
        sums = plot_densities(tally.plot, len(tally.plots), weights, values)
        return np.where(outside, np.nan, sums)

    variables = list(_variables(job, tally, factors != 0))
    splits = [
        ("", "", factors != 0),
        *_by_species(job, tally, factors != 0, len(variables)),
        *_by_diameter(tally, factors != 0),
    ]
    if asked.diameter_classes and len(splits) * len(variables) > MOST_FIELDS:
        message = tr("{} gives too many fields. Use wider classes, or fewer tree values.")
        raise KrigingError(message.format(job.label("diameter_classes")))
    columns = [
        Column(
            name + ending,
            f"{alias}, {part}" if part else alias,
            per_plot(np.where(rows, factors, 0), values),
        )
        for ending, part, rows in splits
        for name, alias, values in variables
    ]
    counted = per_plot(np.where(factors == 0, 0, tally.counts)).round()
    message = tr(
        "Counted {:.0f} trees on {} plot[|s]. {} [plot has|plots have] no tree, and get[s|] 0."
    )
    job.log.info(message.format(np.nansum(counted), np.sum(~outside), np.sum(counted == 0)))
    return tally, [*columns, Column("n_trees", "Trees counted", counted, int)]


def _read_factors(
    job: Job, tally: Tally, design: PlotDesign, progress: Progress
) -> tuple[Floats, Bools]:
    """The trees per hectare that each row stands for, and the plots outside the forest."""
    threshold = tally.asked.min_diameter
    expand = partial(expansion_factors, design, tally.diameters, threshold=threshold)
    if (thin := expand() == 0).any():
        say = job.log.alert if thin.all() else job.log.info
        reason = tr("{} [is|are] too thin to count.")
        if tally.asked.expansion_field:
            reason = tr("{} [is|are] too thin to count, or [has|have] an expansion factor of 0.")
        say(reason.format(tally.trees.which(thin)))
    factors = expand(counts=tally.counts)
    if np.isnan(factors).any():
        message = tr(
            "{} [has|have] no diameter, count or expansion factor, so [its plot gets|their plots "
            "get] NULL. Fill them in, or remove the rows: a plot without trees needs none."
        )
        job.log.alert(message.format(tally.trees.which(np.isnan(factors))))
    areas = np.where(factors > 0, design.inclusion_areas(tally.diameters), 0)
    shares, outside = read_shares(job, tally, areas, progress)
    return expand(counts=tally.counts, shares=shares), outside


def _variables(job: Job, tally: Tally, counted: Bools) -> Iterator[tuple[str, str, Floats | float]]:
    """Each result's field and alias, and what each tree adds to it."""
    yield "stems", "Stems per ha", 1.0
    yield "basal_area", "Basal area (m²/ha)", basal_area(tally.diameters)
    for field in tally.asked.value_fields:
        values = tally.trees.numbers(field)
        if (missing := counted & np.isnan(values)).any():
            message = tr(
                "{} [has|have] no '{}', so [its plot gets|their plots get] NULL for it. Fill it in."
            )
            job.log.alert(message.format(tally.trees.which(missing), field))
        sound = np.where(implausible_diameters(tally.diameters), np.nan, tally.diameters)
        if (large := counted & implausible_values(sound, values)).any():
            message = tr(
                "{} [has|have] far more '{}' than other trees of [its|their] diameter: {}. [It "
                "was|They were] counted as [it is|they are]. Check [it|them] for a lost "
                "decimal mark or another unit."
            )
            job.log.alert(
                message.format(tally.trees.which(large), field, tally.listed(large, values))
            )
        yield field, tr("{} per ha").format(field), values


def _by_species(
    job: Job, tally: Tally, counted: Bools, variables: int
) -> Iterator[tuple[str, str, Bools]]:
    """For each species: the ending of its fields, its name and its rows."""
    field = tally.asked.species_field
    if not field:
        return
    species = tally.trees.classes(field)
    if len(species.labels) * variables > MOST_FIELDS:
        message = tr("{} has {} classes, too many to give each its fields. Group them.")
        raise KrigingError(message.format(tally.trees.column_name(field), len(species.labels)))
    for code, label in enumerate(species.labels):
        yield re.sub(r"\W+", "_", f"_{label}"), label, species.codes == code
    if (unknown := counted & (species.codes < 0)).any():
        message = tr(
            "{} [has|have] no '{}'. [It is|They are] in the fields that end in '_unknown'."
        )
        job.log.warn(message.format(tally.trees.which(unknown), field))
        yield "_unknown", "unknown", unknown


def _by_diameter(tally: Tally, counted: Bools) -> Iterator[tuple[str, str, Bools]]:
    """For each diameter class: the ending of its fields, its name and its rows."""
    limits = tally.asked.diameter_classes
    if not limits:
        return
    classes = diameter_classes(tally.diameters, limits)
    for code, (low, high) in enumerate(zip((0, *limits), (*limits, math.inf))):
        if code or (counted & (classes == 0)).any():
            label = (
                f"{low:g}\u2013{high:g} cm"
                if high < math.inf
                else tr("{:g} cm and more").format(low)
            )
            # A tree with no diameter might be in any class, so it leaves each of them unknown.
            yield DiameterClass(low, high).ending, label, np.isin(classes, (code, -1))
