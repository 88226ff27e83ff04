"""The model's parameters: how it is fitted or loaded, and what is returned of it."""

from __future__ import annotations

from ...job.terms import FAMILY_LABELS, NUMBER_WORDS
from ...job.wording import tr
from . import declare

MEAN = "MEAN"
OUTPUT_MODEL = "OUTPUT_MODEL"


def _held(*names: str) -> list[declare.Parameter]:
    """Declare optional numbers by which the user can fix these variogram parameters."""
    limits = {"ANGLE": (-360, 360), "AXIS_RATIO": (0, 1), "POWER": (0, 2)}
    parameters = []
    for name in names:
        (label, tip), (low, high) = NUMBER_WORDS[name.lower()], limits.get(name, (0, None))
        tip = f"{tip} Leave it empty to fit it; a value is held."
        parameters.append(declare.number(name, label, tip, minimum=low, maximum=high))
    return parameters


def parameters() -> list[declare.Definition]:
    return [*declare.advanced(*_structure_parameters(), *_forest_parameters(), *_fit_parameters())]


def _structure_parameters() -> list[declare.Parameter]:
    """The dialog's parameters for the families, nugget, sills, ranges and anisotropy."""
    return [
        declare.choice(
            "MODEL",
            "Variogram model",
            "Automatic averages over many models and gives the most reliable errors. A named "
            "family gives that textbook model, and lets you hold its parameters.",
            list(FAMILY_LABELS.values()),
        ),
        *_held("NUGGET", "PARTIAL_SILL", "RANGE", "SMOOTHNESS"),
        declare.choice(
            "SECOND_MODEL",
            "Second structure",
            "A nested structure, for variation at two scales. A pure nugget adds none.",
            ["None", *list(FAMILY_LABELS.values())[1:]],
        ),
        *_held("SECOND_PARTIAL_SILL", "SECOND_RANGE", "SECOND_SMOOTHNESS"),
        declare.flag(
            "ANISOTROPY",
            "Anisotropy",
            "Let the range depend on the direction. An angle or an axis ratio turns this on.",
        ),
        *_held("ANGLE", "AXIS_RATIO"),
    ]


def _forest_parameters() -> list[declare.Parameter]:
    """The dialog's parameters for the stand effect and for unequal variance."""
    switch = ["With the automatic model", "No", "Yes"]
    return [
        declare.choice(
            "STAND_EFFECT",
            "Stand effect",
            "Let each stand differ from its class by an amount of its own. Needs a stand map.",
            switch,
        ),
        *_held("STAND_VARIANCE"),
        declare.choice(
            "UNEQUAL_VARIANCE",
            "Unequal variance",
            "Let plots scatter more where the drift is high, as in dense young stands.",
            switch,
        ),
        *_held("POWER"),
    ]


def _fit_parameters() -> list[declare.Parameter]:
    """The dialog's parameters for the fitting method, a saved model and the solver."""
    return [
        declare.choice(
            "FIT",
            "Fitting method",
            "REML allows for the drift being estimated. Minimax assumes no distribution.",
            ["REML", "Maximum likelihood", "Minimax least squares"],
        ),
        declare.file(
            "VARIOGRAM",
            "Saved model",
            "A model file, used in place of fitting. Leave the model's parameters unset.",
            "Model files (*.json)",
        ),
        declare.number(
            MEAN,
            "Known mean",
            "Gives simple kriging. Under the logarithm it is the mean of the logarithms.",
            minimum=None,
        ),
        declare.choice(
            "SOLVER",
            "Solver",
            "Automatic is exact, and turns to the approximate solver for many plots.",
            ["Automatic", "Exact", "Approximate, for large data"],
        ),
    ]


def outputs(*, by_default: bool = False) -> list[declare.Definition]:
    """Declare the model file, and the outputs that return the fitted parameters."""
    return [
        declare.file_output(
            OUTPUT_MODEL,
            "Model file",
            "The fitted model, to be given to later runs as their saved model.",
            "Model files (*.json)",
            by_default=by_default,
        ),
        declare.returned_number("LOG_LIKELIHOOD", "Log-likelihood"),
        declare.returned_number("AIC", "AIC"),
        declare.returned_number("PLOTS_USED", "Plots used"),
        declare.returned_text("FITTED_MODEL", "Fitted model"),
        *(
            declare.returned_number(f"FITTED_{name.upper()}", tr("Fitted: {}").format(label))
            for name, (label, _) in NUMBER_WORDS.items()
        ),
    ]
