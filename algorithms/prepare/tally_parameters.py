"""The parameters that describe a tree table, the plot design and the forest's edge."""

from __future__ import annotations

import math
import re

from qgis.core import QgsProcessingParameterMatrix

from ...core import KrigingError
from ...core.sampling import AngleCount, ConcentricCircles, FixedCircle, PlotDesign
from ...job.job import Job
from ...job.read.drift_model import read_plot_area
from ...job.wording import tr
from ..compat import plain
from ..parameters import declare
from ..parameters.plots import DEFAULT_PLOT_AREA, INPUT, PLOT_AREA
from ..run.run import Run

TREES = "TREES"
VALUE_FIELDS = "VALUE_FIELDS"
VALUE_UNITS = "VALUE_UNITS"
DIAMETER_CLASSES = "DIAMETER_CLASSES"
EXPANSION_FIELD = "EXPANSION_FIELD"
DESIGN = "DESIGN"
CIRCLES = "CIRCLES"
BASAL_AREA_FACTOR = "BASAL_AREA_FACTOR"

# By the number of the option.
DESIGN_SETTINGS = (PLOT_AREA, CIRCLES, BASAL_AREA_FACTOR)


def join_parameters() -> list[declare.Definition]:
    """The dialog's parameters for the plots, the tree list and the fields that link them."""
    return [
        declare.points(
            INPUT,
            "Plots",
            "A point for each plot that was visited, with or without trees.",
            required=True,
        ),
        declare.field(
            "PLOT_ID_FIELD",
            "Plot name in the plots",
            "Each plot's number or name.",
            usual="plot",
            required=True,
        ),
        declare.table(
            TREES,
            "Trees",
            "A row for each tallied tree: a table such as a CSV file, or points.",
            required=True,
        ),
        declare.field(
            "TREE_PLOT_FIELD",
            "Plot name in the trees",
            "The plot of each tree.",
            TREES,
            usual="plot",
            required=True,
        ),
    ]


def tree_parameters() -> list[declare.Definition]:
    """The dialog's parameters for the trees' fields: diameter, species and values to sum."""
    return [
        declare.field(
            "DIAMETER_FIELD",
            "Diameter",
            "At breast height.",
            TREES,
            usual="diameter",
            required=True,
        ),
        declare.choice(
            "DIAMETER_UNIT",
            "Unit of the diameter",
            "Of the field only. The threshold and the circles are always in centimetres.",
            ["Centimetres", "Millimetres", "Metres", "Inches"],
        ),
        declare.fields(
            VALUE_FIELDS,
            "Tree values to sum",
            "Such as volume or biomass. Each gives a field of that name, per hectare.",
            TREES,
        ),
        declare.field(
            "SPECIES_FIELD",
            "Split by species",
            "Adds every result for each class of this field too, as in 'stems_beech'.",
            TREES,
        ),
        declare.text(
            DIAMETER_CLASSES,
            "Split by diameter classes (cm)",
            "Limits such as 10;20;40. Adds every result for each class, as in 'stems_d10_20'.",
        ),
        *declare.advanced(
            declare.field(
                "COUNT_FIELD",
                "Number of trees in the row",
                "For tallies by diameter class. Tree values are still those of one tree.",
                TREES,
            ),
            declare.text(
                VALUE_UNITS,
                "Units of the tree values",
                "One, or one for each, as in m³;kg. A model can pass them on to a report.",
            ),
        ),
    ]


def design_parameters() -> list[declare.Definition]:
    """The dialog's parameters for the plot design: fixed, concentric or angle count."""
    circles = QgsProcessingParameterMatrix(
        CIRCLES,
        "Concentric circles",
        numberRows=2,
        headers=["From diameter (cm)", "Area (m²)"],
        optional=True,
    )
    circles.setHelp("A row for each circle. On the command line: 12,200,36,500.")
    return [
        declare.choice(
            DESIGN,
            "Plot design",
            "How the trees were chosen. Each design uses one of the next three settings.",
            ["Fixed circle", "Concentric circles", "Angle count"],
        ),
        declare.number(
            PLOT_AREA,
            "Area of the fixed circle (m²)",
            "In the horizontal plane.",
            default=DEFAULT_PLOT_AREA,
        ),
        circles,
        declare.number(
            BASAL_AREA_FACTOR,
            "Basal area factor of the angle count (m²/ha)",
            "The basal area that each counted tree stands for.",
        ),
        declare.field(
            EXPANSION_FIELD,
            "Trees per hectare that each tree stands for",
            "An expansion factor, as national inventories give it. It replaces the design.",
            TREES,
        ),
        declare.number(
            "MIN_DIAMETER",
            "Diameter threshold (cm)",
            "Thinner trees are not counted. A tree of just this diameter is.",
            default=0,
        ),
    ]


