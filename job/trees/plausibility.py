"""Warnings of units and slips that make a tally's sums far wrong."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.sampling import basal_area, implausible_diameters, implausible_values, plot_densities
from ...core.trees import implausible_factors
from ..job import Job
from ..units import METRIC
from ..wording import tr
from .specification import GIRTH_CM, GIRTH_INCHES, INCHES
from .tally import Tally

_USUAL_DIAMETERS = (2, 120)  # The median of a tally, in cm.
# In m²/ha: what a plot with trees usually has, and what hardly any forest's median plot exceeds.
_USUAL_BASAL_AREA, _MOST_BASAL_AREA = 22.0, 130.0
_GIRTH = re.compile(r"girth|gbh|circ|umfang|perim|^cap\b", re.IGNORECASE)


def warn_of_sizes(job: Job, tally: Tally, factors: Floats) -> None:
    """Warn of a wrong unit, or else of single trees that are too thick or stand for too many."""
    asked, unit, log = tally.asked, job.label("diameter_unit"), job.log
    measured = tally.diameters[tally.diameters > 0]
    typical = np.median(measured) if len(measured) else math.nan
    giants = implausible_diameters(tally.diameters)
    sums = plot_densities(tally.plot, len(tally.plots), factors, basal_area(tally.diameters))
    density = np.median(sums[sums > 0]) if (sums > 0).sum() > 2 else 0.0
    is_girth = asked.diameter_unit in (GIRTH_CM, GIRTH_INCHES)
    named_girth = not is_girth and _GIRTH.search(asked.diameter_field)
    is_odd = len(measured) and not _USUAL_DIAMETERS[0] <= typical <= _USUAL_DIAMETERS[1]
    if is_odd:
        log.alert(tr("The typical tree is {:.3g} cm thick. Check {}.").format(typical, unit))
    if density > _MOST_BASAL_AREA and not (giants.any() and not is_odd):
        excess = density / _USUAL_BASAL_AREA
        likely = "girths" if named_girth or excess < 10 * math.pi else "in millimetres"
        message = tr(
            "The typical plot has a basal area of {:,.0f} m²/ha, which no forest has. The values "
            "of '{}' are probably {}: set {}. Otherwise check the plot's size or the factors."
        )
        log.alert(message.format(density, asked.diameter_field, likely, unit))
    elif named_girth:
        message = tr("'{}' sounds like a girth, but was taken as a diameter. If it is one, set {}.")
        log.alert(message.format(asked.diameter_field, unit))
    if giants.any() and not is_odd:
        message = tr(
            "{} [is|are] far thicker than the other trees: {}. [It was|They were] counted as "
            "[it is|they are]. Check [its|their] '{}' for a lost decimal mark or another unit."
        )
        found = tally.listed(giants, tally.diameters, " cm")
        log.alert(message.format(tally.trees.which(giants), found, asked.diameter_field))
    if asked.expansion_field:
        _warn_of_factors(job, tally)
    _warn_of_mixed_units(job, tally)


def warn_of_values(job: Job, tally: Tally, field: str, values: Floats, counted: Bools) -> None:
    """Warn of trees whose value in a field is far too large for their diameter."""
    sound = np.where(implausible_diameters(tally.diameters), np.nan, tally.diameters)
    if (large := counted & implausible_values(sound, values)).any():
        message = tr(
            "{} [has|have] far more '{}' than other trees of [its|their] diameter: {}. [It "
            "was|They were] counted as [it is|they are]. Check [it|them] for a lost "
            "decimal mark or another unit."
        )
        job.log.alert(
            message.format(tally.trees.which(large), field, tally.listed(large, values)),
            variables=[field],
        )


def warn_of_class_limits(job: Job, diameters: Floats, limits: Sequence[float]) -> None:
    """Warn if the limits of the classes lie far above the trees. Both are in the user's unit."""
    first = next((limit for limit in limits if limit), 0)
    if len(diameters) and first > np.quantile(diameters, 0.9) and limits[-1] > 2 * diameters.max():
        message = tr(
            "Nearly all trees are thinner than the first of {}, {:g} {}. If the limits are in "
            "millimetres, divide them by 10."
        )
        unit = job.spec.unit_system.diameter.name
        job.log.warn(message.format(job.label("diameter_classes"), first, unit))


def _warn_of_factors(job: Job, tally: Tally) -> None:
    """Alert of single expansion factors that are far above those of similar trees."""
    field = tally.asked.expansion_field
    factors = tally.trees.parsed(field)
    if (large := implausible_factors(tally.diameters, factors)).any():
        message = tr(
            "{} stand[s|] for far more trees than others of [its|their] diameter: {}. [It was|They "
            "were] counted as [it is|they are]. Check '{}' for a lost decimal mark."
        )
        job.log.alert(message.format(tally.trees.which(large), tally.listed(large, factors), field))


def _warn_of_mixed_units(job: Job, tally: Tally) -> None:
    """Warn of inches in a metric run, and of metric diameters in a run with US units."""
    in_inches = tally.asked.diameter_unit in (INCHES, GIRTH_INCHES)
    labels = job.label("diameter_unit"), job.label("unit_system")
    if in_inches and job.spec.unit_system is METRIC:
        message = tr(
            "{} is in inches, but heights, plot sizes and factors were taken as metric, and so are "
            "the results. If they are in feet and acres, set {} to US customary."
        )
        job.log.warn(message.format(*labels))
    elif not in_inches and job.spec.unit_system is not METRIC and tally.has_diameters:
        message = tr("{} is metric, though {} is US customary. If the field has inches, set it so.")
        job.log.warn(message.format(*labels))
