"""The balance of growth and loss for every row of a tree inventory's table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats, Ints
from ...core.fitting import is_rare
from ...core.kriging import Prediction
from ...core.progress import SILENT
from ...core.status import Status
from ...core.trees import BalanceRows, Component, balanced, by_species, with_skewness
from ..columns import Column
from ..compute.design import WholeSample
from ..evidence.design import warn_of_density, whole_sample
from ..evidence.plots import left_out_values
from ..pipeline import run_again
from ..results import Results
from ..variables import Variable, VariableKind
from ..wording import tr
from .figures import relisted
from .remeasured import PlotBalances

_NEVER_NEGATIVE = Component.INGROWTH, Component.MORTALITY, Component.HARVEST


def balance_variables(totals: Mapping[str, Variable], balances: PlotBalances) -> list[Variable]:
    """Each density's five components. `totals` are the densities' own variables, by name."""
    return [
        replace(
            total,
            name=f"{total.name}_{component.value}",
            unit=f"{total.unit}/yr",
            total_unit=total.total_unit and f"{total.total_unit}/yr",
            non_negative=component in _NEVER_NEGATIVE and total.non_negative,
            component=component,
            stock=total.name,
        )
        for total in map(totals.__getitem__, balances.values)
        for component in Component
    ]


def plot_columns(variables: Sequence[Variable], balances: PlotBalances) -> list[Column]:
    """The plots' fields for the components of all species together."""
    values = np.hstack([each.sum(axis=2) for each in balances.values.values()])
    return [Column(x.name, f"{x.name} ({x.unit})", each) for x, each in zip(variables, values.T)]


def estimate_balance(
    kriged: Results,
    variables: Sequence[Variable],
    balances: PlotBalances,
    plots: Ints,
    basal_areas: Floats,
) -> Results | None:
    """The components, and then their species, in the rows of the `kriged` stock.

    `plots` are the rows of the `balances` that the stock was kriged from, and `basal_areas`, (rows,
    species), are those of the tree lists. None, with a warning, if the plots allow no estimate.
    """
    values = np.concatenate([each[plots] for each in balances.values.values()], axis=1)
    try:
        with kriged.job.log.about(["growth"]):
            found = _krige(kriged, variables, values.sum(axis=2), balances.plot_area)
    except KrigingError as error:
        kriged.job.log.warn(tr("There is no estimate of growth. {}").format(error))
        return None
    units = [unit for level in kriged.targets.levels[1:] for unit in level.units]
    areas = np.nan_to_num(np.concatenate([level.area_ha[:, 0] for level in found.levels]))
    lacking = max(len(balances.species), 1) - basal_areas.shape[1]
    rows = BalanceRows(units, areas, np.pad(basal_areas, ((0, 0), (0, lacking))))
    sample, on_plots = whole_sample(kriged), values[balances.is_remeasured[plots]]
    totals: list[Prediction] = []
    parts: list[Prediction] = []
    for start in range(0, len(variables), len(Component)):
        own = slice(start, start + len(Component))
        totals += balanced(found.predictions[own], on_plots[:, own].sum(axis=2), rows)
        if balances.species:
            means = _means(sample, values[:, own])
            misses = np.array([_mean_square_miss(found, x) for x in range(own.start, own.stop)])
            parts += chain(*by_species(totals[own], on_plots[:, own], means, misses, rows))
    sources = [*range(len(variables)), *np.repeat(range(len(variables)), len(balances.species))]
    variables = [
        replace(variable, is_rare=fitted.is_rare)
        for variable, fitted in zip(variables, found.variables)
    ]
    variables += [
        replace(total, kind=VariableKind.PART, species=label, is_rare=is_rare(on_plots[:, x, code]))
        for x, total in enumerate(variables)
        for code, label in enumerate(balances.species)
    ]
    levels = relisted(found, variables, [*totals, *parts], sources)
    columns = np.hstack([values.sum(axis=2), values.reshape(len(values), -1)])[:, : len(variables)]
    plain = [with_skewness(sample.mean(each), each) for each in columns.T]
    row = sample.row(plain, columns, variables, levels[-1])
    return replace(found, variables=variables, levels=levels, design_based=row)


def _krige(stock: Results, variables: Sequence[Variable], values: Floats, area: float) -> Results:
    """Krige each variable on the plots that have `values`, for the rows of the `stock`."""
    names, plots = tuple(x.name for x in variables), stock.fieldwork.draw.points
    units = tuple(x.unit for x in variables)
    spec = replace(stock.job.spec, fields=names, units=units, supporting_fields=names)
    spec = replace(spec, plot_area=min(spec.plot_area, area / spec.unit_system.plot_area.size))
    points = replace(plots, table=plots.table.with_fields(dict(zip(names, values.T))))
    if np.isnan(values).all():
        raise KrigingError("No plot that can be used has two visits.")
    found = run_again(stock, replace(stock.job, spec=spec), points[np.isfinite(values[:, 0])])
    for name, each in zip(names, found.fitted.variables):
        if each.status == Status.NOT_FITTED:
            reason = " ".join(each.warnings)
            raise KrigingError(tr("'{}' cannot be kriged. {}").format(name, reason))
    if len(found.fieldwork.draw.points) < len(plots):
        warn_of_density(
            found, [x for x, each in enumerate(variables) if each.component is Component.GROWTH]
        )
    return found


def _means(sample: WholeSample, values: Floats) -> Floats:
    """The design-based means of `values`, (plots, components, species)."""
    means = [sample.mean(each).estimate[0] for each in values.reshape(len(values), -1).T]
    return np.where(np.isfinite(means), means, np.nanmean(values, axis=0).ravel()).reshape(
        values.shape[1:]
    )


def _mean_square_miss(results: Results, index: int) -> float:
    """How far kriging misses a variable on plots that are left out; 0 for a constant."""
    if results.fitted.variables[index].fit is None:
        return 0.0
    misses = left_out_values(results, index, SILENT) - results.fieldwork.plot_values[:, index]
    return float(np.nanmean(misses**2)) if np.isfinite(misses).any() else 0.0
