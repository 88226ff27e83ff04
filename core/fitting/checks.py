"""Refusing what cannot be fitted, and warning of what should not be trusted."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..arrays import Ints
from ..data.drift import independent_columns
from ..data.plots import Plots
from ..errors import KrigingError
from ..model.covariance import Covariance, is_variance
from ..model.model import Model, places_of
from .problem import SETTING_NAMES, Problem
from .settings import SOLVERS, require_choice

# Up to here the exact solver takes seconds.
EXACT_PLOTS = 4000
_FEW_PLOTS = 30
_MATRICES_HELD = 7
_ASSUMED_MEMORY = 16e9
_HIGHEST_LEVEL = 1e6
SINGULAR = (
    "The plots' covariance matrix is singular under this variogram. Plots lie too close for a "
    "model this smooth, or its variances are all 0. Let the nugget be fitted, or raise it."
)
STANDS_ABSORBED = (
    "The stand effect was left out: the plots lie in one stand, or the drift gives each of their "
    "stands its own mean. Errors in stands without plots may be too small."
)


def choose_solver(count: int, solver: str) -> str:
    """Resolve "automatic", and refuse an exact solve that the memory cannot hold."""
    require_choice("solver", solver, SOLVERS)
    if solver == "automatic":
        return "exact" if count <= EXACT_PLOTS else "approximate"
    needed, memory = _MATRICES_HELD * 8.0 * count**2, _ASSUMED_MEMORY
    with suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if solver == "exact" and needed > memory:
        raise KrigingError(
            f"The exact solver needs about {needed / 1e9:,.0f} GB of memory for {count:,} plots, "
            f"and there are {memory / 1e9:,.0f} GB. Choose the automatic solver."
        )
    return solver


def require_enough(plots: Plots, free_count: int) -> None:
    """Refuse plots from which `free_count` covariance parameters cannot be estimated."""
    if not free_count:
        return
    drift_count = plots.design.shape[1]
    needed = drift_count + free_count + 2
    if len(plots) < needed:
        raise KrigingError(
            f"This model needs at least {needed} plots (drift coefficients: {drift_count}; fitted "
            f"variogram parameters: {free_count}), but there are {len(plots)}. "
            "Use more plots or a simpler model."
        )
    if np.ptp(plots.values) <= 1e-13 * np.abs(plots.values).max():
        raise KrigingError(
            f"The value is constant: all plots have {plots.values[0]:g}. There is nothing to fit; "
            "check that the right field is chosen."
        )
    if np.abs(plots.ols_residuals).max() <= 1e-7 * np.abs(plots.response).max():
        raise KrigingError(
            "The drift explains the values exactly, so what it leaves is constant and no variogram "
            "can be fitted. Check that the value is not itself a term of the drift."
        )


def require_bounded(covariance: Covariance, plots: Plots, *, ml: bool, unequal: bool) -> None:
    conflicts = {
        "a known mean": plots.known_mean is not None,
        "the logarithm": plots.logarithm,
        "maximum likelihood": ml,
        "unequal variance": unequal,
    }
    for conflict, applies in conflicts.items():
        if applies and not covariance.is_bounded:
            raise KrigingError(
                f"The linear variogram has no sill, so it cannot be used with {conflict}. "
                "Choose another family."
            )


def drift_absorbs_stands(plots: Plots) -> bool:
    """Whether the drift gives each stand with plots a mean of its own.

    The restricted likelihood is then flat in the stand variance, and a climb follows rounding.
    """
    stands = _stand_numbers(plots)
    count = stands.max() + 1
    if count > plots.design.shape[1]:
        return False
    columns = np.column_stack([plots.design, np.eye(count)[stands]])
    return len(independent_columns(columns)) == plots.design.shape[1]


def stand_warnings(plots: Plots, free: Sequence[str]) -> list[str]:
    """For an optimum with these free parameters."""
    if (
        not {"nugget", "stand_variance"} <= set(free)
        or np.bincount(_stand_numbers(plots)).max() > 1
    ):
        return []
    return [
        "No two plots share a stand, so they cannot tell the stand effect from the nugget. The "
        "split between the two is arbitrary, and the errors of stands and blocks depend on it."
    ]


def _stand_numbers(plots: Plots) -> Ints:
    """From 0, without gaps. A plot outside all stands is a stand of its own."""
    stand = places_of(plots.sites).stand
    return np.unique(np.where(stand < 0, -1 - np.arange(len(stand)), stand), return_inverse=True)[1]


def require_fitting_level(model: Model, plots: Plots) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        highest = model.places(plots.sites).level.max()
    if highest > _HIGHEST_LEVEL:
        raise KrigingError(
            "The saved model's unequal variance does not suit these plots: its drift is over a "
            "million times its mean here. Check the drift's units, or fit the model again."
        )


def plot_warnings(plots: Plots, given_count: int) -> list[str]:
    warnings = []
    if len(plots) < given_count:
        warnings.append(
            f"Plots at the same place were averaged, because the nugget is 0: {given_count} plots "
            f"became {len(plots)}."
        )
    if repeats := len(plots) - len(plots.without_repeats()):
        warnings.append(
            f"{repeats:,} of the plots repeat the place and the value of another. If they are "
            "copies, remove them: the estimates count each one, so the errors come out too small."
        )
    if len(plots) < _FEW_PLOTS:
        warnings.append(
            f"There are only {len(plots)} plots. With fewer than about {_FEW_PLOTS}, the variogram "
            "and the errors are themselves uncertain."
        )
    return warnings + drift_warnings(plots)


def drift_warnings(plots: Plots) -> list[str]:
    names = ", ".join(f"'{name}'" for name in plots.drift.dropped_names)
    warning = (
        f"Dropped from the drift, as the other terms already say the same at the plots: {names}."
    )
    return [warning] if names else []


def optimum_warnings(plots: Plots, covariance: Covariance, problem: Problem) -> list[str]:
    """Parameters on a bound, and ranges that the plots cannot show."""
    warnings, free = [], problem.space.names
    idle = [f"_{index}" for index, part in enumerate(covariance.structures) if not part.sill]
    for name in problem.space.on_bounds(covariance):
        words = SETTING_NAMES[name].replace("_", " ")
        if is_variance(name):
            warnings.append(f"The fitted {words} ended on its bound, 0.")
        elif name[-2:] not in idle:
            warnings.append(f"The fitted {words} ended on its bound, {covariance.get(name):.4g}.")
    for index, structure in enumerate(covariance.structures):
        reach = structure.effective_range
        if f"range_{index}" not in free or not structure.sill:
            continue
        if reach <= 1.001 * plots.spacings.min():
            warnings.append(
                f"The effective range, {reach:,.1f} m, is below the smallest plot spacing, so the "
                "plots cannot estimate it. Errors of small blocks depend on it."
            )
        elif reach > problem.window[1]:
            warnings.append(
                f"The effective range, {reach:,.0f} m, is far longer than the area, so only the "
                "ratio of sill to range is known. A trend may describe the data better."
            )
    return warnings
