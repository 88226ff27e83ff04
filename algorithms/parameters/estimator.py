"""The choice of a two-phase estimator, its further models, and what is returned of them."""

from __future__ import annotations

from ...job.terms import FAMILY_LABELS
from ...job.wording import tr
from . import declare

METHOD = "METHOD"
REGRESSION = "REGRESSION"
PREDICTION_MODEL = "PREDICTION_MODEL"
RESIDUAL_VARIANCE = "RESIDUAL_VARIANCE"
CROSS_CORRELATION = "CROSS_CORRELATION"


def holdable_of_predictions() -> dict[str, tuple[str, str]]:
    """The field of `ModelSettings`, and the label."""
    return {
        "PREDICTION_NUGGET": ("nugget", tr("Predictions' nugget")),
        "PREDICTION_PARTIAL_SILL": ("partial_sill", tr("Predictions' partial sill")),
        "PREDICTION_RANGE": ("range", tr("Predictions' range (m)")),
    }


def estimator_parameters() -> list[declare.Definition]:
    fitted = tr("Leave it empty to fit it; a value is held.")
    parameters = declare.advanced(
        declare.choice(
            METHOD,
            tr("Method"),
            tr(
                "Double kriging suits nearly all inventories. Co-kriging also allows for "
                "residuals that follow the predictions. The other two understate their error."
            ),
            [
                tr("Double kriging"),
                tr("Mixed kriging (understates its error)"),
                tr("Kriging with errors (understates its error)"),
                tr("Co-kriging"),
            ],
        ),
        declare.choice(
            REGRESSION,
            tr("Regression"),
            tr("How double kriging fits a regression. The other methods use the second way."),
            [
                tr("Generalised least squares, with its uncertainty in the error"),
                tr("Ordinary least squares, then taken as external"),
            ],
        ),
        declare.choice(
            PREDICTION_MODEL,
            tr("Predictions' variogram model"),
            tr("The plain model is the residuals'; under kriging with errors, the variable's."),
            list(FAMILY_LABELS.values()),
        ),
        *(
            declare.number(name, text, fitted, minimum=0)
            for name, (_, text) in holdable_of_predictions().items()
        ),
        declare.number(
            RESIDUAL_VARIANCE,
            tr("Residual variance"),
            tr("For mixed kriging and kriging with errors. Empty: the residual mean square."),
            minimum=0,
        ),
        declare.number(
            CROSS_CORRELATION,
            tr("Cross-correlation"),
            f"{tr('Between predictions and residuals, for co-kriging.')} {fitted}",
            minimum=-1,
            maximum=1,
        ),
    )
    return [*parameters]


def estimator_outputs() -> list[declare.Definition]:
    labels = {name: label for name, (_, label) in holdable_of_predictions().items()}
    labels.update({RESIDUAL_VARIANCE: tr("Residual variance")})
    labels.update({CROSS_CORRELATION: tr("Cross-correlation")})
    return [
        declare.returned_text(f"FITTED_{PREDICTION_MODEL}", tr("Fitted model of the predictions")),
        *(
            declare.returned_number(f"FITTED_{name}", tr("Fitted: {}").format(label))
            for name, label in labels.items()
        ),
    ]
