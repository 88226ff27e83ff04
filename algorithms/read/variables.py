"""The many variables of an inventory, and which of them are parts of another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats, indices_of
from ...core.inventory import (
    Partition,
    blanks_that_are_zero,
    crossed_totals,
    find_partitions,
    near_sums,
    parts_of,
    settled_by_names,
)
from ...core.twophase import TwoPhaseSample
from ..compat import tr
from ..log import first_few, named, quoted
from ..parameters.estimates import UNITS
from ..parameters.inventory import ADD_UP, FIELDS
from ..parameters.phases import PHASE1, POINT_FIELDS, POINT_NUMERIC_FIELDS, PREDICTION_FIELD
from ..parameters.plots import ERROR_FIELD, TRANSFORM
from ..run.run import Run
from ..screening.doubts import warn_of_outliers
from ..tables.names import unused_name
from ..tables.table import Table
from .phases import read_phases
from .points import LocatedPoints, read_points
from .survey import Survey, read_reporting, read_survey


@dataclass(frozen=True, eq=False)
class Variables:
    """The `values`, (points, variables), at the `points` of `INPUT`, with NaN for NULL.

    A variable that no plot has is without a survey. Those on the same plots share a landscape.
    """

    names: Sequence[str]
    units: Sequence[str]
    points: LocatedPoints
    values: Floats
    surveys: Sequence[Survey | None]
    partitions: Sequence[Partition]

    @property
    def plot_xy(self) -> Floats:
        """The points that have a value of any variable."""
        return self.points.sites.xy[np.isfinite(self.values).any(axis=1)]

    @property
    def widest(self) -> Survey:
        """The first survey of those with the most plots."""
        return max(filter(None, self.surveys), key=lambda survey: len(survey.points))


def read_variables(run: Run) -> Variables:
    """`FIELDS`, from two phases if any of their parameters is given."""
    names = run.texts(FIELDS)
    if not names:
        raise KrigingError(tr("{} needs at least one field.").format(run.label(FIELDS)))
    if run.given(ERROR_FIELD) and len(names) > 1:
        raise KrigingError(
            tr("{} is that of one variable, but {} are given. Clear it, or run each alone.").format(
                run.label(ERROR_FIELD), len(names)
            )
        )
    points = read_points(run, *names)
    values = np.column_stack([points.table.numbers(name) for name in names])
    if np.isnan(values).all():
        points.table.required_numbers(names[0])  # Raises.
    if run.given(ERROR_FIELD):
        counted = np.where(np.isnan(points.table.parsed(run.text(ERROR_FIELD))), np.nan, 0)
        values = values + counted[:, None]
    points, values = _with_proven_zeros(points, names, values)
    partitions = _read_partitions(run, points.table, names, values) if run.flag(ADD_UP) else []
    parts = set(parts_of(partitions))
    for index in sorted(set(range(len(names))) - parts):
        warn_of_outliers(points.table, names[index], values[:, index], points.sites)
    units, surveys = _read_units(run, len(names), partitions), _read_surveys(run, points, values)
    return Variables(names, units, points, values, surveys, partitions)


def _with_proven_zeros(
    points: LocatedPoints, names: Sequence[str], values: Floats
) -> tuple[LocatedPoints, Floats]:
    """A pivot table leaves a species blank on the plots where it is absent."""
    zeros, table = blanks_that_are_zero(values), points.table
    if not zeros.any():
        return points, values
    message = tr(
        "{} [has|have] no value in {}. That was taken as 0, since the other parts already add up "
        "to their total there."
    )
    blank = [names[index] for index in indices_of(zeros.any(axis=0))]
    table.log.warn(message.format(table.which(zeros.any(axis=1)), quoted(blank)))
    for name, rows in zip(names, zeros.T):
        table = table.with_zeros(name, rows)
    return replace(points, table=table), np.where(zeros, 0.0, values)


def _warn_of_near_sums(
    table: Table, names: Sequence[str], values: Floats, partitions: Sequence[Partition]
) -> None:
    message = tr(
        "{} add up to '{}' on all plots but {}: {}. So their estimates were not made to add up. "
        "Correct the values, or tick the part that is missing."
    )
    for partition, misses in near_sums(values, partitions):
        sums, totals = (
            values[misses][:, partition.parts].sum(axis=1),
            values[misses, partition.total],
        )
        pairs = (tr("{:.6g} against {:.6g}").format(*pair) for pair in zip(sums, totals))
        parts = quoted(names[part] for part in partition.parts)
        # Parts that fall short may only lack a rare one. Parts far above their total are wrong.
        say = table.log.alert if (sums > 1.1 * totals).any() else table.log.warn
        say(message.format(parts, names[partition.total], table.which(misses), first_few(pairs)))


def _read_partitions(
    run: Run, table: Table, names: Sequence[str], values: Floats
) -> list[Partition]:
    partitions = find_partitions(values, run.step(0.01, tr("Looking for parts")))
    crossed = [names[index] for index in crossed_totals(values, partitions)]
    partitions = settled_by_names(partitions, values, names)
    _warn_of_near_sums(table, names, values, partitions)
    for partition in partitions:
        run.log.info(
            tr("The parts of '{}', which are made to add up to it: {}.").format(
                names[partition.total],
                quoted([names[part] for part in partition.parts], len(names)),
            )
        )
    if not partitions and len(names) > 2:
        run.log.info(tr("No variable is the sum of others on every plot, so none has parts."))
    if crossed:
        run.log.warn(
            tr(
                "{}: each is also the sum of other variables, but their estimates need not add up "
                "to it. Those are parts of another total already, and a part can have only one."
            ).format(quoted(crossed))
        )
    return partitions


def _read_units(run: Run, count: int, partitions: Sequence[Partition]) -> list[str]:
    given = [unit.strip() for unit in run.text(UNITS).split(";")]
    parts = set(parts_of(partitions))
    main = [index for index in range(count) if index not in parts]
    if len(given) not in (1, count, len(main)):
        raise KrigingError(
            tr(
                "{} has {} units for {} variables. Give one unit, or one for each variable, with "
                "; between them."
            ).format(run.label(UNITS), len(given), count)
        )
    units = dict(zip(main if len(given) == len(main) > 1 else range(count), given * count))
    for partition in partitions:
        units.update({part: units.get(part) or units[partition.total] for part in partition.parts})
    return [units[index] for index in range(count)]


def _read_surveys(run: Run, points: LocatedPoints, values: Floats) -> list[Survey | None]:
    """The points are read once for all the variables that have the same plots."""
    names, known = run.texts(FIELDS), np.isfinite(values)
    groups: dict[bytes, list[int]] = {}
    for index in indices_of(known.any(axis=0)):
        groups.setdefault(known[:, index].tobytes(), []).append(index)
    surveys: list[Survey | None] = [None] * len(names)
    # The most plots come first, so that the others warn only of what is their own.
    for rank, group in enumerate(sorted(groups.values(), key=lambda x: -known[:, x[0]].sum())):
        plots, members = known[:, group[0]], [names[index] for index in group]
        # The one with the fewest zeros stands for the others, so that a part's does not.
        leader = names[min(group, key=lambda index: (values[plots, index] <= 0).sum())]
        if run.given(PHASE1, PREDICTION_FIELD, POINT_FIELDS, POINT_NUMERIC_FIELDS):
            with run.log.about(members if rank else []):
                survey = read_phases(run, leader, points)
        elif len(names) == 1:
            survey = read_survey(run, leader, points)
        else:
            _warn_of_nulls(points, ~plots, members)
            with run.log.about(members if rank else []):
                survey = read_survey(run, leader, points[plots])
        for index in group:
            sample = _with_values(run, survey.sample, values[plots, index])
            if len(names) > 1 and sample.external is not None:
                sample = _regressed(run, sample)
            reporting = read_reporting(run, names[index], values[plots, index])
            surveys[index] = replace(survey, sample=sample, reporting=reporting)
    linear = [name for name, x in zip(names, surveys) if x and not x.sample.logarithm]
    if linear and run.choice(TRANSFORM) == 1:
        message = tr("{} [is|are] zero or negative on some plots, and [was|were] not transformed.")
        run.log.warn(message.format(named(linear)))
    return surveys


def _warn_of_nulls(points: LocatedPoints, nulls: Bools, names: Sequence[str]) -> None:
    if nulls.any():
        message = tr("{} [has|have] no value in {}, and [was|were] left out there.")
        points.table.log.warn(message.format(points.table.which(nulls), quoted(names)))


def _with_values(run: Run, sample: TwoPhaseSample, measured: Floats) -> TwoPhaseSample:
    values = sample.values.copy()
    values[sample.measured] = measured
    logarithm = run.choice(TRANSFORM) == 1 and measured.min() > 0
    return sample.replaced(values=values, logarithm=logarithm)


def _regressed(run: Run, sample: TwoPhaseSample) -> TwoPhaseSample:
    """With the external prediction as one of the points' numbers."""
    sites = sample.sites[:]
    name = unused_name(run.text(PREDICTION_FIELD), [*sites.classes, *sites.numbers])
    sites.numbers[name] = np.asarray(sample.external)
    note = tr("{} cannot predict every variable, so each has a regression on it.")
    if (note := note.format(run.label(PREDICTION_FIELD))) not in run.log.notes:
        run.log.info(note)
    variables = (*sample.point_variables, name)
    return sample.replaced(sites=sites, external=None, point_variables=variables)
