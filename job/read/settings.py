"""What the specification asks of the models: settings, or saved ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from ...core import KrigingError, ModelSettings
from ...core.model import MAX_BYTES, Model, loads
from ...core.twophase import (
    COKRIGING,
    MIXED,
    PREDICTION,
    RESIDUAL,
    WITH_ERRORS,
    TwoPhaseSample,
    TwoPhaseSettings,
)
from ..job import Job
from ..terms import NUMBER_WORDS
from ..wording import tr

_OF_PREDICTIONS = (
    "prediction_model",
    "prediction_nugget",
    "prediction_partial_sill",
    "prediction_range",
)


def read_settings(job: Job) -> ModelSettings:
    """The settings of the plots' model. Warns where a held value overrules another setting."""
    spec = job.spec
    settings = ModelSettings(
        family=spec.model,
        second_family=spec.second_model if job.given("second_model") else None,
        anisotropy=spec.anisotropy,
        stand_effect=spec.stand_effect,
        unequal_variance=spec.unequal_variance,
        method=spec.fit,
        solver=spec.solver,
        drift=spec.drift_model,
        **{name: getattr(spec, name) for name in NUMBER_WORDS},
    )
    for winner, loser in _contradictions(job):
        message = tr(
            "{0} and {1} contradict each other. {0} won, and is held at {2:g}. Clear it to let the "
            "other setting count."
        )
        job.log.warn(message.format(job.label(winner), job.label(loser), getattr(spec, winner)))
    return settings


def _contradictions(job: Job) -> Iterator[tuple[str, str]]:
    """Each held value, with a setting that it overrules. `ModelSettings` refuses the rest."""
    for held, switch in (("stand_variance", "stand_effect"), ("power", "unequal_variance")):
        value, is_on = getattr(job.spec, held), getattr(job.spec, switch)
        if None not in (value, is_on) and is_on != bool(value):
            yield held, switch
    for held, idle_value, pointless in [
        ("axis_ratio", 1, ("anisotropy", "angle")),
        ("partial_sill", 0, ("range", "smoothness")),
        ("second_partial_sill", 0, ("second_range", "second_smoothness")),
    ]:
        if getattr(job.spec, held) == idle_value:
            yield from ((held, name) for name in job.given(*pointless))


def _refuse_beside_saved_model(job: Job, names: Sequence[str]) -> None:
    """Raise an error if these settings were given together with a saved model."""
    if names:
        message = tr("A saved model is used as it is. Unset either {} or {}.")
        raise KrigingError(message.format(job.label("variogram"), job.label(*names)))


def read_saved_models(job: Job) -> dict[str, Model]:
    """The saved models by their role; none if no file is given."""
    if not job.spec.variogram:
        return {}
    choices = "model", "second_model", "stand_effect", "unequal_variance", "fit"
    _refuse_beside_saved_model(job, job.given(*choices, *NUMBER_WORDS, "anisotropy"))
    path = Path(job.spec.variogram)
    if not path.is_file():
        raise KrigingError(tr("The model file '{}' does not exist.").format(path))
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        return loads(data)
    except KrigingError as error:
        raise KrigingError(f"'{path}': {error}") from None


def read_saved_model(job: Job) -> Model | None:
    """The saved model of the plots, for an estimator of one phase; None if none is given."""
    models = read_saved_models(job)
    if len(models) > 1:
        message = tr(
            "{} is from two phases, and only its plots' variogram was used. If that is of what "
            "a prediction leaves, the errors here are too small: let the model be fitted."
        )
        job.log.warn(message.format(job.label("variogram")))
    return models.get(RESIDUAL)


def read_estimator(job: Job, sample: TwoPhaseSample) -> tuple[TwoPhaseSettings, dict[str, Model]]:
    """The settings of a two-phase estimator, and any saved models. Warns of unused settings."""
    spec, saved = job.spec, read_saved_models(job)
    if PREDICTION in saved:
        _refuse_beside_saved_model(job, job.given(*_OF_PREDICTIONS))
    try:
        prediction = ModelSettings(*(getattr(spec, name) for name in _OF_PREDICTIONS))
    except KrigingError as error:
        raise KrigingError(f"{job.label('prediction_model')}: {error}") from None
    held = spec.residual_variance, spec.cross_correlation
    settings = TwoPhaseSettings(spec.method, spec.regression, read_settings(job), prediction, *held)
    _warn_of_unused(job, settings, sample)
    return settings, saved


def _warn_of_unused(job: Job, settings: TwoPhaseSettings, sample: TwoPhaseSample) -> None:
    """Warn of settings that were given but that the chosen estimator ignores."""
    estimator, names = settings.estimator, []
    if estimator == WITH_ERRORS or (sample.known_mean is None and sample.is_mapped):
        names += job.given(*_OF_PREDICTIONS)
    if estimator not in (MIXED, WITH_ERRORS):
        names += job.given("residual_variance")
    if estimator != COKRIGING:
        names += job.given("cross_correlation")
    if not sample.has_regression:
        names += job.given("regression")
    unused = [job.label(name) for name in names]
    plain = ModelSettings(solver=settings.residual.solver, drift=settings.residual.drift)
    if estimator == MIXED and settings.residual != plain:
        unused.append("the residuals' variogram")
    if unused:
        message = tr("Not used, since {} has no need of it here: {}.")
        job.log.warn(message.format(estimator, ", ".join(unused)))
