"""Plot values from trees: a tree table gives stems, basal area and other sums per hectare."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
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
from ..base import Algorithm
from ..compat import tr
from ..parameters import declare
from ..parameters.estimates import PREFIX
from ..parameters.inventory import FIELDS, UNITS
from ..run.loading import LayerLook
from ..run.run import Run
from ..write.vectors import Column, write_rows
from . import tally_parameters as names
from .tally import Tally, read_given_factors, read_shares, read_tally

OUTPUT = "OUTPUT"
MOST_FIELDS = 1000


class PlotDensitiesAlgorithm(Algorithm):
    ID = "plotdensities"
    GROUP = "prepare"

    def displayName(self) -> str:
        return tr("Plot values from trees")

    def explanation(self) -> list[str]:
        return [
            tr("Turns a tree list into each plot's stems, basal area and other sums per hectare."),
            tr(
                "The plots get the fields stems, basal_area (m²/ha), one for each tree value, and "
                "n_trees, the number of trees counted. Every tree in the list counts, unless it "
                "is below the threshold or the smallest circle's diameter."
            ),
            tr(
                "Species and diameter classes each split every result into parts that add up to "
                "it. The limits 10;20;40 give fields that end in _d10_20, _d20_40 and _d40_up, "
                "and in _d0_10 if thinner trees are counted. A class includes its lower limit."
            ),
            tr(
                "A plot with no tree gets 0, so leave out plots that were not visited. Where a "
                "tree lacks a number, its plot gets NULL rather than a sum that is too low."
            ),
            tr(
                "Plots at the forest's edge hold too few trees. Give the forest's polygons, and "
                "each tree is weighted by the part of its inclusion circle that lies in the "
                "forest. That removes the bias if the trees' places are known, from points or "
                "from distance and azimuth. Without them, or with a given share for each plot, "
                "the correction is approximate."
            ),
        ]

    def example(self) -> str:
        return tr(
            "with the example forest, choose plots and trees, the field plot in both, diameter, "
            "the tree value volume, and the prefix 'my_'. Then krige my_volume."
        )

    def keywords(self) -> str:
        return tr("trees,tally,per hectare,basal area,angle count,relascope,concentric,edge")

    def declare(self) -> Iterable[declare.Definition]:
        yield from names.join_parameters()
        yield from names.tree_parameters()
        yield from names.design_parameters()
        yield from names.edge_parameters()
        yield from declare.advanced(
            declare.text(
                PREFIX,
                tr("Prefix of the new fields"),
                tr("Keeps several runs apart in one layer: 'dead_' gives 'dead_stems'."),
            )
        )
        yield declare.vector_output(
            OUTPUT,
            tr("Plot values"),
            tr("Every plot, with its attributes and its values per hectare."),
            declare.POINTS,
            optional=False,
        )
        yield declare.returned_text(FIELDS, tr("The fields of the sums, for 'Whole inventory'"))
        yield declare.returned_text(UNITS, tr("The units of those fields"))

    def execute(self, run: Run) -> None:
        design, limits = names.read_design(run), names.read_class_limits(run)
        units = [tr("stems/ha"), tr("m²/ha"), *names.read_value_units(run)]
        tally = read_tally(run)
        design = design or read_given_factors(run, tally)
        factors, outside = _read_factors(run, tally, design, run.step(0.8))

        def per_plot(weights: Floats, values: Floats | float = 1.0) -> Floats:
            sums = plot_densities(tally.plot, len(tally.plots), weights, values)
            return np.where(outside, np.nan, sums)

        variables = list(_variables(run, tally, factors != 0))
        splits = [
            ("", "", factors != 0),
            *_by_species(run, tally, factors != 0, len(variables)),
            *_by_diameter(tally, factors != 0, limits),
        ]
        if limits and len(splits) * len(variables) > MOST_FIELDS:
            message = tr("{} gives too many fields. Use wider classes, or fewer tree values.")
            raise KrigingError(message.format(run.label(names.DIAMETER_CLASSES)))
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
        run.log.info(
            tr(
                "Counted {:.0f} trees on {} plot[|s]. {} [plot has|plots have] no tree, and "
                "get[s|] 0."
            ).format(np.nansum(counted), np.count_nonzero(~outside), np.count_nonzero(counted == 0))
        )
        *fields, _ = write_rows(
            run,
            OUTPUT,
            tally.plots,
            [*columns, Column("n_trees", tr("Trees counted"), counted, int)],
            LayerLook(
                tr("Plot values"),
                tr("Sums per hectare of the trees in '{}'.").format(tally.trees.name),
            ),
            colour_by="basal_area",
        )
        run.outputs.set(FIELDS, ";".join(fields))
        run.outputs.set(UNITS, ";".join(units * len(splits)))


def _read_factors(
    run: Run, tally: Tally, design: PlotDesign, progress: Progress
) -> tuple[Floats, Bools]:
    """The trees per hectare that each row stands for, and the plots outside the forest."""
    threshold = run.number(names.MIN_DIAMETER)
    expand = partial(expansion_factors, design, tally.diameters, threshold=threshold)
    if (thin := expand() == 0).any():
        say = run.log.alert if thin.all() else run.log.info
        reason = tr("{} [is|are] too thin to count.")
        if run.given(names.EXPANSION_FIELD):
            reason = tr("{} [is|are] too thin to count, or [has|have] an expansion factor of 0.")
        say(reason.format(tally.trees.which(thin)))
    factors = expand(counts=tally.counts)
    if np.isnan(factors).any():
        run.log.alert(
            tr(
                "{} [has|have] no diameter, count or expansion factor, so [its plot gets|their "
                "plots get] NULL. Fill them in, or remove the rows: a plot without trees needs "
                "none."
            ).format(tally.trees.which(np.isnan(factors)))
        )
    areas = np.where(factors > 0, design.inclusion_areas(tally.diameters), 0)
    shares, outside = read_shares(run, tally, areas, progress)
    return expand(counts=tally.counts, shares=shares), outside


def _variables(run: Run, tally: Tally, counted: Bools) -> Iterator[tuple[str, str, Floats | float]]:
    """Each result's field and alias, and what each tree adds to it."""
    yield "stems", tr("Stems per ha"), 1.0
    yield "basal_area", tr("Basal area (m²/ha)"), basal_area(tally.diameters)
    for field in run.texts(names.VALUE_FIELDS):
        values = tally.trees.numbers(field)
        if (missing := counted & np.isnan(values)).any():
            run.log.alert(
                tr(
                    "{} [has|have] no '{}', so [its plot gets|their plots get] NULL for it. Fill "
                    "it in."
                ).format(tally.trees.which(missing), field)
            )
        sound = np.where(implausible_diameters(tally.diameters), np.nan, tally.diameters)
        if (large := counted & implausible_values(sound, values)).any():
            run.log.alert(
                tr(
                    "{} [has|have] far more '{}' than other trees of [its|their] diameter: {}. [It "
                    "was|They were] counted as [it is|they are]. Check [it|them] for a lost "
                    "decimal mark or another unit."
                ).format(tally.trees.which(large), field, tally.listed(large, values))
            )
        yield field, tr("{} per ha").format(field), values


