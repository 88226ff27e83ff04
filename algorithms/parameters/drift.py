"""The drift's parameters: the stand map, rasters, the plots' own metrics and a trend."""

from __future__ import annotations

from ...job.wording import tr
from . import declare
from .plots import INPUT

STANDS = "STANDS"
STAND_FIELDS = "STAND_FIELDS"
STAND_NUMERIC_FIELDS = "STAND_NUMERIC_FIELDS"
COVARIATES = "COVARIATES"
TREND = "TREND"
CLASS_RASTERS = "CLASS_RASTERS"
COVARIATE_FIELDS = "COVARIATE_FIELDS"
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
        optional=True,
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
        ),
        declare.rasters(
            COVARIATES,
            tr("Covariate rasters"),
            tr(
                "Rasters of amounts, such as a canopy model or lidar metrics. Give all that you "
                "have: the learned drift takes every band, and the fixed one the first. Fine "
                "pixels are averaged over each plot's area."
            ),
        ),
        *declare.advanced(
            declare.choice(
                TREND,
                tr("Trend in the coordinates"),
                tr("A gradual change across the whole area."),
                [tr("None"), tr("Linear"), tr("Quadratic")],
            ),
            declare.rasters(
                CLASS_RASTERS,
                tr("Class rasters"),
                tr("Rasters whose values are codes and not amounts, such as land cover."),
            ),
            declare.field(
                COVARIATE_FIELDS,
                tr("Covariate fields"),
                tr(
                    "Numeric fields of the plots, such as lidar metrics clipped to each plot. "
                    "Target points need the same fields. Maps and blocks take each from the "
                    "covariate band, or else the stand field, of the same name."
                ),
                INPUT,
                optional=True,
                several=True,
            ),
            declare.hidden(drift_model) if fixed else drift_model,
        ),
    ]
