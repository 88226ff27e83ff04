"""The parameters that only a whole inventory has."""

from __future__ import annotations

from . import declare
from .estimates import BLOCKS, UNITS, name_parameter

FIELDS = "FIELDS"
OUTPUT_TABLE = "OUTPUT_TABLE"


def variable_parameters() -> list[declare.Definition]:
    """The dialog's parameters for the variables of an inventory, their units and their parts."""
    return [
        declare.fields(
            FIELDS,
            "Variables",
            "The measured values, per hectare for totals. Tick each total together with all "
            "of its parts. A NULL leaves a plot out of that variable alone.",
            required=True,
        ),
        declare.text(
            UNITS,
            "Units",
            "One unit, or one for each variable, as in m³/ha;m²/ha. Parts may be left out of "
            "the list: they take their total's unit.",
        ),
        *declare.advanced(
            declare.flag(
                "ADD_UP",
                "Make parts add up",
                "Variables that sum to another on every plot get estimates that do so too.",
                default=True,
            )
        ),
    ]


def level_parameters() -> list[declare.Definition]:
    """The dialog's parameters for the blocks' names and for larger units, such as owners."""
    of_stands = "To list the stands' fields here, choose the stand map as the blocks."
    return [
        name_parameter(),
        declare.fields(
            "LEVEL_FIELDS",
            "Larger units",
            f"Fields such as compartment and owner. Each value gets its rows. {of_stands}",
            BLOCKS,
        ),
    ]


def table_output() -> declare.Parameter:
    return declare.vector_output(
        OUTPUT_TABLE,
        "Table",
        "A row for each variable in each block, each larger unit and the whole. For a "
        "spreadsheet, end its name with .xlsx, .ods or .csv.",
        declare.TABLE,
    )
