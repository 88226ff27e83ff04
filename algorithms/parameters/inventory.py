"""The parameters that only a whole inventory has."""

from __future__ import annotations

from ...job.compute.maps import SURFACE_WORDS
from . import declare
from .estimates import BLOCKS, OUTPUT_REPORT, UNITS, name_parameter
from .maps import SURFACES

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


def report_and_raster_outputs() -> list[declare.Parameter]:
    """The owner's report, and the rasters of the estimates and their errors."""
    rasters = [(name, *SURFACE_WORDS[x]) for name, x in list(SURFACES.items())[:2]]
    return [
        declare.file_output(
            OUTPUT_REPORT,
            "Owner's report",
            "Tables, maps and a verdict on the errors, to read and to print on A4.",
            "HTML files (*.html)",
        ),
        *(
            declare.raster_output(
                name, label, f"{meaning} A band for each variable.", by_default=False
            )
            for name, label, meaning in rasters
        ),
    ]