def _by_species(
    run: Run, tally: Tally, counted: Bools, variables: int
) -> Iterator[tuple[str, str, Bools]]:
    """For each species: the ending of its fields, its name and its rows."""
    field = run.text(names.SPECIES_FIELD)
    if not field:
        return
    species = tally.trees.classes(field)
    if len(species.labels) * variables > MOST_FIELDS:
        raise KrigingError(
            tr("{} has {} classes, too many to give each its fields. Group them.").format(
                tally.trees.column_name(field), len(species.labels)
            )
        )
    for code, label in enumerate(species.labels):
        yield re.sub(r"\W+", "_", f"_{label}"), label, species.codes == code
    if (unknown := counted & (species.codes < 0)).any():
        run.log.warn(
            tr(
                "{} [has|have] no '{}'. [It is|They are] in the fields that end in '_unknown'."
            ).format(tally.trees.which(unknown), field)
        )
        yield "_unknown", tr("unknown"), unknown


def _by_diameter(
    tally: Tally, counted: Bools, limits: list[float]
) -> Iterator[tuple[str, str, Bools]]:
    """For each diameter class: the ending of its fields, its name and its rows."""
    if not limits:
        return
    classes = diameter_classes(tally.diameters, limits)
    bounds = [f"{limit:g}" for limit in (0, *limits)]
    for code, (low, high) in enumerate(zip(bounds, [*bounds[1:], ""])):
        if code or (counted & (classes == 0)).any():
            label = f"{low}\u2013{high} cm" if high else tr("{} cm and more").format(low)
            # A tree with no diameter might be in any class, so it leaves each of them unknown.
            yield f"_d{low}_{high or 'up'}".replace(".", "p"), label, np.isin(classes, (code, -1))
