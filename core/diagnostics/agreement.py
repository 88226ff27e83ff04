"""Whether a number that the plots have as a field is the one that a map has under its name.

The drift is fitted to the fields and applied to the maps, so a systematic difference between the
two biases every estimate.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..plots import Plots

# A shift of this many of the plots' standard deviations suggests another unit or definition.
_SHIFT = 0.5
# Chance must be ruled out for each of some hundred metrics, or of some dozen variables.
_STANDARD_ERRORS = 4.0
# A plot and the pixel at its centre see other trees, but spread alike within this factor.
_DEVIATION_RATIO = 3.0
_FEWEST = 10
# A stand's standard error is about this share of the plots' scatter around the drift.
_STAND_ERROR = 1 / 3


class MapEffect(NamedTuple):
    """How far the maps move the estimates, in `standard_errors`, and the numbers that do it.

    They move either the mean of the whole forest or, if it `is_of_stands`, the stands apart or
    together. The first of the `names` has the largest effect.
    """

    standard_errors: float
    is_of_stands: bool
    names: list[str]


def disagrees(field: Floats, mapped: Floats) -> bool:
    """Whether the two, (plots,), differ in mean or spread, as in other units. NaN is unknown."""
    known = np.isfinite(field + mapped)
    if known.sum() < _FEWEST:
        return False
    field, mapped = field[known], mapped[known]
    narrow, wide = sorted(np.ptp(np.quantile(x, [0.1, 0.9])) for x in (field, mapped))
    return bool(
        abs(_clear_mean(field - mapped)) > _SHIFT * field.std()
        or 0 < _DEVIATION_RATIO * narrow < wide
    )


def map_effect(plots: Plots, mapped: Mapping[str, Floats]) -> MapEffect | None:
    """What the `mapped` values, (plots,), in place of the plots' numbers do to the estimates.

    None if the effect may be chance, or is below one standard error.
    """
    plots = plots.under(plots.learned)

    def drift(numbers: Mapping[str, Floats]) -> Floats:
        sites = plots.sites[:]
        sites.numbers = {**sites.numbers, **numbers}
        return plots.rows(sites) @ plots.ols_coefficients

    from_fields, from_maps = drift({}), drift(mapped)
    known, scatter = np.isfinite(from_maps), float(plots.ols_residuals.std())
    if known.sum() < _FEWEST or not scatter:
        return None
    before, after = from_fields[known], from_maps[known]
    change = after - before
    of_forest = abs(_clear_mean(change)) / (scatter / np.sqrt(len(plots)))
    of_stands = _stretch(before, after) / (_STAND_ERROR * scatter)
    if max(of_forest, of_stands) <= 1:
        return None
    sizes = {name: np.nanmean((drift({name: x}) - from_fields) ** 2) for name, x in mapped.items()}
    least = max(sizes.values(), default=0) / 4
    names = [x for x in sorted(sizes, key=lambda x: -sizes[x]) if sizes[x] > least]
    return MapEffect(max(of_forest, of_stands), of_stands > of_forest, names or list(mapped))


def _clear_mean(values: Floats) -> float:
    """The mean of the values, or 0 if chance can explain it."""
    mean = float(values.mean())
    return mean if abs(mean) > _STANDARD_ERRORS * values.std() / np.sqrt(len(values)) else 0.0


def _stretch(first: Floats, second: Floats) -> float:
    """The standard deviation of the part of their difference that comes from another scale.

    Noise in one of the two makes it exceed the other where it is high itself. So only the
    opposite is evidence: that it falls short of the other where it is high.
    """
    sizes = [
        _clear_mean((other - one - np.mean(other - one)) * (one - one.mean())) / one.std()
        for one, other in ((first, second), (second, first))
        if one.std()
    ]
    return max([0.0, *sizes])
