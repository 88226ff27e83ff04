"""The choice of a two-phase estimator, its further models, and what is returned of them."""

from __future__ import annotations

from ...job.terms import FAMILY_LABELS
from ...job.wording import tr
from . import declare

PREDICTION_MODEL = "PREDICTION_MODEL"
RESIDUAL_VARIANCE = "RESIDUAL_VARIANCE"
CROSS_CORRELATION = "CROSS_CORRELATION"


# The numbers of the predictions' model that can be held, by their names in `ModelSettings`.
OF_PREDICTIONS = {
    "nugget": "Predictions' nugget",
    "partial_sill": "Predictions' partial sill",
    "range": "Predictions' range (m)",
}


def parameters() -> list[declare.Definition]:
    """The dialog's advanced parameters that choose and tune the two-phase estimator."""
    fitted = "Leave it empty to fit it; a value is held."
    return declare.advanced(
        declare.choice(
            "METHOD",
            "Method",
            "Double kriging suits nearly all inventories. Co-kriging also allows for "
            "residuals that follow the predictions. The other two understate their error.",
            [
                "Double kriging",
                "Mixed kriging (understates its error)",
                "Kriging with errors (understates its error)",
                "Co-kriging",
            ],
        ),
        declare.choice(
            "REGRESSION",
            "Regression",
            "How double kriging fits a regression. The other methods use the second way.",
            [
                "Generalised least squares, with its uncertainty in the error",
                "Ordinary least squares, then taken as external",
            ],
        ),
        declare.choice(
            PREDICTION_MODEL,
            "Predictions' variogram model",
            "The plain model is the residuals'; under kriging with errors, the variable's.",
            list(FAMILY_LABELS.values()),
        ),
        *(
            declare.number(f"PREDICTION_{name.upper()}", label, fitted)
            for name, label in OF_PREDICTIONS.items()
        ),
        declare.number(
            RESIDUAL_VARIANCE,
            "Residual variance",
            "For mixed kriging and kriging with errors. Empty: the residual mean square.",
        ),
        declare.number(
            CROSS_CORRELATION,
            "Cross-correlation",
            f"Between predictions and residuals, for co-kriging. {fitted}",
            minimum=-1,
            maximum=1,
        ),
    )


def outputs() -> list[declare.Definition]:
    """Declare the outputs that return the fitted model of the first phase's predictions."""
    labels = {f"PREDICTION_{name.upper()}": label for name, label in OF_PREDICTIONS.items()}
    labels |= {RESIDUAL_VARIANCE: "Residual variance", CROSS_CORRELATION: "Cross-correlation"}
    return [
        declare.returned_text(f"FITTED_{PREDICTION_MODEL}", "Fitted model of the predictions"),
        *(
            declare.returned_number(f"FITTED_{name}", tr("Fitted: {}").format(label))
            for name, label in labels.items()
        ),
    ]
