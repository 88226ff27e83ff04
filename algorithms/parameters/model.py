"""The model's parameters: how it is fitted or loaded, and what is returned of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...core.errors import KrigingError
from ...core.fitting.fit import Fit, adopt_model, fit_model
from ...core.model import modelfile
from ...core.model.model import Model
from ...core.model.settings import METHODS, MODEL_NAMES, SOLVERS, ModelSettings
from ...core.plots import Plots
from ...core.progress import Progress
from ...core.twophase.settings import RESIDUAL
from ..compat import tr
from ..run.inputs import Inputs
from ..run.outputs import Outputs
from . import declare
from .doubts import warn_of_bias

MODEL = "MODEL"
SECOND_MODEL = "SECOND_MODEL"
ANISOTROPY = "ANISOTROPY"
STAND_EFFECT = "STAND_EFFECT"
UNEQUAL_VARIANCE = "UNEQUAL_VARIANCE"
FIT = "FIT"
VARIOGRAM = "VARIOGRAM"
MEAN = "MEAN"
SOLVER = "SOLVER"
OUTPUT_MODEL = "OUTPUT_MODEL"


def family_names() -> list[str]:
    """The options of `MODEL`, in the order of the core's `MODEL_NAMES`."""
    return [
        tr("Automatic"),
        tr("Spherical"),
        tr("Exponential"),
        tr("Matérn"),
        tr("Gaussian"),
        tr("Circular"),
        tr("Squared spherical"),
        tr("Linear"),
        tr("Pure nugget"),
    ]


def holdable() -> dict[str, tuple[str, str]]:
    """Labels and tooltips. In lower case the names are the fields of `ModelSettings`."""
    return {
        "NUGGET": (tr("Nugget"), tr("The variance between plots at one place.")),
        "PARTIAL_SILL": (tr("Partial sill"), tr("The variance of the spatial structure.")),
        "RANGE": (tr("Range (m)"), tr("The family's distance parameter, not the effective range.")),
        "SMOOTHNESS": (tr("Smoothness"), tr("Of the Matérn family; 0.5 is the exponential.")),
        "SECOND_PARTIAL_SILL": (tr("Second partial sill"), tr("The second structure's variance.")),
        "SECOND_RANGE": (tr("Second range (m)"), tr("The second structure's range.")),
        "SECOND_SMOOTHNESS": (tr("Second smoothness"), tr("Of a second, Matérn structure.")),
        "ANGLE": (tr("Angle of the major axis"), tr("In degrees clockwise from grid north.")),
        "AXIS_RATIO": (tr("Axis ratio"), tr("The minor range over the major, up to 1.")),
        "STAND_VARIANCE": (tr("Stand variance"), tr("The variance of the stand effect.")),
        "POWER": (tr("Power"), tr("The scatter grows as this power of the mean, 0 to 2.")),
    }


def _held(*names: str) -> list[declare.Parameter]:
    limits = {"ANGLE": (-360, 360), "AXIS_RATIO": (0, 1), "POWER": (0, 2)}
    parameters = []
    for name in names:
        (label, tip), (low, high) = holdable()[name], limits.get(name, (0, None))
        tip = f"{tip} {tr('Leave it empty to fit it; a value is held.')}"
        parameters.append(declare.number(name, label, tip, minimum=low, maximum=high))
    return parameters


def model_parameters() -> list[declare.Definition]:
    return [*declare.advanced(*_structure_parameters(), *_forest_parameters(), *_fit_parameters())]


def _structure_parameters() -> list[declare.Parameter]:
    return [
        declare.choice(
            MODEL,
            tr("Variogram model"),
            tr(
                "Automatic averages over many models and gives the most reliable errors. A named "
                "family gives that textbook model, and lets you hold its parameters."
            ),
            family_names(),
        ),
        *_held("NUGGET", "PARTIAL_SILL", "RANGE", "SMOOTHNESS"),
        declare.choice(
            SECOND_MODEL,
            tr("Second structure"),
            tr("A nested structure, for variation at two scales. A pure nugget adds none."),
            [tr("None"), *family_names()[1:]],
        ),
        *_held("SECOND_PARTIAL_SILL", "SECOND_RANGE", "SECOND_SMOOTHNESS"),
        declare.flag(
            ANISOTROPY,
            tr("Anisotropy"),
            tr("Let the range depend on the direction. An angle or an axis ratio turns this on."),
        ),
        *_held("ANGLE", "AXIS_RATIO"),
    ]


def _forest_parameters() -> list[declare.Parameter]:
    switch = [tr("With the automatic model"), tr("No"), tr("Yes")]
    return [
        declare.choice(
            STAND_EFFECT,
            tr("Stand effect"),
            tr("Let each stand differ from its class by an amount of its own. Needs a stand map."),
            switch,
        ),
        *_held("STAND_VARIANCE"),
        declare.choice(
            UNEQUAL_VARIANCE,
            tr("Unequal variance"),
            tr("Let plots scatter more where the drift is high, as in dense young stands."),
            switch,
        ),
        *_held("POWER"),
    ]


def _fit_parameters() -> list[declare.Parameter]:
    return [
        declare.choice(
            FIT,
            tr("Fitting method"),
            tr("REML allows for the drift being estimated. Minimax assumes no distribution."),
            [tr("REML"), tr("Maximum likelihood"), tr("Minimax least squares")],
        ),
        declare.file(
            VARIOGRAM,
            tr("Saved model"),
            tr("A model file, used in place of fitting. Leave the model's parameters unset."),
            tr("Model files (*.json)"),
        ),
        declare.number(
            MEAN,
            tr("Known mean"),
            tr("Gives simple kriging. Under the logarithm it is the mean of the logarithms."),
        ),
        declare.choice(
            SOLVER,
            tr("Solver"),
            tr("Automatic is exact, and turns to the approximate solver for many plots."),
            [tr("Automatic"), tr("Exact"), tr("Approximate, for large data")],
        ),
    ]


