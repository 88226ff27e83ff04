"""The plot design and the diameter classes, from the settings and in metric units."""

from __future__ import annotations

import math
import re

import numpy as np

from ...core import KrigingError
from ...core.plots import PLOT_AREA
from ...core.sampling import AngleCount, ConcentricCircles, FixedCircle, GivenFactors, PlotDesign
from ..job import Job
from ..read.drift_model import plot_area_of, read_plot_area
from ..wording import tr
from .specification import ANGLE_COUNT, CONCENTRIC_CIRCLES, FIXED_CIRCLE, TallySpecification
from .tally import Tally, amounts


def require_one_design(job: Job, asked: TallySpecification) -> None:
    """Refuse settings of several plot designs at once, and a design that lacks its setting."""
    given = {
        "circles": (CONCENTRIC_CIRCLES, bool(asked.circles)),
        "basal_area_factor": (ANGLE_COUNT, asked.basal_area_factor is not None),
    }
    if asked.expansion_field:
        if (
            asked.design != FIXED_CIRCLE
            or asked.plot_area_field
            or any(x for _, x in given.values())
        ):
            message = tr("{} replaces {} and its settings. Give only one of the two.")
            raise KrigingError(message.format(job.label("expansion_field"), job.label("design")))
        return
    if asked.plot_area_field:
        given["plot_area_field"] = FIXED_CIRCLE, True
    for setting, (design, is_given) in given.items():
        if is_given != (design == asked.design):
            fault = tr("{} does not use {}.") if is_given else tr("{} needs {}.")
            fault = fault.format(job.label("design"), job.label(setting))
            raise KrigingError(f"{fault} Change one of the two.")


def read_design(job: Job, tally: Tally) -> PlotDesign:
    """The rule by which the trees were tallied."""
    asked, units = tally.asked, job.spec.unit_system
    replacing = [x for x in ("expansion_field", "plot_area_field") if getattr(asked, x)]
    if not replacing and asked.design == FIXED_CIRCLE:
        return FixedCircle(read_plot_area(job))
    if job.spec.plot_area not in (0, PLOT_AREA):
        message = tr("{} does not use {}.")
        job.log.info(message.format(job.label([*replacing, "design"][0]), job.label("plot_area")))
    if asked.expansion_field:
        return GivenFactors(amounts(tally.trees, asked.expansion_field) / units.land.size)
    if asked.plot_area_field:
        return GivenFactors(1e4 / own_areas(job, tally)[tally.plot])
    if asked.basal_area_factor is not None:
        return AngleCount(asked.basal_area_factor * units.basal_area.size / units.land.size)
    numbers = _numbers(asked.circles)
    if not numbers or len(numbers) % 2:
        message = tr("{} needs a diameter and an area for each circle, such as 12,200,36,500.")
        raise KrigingError(message.format(job.label("circles")))
    pairs = zip(numbers[::2], numbers[1::2])
    return ConcentricCircles(
        [
            (round(start * units.diameter.size, 9), area * units.plot_area.size)
            for start, area in pairs
        ]
    )


def own_areas(job: Job, tally: Tally) -> np.ndarray:
    """Each plot's area in m², from its field. Only a plot without trees may lack one."""
    field, plots = tally.asked.plot_area_field, tally.plots
    areas = plots.required_numbers(field)
    if (faulty := ~(areas > 0) & tally.plots_of(tally.counts != 0)).any():
        message = tr("{} [has|have] no area above 0 in '{}'. Fill it in.")
        raise KrigingError(message.format(plots.which(faulty), field))
    areas = np.where(areas > 0, areas, np.nan)
    plot_area_of(job, float(np.nanmedian(areas)), "plot_area_field")
    return areas * job.spec.unit_system.plot_area.size


def read_class_limits(job: Job, asked: TallySpecification) -> tuple[float, ...]:
    """The rising limits of the diameter classes, in the user's unit; none if none are given."""
    text = asked.diameter_classes
    # Between semicolons a comma is a decimal mark.
    words = re.findall(r"[^;\s]+" if ";" in text else r"[^,\s]+", text)
    limits = _numbers(words) or ([math.nan] if words else [])
    if not all(0 <= low < high for low, high in zip(limits, [*limits[1:], math.inf])):
        message = tr("{} must be rising diameters between semicolons, such as 10;20;40, not '{}'.")
        raise KrigingError(message.format(job.label("diameter_classes"), text))
    return tuple(limits)


def _numbers(words: tuple[str, ...] | list[str]) -> list[float]:
    """The words as numbers, with either decimal mark; empty if one is not a number."""
    try:
        return [float(word.replace(",", ".")) for word in words]
    except ValueError:
        return []
