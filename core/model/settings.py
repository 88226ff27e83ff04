"""What the user asks of the model."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import KrigingError
from .families import FAMILIES
from .parameters import HOLDABLE, SMOOTHNESS, Parameter

METHODS = ("reml", "ml", "minimax")
SOLVERS = ("automatic", "exact", "approximate")
AUTOMATIC = "automatic"
DRIFTS = (AUTOMATIC, "fixed", "learned")
PURE_NUGGET = "pure nugget"
# In the order of the option numbers, which users' scripts depend on.
MODEL_NAMES = (AUTOMATIC, *list(FAMILIES)[:7], PURE_NUGGET, *list(FAMILIES)[7:])


@dataclass(frozen=True)
class ModelSettings:
    """The model to fit. A number that is None is fitted, and one that is given is held.

    Pass them by name. `stand_effect` and `unequal_variance` left at None are on for the automatic
    model only. The automatic `drift` is the learned one for that model, and else the fixed one.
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
    drift: str = AUTOMATIC

    def __post_init__(self) -> None:
        require_choice("family", self.family, MODEL_NAMES)
        require_choice("second family", self.second_family or PURE_NUGGET, MODEL_NAMES[1:])
        require_choice("method", self.method, METHODS)
        require_choice("solver", self.solver, SOLVERS)
        require_choice("drift", self.drift, DRIFTS)
        for parameter, value in self.held.items():
            low, high = parameter.limits
            if not low <= value <= high:
                most = "" if parameter.is_variance else f" and at most {high:g}"
                raise KrigingError(
                    f"The {parameter.words} must be at least {low:g}{most}, not {value:g}."
                )
        self._check_structures()

    @property
    def held(self) -> dict[Parameter, float]:
        """The numbers that are given."""
        values = {parameter: getattr(self, parameter.setting) for parameter in HOLDABLE}
        return {parameter: value for parameter, value in values.items() if value is not None}

    @property
    def is_automatic(self) -> bool:
        """Whether this is the automatic model. Other methods than REML make it a spherical one."""
        return self.family == AUTOMATIC and self.method == "reml"

    @property
    def learns_drift(self) -> bool:
        """Whether the drift is the learned one, which needs REML."""
        asked = self.is_automatic if self.drift == AUTOMATIC else self.drift == "learned"
        return asked and self.method == "reml"

    @property
    def is_anisotropic(self) -> bool:
        """Whether an anisotropy is asked for, or held."""
        if self.is_automatic and self.axis_ratio == 1:
            return False
        return self.anisotropy or self.angle is not None or self.axis_ratio is not None

    @property
    def wants_stand_effect(self) -> bool:
        """Whether the model has a stand effect, given a stand map."""
        return self.stand_variance is not None or self._switch(self.stand_effect)

    @property
    def wants_unequal_variance(self) -> bool:
        """Whether the standard deviation follows the mean, given a mean that varies."""
        return self.power is not None or self._switch(self.unequal_variance)

    def _switch(self, choice: bool | None) -> bool:
        return self.family == AUTOMATIC if choice is None else choice

    def _check_structures(self) -> None:
        """Raise an error if a held parameter does not exist in the chosen families."""
        if self.family == AUTOMATIC and self.nugget is not None:
            raise KrigingError("Holding the nugget needs a named family. Choose one, or clear it.")
        if self.family in (AUTOMATIC, PURE_NUGGET) and self.second_family not in (
            None,
            PURE_NUGGET,
        ):
            raise KrigingError("A second structure needs a named family for the first. Choose one.")
        if self.family == PURE_NUGGET and self.is_anisotropic:
            raise KrigingError("A pure nugget has no direction. Turn the anisotropy off.")
        for parameter in (held for held in self.held if held.structure is not None):
            family = self.second_family if parameter.structure else self.family
            if family in (None, AUTOMATIC, PURE_NUGGET):
                raise KrigingError(
                    f"Holding the {parameter.words} needs a named family, such as spherical. "
                    "Choose one, or clear the value."
                )
            if parameter.is_a(SMOOTHNESS) and family != "matern":
                raise KrigingError(
                    f"Only the Matérn family has a smoothness. Clear the {parameter.words}."
                )


def require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    """Refuse a `value` that is none of the `choices`. `what` names the setting."""
    if value not in choices:
        raise KrigingError(f"The {what} must be one of {', '.join(choices)}; not '{value}'.")
