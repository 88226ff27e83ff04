"""What the parameters ask of the models: settings, or saved ones."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...core import KrigingError, ModelSettings
from ...core.model import DRIFTS, MAX_BYTES, METHODS, MODEL_NAMES, SOLVERS, Model, loads
from ...core.twophase import (
    COKRIGING,
    ESTIMATORS,
    MIXED,
    PREDICTION,
    REGRESSIONS,
    RESIDUAL,
    WITH_ERRORS,
    TwoPhaseSample,
    TwoPhaseSettings,
)
from ..compat import tr
from ..parameters.drift import DRIFT_MODEL
from ..parameters.estimator import (
    CROSS_CORRELATION,
    METHOD,
    PREDICTION_MODEL,
    REGRESSION,
    RESIDUAL_VARIANCE,
    holdable_of_predictions,
)
from ..parameters.model import (
    ANISOTROPY,
    FIT,
    MODEL,
    SECOND_MODEL,
    SOLVER,
    STAND_EFFECT,
    UNEQUAL_VARIANCE,
    VARIOGRAM,
    holdable,
)
from ..run.run import Run


def read_settings(run: Run) -> ModelSettings:
    second, switch = run.choice(SECOND_MODEL), (None, False, True)
    held: dict[str, Any] = {name.lower(): run.optional_number(name) for name in holdable()}
    settings = ModelSettings(
        family=MODEL_NAMES[run.choice(MODEL)],
        second_family=MODEL_NAMES[second] if second else None,
        anisotropy=run.flag(ANISOTROPY),
        stand_effect=switch[run.choice(STAND_EFFECT)],
        unequal_variance=switch[run.choice(UNEQUAL_VARIANCE)],
        method=METHODS[run.choice(FIT)],
        solver=SOLVERS[run.choice(SOLVER)],
        drift=DRIFTS[run.choice(DRIFT_MODEL)],
        **held,
    )
    _warn_of_contradictions(run, settings)
    return settings


def _warn_of_contradictions(run: Run, settings: ModelSettings) -> None:
    """A held value wins over its switch. `ModelSettings` refuses the pairs that have no winner."""
    overruled = [
        (name, switch)
        for name, switch, is_on, value in [
            ("STAND_VARIANCE", STAND_EFFECT, settings.stand_effect, settings.stand_variance),
            ("POWER", UNEQUAL_VARIANCE, settings.unequal_variance, settings.power),
        ]
        if None not in (is_on, value) and is_on != bool(value)
    ]
    if settings.axis_ratio == 1:
        overruled += [("AXIS_RATIO", ANISOTROPY)] * settings.anisotropy
        overruled += [("AXIS_RATIO", "ANGLE")] * run.given("ANGLE")
    for prefix in ("", "SECOND_"):
        if run.optional_number(f"{prefix}PARTIAL_SILL") == 0:
            shapes = filter(run.given, (f"{prefix}RANGE", f"{prefix}SMOOTHNESS"))
            overruled += [(f"{prefix}PARTIAL_SILL", name) for name in shapes]
    for winner, loser in overruled:
        run.log.warn(
            tr(
                "{0} and {1} contradict each other. {0} won, and is held at {2:g}. Clear it to "
                "let the other setting count."
            ).format(run.label(winner), run.label(loser), run.number(winner))
        )


def _refuse_beside_saved_model(run: Run, names: Sequence[str]) -> None:
    if names:
        raise KrigingError(
            tr("A saved model is used as it is. Unset either {} or {}.").format(
                run.label(VARIOGRAM), ", ".join(map(run.label, names))
            )
        )


def read_saved_models(run: Run) -> dict[str, Model]:
    """The models in `VARIOGRAM` by their role; none if no file is given."""
    if not run.given(VARIOGRAM):
        return {}
    choices = (MODEL, SECOND_MODEL, STAND_EFFECT, UNEQUAL_VARIANCE, FIT)
    also = [*filter(run.choice, choices), *filter(run.given, holdable())]
    also += [ANISOTROPY] * run.flag(ANISOTROPY)
    _refuse_beside_saved_model(run, also)
    path = Path(run.text(VARIOGRAM))
    if not path.is_file():
        raise KrigingError(tr("The model file '{}' does not exist.").format(path))
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        return loads(data)
    except KrigingError as error:
        raise KrigingError(f"'{path}': {error}") from None


def read_saved_model(run: Run) -> Model | None:
    """For an algorithm that has plots alone."""
    models = read_saved_models(run)
    if len(models) > 1:
        run.log.warn(
            tr(
                "{} is from two phases, and only its plots' variogram was used. If that is of what "
                "a prediction leaves, the errors here are too small: let the model be fitted."
            ).format(run.label(VARIOGRAM))
        )
    return models.get(RESIDUAL)


def read_estimator(run: Run, sample: TwoPhaseSample) -> tuple[TwoPhaseSettings, dict[str, Model]]:
    """The settings, and any saved models. Warns of parameters that the method does not use."""
    estimator, saved = ESTIMATORS[run.choice(METHOD)], read_saved_models(run)
    given = [PREDICTION_MODEL] * bool(run.choice(PREDICTION_MODEL))
    given += filter(run.given, holdable_of_predictions())
    if PREDICTION in saved:
        _refuse_beside_saved_model(run, given)
    held: dict[str, Any] = {
        name: run.optional_number(key) for key, (name, _) in holdable_of_predictions().items()
    }
    try:
        prediction = ModelSettings(MODEL_NAMES[run.choice(PREDICTION_MODEL)], **held)
    except KrigingError as error:
        raise KrigingError(f"{run.label(PREDICTION_MODEL)}: {error}") from None
    settings = TwoPhaseSettings(
        estimator,
        REGRESSIONS[run.choice(REGRESSION)],
        read_settings(run),
        prediction,
        run.optional_number(RESIDUAL_VARIANCE),
        run.optional_number(CROSS_CORRELATION),
    )
    _warn_of_unused(run, settings, given, sample)
    return settings, saved


def _warn_of_unused(
    run: Run, settings: TwoPhaseSettings, of_predictions: list[str], sample: TwoPhaseSample
) -> None:
    estimator, names = settings.estimator, []
    if estimator == WITH_ERRORS or (sample.known_mean is None and sample.is_mapped):
        names += of_predictions
    if estimator not in (MIXED, WITH_ERRORS) and run.given(RESIDUAL_VARIANCE):
        names.append(RESIDUAL_VARIANCE)
    if estimator != COKRIGING and run.given(CROSS_CORRELATION):
        names.append(CROSS_CORRELATION)
    if run.choice(REGRESSION) and not sample.has_regression:
        names.append(REGRESSION)
    unused = [run.label(name) for name in names]
    plain = ModelSettings(solver=settings.residual.solver, drift=settings.residual.drift)
    if estimator == MIXED and settings.residual != plain:
        unused.append(tr("the residuals' variogram"))
    if unused:
        run.log.warn(
            tr("Not used, since {} has no need of it here: {}.").format(
                estimator, ", ".join(unused)
            )
        )
