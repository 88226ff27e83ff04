"""Estimates for blocks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.diagnostics.extrapolation import blocks_excess
from ...core.kriging.prediction import Prediction
from ...core.kriging.predictor import Predictor
from ...core.progress import SILENT, Progress
from ...core.targets.blocks import Blocks
from ..compat import tr
from ..layers.blocks import BlockMap, overlay_blocks, stands_as_blocks
from ..layers.columns.table import Table
from ..layers.vectors import Column, write_rows
from ..run.inputs import Inputs
from ..run.outputs import Outputs
from . import declare
from .drift import STANDS, Landscape
from .estimates import Reporting, confidence_parameter, prefix_parameter, status_column
from .extrapolation import extrapolated, extrapolation_warning, with_remarks
from .model import MODEL, STAND_EFFECT, VARIOGRAM

BLOCKS = "BLOCKS"
BLOCK_GROUP = "BLOCK_GROUP"
OUTPUT_BLOCKS = "OUTPUT_BLOCKS"
# A block that is covered to this share lacks only slivers; `area_ha` still shows them.
WHOLE = 0.9995


def block_parameters() -> list[declare.Definition]:
    return [
        declare.layer(
            BLOCKS,
            tr("Blocks to estimate (empty: the stands)"),
            tr("Polygons that each get an estimate, such as compartments. They may overlap."),
            declare.POLYGONS,
            optional=True,
        ),
        *declare.advanced(
            declare.field(
                BLOCK_GROUP,
                tr("Group blocks by"),
                tr(
                    "Polygons that share a value, such as an owner, are estimated as one block. "
                    "To list the stands' fields here, choose the stand map as the blocks."
                ),
                BLOCKS,
                optional=True,
            ),
            confidence_parameter(),
            prefix_parameter(),
        ),
    ]


def block_outputs() -> list[declare.Definition]:
    return [
        declare.vector_output(
            OUTPUT_BLOCKS,
            tr("Block estimates"),
            tr("Every block with its attributes, its estimate and that estimate's error."),
            declare.POLYGONS,
        )
    ]


def read_blocks(
    inputs: Inputs, landscape: Landscape, progress: Progress = SILENT
) -> BlockMap | None:
    """`BLOCKS`, else the stands, else None."""
    group_field = inputs.text(BLOCK_GROUP)
    if inputs.given(BLOCKS):
        table = Table.read(inputs, BLOCKS)
        return overlay_blocks(table, group_field, landscape.frame, landscape.stands, progress)
    return stands_as_blocks(landscape.stands, group_field) if landscape.stands else None


def read_wanted_blocks(
    inputs: Inputs, outputs: Outputs, landscape: Landscape, progress: Progress = SILENT
) -> BlockMap | None:
    """The blocks, if `OUTPUT_BLOCKS` is asked for and there are any."""
    if not outputs.wanted(OUTPUT_BLOCKS):
        return None
    blocks = read_blocks(inputs, landscape, progress)
    if blocks is None:
        outputs.skip(OUTPUT_BLOCKS, tr("this output needs blocks or a stand map."))
    elif hint := stand_map_hint(inputs, blocks):
        inputs.log.info(hint)
    return blocks


def stand_map_hint(inputs: Inputs, blocks: BlockMap) -> str:
    """For blocks that would have a stand effect, were they the stand map; else empty."""
    settled = inputs.given(VARIOGRAM) or inputs.choice(MODEL) or inputs.choice(STAND_EFFECT)
    if inputs.given(STANDS) or not inputs.has(STAND_EFFECT) or settled or len(blocks) < 2:
        return ""
    return tr(
        "If the blocks are stands or management units, give them as {} too. Each then gets a "
        "level of its own from its plots; without that, estimates are smoothed across borders."
    ).format(inputs.label(STANDS))


def predict_blocks(
    blocks: BlockMap, landscape: Landscape, predictor: Predictor, progress: Progress
) -> Prediction:
    blocks.table.log.step(tr("Estimating the blocks"))
    share = 0.8 if landscape.span.is_limited else 1.0
    targets = Blocks(blocks.pieces, landscape.ground)
    prediction = predictor.predict(targets, progress=progress.part(0, share))
    return mark_blocks(blocks, landscape, prediction, progress.part(share, 1))


def mark_blocks(
    blocks: BlockMap,
    landscape: Landscape,
    prediction: Prediction,
    progress: Progress,
    members: Sequence[Ints] | None = None,
) -> Prediction:
    """With remarks on the blocks that the plots do not carry, and a warning.

    `members` are each block's first-phase points, where its estimate rests on those alone.
    """
    span, without_plot = landscape.span, landscape.stands_without_plot
    no_plot = np.array([any(without_plot[p.stand] for p in each) for each in blocks.pieces], bool)
    if span.points is not None and (lacking := span.has_no_plot(span.points)).any():
        no_plot |= blocks.counts(span.points.xy[lacking]) > 0
    if span.points is None or members is None:
        excess, extremes = blocks_excess(span, Blocks(blocks.pieces, landscape.ground), progress)
    else:
        sums = [span.points_excess[rows].sum(axis=0) / max(len(rows), 1) for rows in members]
        excess, extremes = np.array(sums), span.extremes(span.points)
    prediction = with_remarks(prediction, excess, no_plot)
    if (marked := extrapolated(prediction)).any():
        blocks.table.log.warn(extrapolation_warning(blocks.table.which(marked), span, extremes))
    return prediction


def block_columns(
    blocks: BlockMap,
    prediction: Prediction,
    reporting: Reporting,
    plot_xy: Floats,
    *,
    totals: bool = True,
) -> list[Column]:
    """The standard fields of a block estimate. Warns of blocks that have none, or a partial one."""
    covered = blocks.areas if prediction.area is None else prediction.area
    covered = np.where(np.isnan(prediction.estimate), 0, covered)
    hectares = covered / 1e4
    statuses = reporting.statuses(prediction, _coverage_faults(blocks, covered))
    _warn_of_blocks(blocks, prediction, covered, reporting)
    sums = [
        Column("total", tr("Total"), prediction.estimate * hectares),
        Column("total_se", tr("Standard error of the total"), prediction.std_error * hectares),
    ]
    return [
        *reporting.columns(prediction),
        Column("area_ha", tr("Area estimated (ha)"), hectares),
        *(sums if totals else []),
        Column("n_plots", tr("Plots inside"), blocks.counts(plot_xy), int),
        status_column(statuses),
    ]


def write_blocks(
    outputs: Outputs,
    blocks: BlockMap,
    columns: Sequence[Column],
    reporting: Reporting,
    *,
    colour_by: str = "estimate",
) -> None:
    shown = next(column.alias for column in columns if column.name == colour_by)
    write_rows(
        outputs,
        OUTPUT_BLOCKS,
        blocks.table,
        columns,
        title=tr("{}: block estimates").format(reporting.variable)
        + ("" if colour_by == "estimate" else f" ({shown})"),
        abstract=tr("The estimated mean of '{}' over each block, with its error.").format(
            reporting.variable
        ),
        prefix=reporting.prefix,
        colour_by=colour_by,
    )


def _coverage_faults(blocks: BlockMap, covered: Floats) -> dict[int, str]:
    faults = {}
    for row, (part, own, drawn) in enumerate(zip(covered, blocks.areas, blocks.drawn_areas)):
        if own == 0:
            faults[row] = "no estimate: " + ("covered by other stands" if drawn else "no area")
        elif 0 < part < WHOLE * drawn:
            percent = math.floor(1000 * part / drawn + 0.5) / 10
            cause = "drift unknown or class without plots"
            if part >= WHOLE * own:
                cause = "overlap with other stands"
            faults[row] = f"partial: {percent:g}% of the area ({cause})"
    return faults


def _warn_of_blocks(
    blocks: BlockMap, prediction: Prediction, covered: Floats, reporting: Reporting
) -> None:
    table, missing = blocks.table, np.isnan(prediction.estimate)
    partial = ~missing & (covered < WHOLE * blocks.areas)
    if missing.any():
        table.log.warn(
            tr("{}, with {:.4g} ha, have no estimate. Their status says why.").format(
                table.which(missing), blocks.areas[missing].sum() / 1e4
            )
        )
    if partial.any():
        table.log.warn(
            tr(
                "{} are estimated in part. Their totals leave out {:.4g} ha that lie outside the "
                "stands, in a class with no plot, or where a covariate has no data."
            ).format(table.which(partial), (blocks.areas - covered)[partial].sum() / 1e4)
        )
    if reporting.non_negative and (prediction.estimate < 0).any():
        table.log.warn(
            tr("{} have a negative estimate, which was kept as it is.").format(
                table.which(prediction.estimate < 0)
            )
        )
