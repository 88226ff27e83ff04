"""The plots' parameters."""

from __future__ import annotations

from ...job.wording import tr
from . import declare

INPUT = "INPUT"
FIELD = "FIELD"
PLOT_AREA = "PLOT_AREA"
ERROR_FIELD = "ERROR_FIELD"
TRANSFORM = "TRANSFORM"
NON_NEGATIVE = "NON_NEGATIVE"
DEFAULT_PLOT_AREA = 300.0


def plot_parameters(*, optional: bool = False) -> list[declare.Definition]:
    return [
        declare.layer(
            INPUT,
            tr("Plots"),
            tr("A point for each sample plot."),
            declare.POINTS,
            optional=optional,
        ),
        declare.field(
            FIELD,
            tr("Variable"),
            tr("The measured value: numbers, or text that holds numbers. Per hectare for totals."),
            INPUT,
            optional=optional,
        ),
        *declare.advanced(
            declare.number(
                PLOT_AREA,
                tr("Plot area (m²)"),
                tr(
                    "Fine rasters are averaged over a disc of this size. It also sets how much of "
                    "the plots' own scatter is left in a block. 0 reads one pixel, and leaves none."
                ),
                default=DEFAULT_PLOT_AREA,
                minimum=0,
                optional=True,
            ),
            declare.field(
                ERROR_FIELD,
                tr("Known error variance"),
                tr("The variance of each plot's measurement error, in the variable's units²."),
                INPUT,
                optional=True,
            ),
            declare.choice(
                TRANSFORM,
                tr("Transformation"),
                tr("The logarithm suits skewed, positive values. Results keep the field's units."),
                [tr("None"), tr("Logarithm")],
            ),
            declare.choice(
                NON_NEGATIVE,
                tr("The variable is never negative"),
                tr("Raises negative bounds of intervals to 0. Estimates are never changed."),
                [tr("If no plot is negative"), tr("No"), tr("Yes")],
            ),
        ),
    ]
