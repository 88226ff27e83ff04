"""A tree inventory's results as the columns of its table, its blocks and its tree lists."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.trees import BASAL_AREA, STEMS
from ..columns import Column, inventory_columns, table_columns
from ..results import Results
from ..variables import VariableKind
from ..wording import tr
from .figures import SHARE
from .plot_values import species_ending
from .results import TreeResults

# Per hectare or acre. A pool with fewer trees changes no digit that anyone reads.
_NO_TREES = 1e-12


def tree_table_columns(found: TreeResults) -> list[Column]:
    """The long table of an inventory, with each row's species, class, unit and equation error."""
    results = found.with_balance
    columns, variables, levels = table_columns(results), results.variables, results.table_levels
    rows, unit = sum(map(len, levels)), results.job.spec.unit_system.diameter.name
    classes = [each.diameter_class and each.diameter_class.label(unit) for each in variables]
    shares = [np.nan if each.equation_error is None else each.equation_error for each in variables]
    errors = np.vstack([level.estimate for level in levels]) * shares
    errors = np.where([bool(each.component) for each in variables], np.abs(errors), errors)
    return [
        *columns,
        Column("species", "Species", [each.species or None for each in variables] * rows, str),
        Column("diameter_class", "Diameter class", classes * rows, str),
        Column("unit", "Unit", [each.unit for each in variables] * rows, str),
        Column("equation_error", "Standard error from the equations", errors.ravel()),
    ]


def tree_block_columns(found: TreeResults) -> list[Column]:
    """The blocks' new fields: the main variables, the species' shares, and any balance."""
    results = found.listed
    *columns, area, plots, status = inventory_columns(results, results.main_variables)
    rows = results.levels[0]
    for index, each in enumerate(results.variables):
        if each.kind is VariableKind.RATIO and each.species:
            name, label = (
                SHARE + species_ending(each.species),
                tr("Share of {} (%)").format(each.species),
            )
            columns.append(Column(name, label, rows.estimate[:, index]))
            columns.append(
                Column(f"{name}_se", f"{label}: standard error", rows.std_error[:, index])
            )
    columns += [area, plots, status]
    return columns + (list(_balance_columns(found.balance)) if found.balance else [])


def _balance_columns(balance: Results) -> Iterator[Column]:
    """The blocks' estimate and standard error of each component, for all species together."""
    rows = balance.levels[0]
    for index in balance.main_variables:
        name, unit = balance.variables[index].name, balance.variables[index].unit
        yield Column(name, f"{name} ({unit})", rows.estimate[:, index])
        yield Column(f"{name}_se", f"{name}: standard error", rows.std_error[:, index])


def tree_list_columns(results: TreeResults) -> list[Column]:
    """Each block's tree list: a row for each pool, from the thickest down."""
    if results.lists is None:
        return []
    blocks, pools, sample = results.listed.levels[0], results.lists.pools, results.sample
    units, weights = results.listed.job.spec.unit_system, results.lists.weights[: len(blocks)]
    block, pool = np.nonzero(weights > _NO_TREES)
    heights = np.full(len(pools), np.nan) if pools.height is None else pools.height
    species = np.array(sample.species.labels or [None], dtype=object)[pools.species[pool]]
    classes = np.array(sample.size_class.labels, dtype=object)[pools.size_class[pool]]
    values = {x: each for x, each in pools.amounts.items() if x not in (STEMS, BASAL_AREA)}
    return [
        Column("name", "Name", np.array(blocks.names, dtype=object)[block], str),
        Column("species", "Species", species, str),
        Column("diameter", f"Diameter ({units.diameter.name})", pools.diameter[pool]),
        Column("height", f"Height ({units.length.name})", heights[pool]),
        Column("per_area", f"Trees per {units.land.name}", weights[block, pool]),
        Column("diameter_class", "Diameter class", classes, str),
        *(Column(name, tr("{} of one tree").format(name), x[pool]) for name, x in values.items()),
    ]
