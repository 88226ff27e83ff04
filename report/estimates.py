"""The result for the whole area, on the first screen."""

from __future__ import annotations

import numpy as np

from ..job.estimates import WHOLLY
from ..job.findings import Outline, Tone, WholeArea
from ..job.results import Results
from ..job.variables import VariableKind
from ..job.wording import tr
from .blocks.quantity import Quantity
from .document.markup import number, rounded
from .document.page import Report

# Each outline's name after "the mean over", and after "the estimated part of".
_NAMES = {
    Outline.BLOCKS: ("all blocks together", "the blocks"),
    Outline.MASK: ("the mask",) * 2,
    Outline.HULL: ("the area between the outermost plots",) * 2,
    Outline.STAND_MAP: ("the whole stand map", "the stand map"),
    Outline.WEIGHTS: ("the area that the plots stand for",) * 2,
}


def add_whole_areas(report: Report, results: Results) -> None:
    """Add a box for each whole area's estimate to the first screen."""
    evidence = results.evidence
    if evidence.failure:
        report.box(Tone.CAUTION, "The whole area could not be estimated", evidence.failure)
    elif not evidence.wholes:
        report.say("There is no area to sum up. Give a stand map or blocks.")
    for whole in evidence.wholes:
        _add_result(report, whole, results)
        if whole.extrapolation:
            headline = "That figure is extrapolated, and may be far off"
            report.box(Tone.BAD, headline, whole.extrapolation)


def add_all_plots(report: Report, results: Results) -> None:
    """Add the one row of a design-based run that has weights and no polygons."""
    [row] = results.levels
    values = np.ravel([row.estimate, row.lower, row.upper, row.std_error])
    area, remark = 1e4 * float(row.area_ha[0, 0]), row.status[0, 0] if row.flags.any() else ""
    _add_result(report, WholeArea(Outline.WEIGHTS, values, area, area, remark, ""), results)


def _add_result(report: Report, whole: WholeArea, results: Results) -> None:
    """Add the report's headline box: the whole area's mean and total, with their intervals."""
    variable, confidence, units = (
        results.variables[0],
        results.confidence,
        results.job.spec.unit_system,
    )
    land, size = units.land.name, 1e4 * units.land.size
    quantity, (name, short_name) = Quantity.of(variable), _NAMES[whole.outline]
    values, covered, (estimate, *_, error) = whole.values, whole.covered, whole.values
    if np.isnan(estimate):
        reason = whole.remark or "The drift is unknown there, or has no plots."
        report.box(Tone.CAUTION, tr("No estimate for {}").format(name), reason)
        return
    area, (mean, low, high, std_error) = covered / size, (rounded(x, error) for x in values)
    of_mean, of_ratio = tr("Mean over {} ({} {}): {}"), tr("Ratio over {} ({} {}): {}")
    if is_partial := covered < WHOLLY * whole.area:
        name = tr("the estimated part of {}").format(short_name)
    words = of_ratio if variable.kind is VariableKind.RATIO else of_mean
    headline = words.format(name, number(area), land, quantity.with_unit(mean))
    sentences = [
        tr("With {:g}% confidence it lies between {} and {}.").format(100 * confidence, low, high),
        tr("Its standard error is {} ({}%).").format(std_error, number(100 * error / estimate, 2))
        if variable.non_negative and estimate > 0
        else tr("Its standard error is {}.").format(std_error),
    ]
    if quantity.has_total:
        total, *ends = (rounded(x, error * area) for x in values[:3] * area)
        words = tr("If the values are per {land}, the total is {} (between {} and {}).")
        if quantity.unit:
            words = tr("The total is {} (between {} and {}).")
        sentences.append(
            words.format(f"{total} {quantity.total_unit}".strip(), *ends, land=units.land_word)
        )
    if is_partial:
        left_out = tr("Another {} {} have no estimate, and are not counted.")
        sentences.append(left_out.format(number((whole.area - covered) / size, 3), land))
    report.box(Tone.RESULT, headline, *sentences, whole.remark)
