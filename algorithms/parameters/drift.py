"""The drift's parameters: the stand map, rasters, the plots' own metrics and a trend."""

from __future__ import annotations

from . import declare

STANDS = "STANDS"
COVARIATES = "COVARIATES"
TREND = "TREND"
CLASS_RASTERS = "CLASS_RASTERS"
DRIFT_MODEL = "DRIFT_MODEL"


def parameters(*, fixed: bool = False) -> list[declare.Parameter]:
    """The dialog of an algorithm whose drift is always `fixed` does not show `DRIFT_MODEL`."""
    drift_model = declare.choice(
        DRIFT_MODEL,
        "Drift model",
        "The learned drift takes any number of classes and metrics, shrinks what the plots "
        "do not support, and follows curves. The fixed one is the textbook's linear drift.",
        ["Learned with the automatic model, else fixed", "Fixed", "Learned"],
        optional=True,
    )
    return [
        declare.polygons(
            STANDS, "Stand map", "Polygons of the stands. Plots outside all of them are left out."
        ),
        declare.fields(
            "STAND_FIELDS",
            "Stand classes",
            "Fields that sort the stands into classes, such as development stage or mixture.",
            STANDS,
        ),
        *declare.advanced(
            declare.fields(
                "STAND_NUMERIC_FIELDS",
                "Stand numbers",
                "Fields of the stand map that the variable rises or falls with, such as age.",
                STANDS,
            ),
            declare.field(
                "STRATUM_FIELD",
                "Strata of the sample",
                "If some stands got more plots for their area than others: the field that says "
                "which. Without it, the estimates lean towards the stands with many plots.",
                STANDS,
            ),
        ),
        declare.rasters(
            COVARIATES,
            "Covariate rasters",
            "Rasters of amounts, such as a canopy model or lidar metrics. Give all that you "
            "have: the learned drift takes every band, and the fixed one the first. Fine "
            "pixels are averaged over each plot's area.",
        ),
        *declare.advanced(
            declare.choice(
                TREND,
                "Trend in the coordinates",
                "A gradual change across the whole area.",
                ["None", "Linear", "Quadratic"],
            ),
            declare.rasters(
                CLASS_RASTERS,
                "Class rasters",
                "Rasters whose values are codes and not amounts, such as land cover.",
            ),
            declare.fields(
                "COVARIATE_FIELDS",
                "Covariate fields",
                "Numeric fields of the plots, such as lidar metrics clipped to each plot. "
                "Target points need the same fields. Maps and blocks take each from the "
                "covariate band, or else the stand field, of the same name.",
            ),
            declare.hidden(drift_model) if fixed else drift_model,
        ),
    ]
