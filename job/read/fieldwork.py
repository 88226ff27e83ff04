"""All the variables of a run, and which of them are parts of another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
from ..job import Job
from ..screening.doubts import warn_of_outliers
from ..tables.names import unused_name
from ..tables.table import Table
from ..variables import Variable, system_of
from ..wording import first_few, named, quoted, tr
from .design import PlotDraw, read_draw
from .phases import has_phases, read_phases
from .points import LocatedPoints, read_points
from .survey import Survey, read_survey, read_variable, takes_logarithm


@dataclass(frozen=True, eq=False)
class Fieldwork:
    """The `values`, (points, variables), at the `points` of the plots' layer, with NaN for NULL.

    A variable that no plot has is without a survey. Those on the same plots share a landscape.
    `draw` has the design of all the plots on which any variable was measured. `mean_fields` are
    the variables that get no total in any output.
    """

    variables: Sequence[Variable]
    points: LocatedPoints
    values: Floats
    surveys: Sequence[Survey | None]
    partitions: Sequence[Partition]
    draw: PlotDraw
    mean_fields: Sequence[int]

    @property
    def plot_xy(self) -> Floats:
        """The places of the plots on which any variable was measured."""
        return self.draw.points.sites.xy

    @property
    def plot_values(self) -> Floats:
        """The values on those plots, (plots, variables), with NaN where one was not used."""
        rows = self.points.table.rows
        used = [
            np.isin(rows, survey.points.table.rows if survey else ()) for survey in self.surveys
        ]
        values = np.where(np.column_stack(used), self.values, np.nan)
        return values[np.isin(rows, self.draw.points.table.rows)]

    @property
    def widest(self) -> Survey:
        """The first survey of those with the most plots."""
        return max(filter(None, self.surveys), key=lambda survey: len(survey.points))


def read_fieldwork(job: Job) -> Fieldwork:
    """Read the plots, and any first phase, with the values of all variables."""
    names = job.spec.fields
    has_phases(job)  # Refuses contradictory sources before anything is read.
    if not names:
        raise KrigingError(tr("{} needs at least one field.").format(job.label("fields")))
    if job.spec.error_field and len(names) > 1:
        message = tr("{} is that of one variable, but {} are given. Clear it, or run each alone.")
        raise KrigingError(message.format(job.label("error_field"), len(names)))
    return fieldwork_at(job, read_points(job, *names))


def fieldwork_at(job: Job, points: LocatedPoints, draw: PlotDraw | None = None) -> Fieldwork:
    """The job's variables at points that are located already, and whose `draw` may be known."""
    names, read = job.spec.fields, read_phases if has_phases(job) else read_survey
    values = np.column_stack([points.table.numbers(name) for name in names])
    if np.isnan(values).all():
        points.table.required_numbers(names[0])  # Raises.
    points, values = _with_proven_zeros(points, names, values)
    partitions = _read_partitions(job, points.table, names, values) if job.spec.add_up else []
    if len(names) > 1:  # A survey checks only one variable of those that share its plots.
        for index in sorted(set(range(len(names))) - set(parts_of(partitions))):
            if names[index] not in job.spec.supporting_fields:
                warn_of_outliers(points.table, names[index], values[:, index], points.sites)
    units, surveys = _read_units(job, partitions), _read_surveys(job, read, points, values)
    variables = [
        (survey.variable if survey else Variable(name)).in_unit(unit, job.spec.unit_system)
        for name, survey, unit in zip(names, surveys, units)
    ]
    means, supporting = _mean_fields(job, points.table, partitions), job.spec.supporting_fields
    variables = [
        replace(each, is_supporting=each.name in supporting, is_mean=each.is_mean or index in means)
        for index, each in enumerate(variables)
    ]
    rows = np.concatenate([survey.points.table.rows for survey in surveys if survey])
    plots = points[np.isin(points.table.rows, rows)]
    draw = draw.at(plots) if draw else read_draw(job, plots)
    return Fieldwork(variables, points, values, surveys, partitions, draw, means)


def _mean_fields(job: Job, table: Table, partitions: Sequence[Partition]) -> list[int]:
    """The indices of the variables that the user has called means, and of their parts."""
    columns = [table.field_index(name) for name in job.spec.fields]
    if strays := [x for x in job.spec.mean_fields if table.field_index(x) not in columns]:
        message = tr("{} [is|are] among {}, but not among {}. Add [it|them] there.")
        raise KrigingError(
            message.format(named(strays), job.label("mean_fields"), job.label("fields"))
        )
    means = {columns.index(table.field_index(name)) for name in job.spec.mean_fields}
    for partition in partitions:
        means.update(partition.parts if partition.total in means else ())
    return sorted(means)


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
    blank = [names[index] for index in np.flatnonzero(zeros.any(axis=0))]
    table.log.warn(message.format(table.which(np.asarray(zeros.any(axis=1))), quoted(blank)))
    for name, rows in zip(names, zeros.T):
        table = table.with_zeros(name, rows)
    return replace(points, table=table), np.where(zeros, 0.0, values)


def _warn_of_near_sums(
    table: Table, names: Sequence[str], values: Floats, partitions: Sequence[Partition]
) -> None:
    """Warn of variables that add up to another on all but a few plots."""
    message = tr(
        "{} add up to '{}' on all plots but {}: {}. So their estimates were not made to add up. "
        "Correct the values, or add the part that is missing."
    )
    for partition, misses in near_sums(values, partitions):
        sums = values[misses][:, partition.parts].sum(axis=1)
        totals = values[misses, partition.total]
        pairs = (tr("{:.6g} against {:.6g}").format(*pair) for pair in zip(sums, totals))
        parts = quoted(names[part] for part in partition.parts)
        # Parts that fall short may only lack a rare one. Parts far above their total are wrong.
        say = table.log.alert if (sums > 1.1 * totals).any() else table.log.warn
        say(message.format(parts, names[partition.total], table.which(misses), first_few(pairs)))


