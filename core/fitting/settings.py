"""What the user asks of the model."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..errors import KrigingError

METHODS = ("reml", "ml", "minimax")
SOLVERS = ("automatic", "exact", "approximate")
AUTOMATIC = "automatic"
PURE_NUGGET = "pure nugget"
MODEL_NAMES = (
    AUTOMATIC,
    "spherical",
    "exponential",
    "matern",
    "gaussian",
    "circular",
    "squared spherical",
    "linear",
    PURE_NUGGET,
)
# The lowest and highest value of each number that can be held.
LIMITS = {
    "nugget": (0.0, 1e100),
    "partial_sill": (0.0, 1e100),
    "range": (1e-3, 1e9),
    "smoothness": (0.05, 20.0),
    "angle": (-360.0, 360.0),
    "axis_ratio": (0.01, 1.0),
    "stand_variance": (0.0, 1e100),
    "power": (0.0, 2.0),
}


@dataclass(frozen=True)
class ModelSettings:
    """A number that is None is fitted, and one that is given is held. Pass them by name.

    `stand_effect` and `unequal_variance` left at None are on for the automatic model only.
    """

    family: str = AUTOMATIC
    nugget: float | None = None
    partial_sill: float | None = None
    range: float | None = None
    smoothness: float | None = None
    second_family: str | None = None
    second_partial_sill: float | None = None
    second_range: float | None = None
    second_smoothness: float | None = None
    anisotropy: bool = False
    angle: float | None = None
    axis_ratio: float | None = None
    stand_effect: bool | None = None
    stand_variance: float | None = None
    unequal_variance: bool | None = None
    power: float | None = None
    method: str = "reml"
    solver: str = "automatic"

    def __post_init__(self) -> None:
        require_choice("family", self.family, MODEL_NAMES)
        require_choice("second family", self.second_family or PURE_NUGGET, MODEL_NAMES[1:])
        require_choice("method", self.method, METHODS)
        require_choice("solver", self.solver, SOLVERS)
        for name, value in vars(self).items():
            low, high = LIMITS.get(name.removeprefix("second_"), (math.nan, math.nan))
            if value is not None and not math.isnan(low) and not low <= value <= high:
                most = "" if high == 1e100 else f" and at most {high:g}"
                raise KrigingError(
                    f"The {name.replace('_', ' ')} must be at least {low:g}{most}, not {value:g}."
                )
        self._check_structures()

    @property
    def is_anisotropic(self) -> bool:
        return self.anisotropy or self.angle is not None or self.axis_ratio is not None

    @property
    def wants_stand_effect(self) -> bool:
        return self.stand_variance is not None or self._switch(self.stand_effect)

    @property
    def wants_unequal_variance(self) -> bool:
        return self.power is not None or self._switch(self.unequal_variance)

    def _switch(self, choice: bool | None) -> bool:
        return self.family == AUTOMATIC if choice is None else choice

    def _check_structures(self) -> None:
        if self.family == AUTOMATIC and self.nugget is not None:
            raise KrigingError("Holding the nugget needs a named family. Choose one, or clear it.")
        if self.family in (AUTOMATIC, PURE_NUGGET) and self.second_family not in (
            None,
            PURE_NUGGET,
        ):
            raise KrigingError("A second structure needs a named family for the first. Choose one.")
        if self.family == PURE_NUGGET and self.is_anisotropic:
            raise KrigingError("A pure nugget has no direction. Turn the anisotropy off.")
        for prefix in ("", "second_"):
            family = getattr(self, f"{prefix}family")
            for name in ("partial_sill", "range", "smoothness"):
                words = f"{prefix}{name}".replace("_", " ")
                if getattr(self, prefix + name) is None:
                    continue
                if family in (None, AUTOMATIC, PURE_NUGGET):
                    raise KrigingError(
                        f"Holding the {words} needs a named family, such as spherical. "
                        "Choose one, or clear the value."
                    )
                if name == "smoothness" and family != "matern":
                    raise KrigingError(
                        f"Only the Matérn family has a smoothness. Clear the {words}."
                    )


def require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise KrigingError(f"The {what} must be one of {', '.join(choices)}; not '{value}'.")
