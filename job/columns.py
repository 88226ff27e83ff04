"""The results as the new columns of layers and tables. Their names are kept for good."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, cast

import numpy as np

from ..core.status import Status
from ..core.twophase import PREDICTION, RESIDUAL
from .estimates import Estimates, LevelEstimates
from .layers.blocks import BlockMap
from .log import Log
from .results import Results
from .specification import Estimator
from .status import status_reasons, status_text
from .tables.names import unused_name
from .variables import VariableKind
from .wording import tr


@dataclass(frozen=True, eq=False)
class Column:
    """A new field of the `kind` float, int or str. NaN and None are written as NULL.

    `limits` are those of the legend's classes, where they should not follow the values.
    """

    name: str
    alias: str
    values: Any
    kind: type = float
    limits: tuple[float, ...] = ()


def table_columns(results: Results) -> list[Column]:
    """The long table: level by level, and within each row of a level variable by variable."""
    levels, variables = results.table_levels, [variable.name for variable in results.variables]
    rows = [(level.level, name or None) for level in levels for name in level.names]
    titles, names = np.repeat(np.array(rows, dtype=object), len(variables), axis=0).T
    return [
        Column("level", "Level", titles, str),
        Column("name", "Name", names, str),
        Column("variable", "Variable", variables * len(rows), str),
        *estimate_columns(levels, results.confidence),
        *_area_columns(results, levels),
    ]


def block_columns(results: Results) -> list[Column]:
    """The fields that the blocks gain: a set for each variable of an inventory, else one set."""
    if results.job.spec.estimator is Estimator.INVENTORY:
        return inventory_columns(results, range(len(results.variables)))
    rows = results.levels[:1]
    columns = estimate_columns(rows, results.confidence, results.variables[0].unit)
    columns += _area_columns(results, rows)
    if results.job.spec.estimator is Estimator.DOUBLE_KRIGING:
        unknown, variances = np.full(len(rows[0]), np.nan), results.predictions[0].components
        for name, alias, role in [
            ("se_phase1", "Error from the first phase", PREDICTION),
            ("se_resid", "Error from the residuals", RESIDUAL),
        ]:
            columns.append(
                Column(name, alias, np.sqrt(variances.get(role, unknown)[: len(unknown)]))
            )
    return columns


def point_columns(estimates: Estimates, confidence: float, unit: str = "") -> list[Column]:
    """The fields that points gain: `estimate`, `std_error`, `lower`, `upper` and `status`."""
    statuses = [status_text(int(flags)) for flags in estimates.flags[:, 0]]
    return [*estimate_columns([estimates], confidence, unit), _status_column(statuses)]


def estimate_columns(rows: Sequence[Estimates], confidence: float, unit: str = "") -> list[Column]:
    """`estimate`, `std_error`, `lower` and `upper`, with the given `rows` below each other."""
    percent, unit = f"{100 * confidence:g}", f" ({unit})" if unit else ""
    return [
        _stacked(rows, "estimate", "Estimate" + unit),
        _stacked(rows, "std_error", "Standard error" + unit),
        _stacked(rows, "lower", tr("Lower bound ({}%)").format(percent)),
        _stacked(rows, "upper", tr("Upper bound ({}%)").format(percent)),
    ]


def warn_of_renamed(
    log: Log, wanted: Iterable[str], names: Iterable[str], remedy: str = ""
) -> None:
    """Warn of the new fields whose final `names` are not the `wanted` ones."""
    if renamed := [f"'{old}' \u2192 '{new}'" for old, new in zip(wanted, names) if old != new]:
        message = tr("New fields were renamed, as their names are taken or too long: {}. {}")
        log.warn(message.format(", ".join(renamed), remedy or "A prefix keeps them apart."))


def _area_columns(results: Results, levels: Sequence[LevelEstimates]) -> list[Column]:
    """The columns that only blocks have: area, total, plot count and status."""
    columns = [_stacked(levels, "area_ha", "Area estimated (ha)")]
    if results.variables[0].kind is not VariableKind.RATIO:
        columns.append(_stacked(levels, "total", "Total"))
        columns.append(_stacked(levels, "total_se", "Standard error of the total"))
    columns.append(_stacked(levels, "n_plots", "Plots inside", int))
    return [*columns, _stacked(levels, "status", "Status", str)]


def _stacked(rows: Sequence[Estimates], name: str, alias: str, kind: type = float) -> Column:
    return Column(name, alias, np.concatenate([getattr(x, name) for x in rows]).ravel(), kind)


def _status_column(statuses: Sequence[str]) -> Column:
    return Column("status", "Status", statuses, str)


def inventory_columns(results: Results, shown: Sequence[int]) -> list[Column]:
    """The new fields of an inventory's blocks: each `shown` variable's estimate and errors."""
    rows, columns = results.levels[0], []
    arrays = [
        ("", "{}", rows.estimate),
        ("_se", tr("{}: standard error"), rows.std_error),
        ("_lower", tr("{}: lower bound"), rows.lower),
        ("_upper", tr("{}: upper bound"), rows.upper),
        ("_total", tr("{}: total"), rows.total),
    ]
    names = [variable.name for variable in results.variables]
    taken = [name + ending for name in names for ending, _, _ in arrays]
    for index, (ending, alias, values) in product(shown, arrays):
        if ending == "_total" and index in rows.without_total:
            continue
        variable = results.variables[index]
        name, label = variable.name + ending, alias.format(variable.name)
        if variable.unit and not ending:
            label += f" ({variable.unit})"
        if ending and name.casefold() in map(str.casefold, names):
            taken.append(unused_name(name, taken))
            message = tr("'{}' is the name of a variable, so the field for '{}' is '{}'.")
            results.job.log.warn(message.format(name, label, results.job.spec.prefix + taken[-1]))
            name = taken[-1]
        columns.append(Column(name, label, values[:, index]))
    inside = cast(BlockMap, results.targets.blocks).polygons.members(results.fieldwork.plot_xy)
    return [
        *columns,
        Column("area_ha", "Area estimated (ha)", rows.area_ha.max(axis=1)),
        Column("n_plots", "Plots inside", list(map(len, inside)), int),
        _status_column(_joint_statuses(results)),
    ]


def _joint_statuses(results: Results) -> list[str]:
    """The main variables' reasons. One that not all of them give names those that do."""
    main, rows, statuses = results.main_variables, results.levels[0], []
    estimated = {x for x in main if (rows.flags[:, x] != Status.NOT_FITTED).any()}
    for flags, coverage in zip(rows.flags.tolist(), rows.coverage.tolist()):
        reasons: dict[str, list[int]] = {}
        for kinds in (int(Status.EXTRAPOLATED), ~int(Status.EXTRAPOLATED)):
            for index in main:
                for reason in status_reasons(flags[index] & kinds, coverage[index]):
                    reasons.setdefault(reason, []).append(index)
        words = [
            reason
            if estimated <= set(indices)
            else f"{reason} ({', '.join(results.variables[index].name for index in indices)})"
            for reason, indices in reasons.items()
        ]
        statuses.append("; ".join(words) or status_text(Status.OK))
    return statuses
