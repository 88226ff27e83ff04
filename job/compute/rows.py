"""Every variable estimated for the blocks, the larger units and the target points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core import Points
from ...core.arrays import Floats, Ints, indices_of
from ...core.inventory import LargerUnit
from ...core.kriging import Prediction
from ...core.status import Status
from ..estimates import WHOLLY, Estimates, LevelEstimates
from ..job import Job
from ..layers.blocks import BlockMap
from ..read.fieldwork import Fieldwork
from ..read.landscape import Landscape
from ..read.levels import LevelRows
from ..read.survey import read_confidence
from ..read.targets import TargetPoints, WantedTargets
from ..screening.extrapolation import doubt_flags, extrapolation_warning
from ..screening.gaps import warn_of_raster_gaps
from ..status import flagged, has
from ..tables.table import Table
from ..variables import Variable
from ..wording import quoted, tr
from .blocks import BlockFindings, BlockPass
from .estimators import Fitted

# Where this share of a larger unit's area is in a class with no plot, its status says so.
_MUCH = 0.2


def estimate_levels(
    job: Job, fieldwork: Fieldwork, fitted: Fitted, blocks: BlockMap, targets: WantedTargets
) -> tuple[list[LevelEstimates], list[Prediction]]:
    """Each level's estimates, and each variable's prediction for all rows. Warns of doubts."""
    levels, surveys = targets.levels, [survey or fieldwork.widest for survey in fieldwork.surveys]
    units = [unit for level in levels[1:] for unit in level.units]
    progress = job.log.step(0.4 if targets.area else 0.8, "Estimating the blocks")
    work = BlockPass(blocks, surveys, targets.scheduler)
    predictions = fitted.estimate_units(work, units, progress)
    # Any variable's estimate will do: it only tells the blocks that have none.
    anywhere = np.fmax.reduce([prediction.estimate[: len(blocks)] for prediction in predictions])
    landscapes = dict.fromkeys(survey.landscape for survey in surveys)
    doubts = {x: _doubts(blocks, units, x, anywhere, work.findings[x.span]) for x in landscapes}
    areas = np.concatenate([level.areas for level in levels])
    drawn = np.append(blocks.drawn_areas, areas[len(blocks) :])
    covered = np.nan_to_num([np.asarray(x.area) + 0 * x.estimate for x in predictions])
    flags = [
        doubts[survey.landscape] | _coverage_flags(area, areas, drawn) | flagged(area > 0, x.status)
        for survey, area, x in zip(surveys, covered, fitted.variables)
    ]
    estimates = Estimates.of(predictions, fieldwork.variables, flags, read_confidence(job))
    is_fitted = np.array([each.status != Status.NOT_FITTED for each in fitted.variables])
    estimates.flags[:, ~is_fitted] = Status.NOT_FITTED
    coverage = covered.T / np.where(drawn > 0, drawn, 1)[:, None]
    arrays = [*vars(estimates).values(), covered.T / 1e4, coverage]
    arrays.append(_plot_counts(fieldwork, blocks, levels))
    starts, tables = np.cumsum([len(level.names) for level in levels])[:-1], []
    for level, *rows in zip(levels, *(np.split(array, starts) for array in arrays)):
        rows += [level.title, level.names, [unit.members for unit in level.units]]
        rows += [job.spec.unit_system, fieldwork.mean_fields]
        tables.append(LevelEstimates(*rows))
    _warn_of_coverage(blocks, tables[0], fieldwork.variables, indices_of(is_fitted))
    if not job.spec.for_tree_lists:
        _warn_of_negatives(blocks.table, tables[0], fieldwork.variables)
    return tables, predictions


def estimate_points(
    job: Job, fieldwork: Fieldwork, fitted: Fitted, targets: TargetPoints
) -> Estimates:
    """What a new plot would measure at each target point. Warns of doubtful ones."""
    progress = job.log.step(0.1, "Estimating the target points")
    table, sites, span = targets.table, targets.sites, fieldwork.widest.landscape.span
    kriged, rows = fitted.predictor.predict(Points(sites), True, progress), targets.located
    flags = flagged(~rows, Status.NO_GEOMETRY)
    flags[rows] = doubt_flags(kriged[0].estimate, span.excess(sites), span.rests_on_no_plot(sites))
    if (marked := has(flags, Status.EXTRAPOLATED)).any():
        extremes = span.extremes(sites[marked[rows]])
        job.log.warn(extrapolation_warning(table.which(marked), span, extremes))
    kriged = [Prediction.assembled(len(table), [(np.flatnonzero(rows), x)]) for x in kriged]
    estimates = Estimates.of(
        kriged, fieldwork.variables, [flags] * len(kriged), read_confidence(job)
    )
    amiss = np.isnan(estimates.estimate) | has(estimates.flags, Status.NEGATIVE)
    if amiss.any():
        message = tr("{} [has|have] no estimate, or a negative one: see [its|their] status.")
        job.log.warn(message.format(table.which(amiss.any(axis=1))))
    return estimates


def _doubts(
    blocks: BlockMap,
    units: Sequence[LargerUnit],
    landscape: Landscape,
    estimate: Floats,
    findings: BlockFindings,
) -> Ints:
    """Flags for the blocks, and then the units, that the plots do not support. Warns of them."""
    (excess, extremes, gaps), span, bare = findings, landscape.span, landscape.stands_without_plot
    no_plot = np.array([any(bare[piece.stand] for piece in each) for each in blocks.pieces], bool)
    no_plot |= warn_of_raster_gaps(blocks, gaps, shrinks=landscape.drift.shrinks)
    if span.points is not None and (lacking := span.has_no_plot(span.points)).any():
        no_plot |= [len(x) > 0 for x in blocks.polygons.members(span.points.xy[lacking])]
    flags = doubt_flags(estimate, excess, no_plot)
    if (marked := has(flags, Status.EXTRAPOLATED)).any():
        blocks.table.log.warn(extrapolation_warning(blocks.table.which(marked), span, extremes))
    # A unit is judged as a block is, by its mean excess: one wild stand can spoil a whole total.
    areas, columns = blocks.areas * np.isfinite(estimate), np.column_stack([excess, no_plot])
    sizes = np.array([areas[unit.members].sum() or np.nan for unit in units])
    sums = np.reshape([areas[unit.members] @ columns[unit.members] for unit in units], (-1, 4))
    means = sums / sizes[:, None]
    return np.append(flags, doubt_flags(sizes, means[:, :-1], means[:, -1] >= _MUCH))


def _coverage_flags(covered: Floats, areas: Floats, drawn: Floats) -> Ints:
    """Why an estimate is not of the whole row. The areas are as in `BlockMap`."""
    is_partial = (covered > 0) & (covered < WHOLLY * drawn)
    faults = {
        Status.NO_AREA: drawn == 0,
        Status.COVERED_BY_STANDS: areas == 0,
        Status.PARTIAL_OVERLAP: is_partial & (covered >= WHOLLY * areas),
        Status.PARTIAL_DRIFT: is_partial,
    }
    return np.select(list(faults.values()), list(map(int, faults)))


def _warn_of_coverage(
    blocks: BlockMap, rows: LevelEstimates, variables: Sequence[Variable], indices: Sequence[int]
) -> None:
    """Warn of blocks with no estimate or a partial one. Names the variables, if they differ."""
    groups: dict[bytes, list[int]] = {}
    for index in indices:
        groups.setdefault(rows.area_ha[:, index].round(4).tobytes(), []).append(index)
    none = tr("{}, with {:.4g} ha, [has|have] no estimate. [Its|Their] status says why.")
    some = tr(
        "{} [is|are] estimated in part. [Its total leaves|Their totals leave] out {:.4g} ha that "
        "lie outside the stands, in a class with no plot, or where a covariate has no data."
    )
    for group in groups.values():
        missing, flags = np.isnan(rows.estimate[:, group[0]]), rows.flags[:, group[0]]
        left_out = blocks.areas / 1e4 - rows.area_ha[:, group[0]]
        with blocks.table.log.about([variables[x].name for x in group if len(groups) > 1]):
            for message, which in ((none, missing), (some, has(flags, Status.PARTIAL_DRIFT))):
                if which.any():
                    subject = blocks.table.which(which)
                    blocks.table.log.warn(message.format(subject, left_out[which].sum()))


def _warn_of_negatives(table: Table, rows: LevelEstimates, variables: Sequence[Variable]) -> None:
    """One warning for all the variables that were kept below 0, and one for those held at 0."""
    held = "It was held at 0, since its parts cannot be less; that raises the totals."
    for flag, outcome in [(Status.NEGATIVE, "It was kept as it is."), (Status.HELD_AT_ZERO, held)]:
        if (marked := has(rows.flags, flag)).any():
            names = quoted(variables[index].name for index in np.flatnonzero(marked.any(axis=0)))
            message = tr("{} [has|have] a negative estimate of {}. {}")
            which = table.which(np.asarray(marked.any(axis=1)))
            table.log.warn(message.format(which, names, outcome))


def _plot_counts(fieldwork: Fieldwork, blocks: BlockMap, levels: Sequence[LevelRows]) -> Ints:
    """The plots in each row, (rows, variables). A plot in two blocks of a unit counts once."""
    points, units = fieldwork.points, (unit for level in levels for unit in level.units)
    used = (survey.points.table.rows if survey else () for survey in fieldwork.surveys)
    known = np.column_stack([np.isin(points.table.rows, rows) for rows in used])
    is_plot = known.any(axis=1)
    inside, known = blocks.polygons.members(points.sites.xy[is_plot]), known[is_plot]
    plots = (np.unique(np.concatenate([inside[block] for block in unit.members])) for unit in units)
    return np.array([known[rows].sum(axis=0) for rows in plots])
