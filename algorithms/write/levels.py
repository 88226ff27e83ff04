"""An inventory's estimates laid out by level, with their intervals, plot counts and statuses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Ints
from ...core.inventory import HELD, NOT_FITTED, InventoryFit, InventoryResults, LevelEstimates
from ...core.kriging import Prediction
from ..compat import tr
from ..layers.blocks import BlockMap
from ..log import quoted
from ..read.levels import LevelRows
from ..read.variables import Variables
from .estimates import coverage_faults, statuses_of, warn_of_blocks


def tabulate(
    variables: Variables,
    fit: InventoryFit,
    blocks: BlockMap,
    levels: Sequence[LevelRows],
    predictions: Sequence[Prediction],
) -> InventoryResults:
    """From each variable's `predictions` for the rows of all `levels`. Warns of what they lack."""
    areas = np.concatenate([level.areas for level in levels])
    drawn, numbers, statuses = np.append(blocks.drawn_areas, areas[len(blocks) :]), [], []
    for variable, survey, prediction in zip(fit.variables, variables.surveys, predictions):
        reporting, covered = (survey or variables.widest).reporting, np.asarray(prediction.area)
        bounds = prediction.interval(reporting.confidence, non_negative=reporting.non_negative)
        numbers.append((prediction.estimate, prediction.std_error, *bounds, covered / 1e4))
        if variable.status == NOT_FITTED:
            statuses.append([NOT_FITTED] * len(areas))
            continue
        statuses.append(statuses_of(prediction, reporting, coverage_faults(covered, areas, drawn)))
    _warn_of_coverage(fit, blocks, predictions)
    _warn_of_negatives(variables, blocks, predictions)
    counts = _plot_counts(variables, blocks, levels)
    columns = [*np.moveaxis(np.array(numbers), 0, -1), counts, np.array(statuses, dtype=object).T]
    starts, tables = np.cumsum([len(level.names) for level in levels])[:-1], []
    for level, *arrays in zip(levels, *(np.split(column, starts) for column in columns)):
        members, words = [unit.members for unit in level.units], arrays.pop().tolist()
        tables.append(LevelEstimates(level.title, level.names, members, *(*arrays, words)))
    confidence, overlapping = reporting.confidence, levels[-1].units[0].union is not None
    return InventoryResults(
        fit.variables, fit.partitions, tables[0], tables[1:-1], tables[-1], confidence, overlapping
    )


def _warn_of_coverage(
    fit: InventoryFit, blocks: BlockMap, predictions: Sequence[Prediction]
) -> None:
    """Of blocks that are estimated in part or not at all. Names the variables, if they differ."""
    groups: dict[bytes, list[int]] = {}
    covered = np.array([np.asarray(each.area)[: len(blocks)] for each in predictions])
    for index, variable in enumerate(fit.variables):
        if variable.status != NOT_FITTED:
            groups.setdefault(covered[index].round().tobytes(), []).append(index)
    for group in groups.values():
        with blocks.table.log.about([fit.variables[i].name for i in group if len(groups) > 1]):
            warn_of_blocks(blocks, predictions[group[0]].estimate[: len(blocks)], covered[group[0]])


def _warn_of_negatives(
    variables: Variables, blocks: BlockMap, predictions: Sequence[Prediction]
) -> None:
    """One warning for all the variables that were kept below 0, and one for those held at 0."""
    kept, held = {}, {}
    for name, survey, prediction in zip(variables.names, variables.surveys, predictions):
        if survey and survey.reporting.non_negative:
            kept[name] = prediction.estimate[: len(blocks)] < 0
        held[name] = np.array([HELD in prediction.remarks.get(i, "") for i in range(len(blocks))])
    for rows, outcome in [
        (kept, tr("It was kept as it is.")),
        (held, tr("It was held at 0, since its parts cannot be less; that raises the totals.")),
    ]:
        if names := [name for name in rows if rows[name].any()]:
            subject = blocks.table.which(np.any(list(rows.values()), axis=0))
            fault = tr("{} [has|have] a negative estimate of {}.").format(subject, quoted(names))
            blocks.table.log.warn(f"{fault} {outcome}")


def _plot_counts(variables: Variables, blocks: BlockMap, levels: Sequence[LevelRows]) -> Ints:
    """(rows, variables). A plot in two blocks of a unit counts once."""
    inside, known = (
        blocks.polygons.members(variables.points.sites.xy),
        np.isfinite(variables.values),
    )
    units = (unit for level in levels for unit in level.units)
    plots = (np.unique(np.concatenate([inside[block] for block in unit.members])) for unit in units)
    return np.array([known[rows].sum(axis=0) for rows in plots])