def edge_parameters() -> list[declare.Definition]:
    """The dialog's parameters for correcting plots at the forest's edge."""
    forest = declare.polygons(
        "FOREST",
        "Forest, for the edge correction",
        "Polygons of all the area where plots could fall. The stand map will do.",
    )
    distance = declare.field(
        "DISTANCE_FIELD",
        "Distance of the tree (m)",
        "Horizontal, from the plot's centre. With the azimuth it places trees at the edge.",
        TREES,
    )
    azimuth = declare.field(
        "AZIMUTH_FIELD",
        "Azimuth of the tree",
        "From the plot's centre, clockwise from the map's north.",
        TREES,
    )
    unit = declare.choice(
        "AZIMUTH_UNIT",
        "Unit of the azimuth",
        "A full circle has 360 degrees or 400 gon.",
        ["Degrees", "Gon"],
    )
    share = declare.field(
        "SHARE_FIELD",
        "Share of the plot in the forest",
        "In place of the forest's polygons: above 0 and at most 1. Empty counts as 1.",
    )
    return [forest, *declare.advanced(distance, azimuth, unit, share)]


def read_class_limits(run: Run) -> tuple[float, ...]:
    """The rising limits of the diameter classes, in cm; none if none are given."""
    raw = run.raw(DIAMETER_CLASSES)
    text = ";".join(map(str, raw)) if isinstance(raw, list) else run.text(DIAMETER_CLASSES)
    # Between semicolons a comma is a decimal mark.
    words = re.findall(r"[^;\s]+" if ";" in text else r"[^,\s]+", text)
    try:
        limits = [float(word.replace(",", ".")) for word in words]
    except ValueError:
        limits = [math.nan]
    if not all(0 <= low < high for low, high in zip(limits, [*limits[1:], math.inf])):
        message = tr("{} must be rising diameters between semicolons, such as 10;20;40, not '{}'.")
        raise KrigingError(message.format(run.label(DIAMETER_CLASSES), text))
    return tuple(limits)


def read_design(run: Run, job: Job) -> PlotDesign | None:
    """The plot design that the dialog describes; None if the trees have expansion factors."""
    if run.given(EXPANSION_FIELD):
        if run.choice(DESIGN) or _circle_cells(run) or run.given(BASAL_AREA_FACTOR):
            message = tr("{} replaces {} and its settings. Give only one of the two.")
            raise KrigingError(message.format(run.label(EXPANSION_FIELD), run.label(DESIGN)))
        _note_unused_area(run, EXPANSION_FIELD)
        return None
    needed = DESIGN_SETTINGS[run.choice(DESIGN)]
    cells = _circle_cells(run)
    for name, given in ((CIRCLES, cells), (BASAL_AREA_FACTOR, run.given(BASAL_AREA_FACTOR))):
        if bool(given) != (name == needed):
            fault = tr("{} does not use {}.") if given else tr("{} needs {}.")
            remedy = "Change one of the two."
            raise KrigingError(f"{fault.format(run.label(DESIGN), run.label(name))} {remedy}")
    if needed == PLOT_AREA:
        return FixedCircle(read_plot_area(job))
    _note_unused_area(run, DESIGN)
    if needed == BASAL_AREA_FACTOR:
        return AngleCount(run.number(needed))
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        numbers = []
    if not numbers or len(numbers) % 2:
        message = tr("{} needs a diameter and an area for each circle, such as 12,200,36,500.")
        raise KrigingError(message.format(run.label(CIRCLES)))
    return ConcentricCircles(list(zip(numbers[::2], numbers[1::2])))


def _note_unused_area(run: Run, setting: str) -> None:
    """Say in the log that the plot area is ignored, if the user changed it."""
    if run.number(PLOT_AREA) not in (0, DEFAULT_PLOT_AREA):
        message = tr("{} does not use {}.")
        run.log.info(message.format(run.label(setting), run.label(PLOT_AREA)))


def _circle_cells(run: Run) -> list[str]:
    """The dialog leaves blank cells in rows that were not filled in."""
    matrix = run.algorithm.parameterAsMatrix(run.parameters, CIRCLES, run.context)
    cells = [str(cell).strip() for cell in map(plain, matrix) if cell is not None]
    return [cell for cell in cells if cell]


def read_value_units(run: Run) -> list[str]:
    """The unit per hectare of each of `VALUE_FIELDS`; empty where none is given."""
    units, count = run.text(VALUE_UNITS).split(";"), len(run.texts(VALUE_FIELDS))
    if len(units) not in (1, count):
        message = tr("{} has {} units for {} tree values. Give one, or one for each.")
        raise KrigingError(message.format(run.label(VALUE_UNITS), len(units), count))
    return [unit and tr("{}/ha").format(unit) for unit in map(str.strip, (units * count)[:count])]
