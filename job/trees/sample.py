"""The counted trees as the core takes them: in the results' units, with few species and classes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...core.data import Classes
from ...core.sampling import basal_area
from ...core.trees import BASAL_AREA, SampledTrees, SharedHeightErrors, filled_by_diameter
from ..job import Job
from ..tables.names import unused_name
from ..units import METRIC
from ..wording import quoted, tr
from .counted import CountedTrees
from .plot_values import size_classes

# Without limits from the user, classes have the first of these widths that gives few enough.
_WIDTHS_CM, _WIDTHS_INCHES, _USUAL_CLASSES = (2, 5, 10, 20, 50), (1, 2, 4, 8, 20), 6
_MOST_CLASSES = 30
# More of a total than this share may not be filled in without an alert.
_MUCH = 0.1


def with_limits(job: Job, trees: CountedTrees) -> CountedTrees:
    """The trees with round limits for their diameter classes, unless the user gave some."""
    units = job.spec.unit_system
    if len(trees.limits) >= _MOST_CLASSES:
        message = tr("{} may give up to {} classes, since each is kriged. Use wider ones.")
        raise KrigingError(message.format(job.label("diameter_classes"), _MOST_CLASSES))
    if trees.limits:
        return trees
    diameters = trees.tally.diameters[trees.counted] / units.diameter.size
    low, high = diameters.min() + 1e-6, np.quantile(diameters, 0.97)
    for width in _WIDTHS_CM if units is METRIC else _WIDTHS_INCHES:
        limits = width * np.arange(low // width + 1, high // width + 1)
        if len(limits) < _USUAL_CLASSES:
            break
    return replace(trees, limits=tuple(limits.tolist()))


def main_species(job: Job, trees: CountedTrees) -> Classes:
    """Each row's species or group, by falling basal area. The rare ones together are "other"."""
    asked, shown, rows = trees.tally.asked, trees.species.shown(job), trees.counted
    if not asked.species_field:
        return Classes(np.zeros(len(shown), dtype=np.intp), ())
    if asked.max_species < 1:
        raise KrigingError(tr("{} must be 1 or more.").format(job.label("max_species")))
    labels = [*shown.labels, unused_name("unknown", shown.labels)]
    codes = np.where(shown.codes < 0, len(shown.labels), shown.codes)
    if (unknown := rows & (shown.codes < 0)).any():
        message = tr("{} [has|have] no '{}', and count[s|] as an unknown species.")
        job.log.warn(message.format(trees.tally.trees.which(unknown), asked.species_field))
    areas = np.bincount(codes[rows], (trees.factors * trees.tally.diameters**2)[rows], len(labels))
    order = [int(code) for code in np.argsort(-areas, kind="stable") if areas[code]]
    kept = [code for code in order if labels[code].casefold() != "other"][: asked.max_species]
    names = [labels[code] for code in kept]
    if len(kept) < len(order):
        names.append("other")
        rest = quoted(labels[code] for code in order if code not in kept)
        job.log.info(tr("These species form the group 'other': {}.").format(rest))
    new = np.full(len(labels), len(names) - 1)
    new[kept] = range(len(kept))
    return Classes(new[codes], tuple(names))


def with_gaps_filled(job: Job, trees: CountedTrees) -> CountedTrees:
    """The trees with every value known, since each tree of a list needs all of them."""
    tally, rows, values = trees.tally, trees.counted, []
    for value in trees.values:
        gaps = np.isnan(value.amounts)
        if gaps.all():
            message = tr("{} has no value for any counted tree. Choose another field.")
            raise KrigingError(message.format(tally.trees.column_name(value.name)))
        filled = filled_by_diameter(
            value.amounts, tally.diameters[rows], trees.species.codes.codes[rows]
        )
        if gaps.any():
            marked, sizes = rows.copy(), np.abs(filled) * trees.factors[rows]
            marked[rows], share = gaps, sizes[gaps].sum() / (sizes.sum() or 1)
            message = tr(
                "{} [has|have] no '{}', and took that of trees of like species and diameter. That "
                "is {:.1%} of the total. If a blank means 0, write 0."
            )
            say = job.log.alert if share > _MUCH else job.log.warn
            say(message.format(tally.trees.which(marked), value.name, share))
        values.append(replace(value, amounts=filled))
    return replace(trees, values=values)


def sampled_trees(job: Job, trees: CountedTrees, species: Classes, plots: Bools) -> SampledTrees:
    """The counted trees of some `plots`, which are numbered anew, in the results' units."""
    tally, units, counted = trees.tally, job.spec.unit_system, trees.counted
    rows, kept = counted & plots[tally.plot], plots[tally.plot[counted]]
    if not rows.any():
        raise KrigingError("No tree counts on the plots that can be used. See the warnings.")
    diameters, classes = tally.diameters[rows], size_classes(job, tally.diameters, trees.limits)
    values: dict[str, Floats] = {BASAL_AREA: basal_area(diameters) / units.basal_area.size}
    values.update({value.name: value.amounts[kept] for value in trees.values})
    heights, errors = None, None
    if trees.heights:
        size = units.length.size
        slopes = {x.name: x.slope[kept] * size for x in trees.values if x.slope is not None}
        heights = trees.heights.heights[kept] / size
        errors = SharedHeightErrors(trees.heights.shifts[kept] / size, slopes)
    return SampledTrees(
        (np.cumsum(plots) - 1)[tally.plot[rows]],
        int(plots.sum()),
        trees.factors[rows] * units.land.size,
        diameters / units.diameter.size,
        species[rows],
        classes[rows],
        heights,
        values,
        errors,
    )
