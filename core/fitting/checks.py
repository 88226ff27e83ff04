"""Refusing what cannot be fitted, and warning of what should not be trusted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..drift.drift import independent_columns
from ..errors import KrigingError
from ..model.covariance import Covariance
from ..model.model import Model
from ..model.parameters import NUGGET, RANGE, STAND_VARIANCE, Parameter
from ..plots import Plots
from ..wording import written_out
from .problem import FitProblem

# Below this, a variance's own relative error is over a quarter.
FEW_PLOTS = 30
# A variable that is found on fewer plots says nothing of its variogram, or of its drift.
FEWEST_OCCURRENCES = 5
# A drift of this many times its own mean can only come from a change of units.
_HIGHEST_RELATIVE_MEAN = 1e6
# Above this many fixed coefficients per plot, their errors add a quarter to a plot's variance.
_MOST_FIXED = 0.2


def require_enough(plots: Plots, free_count: int) -> None:
    """Refuse plots from which `free_count` covariance parameters cannot be estimated."""
    if not free_count:
        return
    drift_count = plots.fixed_count
    needed = drift_count + free_count + 2
    if len(plots) < needed:
        remedy = f"Use more {plots.noun}s or a simpler model."
        if plots.drift.names and not plots.learned:
            remedy += " The learned drift takes any number of terms."
        raise KrigingError(
            f"This model needs at least {needed} {plots.noun}s (drift coefficients: {drift_count}; "
            f"fitted variogram parameters: {free_count}), but there are {len(plots)}. {remedy}"
        )
    require_varying(plots.values, noun=plots.noun)
    residuals = plots.ols_residuals
    if plots.learned:
        # With about as many columns as plots, any values can be matched.
        if 2 * plots.design.shape[1] > len(plots):
            return
        residuals = (
            plots.response
            - plots.design @ np.linalg.lstsq(plots.design, plots.response, rcond=None)[0]
        )
    if np.abs(residuals).max() <= 1e-7 * np.abs(plots.response).max():
        raise KrigingError(
            "The drift explains the values exactly, so what it leaves is constant and no variogram "
            "can be fitted. Check that the value is not itself a term of the drift."
        )


def require_varying(values: Floats, subject: str = "The value", noun: str = "plot") -> None:
    """Refuse values, (n,), that are all the same. `subject` names them in the error."""
    if np.ptp(values) <= 1e-13 * np.abs(values).max():
        raise KrigingError(
            f"{subject} is constant: all {noun}s have {written_out(values[0])}. There is nothing "
            "to estimate; check the choice of fields."
        )


def require_ratio(values: Floats, below: Floats | None, subject: str) -> None:
    """Refuse plots that can give no error for the mean of `values`, or for its ratio to `below`."""
    if len(values) < 2:
        raise KrigingError("An error needs at least 2 plots, but there is only one.")
    if below is not None and not below.any():
        raise KrigingError("The denominator is 0 on all plots. Check its field.")
    if below is None:
        require_varying(values, subject)
    elif not values[below == 0].any():
        require_varying(values[below != 0] / below[below != 0], subject)


def drift_absorbs_stands(plots: Plots) -> bool:
    """Whether the drift gives each stand with plots a mean of its own.

    The restricted likelihood then does not depend on the stand variance, so it cannot be fitted.
    """
    stands = plots.sites.shares.matrix
    if stands.shape[1] > plots.fixed_count:
        return False
    columns = np.column_stack([plots.design[:, : plots.fixed_count], stands.toarray()])
    return len(independent_columns(columns)) == plots.fixed_count


def absorbed_stands_warning(plots: Plots) -> str:
    """The warning for a fit in which `drift_absorbs_stands`."""
    return (
        f"The stand effect was left out: the {plots.noun}s lie in one stand, or the drift gives "
        f"each of their stands its own mean. Errors in stands without {plots.noun}s may be too "
        "small."
    )


def stand_warnings(plots: Plots, free: Sequence[Parameter]) -> list[str]:
    """A warning if the `free` nugget and stand variance cannot be told apart."""
    is_shared = plots.sites.shares.matrix.getnnz(axis=0).max() > 1
    if is_shared or not {NUGGET, STAND_VARIANCE} <= set(free):
        return []
    return [
        f"No two {plots.noun}s share a stand, so they cannot tell the stand effect from the "
        "nugget. The split between the two is arbitrary, and the errors of stands and blocks "
        "depend on it."
    ]


def require_fitting_mean(model: Model, plots: Plots) -> None:
    """Refuse a saved model whose m/m̄ is absurd at these plots."""
    with np.errstate(over="ignore", invalid="ignore"):
        highest = model.places(plots.sites).relative_mean.max()
    if highest > _HIGHEST_RELATIVE_MEAN:
        raise KrigingError(
            "The saved model's unequal variance does not suit these plots: its drift is over a "
            "million times its mean here. Check the drift's units, or fit the model again."
        )


def plot_warnings(plots: Plots, given_count: int, *, saved: bool = False) -> list[str]:
    """Warnings about the plots and their drift.

    `given_count` is the number of plots before those at the same place were averaged.
    """
    warnings, noun = [], plots.noun
    if len(plots) < given_count:
        warnings.append(
            f"{noun.capitalize()}s at the same place were averaged, because the nugget is 0: "
            f"{given_count} {noun}s became {len(plots)}."
        )
    if repeats := len(plots) - len(plots.without_repeats):
        warnings.append(
            f"{repeats:,} of the {noun}s repeat the place and the value of another. If they are "
            "copies, remove them: the estimates count each one, so the errors come out too small."
        )
    if is_rare(plots.values):
        warnings.append(
            f"Fewer than {FEWEST_OCCURRENCES} {noun}s have a value other than 0. The estimates are "
            "rough, and the true values may lie far above their intervals."
        )
    if _looks_like_degrees(plots):
        warnings.append(
            f"The {noun}s' coordinates look like degrees, but were taken as metres. If they are "
            "degrees, project them first, as to their UTM zone."
        )
    of_drift = _unused_warnings if saved and plots.learned is not None else drift_warnings
    return warnings + count_warnings(plots) + of_drift(plots)


def is_rare(values: Floats) -> bool:
    """Whether most values are 0, and too few are left to fit a model. NaN is ignored."""
    found = int(np.sum(np.abs(values) > 0))
    return 0 < found < min(FEWEST_OCCURRENCES, int(np.sum(values == 0)))


def _looks_like_degrees(plots: Plots) -> bool:
    """Whether the coordinates fit longitude and latitude, and plots are under 1 unit apart."""
    x, y = np.abs(plots.sites.xy).max(axis=0)
    return bool(x <= 360 and y <= 90 and plots.typical_spacing < 1)


def count_warnings(plots: Plots) -> list[str]:
    """A warning if the plots are too few to estimate their errors well."""
    warning = (
        f"There are only {len(plots)} {plots.noun}s. With fewer than about {FEW_PLOTS}, the errors "
        "are themselves uncertain."
    )
    return [warning] if len(plots) < FEW_PLOTS else []


def drift_warnings(plots: Plots) -> list[str]:
    """Warnings of what was dropped from the drift, and of a fixed one with too many columns."""
    dropped, warnings = plots.drift.dropped_names, []
    if plots.learned is not None:
        given = [*plots.sites.classes, *plots.sites.numbers]
        dropped = dropped + [name for name in given if name not in plots.drift.names]
    if names := ", ".join(f"'{name}'" for name in dropped):
        warnings.append(
            "Dropped from the drift, as the other terms already say the same at the plots: "
            f"{names}."
        )
    if plots.learned is None and plots.drift.names and plots.fixed_count > _MOST_FIXED * len(plots):
        warnings.append(
            f"The fixed drift has {plots.fixed_count:,} coefficients for {len(plots):,} plots, so "
            "it follows their noise. Use fewer terms, or the learned drift where it is offered."
        )
    return warnings


def _unused_warnings(plots: Plots) -> list[str]:
    """A warning that names the variables which a saved learned drift has no term for."""
    given = [*plots.sites.classes, *plots.sites.numbers]
    names = ", ".join(f"'{name}'" for name in given if name not in plots.drift.names)
    warning = f"The saved model's drift does not use {names}. Only a new fit can add variables."
    return [warning] if names else []


def optimum_warnings(plots: Plots, covariance: Covariance, problem: FitProblem) -> list[str]:
    """Warnings of parameters on a bound, and of ranges that the plots cannot show."""
    warnings, free = [], problem.space.parameters
    for parameter in problem.space.on_bounds(covariance):
        index = parameter.structure
        if parameter.is_variance or index is None or covariance.structures[index].sill:
            value = 0 if parameter.is_variance else covariance.get(parameter)
            bound = written_out(value, 4)
            warnings.append(f"The fitted {parameter.words} ended on its bound, {bound}.")
    for index, structure in enumerate(covariance.structures):
        reach = structure.effective_range
        if RANGE.of(index) not in free or not structure.sill:
            continue
        if reach <= 1.001 * plots.spacings.min():
            warnings.append(
                f"The effective range, {reach:,.1f} m, is below the smallest {plots.noun} spacing, "
                "so it cannot be estimated. Errors of small blocks depend on it."
            )
        elif reach > problem.window[1]:
            warnings.append(
                f"The effective range, {reach:,.0f} m, is far longer than the area, so only the "
                "ratio of sill to range is known. A trend may describe the data better."
            )
    return warnings
