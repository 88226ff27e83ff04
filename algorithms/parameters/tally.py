"""The parameters that describe a tally, the plot design, the forest's edge and the equations."""

from __future__ import annotations

from qgis.core import QgsProcessingParameterMatrix

from ...job.trees.specification import DEFAULT_FORM_FACTOR
from . import declare
from .plots import DEFAULT_PLOT_AREA, INPUT, PLOT_AREA, unit_system_parameter

TREES = "TREES"
DIAMETER_CLASSES = "DIAMETER_CLASSES"
CIRCLES = "CIRCLES"


def join_parameters(*, required: bool) -> list[declare.Parameter]:
    """The plots, the trees and the fields that link them, which may be `required`."""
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
            required=required,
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
            required=required,
        ),
    ]


def tree_parameters() -> list[declare.Parameter]:
    """The trees' fields: what was measured, and the values to sum."""
    return [
        declare.field("DIAMETER_FIELD", "Diameter", "At breast height.", TREES, usual="diameter"),
        declare.choice(
            "DIAMETER_UNIT",
            "Unit of the diameter",
            "Of the field only. The threshold, circles and classes are in cm, or in inches under "
            "US units.",
            [
                *("Centimetres", "Millimetres", "Metres", "Inches"),
                *("Girth in centimetres", "Girth in inches"),
            ],
        ),
        declare.field(
            "HEIGHT_FIELD",
            "Height",
            "In metres, or feet under US units. Trees without one get it from a height curve.",
            TREES,
        ),
        declare.fields(
            "VALUE_FIELDS",
            "Tree values to sum",
            "Such as a volume that the trees already have. Each is summed per hectare.",
            TREES,
        ),
        declare.field(
            "SPECIES_FIELD", "Species", "Every sum is also given for each species.", TREES
        ),
        declare.text(
            DIAMETER_CLASSES,
            "Diameter classes (cm)",
            "Limits such as 10;20;40. Every sum is also given for each class.",
        ),
        declare.field(
            "STATUS_FIELD",
            "Status",
            "Tells live trees from dead and cut ones. Only live trees count.",
            TREES,
        ),
        *declare.advanced(
            declare.field(
                "COUNT_FIELD",
                "Number of trees in the row",
                "For tallies by diameter class. Tree values are still those of one tree.",
                TREES,
            ),
            declare.text(
                "VALUE_UNITS",
                "Units of the tree values",
                "One, or one for each, as in m³;kg. A model can pass them on to a report.",
            ),
            unit_system_parameter(),
        ),
    ]


def row_parameters() -> list[declare.Parameter]:
    """Which rows of the tally count: by status, visit and id."""
    return declare.advanced(
        declare.text(
            "LIVE_VALUES",
            "Status of live trees",
            "One or more values, as in 1;L. If empty, words such as 'live' are recognised.",
        ),
        declare.text(
            "CUT_VALUES",
            "Status of cut trees",
            "One or more values, as in 3;C. If empty, words such as 'cut' are recognised.",
        ),
        declare.field(
            "VISIT_FIELD",
            "Visit",
            "A year or a date. Each plot's latest visit counts. If the plots have this field too, "
            "with a row for each visit, a visit without trees is 0.",
            TREES,
        ),
        declare.fields(
            "TREE_ID_FIELD",
            "Tree number",
            "One or more fields that are unique within a plot and visit. They tell repeated rows, "
            "and link two visits for growth.",
            TREES,
        ),
        declare.field(
            "SUBPLOT_FIELD",
            "Subplot",
            "A second part of the plot's name, in a field that the plots have too.",
            TREES,
        ),
    )


def design_parameters() -> list[declare.Parameter]:
    """The plot design: fixed, concentric or angle count."""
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
            "DESIGN",
            "Plot design",
            "How the trees were chosen. Each design uses one of the next three settings.",
            ["Fixed circle", "Concentric circles", "Angle count"],
        ),
        declare.number(
            PLOT_AREA,
            "Area of the fixed circle (m²)",
            "In the horizontal plane. Under US units it is in acres, unless it is left at 300.",
            default=DEFAULT_PLOT_AREA,
        ),
        circles,
        declare.number(
            "BASAL_AREA_FACTOR",
            "Basal area factor of the angle count (m²/ha)",
            "The basal area that each counted tree stands for. Under US units: ft² per acre.",
        ),
        declare.field(
            "EXPANSION_FIELD",
            "Trees per hectare that each tree stands for",
            "An expansion factor, per acre under US units. It replaces the design.",
            TREES,
        ),
        declare.number(
            "MIN_DIAMETER",
            "Diameter threshold (cm)",
            "Thinner trees are not counted. A tree of just this diameter is.",
            default=0,
        ),
        *declare.advanced(
            declare.field(
                "PLOT_AREA_FIELD",
                "Each plot's own area",
                "In m², or acres under US units. It replaces the area of the fixed circle.",
            )
        ),
    ]


def equation_parameters() -> list[declare.Parameter]:
    """The equations for volume and biomass, and the species table."""
    formula = "In d (cm), h (m) and g (m²), as in {}. It gives {}, under US units too."
    return [
        declare.choice(
            "VOLUME_EQUATION",
            "Volume equation",
            "Laasasenaho's is for Finnish pine, spruce and birch. In an inventory, heights "
            "without an equation give the form factor's volume.",
            ["None", "Form factor", "Laasasenaho", "Own formula"],
            optional=True,
        ),
        declare.choice(
            "BIOMASS_EQUATION",
            "Biomass equation",
            "Above ground; it also gives the carbon. Chave's is for the tropics, Jenkins's for "
            "North America and Forrester's for Europe.",
            ["None", "Chave", "Jenkins", "Forrester", "Own formula"],
            optional=True,
        ),
        *declare.advanced(
            declare.number(
                "FORM_FACTOR",
                "Form factor",
                "A stem's volume over that of a cylinder of its diameter and height.",
                default=DEFAULT_FORM_FACTOR,
                optional=True,
            ),
            declare.text("VOLUME_FORMULA", "Volume formula", formula.format("0.42*g*h", "m³")),
            declare.number("WOOD_DENSITY", "Wood density (g/cm³)", "For Chave's equation."),
            declare.text("BIOMASS_FORMULA", "Biomass formula", formula.format("0.1*d^2.4", "kg")),
            declare.number(
                "ROOT_RATIO",
                "Roots for each unit of biomass above ground",
                "Such as 0.24. It adds the roots to the biomass and the carbon.",
                maximum=2,
            ),
            declare.table(
                "SPECIES_TABLE",
                "Species table",
                "With the column code, and any of name, group, scientific_name, wood_density, "
                "form_factor, volume_formula and biomass_formula.",
            ),
            declare.number(
                "EQUATION_ERROR",
                "Error of the equations (%)",
                "The assumed standard error of their bias. If empty, each set has its own.",
                maximum=100,
            ),
        ),
    ]


def edge_parameters() -> list[declare.Parameter]:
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
