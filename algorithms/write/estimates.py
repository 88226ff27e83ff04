"""Estimates as the fields of points and blocks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...core.arrays import Floats, indices_of
from ...core.inventory import TOO_RARE
from ...core.kriging import Prediction
from ..compat import tr
from ..compute.estimates import Result
from ..layers.blocks import BlockMap
from ..parameters.estimates import OUTPUT_BLOCKS, OUTPUT_TARGETS
from ..read.survey import Reporting, Survey
from ..read.targets import TargetPoints, WantedTargets
from ..run.loading import LayerLook
from ..run.run import Run
from ..screening.extrapolation import EXTRAPOLATED, NO_PLOT
from .maps import write_maps
from .vectors import Column, write_rows

# A block that is covered to this share lacks only slivers; `area_ha` still shows them.
WHOLE = 0.9995
# Statuses are data that users filter on, so they are not translated.
OK = "ok"
RARE = "rough: found on few plots"
NO_DRIFT = "no estimate: drift unknown or class without plots"


def write_result(run: Run, wanted: WantedTargets, result: Result, *extra: Column) -> None:
    """All outputs of one variable. The blocks get the `extra` columns too."""
    if wanted.points and result.points:
        _write_points(run, wanted.points, result.points, result.survey.reporting)
    if wanted.blocks and result.blocks:
        columns = [*block_columns(wanted.blocks, result.survey, result.blocks), *extra]
        write_blocks(run, wanted.blocks, columns, result.survey.reporting)
    if wanted.area:
        write_maps(run, wanted.area, [result])


def estimate_columns(prediction: Prediction, reporting: Reporting) -> list[Column]:
    """`estimate`, `std_error`, `lower` and `upper`."""
    lower, upper = prediction.interval(reporting.confidence, non_negative=reporting.non_negative)
    percent = f"{100 * reporting.confidence:g}"
    unit = f" ({reporting.unit})" * bool(reporting.unit)
    return [
        Column("estimate", tr("Estimate") + unit, prediction.estimate),
        Column("std_error", tr("Standard error") + unit, prediction.std_error),
        Column("lower", tr("Lower bound ({}%)").format(percent), lower),
        Column("upper", tr("Upper bound ({}%)").format(percent), upper),
    ]


def statuses_of(
    prediction: Prediction, reporting: Reporting, faults: Mapping[int, str]
) -> list[str]:
    """A few words for each row. `faults` are what the caller knows to be amiss, by row."""
    statuses = []
    for row, estimate in enumerate(prediction.estimate.tolist()):
        remarks = prediction.remarks.get(row, "").split("; ")
        words = [text for text in (faults.get(row), *remarks) if text]
        words.sort(key=lambda text: not text.startswith(EXTRAPOLATED))
        if np.isnan(estimate):
            reason = next((text for text in words if text != NO_PLOT), NO_DRIFT)
            words = [reason, *[NO_PLOT] * (NO_PLOT in words)]
        elif estimate < 0 and reporting.non_negative:
            words.append("negative estimate")
        if reporting.is_rare and TOO_RARE not in words and not np.isnan(estimate):
            words.append(RARE)
        statuses.append("; ".join(words) or OK)
    return statuses


def status_column(statuses: Sequence[str]) -> Column:
    return Column("status", tr("Status"), statuses, str)


def block_columns(blocks: BlockMap, survey: Survey, prediction: Prediction) -> list[Column]:
    """The standard fields of a block estimate. Warns of blocks that have none, or a partial one."""
    reporting = survey.reporting
    covered = blocks.areas if prediction.area is None else prediction.area
    covered = np.where(np.isnan(prediction.estimate), 0, covered)
    hectares = covered / 1e4
    statuses = statuses_of(
        prediction, reporting, coverage_faults(covered, blocks.areas, blocks.drawn_areas)
    )
    warn_of_blocks(blocks, prediction.estimate, covered)
    if reporting.non_negative and (prediction.estimate < 0).any():
        message = tr("{} [has|have] a negative estimate, which was kept as it is.")
        blocks.table.log.warn(message.format(blocks.table.which(prediction.estimate < 0)))
    sums = [
        Column("total", tr("Total"), prediction.estimate * hectares),
        Column("total_se", tr("Standard error of the total"), prediction.std_error * hectares),
    ]
    return [
        *estimate_columns(prediction, reporting),
        Column("area_ha", tr("Area estimated (ha)"), hectares),
        *(sums if survey.denominator is None else []),
        Column("n_plots", tr("Plots inside"), blocks.counts(survey.plot_xy), int),
        status_column(statuses),
    ]


def write_blocks(
    run: Run,
    blocks: BlockMap,
    columns: Sequence[Column],
    reporting: Reporting,
    shown: str = "estimate",
) -> None:
    """`OUTPUT_BLOCKS`, coloured by the column `shown`, if it is asked for."""
    if not run.given(OUTPUT_BLOCKS):
        return
    title = tr("{}: block estimates").format(reporting.variable)
    if shown != "estimate":
        title += f" ({next(column.alias for column in columns if column.name == shown)})"
    abstract = tr("The estimated mean of '{}' over each block, with its error.")
    look = LayerLook(title, abstract.format(reporting.variable))
    write_rows(run, OUTPUT_BLOCKS, blocks.table, columns, look, colour_by=shown)


def _write_points(
    run: Run, targets: TargetPoints, prediction: Prediction, reporting: Reporting
) -> None:
    table, located = targets.table, targets.located
    prediction = Prediction.assembled(len(table), [(np.flatnonzero(located), prediction)])
    amiss = np.isnan(prediction.estimate) | ((prediction.estimate < 0) & reporting.non_negative)
    if amiss.any():
        fault = tr("{} [has|have] no estimate, or a negative one: see [its|their] status.")
        run.log.warn(fault.format(table.which(amiss)))
    faults = dict.fromkeys(indices_of(~located), "no estimate: no geometry")
    statuses = status_column(statuses_of(prediction, reporting, faults))
    look = LayerLook(
        tr("{}: point estimates").format(reporting.variable),
        tr("What a new plot would measure of '{}'.").format(reporting.variable),
    )
    columns = [*estimate_columns(prediction, reporting), statuses]
    write_rows(run, OUTPUT_TARGETS, table, columns, look, colour_by="estimate")


def coverage_faults(covered: Floats, areas: Floats, drawn_areas: Floats) -> dict[int, str]:
    """By row, why an estimate is not of the whole block. The areas are as in `BlockMap`."""
    faults = {}
    for row, (part, kept, drawn) in enumerate(zip(covered, areas, drawn_areas)):
        if kept == 0:
            faults[row] = "no estimate: " + ("covered by other stands" if drawn else "no area")
        elif 0 < part < WHOLE * drawn:
            percent = math.floor(1000 * part / drawn + 0.5) / 10
            cause = "drift unknown or class without plots"
            if part >= WHOLE * kept:
                cause = "overlap with other stands"
            faults[row] = f"partial: {percent:g}% of the area ({cause})"
    return faults


def warn_of_blocks(blocks: BlockMap, estimates: Floats, covered: Floats) -> None:
    """Of those that have no estimate, or one for less than their area."""
    table, missing = blocks.table, np.isnan(estimates)
    partial = ~missing & (covered < WHOLE * blocks.areas)
    if missing.any():
        table.log.warn(
            tr("{}, with {:.4g} ha, [has|have] no estimate. [Its|Their] status says why.").format(
                table.which(missing), blocks.areas[missing].sum() / 1e4
            )
        )
    if partial.any():
        table.log.warn(
            tr(
                "{} [is|are] estimated in part. [Its total leaves|Their totals leave] out {:.4g} "
                "ha that lie outside the stands, in a class with no plot, or where a covariate has "
                "no data."
            ).format(table.which(partial), (blocks.areas - covered)[partial].sum() / 1e4)
        )
