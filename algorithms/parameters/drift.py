"""The drift's parameters: the stand map, covariate rasters and a trend."""

from __future__ import annotations

from ..compat import tr
from . import declare

STANDS = "STANDS"
STAND_FIELDS = "STAND_FIELDS"
STAND_NUMERIC_FIELDS = "STAND_NUMERIC_FIELDS"
COVARIATES = "COVARIATES"
TREND = "TREND"
DRIFT_MODEL = "DRIFT_MODEL"


def drift_parameters(*, fixed: bool = False) -> list[declare.Definition]:
    """The dialog of an algorithm whose drift is always `fixed` does not show `DRIFT_MODEL`."""
    drift_model = declare.choice(
        DRIFT_MODEL,
        tr("Drift model"),
        tr(
            "The learned drift takes any number of classes and metrics, shrinks what the plots "
            "do not support, and follows curves. The fixed one is the textbook's linear drift."
        ),
        [tr("Learned with the automatic model, else fixed"), tr("Fixed"), tr("Learned")],
    )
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
            declare.hidden(drift_model) if fixed else drift_model,
        ),
    ]
