"""The trees that count, each with its expansion factor, its height and its values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...core.sampling import ConcentricCircles, PlotDesign, expansion_factors
from ...core.trees import HeightFit
from ..job import Job
from ..wording import tr
from .design import read_class_limits, read_design, require_one_design
from .edge import read_shares
from .equations import TreeSizes, TreeValue, equation_values
from .heights import read_heights
from .plausibility import warn_of_class_limits, warn_of_sizes, warn_of_values
from .species import Species, read_species
from .specification import TallySpecification
from .tally import Tally, read_tally


@dataclass(frozen=True, eq=False)
class CountedTrees:
    """A `tally` with the trees per hectare that each row stands for: 0 if none, NaN if unknown.

    `areas` are the rows' inclusion areas in m², before any edge correction. The plots `outside` the
    forest have no values. `heights` and `values` are for the `counted` rows alone. `limits` are
    those of the diameter classes, in the user's unit. Trees count from the `threshold`, in cm. Any
    concentric `circles` are pairs of a diameter in cm and an area in m².
    """

    tally: Tally
    factors: Floats
    areas: Floats
    outside: Bools
    species: Species
    heights: HeightFit | None
    values: list[TreeValue]
    limits: tuple[float, ...]
    threshold: float
    circles: Sequence[tuple[float, float]]

    @property
    def counted(self) -> Bools:
        """Which rows stand for a known number of trees above 0."""
        return np.asarray(self.factors > 0)


def count_trees(job: Job, asked: TallySpecification) -> CountedTrees:
    """Read a tally, and work out what each tree stands for and what it holds."""
    require_one_design(job, asked)
    limits, units = read_class_limits(job, asked), _value_units(job, asked)
    tally = read_tally(job, asked)
    design = read_design(job, tally)
    factors, areas, outside = read_factors(job, tally, design)
    counted, asked = factors > 0, tally.asked
    warn_of_class_limits(job, tally.diameters[counted] / job.spec.unit_system.diameter.size, limits)
    species, heights, values = read_species(job, tally, counted), None, []
    if not tally.has_diameters and (limits or asked.height_field or _has_equation(asked)):
        message = tr("Heights, equations and diameter classes need {}. Choose its field.")
        raise KrigingError(message.format(job.label("diameter_field")))
    if asked.height_field and counted.any():
        heights = read_heights(job, tally, factors, species.codes.codes, counted)
    for field, unit in zip(asked.value_fields, units):
        numbers = tally.numbers(field)
        warn_of_values(job, tally, field, numbers, factors != 0)
        values.append(TreeValue(field, unit, numbers[counted]))
    if counted.any():
        columns = species.codes.codes[counted], factors[counted]
        sizes = TreeSizes(tally.diameters[counted], heights.heights if heights else None, *columns)
        values += equation_values(job, asked, species, sizes)
    circles = sorted(design.circles) if isinstance(design, ConcentricCircles) else []
    threshold = max(_threshold(job, tally), circles[0][0] if circles else 0)
    return CountedTrees(
        tally, factors, areas, outside, species, heights, values, limits, threshold, circles
    )


def _has_equation(asked: TallySpecification) -> bool:
    """Whether a volume or a biomass is to be computed."""
    return {asked.volume_equation, asked.biomass_equation} != {"none"}


def _value_units(job: Job, asked: TallySpecification) -> list[str]:
    """The unit of each value field; empty where none is given."""
    units, count = asked.value_units.split(";"), len(asked.value_fields)
    if len(units) not in (1, count):
        message = tr("{} has {} units for {} tree values. Give one, or one for each.")
        raise KrigingError(message.format(job.label("value_units"), len(units), count))
    return [unit.strip() for unit in (units * count)[:count]]


def _threshold(job: Job, tally: Tally) -> float:
    """The diameter in cm from which trees count."""
    size = job.spec.unit_system.diameter.size * tally.has_diameters
    return round(tally.asked.min_diameter * size, 9)


def read_factors(job: Job, tally: Tally, design: PlotDesign) -> tuple[Floats, Floats, Bools]:
    """The rows' trees per hectare and inclusion areas, and the plots outside the forest."""
    asked, threshold = tally.asked, _threshold(job, tally)
    expand = partial(expansion_factors, design, tally.diameters, threshold=threshold)
    factors = expand(counts=tally.counts)
    if tally.has_diameters:
        warn_of_sizes(job, tally, factors)
    if (thin := expand() == 0).any():
        say = job.log.alert if thin.all() else job.log.info
        reason = tr("{} [is|are] too thin to count.")
        if asked.expansion_field:
            reason = tr("{} [is|are] too thin to count, or [has|have] an expansion factor of 0.")
        say(reason.format(tally.trees.which(thin)))
    if (unknown := np.isnan(factors)).any():
        message = tr(
            "{} [has|have] no diameter, count or expansion factor, so [its plot gets|their plots "
            "get] NULL. That loses {} of {} plots, and may bias the rest. Fill them in, or remove "
            "the rows: a plot without trees needs none. If they are dead or gone, give {}."
        )
        counts = int(tally.plots_of(unknown).sum()), len(tally.plots)
        job.log.alert(
            message.format(tally.trees.which(unknown), *counts, job.label("status_field"))
        )
    areas = np.where(factors > 0, design.inclusion_areas(tally.diameters), 0)
    shares, outside = read_shares(job, tally, areas, job.log.step(0.05))
    return expand(counts=tally.counts, shares=shares), areas, outside
