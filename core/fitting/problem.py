"""From settings and plots to a problem: what is held, what is free, and where to start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.covariance import Covariance, Structure
from ..model.families import EXPONENTIAL, FAMILIES, GAUSSIAN, LINEAR, SPHERICAL, Family, matern
from ..model.parameters import (
    ANGLE,
    AXIS_RATIO,
    NUGGET,
    POWER,
    RANGE,
    SILL,
    SMOOTHNESS,
    STAND_VARIANCE,
)
from ..model.settings import AUTOMATIC, PURE_NUGGET, ModelSettings
from ..plots import Plots
from .space import ParameterSpace

# The rough and the smooth kind of structure that the automatic model considers.
AUTOMATIC_FAMILIES = (EXPONENTIAL, matern(2.5))
# A linear structure depends only on sill/range, so its range is held at a kilometre.
LINEAR_RANGE = 1000.0
# Beyond these the likelihood is flat, and a fit would wander.
_SMOOTHNESS_BOUNDS = (0.1, 10.0)
_LOWEST_AXIS_RATIO = 0.05
# Keeps the matrix positive where a fitted nugget of 0 would not, as a share of the variance.
_NUGGET_FLOOR = 1e-8


@dataclass(frozen=True)
class FitProblem:
    """What to maximise over, and from where.

    `window` has the shortest and the longest effective range that the plots can show.
    """

    starts: list[Covariance]
    space: ParameterSpace
    window: tuple[float, float]


def pose(
    plots: Plots,
    settings: ModelSettings,
    *,
    stand_effect: bool,
    unequal_variance: bool,
    families: list[Family] | None = None,
) -> FitProblem:
    """Work out the free parameters, their bounds and starting values for a fit.

    `families` replace those that the settings name.
    """
    choices = [families] if families is not None else family_choices(settings)
    variance = float(np.mean(plots.ols_residuals**2)) or 1.0
    spacing, window = _scales(plots)
    floor = _NUGGET_FLOOR * variance * _needs_floor(plots, choices, stand_effect)
    bounds = {NUGGET: (floor, np.inf)}
    for index, family in enumerate(choices[0]):
        bounds[SILL.of(index)] = (0.0, np.inf)
        if family != LINEAR:
            bounds[RANGE.of(index)] = (window[0] / 20, 100 * window[1])
        if family.smoothness is not None:
            bounds[SMOOTHNESS.of(index)] = _SMOOTHNESS_BOUNDS
    if choices[0] and settings.is_anisotropic:
        bounds.update({ANGLE: (-np.inf, np.inf), AXIS_RATIO: (_LOWEST_AXIS_RATIO, 1.0)})
    if stand_effect:
        bounds[STAND_VARIANCE] = (0.0, np.inf)
    if unequal_variance:
        bounds[POWER] = POWER.limits
    held = settings.held
    if settings.is_automatic and not settings.is_anisotropic:
        held.pop(ANGLE, None)
    if not unequal_variance:
        held.pop(POWER, None)
    free = {parameter: pair for parameter, pair in bounds.items() if parameter not in held}
    variances = [parameter for parameter in free if parameter.is_variance]
    share = variance / max(1, len(variances))
    starts = []
    for choice in choices:
        structures = tuple(_start(family, index, window) for index, family in enumerate(choice))
        start = Covariance(structures, span=plots.diameter)
        starts.append(start.updated({**dict.fromkeys(variances, share), **held}))
    rescale = bool(variances) and not (
        plots.noise.any()
        or plots.learned
        or any(p.is_variance and value for p, value in held.items())
    )
    return FitProblem(starts, ParameterSpace(free, rescale, 2 * spacing), window)


def family_choices(settings: ModelSettings) -> list[list[Family]]:
    """The lists of structures' families to choose between; one list unless it is automatic."""
    if settings.family == AUTOMATIC:
        automatic = AUTOMATIC_FAMILIES if settings.method == "reml" else [SPHERICAL]
        return [[family] for family in automatic]
    names = [settings.family, settings.second_family]
    return [[FAMILIES[name] for name in names if name is not None and name != PURE_NUGGET]]


def _scales(plots: Plots) -> tuple[float, tuple[float, float]]:
    """The typical plot spacing, and the shortest and longest range that the plots can show."""
    if not plots.diameter or not np.isfinite(plots.spacings).all():
        return 1.0, (1.0, 2.0)
    shortest = max(float(np.quantile(plots.spacings, 0.02)), 1e-4 * plots.diameter)
    return max(plots.typical_spacing, shortest), (shortest, 2 * plots.diameter)


def _start(family: Family, index: int, window: tuple[float, float]) -> Structure:
    """The starting structure for a fit, with a range inside the `window` and no sill yet."""
    if family == LINEAR:
        return Structure(family, 0.0, LINEAR_RANGE)
    share = (0.4, 0.75)[index]
    return Structure(family, 0.0, window[0] ** (1 - share) * window[1] ** share / family.reach)


def _needs_floor(plots: Plots, choices: list[list[Family]], stand_effect: bool) -> bool:
    """Whether a nugget of exactly 0 could make the plots' covariance matrix singular."""
    smooth = any(f == GAUSSIAN or f.smoothness is not None for choice in choices for f in choice)
    # Values that are constant within stands leave a stand effect alone, which is singular.
    stand = plots.sites.stand if stand_effect else None
    tied = stand is not None and len(np.unique(stand + 1j * plots.values)) < len(plots)
    return smooth or tied or plots.place.max() + 1 < len(plots)
