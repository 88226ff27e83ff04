"""The drift's parameters: the stand map, covariate rasters and a trend."""

from __future__ import annotations

from ..compat import tr
from . import declare

STANDS = "STANDS"
STAND_FIELDS = "STAND_FIELDS"
STAND_NUMERIC_FIELDS = "STAND_NUMERIC_FIELDS"
COVARIATES = "COVARIATES"
TREND = "TREND"


def drift_parameters() -> list[declare.Definition]:
    return [
        declare.layer(
            STANDS,
            tr("Stand map"),
            tr("Polygons of the stands. Plots outside all of them are left out."),
            declare.POLYGONS,
            optional=True,
        ),
        declare.field(
            STAND_FIELDS,
            tr("Stand classes"),
            tr("Fields that sort the stands into classes, such as development stage or mixture."),
            STANDS,
            optional=True,
            several=True,
        ),
        *declare.advanced(
            declare.field(
                STAND_NUMERIC_FIELDS,
                tr("Stand numbers"),
                tr("Fields of the stand map that the variable rises or falls with, such as age."),
                STANDS,
                optional=True,
                several=True,
            ),
            declare.rasters(
                COVARIATES,
                tr("Covariate rasters"),
                tr("Rasters that the variable rises or falls with, such as canopy height."),
            ),
            declare.choice(
                TREND,
                tr("Trend in the coordinates"),
                tr("A gradual change across the whole area."),
                [tr("None"), tr("Linear"), tr("Quadratic")],
            ),
        ),
    ]
