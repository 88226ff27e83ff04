"""The parameters of estimates for blocks and points, and the report."""

from __future__ import annotations

from ...job.specification import DEFAULT_CONFIDENCE
from . import declare

CONFIDENCE = "CONFIDENCE"
PREFIX = "PREFIX"
BLOCKS = "BLOCKS"
NAME_FIELD = "NAME_FIELD"
UNITS = "UNITS"
TARGETS = "TARGETS"
OUTPUT_BLOCKS = "OUTPUT_BLOCKS"
OUTPUT_TARGETS = "OUTPUT_TARGETS"
OUTPUT_REPORT = "OUTPUT_REPORT"


def confidence_parameter() -> declare.Parameter:
    """Declare the confidence of the intervals, in per cent."""
    return declare.number(
        CONFIDENCE,
        "Confidence (%)",
        "How often the interval from 'lower' to 'upper' should hold the true value.",
        default=DEFAULT_CONFIDENCE,
        maximum=100,
    )


def prefix_parameter() -> declare.Parameter:
    return declare.text(
        PREFIX,
        "Prefix of the new fields",
        "Keeps several variables apart in one layer: 'stem_' gives 'stem_estimate'.",
    )


def units_parameter() -> declare.Parameter:
    tip = "The unit of the estimates, such as m³/ha, for reports and the fields' labels."
    return declare.advanced(declare.text(UNITS, "Units", tip))[0]


def name_parameter() -> declare.Parameter:
    tip = (
        "What each block is called in tables, reports and warnings. To list the stands' fields "
        "here, choose the stand map as the blocks."
    )
    return declare.field(NAME_FIELD, "Names of the blocks", tip, BLOCKS)


def block_parameters() -> list[declare.Parameter]:
    """The dialog's parameters for the blocks: layer, grouping, names, confidence and prefix."""
    return [
        declare.polygons(
            BLOCKS,
            "Blocks to estimate (empty: the stands)",
            "Polygons that each get an estimate, such as compartments. They may overlap.",
        ),
        *declare.advanced(
            declare.field(
                "BLOCK_GROUP",
                "Group blocks by",
                "Polygons that share a value, such as an owner, are estimated as one block. "
                "To list the stands' fields here, choose the stand map as the blocks.",
                BLOCKS,
            ),
            confidence_parameter(),
            prefix_parameter(),
            name_parameter(),
        ),
    ]


def block_outputs() -> list[declare.Definition]:
    return [
        declare.vector_output(
            OUTPUT_BLOCKS,
            "Block estimates",
            "Every block with its attributes, its estimate and that estimate's error.",
            declare.POLYGONS,
        )
    ]


def target_parameters() -> list[declare.Definition]:
    points = declare.points(
        TARGETS, "Target points", "Places at which to predict what a new plot would measure."
    )
    return [*declare.advanced(points)]


def target_outputs() -> list[declare.Definition]:
    return [
        declare.vector_output(
            OUTPUT_TARGETS,
            "Estimates at the target points",
            "The target points with an estimate, its standard error and its interval.",
            declare.POINTS,
            by_default=False,
        )
    ]


def report_output() -> declare.Parameter:
    return declare.file_output(
        OUTPUT_REPORT,
        "Report",
        "One HTML page with the result in plain words, the checks and the settings.",
        "HTML files (*.html)",
    )
