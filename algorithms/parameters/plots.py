"""The plots' parameters."""

from __future__ import annotations

from . import declare

INPUT = "INPUT"
FIELD = "FIELD"
PLOT_AREA = "PLOT_AREA"
ERROR_FIELD = "ERROR_FIELD"
TRANSFORM = "TRANSFORM"
NON_NEGATIVE = "NON_NEGATIVE"
DEFAULT_PLOT_AREA = 300.0


def parameters(*, optional: bool = False) -> list[declare.Definition]:
    """The dialog's parameters for the plots: their layer, the variable and how to treat it."""
    return [
        declare.points(INPUT, "Plots", "A point for each sample plot.", required=not optional),
        declare.field(
            FIELD,
            "Variable",
            "The measured value: numbers, or text that holds numbers. Per hectare for totals.",
            required=not optional,
        ),
        *declare.advanced(
            declare.number(
                PLOT_AREA,
                "Plot area (m²)",
                "Fine rasters are averaged over a disc of this size. It also sets how much of "
                "the plots' own scatter is left in a block. 0 reads one pixel, and leaves none.",
                default=DEFAULT_PLOT_AREA,
                optional=True,
            ),
            declare.field(
                ERROR_FIELD,
                "Known error variance",
                "The variance of each plot's measurement error, in the variable's units².",
            ),
            declare.choice(
                TRANSFORM,
                "Transformation",
                "The logarithm suits skewed, positive values. Results keep the field's units.",
                ["None", "Logarithm"],
            ),
            declare.choice(
                NON_NEGATIVE,
                "The variable is never negative",
                "Raises negative bounds of intervals to 0. Estimates are never changed.",
                ["If no plot is negative", "No", "Yes"],
            ),
            unit_system_parameter(),
        ),
    ]


def unit_system_parameter() -> declare.Parameter:
    return declare.choice(
        "UNIT_SYSTEM",
        "System of units",
        "US customary takes plot sizes in acres, heights in feet and limits in inches, and gives "
        "values per acre. Cell sizes, ranges and formulas stay metric.",
        ["Metric", "US customary"],
        optional=True,
    )
