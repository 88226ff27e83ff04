"""The live trees of a tree list, joined to their plots and with their diameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats, Ints
from ...core.trees import stand_ins
from ..job import Job
from ..tables.table import Table
from ..wording import first_few, tr
from .keys import join
from .live import live_rows, repeated_rows
from .specification import ANGLE_COUNT, TallySpecification, with_likely_fields
from .visits import Remeasurement, split_visits, unnamed_visits

# In cm. An angle count's basal area is the same whatever diameter its trees are given.
_ANY_DIAMETER = 30.0


@dataclass(frozen=True, eq=False)
class Tally:
    """For each row of `trees`: its row of `plots`, its diameter in cm, and its number of trees.

    A tree of an angle count that has no diameter is repeated, once for each of the `donors` that
    stand for it. Any other row is its own donor. `has_diameters` is False if no tree has one.
    `visits` has all rows of the last two visits, if the list tells its visits apart.
    """

    plots: Table
    trees: Table
    donors: Table
    plot: Ints
    diameters: Floats
    counts: Floats
    asked: TallySpecification
    has_diameters: bool = True
    visits: Remeasurement | None = None

    @property
    def is_stand_in(self) -> Bools:
        """Which rows have the diameter of another tree."""
        return np.asarray(self.trees.rows != self.donors.rows)

    def joined(self, other: Tally) -> Tally:
        """These rows and then those of another visit, as one list that logs as the other does."""
        trees, donors = (
            replace(second, rows=np.append(first.rows, second.rows))
            for first, second in ((self.trees, other.trees), (self.donors, other.donors))
        )
        plot, counts = np.append(self.plot, other.plot), np.append(self.counts, other.counts)
        diameters = np.append(self.diameters, other.diameters)
        return Tally(self.plots, trees, donors, plot, diameters, counts, self.asked)

    def numbers(self, field: str) -> Floats:
        """A numeric field of the trees. A stand-in that has no value takes that of its donor."""
        own = self.trees.numbers(field)
        return (
            np.where(np.isnan(own), self.donors.parsed(field), own)
            if self.is_stand_in.any()
            else own
        )

    def listed(self, rows: Bools, values: Floats, unit: str = "") -> str:
        """The largest values among some trees, with their plots, for a message."""
        picked = np.flatnonzero(rows)[np.argsort(-values[rows], kind="stable")]
        names = self.plots.values(self.asked.plot_id_field)
        return first_few(
            tr("{:g}{} on plot {}").format(values[row], unit, names[self.plot[row]])
            for row in picked[:6]
        )

    def plots_of(self, rows: Bools) -> Bools:
        """Which plots hold any of these trees."""
        return np.bincount(self.plot[rows], minlength=len(self.plots)) > 0


def read_tally(job: Job, asked: TallySpecification) -> Tally:
    """Read the plots, and the live trees of each one's latest visit."""
    asked = with_likely_fields(job, asked)
    plots, trees, plot, listed = join(job, asked)
    asked = replace(asked, visit_field=asked.visit_field or unnamed_visits(job, trees, plot))
    if not asked.visit_field:
        return tally_of(job, asked, plots, trees, plot)
    visits = split_visits(job, plots, trees, plot, asked.visit_field, listed)
    return replace(tally_of(job, asked, plots, visits.later, visits.later_plot), visits=visits)


def tally_of(job: Job, asked: TallySpecification, plots: Table, trees: Table, plot: Ints) -> Tally:
    """The live trees among the rows of one visit."""
    live = live_rows(job, asked, trees)
    trees, plot = trees[live], plot[live]
    diameters = np.full(len(trees), np.nan)
    if asked.diameter_field:
        # Rounded, or 0.29 m would fall short of a limit of 29 cm.
        diameters = (amounts(trees, asked.diameter_field) * asked.diameter_unit).round(9)
    kept = ~repeated_rows(job, asked, trees, plot, diameters)
    trees, plot, diameters = trees[kept], plot[kept], diameters[kept]
    counts = amounts(trees, asked.count_field) if asked.count_field else np.ones(len(trees))
    tally = Tally(plots, trees, trees, plot, diameters, counts, asked)
    return _with_stand_ins(job, tally) if asked.design == ANGLE_COUNT else tally


def amounts(table: Table, field: str) -> Floats:
    """Read a numeric field, and refuse negative values."""
    numbers = table.required_numbers(field)
    if (numbers < 0).any():
        message = tr("{} [has|have] a negative '{}'. Correct it, or empty it if it is unknown.")
        raise KrigingError(message.format(table.which(numbers < 0), field))
    return numbers


def _with_stand_ins(job: Job, tally: Tally) -> Tally:
    """An angle count in which the trees with a diameter stand for those without."""
    asked, trees, plot = tally.asked, tally.trees, tally.plot
    if not asked.diameter_field:
        job.log.warn("The trees have no diameters, so the angle count gives only the basal area.")
        return replace(tally, diameters=np.full(len(trees), _ANY_DIAMETER), has_diameters=False)
    species = trees.classes(asked.species_field).codes if asked.species_field else 0 * plot - 1
    # A plot's only row, with nothing in it, may just mark the plot as empty.
    is_blank = (np.bincount(plot)[plot] == 1) & (species < 0) & (not asked.count_field)
    lacking = np.isnan(tally.diameters) & (tally.counts > 0) & ~is_blank
    measured = (tally.diameters > 0) & (tally.counts > 0)
    if not (lacking.any() and measured.any()):
        return tally
    message = tr(
        "{} [has|have] no diameter. [It counts|They count] for the basal area, and for all else "
        "the trees with a diameter on the same plot stand for [it|them]."
    )
    job.log.warn(message.format(trees.which(lacking)))
    if (bare := tally.plots_of(lacking) & ~tally.plots_of(measured)).any():
        message = tr("{} [has|have] no diameter at all, and took those of other plots.")
        job.log.warn(message.format(tally.plots.which(bare)))
    rows, donors, shares = stand_ins(plot, species, tally.diameters, tally.counts, lacking)
    columns = plot[rows], tally.diameters[donors], tally.counts[rows] * shares
    return Tally(tally.plots, trees[rows], trees[donors], *columns, asked)
