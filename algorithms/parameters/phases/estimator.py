"""The choice of a two-phase estimator, its further models, and what is returned of them."""

from __future__ import annotations

from typing import Any

from ....core.errors import KrigingError
from ....core.model.model import Model
from ....core.model.settings import MODEL_NAMES, ModelSettings
from ....core.twophase.result import TwoPhaseFit
from ....core.twophase.sample import TwoPhaseSample
from ....core.twophase.settings import (
    COKRIGING,
    ESTIMATORS,
    MIXED,
    PREDICTION,
    REGRESSIONS,
    RESIDUAL,
    WITH_ERRORS,
    TwoPhaseSettings,
)
from ...compat import tr
from ...run.inputs import Inputs
from ...run.outputs import Outputs
from .. import declare
from ..model import (
    family_names,
    read_saved_models,
    read_settings,
    refuse_beside_saved_model,
    write_model,
)

METHOD = "METHOD"
REGRESSION = "REGRESSION"
PREDICTION_MODEL = "PREDICTION_MODEL"
RESIDUAL_VARIANCE = "RESIDUAL_VARIANCE"
CROSS_CORRELATION = "CROSS_CORRELATION"


def _holdable() -> dict[str, tuple[str, str]]:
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
            family_names(),
        ),
        *(declare.number(name, text, fitted, minimum=0) for name, (_, text) in _holdable().items()),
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
    labels = {name: label for name, (_, label) in _holdable().items()}
    labels.update({RESIDUAL_VARIANCE: tr("Residual variance")})
    labels.update({CROSS_CORRELATION: tr("Cross-correlation")})
    return [
        declare.returned_text(f"FITTED_{PREDICTION_MODEL}", tr("Fitted model of the predictions")),
        *(
            declare.returned_number(f"FITTED_{name}", tr("Fitted: {}").format(label))
            for name, label in labels.items()
        ),
    ]


def read_estimator(
    inputs: Inputs, sample: TwoPhaseSample
) -> tuple[TwoPhaseSettings, dict[str, Model]]:
    """The settings, and any saved models. Warns of parameters that the method does not use."""
    estimator, saved = ESTIMATORS[inputs.choice(METHOD)], read_saved_models(inputs)
    given = [PREDICTION_MODEL] * bool(inputs.choice(PREDICTION_MODEL))
    given += filter(inputs.given, _holdable())
    if PREDICTION in saved:
        refuse_beside_saved_model(inputs, given)
    held: dict[str, Any] = {
        name: inputs.optional_number(key) for key, (name, _) in _holdable().items()
    }
    try:
        prediction = ModelSettings(MODEL_NAMES[inputs.choice(PREDICTION_MODEL)], **held)
    except KrigingError as error:
        raise KrigingError(f"{inputs.label(PREDICTION_MODEL)}: {error}") from None
    settings = TwoPhaseSettings(
        estimator,
        REGRESSIONS[inputs.choice(REGRESSION)],
        read_settings(inputs),
        prediction,
        inputs.optional_number(RESIDUAL_VARIANCE),
        inputs.optional_number(CROSS_CORRELATION),
    )
    _warn_of_unused(inputs, settings, given, sample)
    inputs.log.step(tr("Applying the saved model") if saved else tr("Fitting the models"))
    return settings, saved


def write_models(outputs: Outputs, fit: TwoPhaseFit) -> None:
    """Log what was fitted, return it, and save all the models in one file."""
    outputs.log.info(*fit.describe())
    outputs.log.warn(*fit.warnings)
    write_model(outputs, fit.residual, {k: m for k, m in fit.models.items() if k != RESIDUAL})
    prediction, estimator = fit.prediction, fit.settings.estimator
    outputs.set(f"FITTED_{PREDICTION_MODEL}", prediction and prediction.family)
    for key, (name, _) in _holdable().items():
        outputs.set(f"FITTED_{key}", prediction and prediction.parameters.get(name))
    is_pooled = estimator in (MIXED, WITH_ERRORS)
    outputs.set(f"FITTED_{RESIDUAL_VARIANCE}", fit.residual_variance if is_pooled else None)
    correlation = fit.residual.model.cross_correlation
    outputs.set(f"FITTED_{CROSS_CORRELATION}", correlation if estimator == COKRIGING else None)


def _warn_of_unused(
    inputs: Inputs, settings: TwoPhaseSettings, of_predictions: list[str], sample: TwoPhaseSample
) -> None:
    estimator, names = settings.estimator, []
    if estimator == WITH_ERRORS or (sample.known_mean is None and sample.is_mapped):
        names += of_predictions
    if estimator not in (MIXED, WITH_ERRORS) and inputs.given(RESIDUAL_VARIANCE):
        names.append(RESIDUAL_VARIANCE)
    if estimator != COKRIGING and inputs.given(CROSS_CORRELATION):
        names.append(CROSS_CORRELATION)
    if inputs.choice(REGRESSION) and not sample.has_regression:
        names.append(REGRESSION)
    unused = [inputs.label(name) for name in names]
    if estimator == MIXED and settings.residual != ModelSettings(solver=settings.residual.solver):
        unused.append(tr("the residuals' variogram"))
    if unused:
        inputs.log.warn(
            tr("Not used, since {} has no need of it here: {}.").format(
                estimator, ", ".join(unused)
            )
        )
