"""What the user asks of the model."""

from __future__ import annotations

from dataclasses import dataclass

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