def _read_partitions(
    job: Job, table: Table, names: Sequence[str], values: Floats
) -> list[Partition]:
    """Find which variables are parts of which totals, and say so in the log."""
    if len(names) == 1:
        return []
    partitions = find_partitions(values, job.log.step(0.01, "Looking for parts"))
    crossed = [names[index] for index in crossed_totals(values, partitions)]
    partitions = settled_by_names(partitions, values, names)
    _warn_of_near_sums(table, names, values, partitions)
    for partition in partitions:
        message = tr("The parts of '{}', which are made to add up to it: {}.")
        job.log.info(
            message.format(
                names[partition.total],
                quoted([names[part] for part in partition.parts], len(names)),
            )
        )
    if not partitions and len(names) > 2:
        job.log.info("No variable is the sum of others on every plot, so none has parts.")
    if crossed:
        message = tr(
            "{}: each is also the sum of other variables, but their estimates need not add up "
            "to it. Those are parts of another total already, and a part can have only one."
        )
        job.log.warn(message.format(quoted(crossed)))
    return partitions


def _read_units(job: Job, partitions: Sequence[Partition]) -> list[str]:
    """One unit for each variable, from one for all, one each, or one for each total."""
    given, count = [unit.strip() for unit in job.spec.units], len(job.spec.fields)
    parts = set(parts_of(partitions))
    main = [index for index in range(count) if index not in parts]
    if len(given) not in (1, count, len(main)):
        message = tr("{} has {} units for {} variables. Give one unit, or one for each variable.")
        raise KrigingError(message.format(job.label("units"), len(given), count))
    if others := [
        x for x in dict.fromkeys(given) if system_of(x) not in (None, job.spec.unit_system)
    ]:
        message = tr("{} [is|are] not per {}, so the totals are wrong. Change {}.")
        job.log.alert(
            message.format(named(others), job.spec.unit_system.land_word, job.label("unit_system"))
        )
    units = dict(zip(main if len(given) == len(main) > 1 else range(count), given * count))
    for partition in partitions:
        units.update({part: units.get(part) or units[partition.total] for part in partition.parts})
    return [units[index] for index in range(count)]


def _read_surveys(
    job: Job,
    read: Callable[[Job, str, LocatedPoints], Survey],
    points: LocatedPoints,
    values: Floats,
) -> list[Survey | None]:
    """The points are read once for all the variables that have the same plots."""
    names, known = job.spec.fields, np.isfinite(values)
    groups: dict[bytes, list[int]] = {}
    for index in indices_of(known.any(axis=0)):
        groups.setdefault(known[:, index].tobytes(), []).append(index)
    surveys: list[Survey | None] = [None] * len(names)
    # The most plots come first, so that the others warn only of what is their own.
    for rank, group in enumerate(sorted(groups.values(), key=lambda x: -known[:, x[0]].sum())):
        plots, members = known[:, group[0]], [names[index] for index in group]
        # The one with the fewest zeros stands for the others, so that a part's does not.
        leader = min(group, key=lambda index: (values[plots, index] <= 0).sum())
        usable = points
        if len(names) > 1 and read is read_survey:
            _warn_of_nulls(points, ~plots, members)
            usable = points[plots]
        with job.log.about(members if rank else []):
            survey = read(job, names[leader], usable)
        if len(names) > 1 and survey.sample.external is not None:
            survey = replace(survey, sample=_regressed(job, survey.sample))
        surveys[leader] = survey
        for index in sorted(set(group) - {leader}):
            sample = _with_values(job, survey.sample, values[plots, index])
            variable = read_variable(job, names[index], values[plots, index])
            surveys[index] = replace(survey, sample=sample, variable=variable)
    linear = [name for name, x in zip(names, surveys) if x and not x.sample.logarithm]
    if linear and job.spec.transform == "logarithm":
        message = tr("{} [is|are] zero or negative on some plots, and [was|were] not transformed.")
        job.log.warn(message.format(named(linear)))
    return surveys


def _warn_of_nulls(points: LocatedPoints, nulls: Bools, names: Sequence[str]) -> None:
    """Warn that plots with no value were left out of the named variables."""
    if nulls.any():
        message = tr("{} [has|have] no value in {}, and [was|were] left out there.")
        points.table.log.warn(message.format(points.table.which(nulls), quoted(names)))


def _with_values(job: Job, sample: TwoPhaseSample, measured: Floats) -> TwoPhaseSample:
    """A copy of the sample with another variable's values at its plots."""
    values = sample.values.copy()
    values[sample.measured] = measured
    logarithm = takes_logarithm(job.spec, measured)
    return sample.replaced(values=values, logarithm=logarithm)


def _regressed(job: Job, sample: TwoPhaseSample) -> TwoPhaseSample:
    """A copy of the sample in which the external prediction is a variable of the regression."""
    sites = sample.sites[:]
    name = unused_name(job.spec.prediction_field, [*sites.classes, *sites.numbers])
    sites.numbers[name] = np.asarray(sample.external)
    note = tr("{} cannot predict every variable, so each has a regression on it.")
    if (note := note.format(job.label("prediction_field"))) not in job.log.notes:
        job.log.info(note)
    variables = (*sample.point_variables, name)
    return sample.replaced(sites=sites, external=None, point_variables=variables)