def model_outputs(*, by_default: bool = False) -> list[declare.Definition]:
    return [
        declare.file_output(
            OUTPUT_MODEL,
            tr("Model file"),
            tr("The fitted model, to be given to later runs as their saved model."),
            tr("Model files (*.json)"),
            by_default=by_default,
        ),
        declare.returned_number("LOG_LIKELIHOOD", tr("Log-likelihood")),
        declare.returned_number("AIC", tr("AIC")),
        declare.returned_number("PLOTS_USED", tr("Plots used")),
        declare.returned_text("FITTED_MODEL", tr("Fitted model")),
        *(
            declare.returned_number(f"FITTED_{name}", tr("Fitted: {}").format(label))
            for name, (label, _) in holdable().items()
        ),
    ]


def read_settings(inputs: Inputs) -> ModelSettings:
    second, switch = inputs.choice(SECOND_MODEL), (None, False, True)
    held: dict[str, Any] = {name.lower(): inputs.optional_number(name) for name in holdable()}
    settings = ModelSettings(
        family=MODEL_NAMES[inputs.choice(MODEL)],
        second_family=MODEL_NAMES[second] if second else None,
        anisotropy=inputs.flag(ANISOTROPY),
        stand_effect=switch[inputs.choice(STAND_EFFECT)],
        unequal_variance=switch[inputs.choice(UNEQUAL_VARIANCE)],
        method=METHODS[inputs.choice(FIT)],
        solver=SOLVERS[inputs.choice(SOLVER)],
        **held,
    )
    _warn_of_contradictions(inputs, settings)
    return settings


def _warn_of_contradictions(inputs: Inputs, settings: ModelSettings) -> None:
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
        overruled += [("AXIS_RATIO", "ANGLE")] * inputs.given("ANGLE")
    for prefix in ("", "SECOND_"):
        if inputs.optional_number(f"{prefix}PARTIAL_SILL") == 0:
            shapes = filter(inputs.given, (f"{prefix}RANGE", f"{prefix}SMOOTHNESS"))
            overruled += [(f"{prefix}PARTIAL_SILL", name) for name in shapes]
    for winner, loser in overruled:
        inputs.log.warn(
            tr(
                "{0} and {1} contradict each other. {0} won, and is held at {2:g}. Clear it to "
                "let the other setting count."
            ).format(inputs.label(winner), inputs.label(loser), inputs.number(winner))
        )


def refuse_beside_saved_model(inputs: Inputs, names: Sequence[str]) -> None:
    if names:
        raise KrigingError(
            tr("A saved model is used as it is. Unset either {} or {}.").format(
                inputs.label(VARIOGRAM), ", ".join(map(inputs.label, names))
            )
        )


def read_saved_models(inputs: Inputs) -> dict[str, Model]:
    """The models in `VARIOGRAM` by their role; none if no file is given."""
    if not inputs.given(VARIOGRAM):
        return {}
    choices = (MODEL, SECOND_MODEL, STAND_EFFECT, UNEQUAL_VARIANCE, FIT)
    also = [*filter(inputs.choice, choices), *filter(inputs.given, holdable())]
    also += [ANISOTROPY] * inputs.flag(ANISOTROPY)
    refuse_beside_saved_model(inputs, also)
    path = Path(inputs.text(VARIOGRAM))
    if not path.is_file():
        raise KrigingError(tr("The model file '{}' does not exist.").format(path))
    with path.open("rb") as file:
        data = file.read(modelfile.MAX_BYTES + 1)
    try:
        return modelfile.loads(data)
    except KrigingError as error:
        raise KrigingError(f"'{path}': {error}") from None


def read_saved_model(inputs: Inputs) -> Model | None:
    """For an algorithm that has plots alone."""
    models = read_saved_models(inputs)
    if len(models) > 1:
        inputs.log.warn(
            tr(
                "{} is from two phases, and only its plots' variogram was used. If that is of what "
                "a prediction leaves, the errors here are too small: let the model be fitted."
            ).format(inputs.label(VARIOGRAM))
        )
    return models.get(RESIDUAL)


def fit_plots(inputs: Inputs, plots: Plots, progress: Progress) -> Fit:
    """Fit the model that the parameters ask for, or adopt the saved one, and log it."""
    settings, saved = read_settings(inputs), read_saved_model(inputs)
    inputs.log.step(tr("Applying the saved model") if saved else tr("Fitting the model"))
    if saved:
        fit = adopt_model(plots, saved, settings.solver, progress)
    else:
        fit = fit_model(plots, settings, progress)
    inputs.log.info(*fit.describe())
    inputs.log.warn(*fit.warnings)
    warn_of_bias(inputs.log, fit.plots, fit.model)
    return fit


def write_model(outputs: Outputs, fit: Fit, others: Mapping[str, Model] | None = None) -> None:
    """Return what was fitted, and save it, with any `others` by their role."""
    outputs.set("LOG_LIKELIHOOD", fit.log_likelihood)
    outputs.set("AIC", fit.aic)
    outputs.set("PLOTS_USED", len(fit.plots.sites))
    outputs.set("FITTED_MODEL", fit.family)
    for name in holdable():
        outputs.set(f"FITTED_{name}", fit.parameters.get(name.lower()))
    if outputs.wanted(OUTPUT_MODEL):
        outputs.write_text(OUTPUT_MODEL, modelfile.dumps({RESIDUAL: fit.model, **(others or {})}))
