"""The parameters that only a whole inventory has."""

from __future__ import annotations

from ...job.compute.maps import SURFACE_WORDS
from ...job.terms import LANGUAGES
from . import declare
from .estimates import BLOCKS, OUTPUT_REPORT, UNITS, name_parameter
from .maps import SURFACES

FIELDS = "FIELDS"
OUTPUT_TABLE = "OUTPUT_TABLE"
OUTPUT_TECHNICAL_REPORT = "OUTPUT_TECHNICAL_REPORT"
OUTPUT_WORKBOOK = "OUTPUT_WORKBOOK"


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
            declare.fields(
                "MEAN_FIELDS",
                "Variables that have no total",
                "Those of the variables that are means or shares, such as a height or an age.",
            ),
            declare.flag(
                "ADD_UP",
                "Make parts add up",
                "Variables that sum to another on every plot get estimates that do so too.",
                default=True,
            ),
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


def report_parameters() -> list[declare.Parameter]:
    """The language and the texts of the owner's report."""
    languages = [each.capitalize() for each in LANGUAGES]
    return [
        declare.choice(
            "LANGUAGE", "Language of the report", "And of the workbook.", languages, optional=True
        ),
        *declare.advanced(
            declare.text("TITLE", "Title of the report", "If empty, the project's title is used."),
            declare.text(
                "AUTHOR", "Author of the report", "Who measured the forest, or answers for it."
            ),
            declare.text(
                "NOTES",
                "Notes for the first page",
                "Such as when and why the forest was measured.",
                is_long=True,
            ),
            declare.flag(
                "STAND_SHEETS",
                "A page for each stand",
                "With where it lies, its figures, its species and its diameters.",
                optional=True,
            ),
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
    """The two reports, the workbook, and the rasters of the estimates and their errors."""
    rasters = [(name, *SURFACE_WORDS[x]) for name, x in list(SURFACES.items())[:2]]
    return [
        declare.file_output(
            OUTPUT_REPORT,
            "Owner's report",
            "Tables, maps and a verdict on the errors, to read and to print on A4.",
            "HTML files (*.html)",
        ),
        declare.file_output(
            OUTPUT_TECHNICAL_REPORT,
            "Technical report",
            "The warnings, checks, models and settings, and the command that repeats the run.",
            "HTML files (*.html)",
        ),
        declare.file_output(
            OUTPUT_WORKBOOK,
            "Workbook",
            "A sheet for each table of the owner's report, with rounded numbers.",
            "Excel workbooks (*.xlsx);;OpenDocument spreadsheets (*.ods)",
            by_default=False,
        ),
        *(
            declare.raster_output(
                name, label, f"{meaning} A band for each variable.", by_default=False
            )
            for name, label, meaning in rasters
        ),
    ]
