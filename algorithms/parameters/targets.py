"""Estimates at given points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Bools
from ...core.data.sites import Sites
from ...core.diagnostics.extrapolation import Span
from ...core.kriging.prediction import Prediction
from ...core.kriging.predictor import Predictor
from ...core.progress import Progress
from ...core.targets.points import Points
from ..compat import tr
from ..layers.columns.table import Table
from ..layers.points import point_places
from ..layers.vectors import write_rows
from ..run.inputs import Inputs
from ..run.outputs import Outputs
from . import declare
from .drift import Landscape
from .estimates import Reporting, status_column
from .extrapolation import extrapolated, extrapolation_warning, with_remarks

TARGETS = "TARGETS"
OUTPUT_TARGETS = "OUTPUT_TARGETS"


def target_parameters() -> list[declare.Definition]:
    points = declare.layer(
        TARGETS,
        tr("Target points"),
        tr("Places at which to predict what a new plot would measure."),
        declare.POINTS,
        optional=True,
    )
    return [*declare.advanced(points)]


def target_outputs() -> list[declare.Definition]:
    return [
        declare.vector_output(
            OUTPUT_TARGETS,
            tr("Estimates at the target points"),
            tr("The target points with an estimate, its standard error and its interval."),
            declare.POINTS,
            by_default=False,
        )
    ]


@dataclass(frozen=True, eq=False)
class TargetPoints:
    """`sites` are those of the rows that are `located`."""

    table: Table
    located: Bools
    sites: Sites
    span: Span


def read_targets(inputs: Inputs, outputs: Outputs, landscape: Landscape) -> TargetPoints | None:
    """None if there is nothing to estimate."""
    if not outputs.wanted(OUTPUT_TARGETS):
        if inputs.given(TARGETS):
            inputs.log.warn(
                tr("The target points were not used: {} is not set.").format(
                    inputs.label(OUTPUT_TARGETS)
                )
            )
        return None
    if not inputs.given(TARGETS):
        outputs.skip(OUTPUT_TARGETS, tr("this output needs target points."))
        return None
    table = Table.read(inputs, TARGETS)
    xy = point_places(table, landscape.frame)
    located = ~np.isnan(xy[:, 0])
    return TargetPoints(table, located, landscape.describe(xy[located]), landscape.span)


def write_targets(
    outputs: Outputs,
    targets: TargetPoints,
    predictor: Predictor,
    reporting: Reporting,
    progress: Progress,
) -> None:
    outputs.log.step(tr("Estimating the target points"))
    prediction = predictor.predict(Points(targets.sites), progress=progress)
    sites, span = targets.sites, targets.span
    prediction = with_remarks(prediction, span.excess(sites), span.has_no_plot(sites))
    _warn_of_targets(targets, prediction, reporting)
    columns = []
    for column in reporting.columns(prediction):
        columns.append(replace(column, values=np.full(len(targets.table), np.nan)))
        columns[-1].values[targets.located] = column.values
    found = iter(reporting.statuses(prediction, {}))
    statuses = [next(found) if here else "no estimate: no geometry" for here in targets.located]
    write_rows(
        outputs,
        OUTPUT_TARGETS,
        targets.table,
        [*columns, status_column(statuses)],
        title=tr("{}: point estimates").format(reporting.variable),
        abstract=tr("What a new plot would measure of '{}'.").format(reporting.variable),
        prefix=reporting.prefix,
        colour_by="estimate",
    )


def _warn_of_targets(targets: TargetPoints, prediction: Prediction, reporting: Reporting) -> None:
    table, located, estimate = targets.table, targets.located, prediction.estimate
    if (marked := extrapolated(prediction)).any():
        extremes = targets.span.extremes(targets.sites[marked])
        table.log.warn(extrapolation_warning(table[located].which(marked), targets.span, extremes))
    amiss = ~located
    amiss[located] = np.isnan(estimate) | ((estimate < 0) & reporting.non_negative)
    if amiss.any():
        table.log.warn(
            tr("{} have no estimate, or a negative one: see their status.").format(
                table.which(amiss)
            )
        )
