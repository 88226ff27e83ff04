"""From settings and plots to a problem: what is held, what is free, and where to start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.plots import Plots
from ..model.covariance import Covariance, Structure, is_variance
from ..model.families import EXPONENTIAL, FAMILIES, GAUSSIAN, LINEAR, SPHERICAL, Family, matern
from .settings import AUTOMATIC, PURE_NUGGET, ModelSettings
from .space import Space

# A parameter of the covariance, and the setting that holds it.
SETTING_NAMES = {
    "nugget": "nugget",
    "sill_0": "partial_sill",
    "range_0": "range",
    "smoothness_0": "smoothness",
    "sill_1": "second_partial_sill",
    "range_1": "second_range",
    "smoothness_1": "second_smoothness",
    "angle": "angle",
    "axis_ratio": "axis_ratio",
    "stand_variance": "stand_variance",
    "power": "power",
}
# The rough and the smooth kind of structure that the automatic model considers.
AUTOMATIC_FAMILIES = (EXPONENTIAL, matern(2.5))
LINEAR_RANGE = 1000.0
_SMOOTHNESS_BOUNDS = (0.1, 10.0)
_LOWEST_AXIS_RATIO = 0.05
# Keeps the matrix positive where a fitted nugget of 0 would not, as a share of the variance.
_NUGGET_FLOOR = 1e-8


@dataclass(frozen=True)
class Problem:
    """`window` has the shortest and the longest effective range that the plots can show."""

    starts: list[Covariance]
    space: Space
    window: tuple[float, float]


def pose(
    plots: Plots,
    settings: ModelSettings,
    *,
    stand_effect: bool,
    unequal_variance: bool,
    families: list[Family] | None = None,
) -> Problem:
    """`families` replace those that the settings name."""
    choices = [families] if families is not None else family_choices(settings)
    variance = float(np.mean(plots.ols_residuals**2)) or 1.0
    spacing, window = _scales(plots)
    floor = _NUGGET_FLOOR * variance * _needs_floor(plots, choices, stand_effect)
    bounds = {"nugget": (floor, np.inf)}
    for index, family in enumerate(choices[0]):
        bounds[f"sill_{index}"] = (0.0, np.inf)
        if family != LINEAR:
            bounds[f"range_{index}"] = (window[0] / 20, 100 * window[1])
        if family.smoothness is not None:
            bounds[f"smoothness_{index}"] = _SMOOTHNESS_BOUNDS
    if choices[0] and settings.is_anisotropic:
        bounds.update(angle=(-np.inf, np.inf), axis_ratio=(_LOWEST_AXIS_RATIO, 1.0))
    if stand_effect:
        bounds["stand_variance"] = (0.0, np.inf)
    if unequal_variance:
        bounds["power"] = (0.0, 2.0)
    given = {name: getattr(settings, setting) for name, setting in SETTING_NAMES.items()}
    held = {name: value for name, value in given.items() if value is not None}
    if not unequal_variance:
        held.pop("power", None)
    free = {name: pair for name, pair in bounds.items() if name not in held}
    share = variance / max(1, sum(map(is_variance, free)))
    starts = []
    for choice in choices:
        structures = tuple(_start(family, index, window) for index, family in enumerate(choice))
        start = Covariance(structures, span=plots.diameter)
        starts.append(start.updated({**{n: share for n in free if is_variance(n)}, **held}))
    rescale = any(map(is_variance, free)) and not (
        plots.noise.any() or any(is_variance(name) and value for name, value in held.items())
    )
    return Problem(starts, Space(free, rescale, 2 * spacing), window)


def family_choices(settings: ModelSettings) -> list[list[Family]]:
    if settings.family == AUTOMATIC:
        automatic = AUTOMATIC_FAMILIES if settings.method == "reml" else [SPHERICAL]
        return [[family] for family in automatic]
    names = [settings.family, settings.second_family]
    return [[FAMILIES[name] for name in names if name is not None and name != PURE_NUGGET]]


def _scales(plots: Plots) -> tuple[float, tuple[float, float]]:
    if not plots.diameter or not np.isfinite(plots.spacings).all():
        return 1.0, (1.0, 2.0)
    shortest = max(float(np.quantile(plots.spacings, 0.02)), 1e-4 * plots.diameter)
    return max(plots.typical_spacing, shortest), (shortest, 2 * plots.diameter)


def _start(family: Family, index: int, window: tuple[float, float]) -> Structure:
    if family == LINEAR:
        return Structure(family, 0.0, LINEAR_RANGE)
    share = (0.4, 0.75)[index]
    return Structure(family, 0.0, window[0] ** (1 - share) * window[1] ** share / family.reach)


def _needs_floor(plots: Plots, choices: list[list[Family]], stand_effect: bool) -> bool:
    smooth = any(f == GAUSSIAN or f.smoothness is not None for choice in choices for f in choice)
    # Values that are constant within stands leave a stand effect alone, which is singular.
    stand = plots.sites.stand if stand_effect else None
    tied = stand is not None and len(np.unique(stand + 1j * plots.values)) < len(plots)
    return smooth or tied or plots.place.max() + 1 < len(plots)
