"""Whether a number that the plots have as a field is the one that a map has under its name."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats

# The drift is fitted to the fields and applied to the map. A shift of this many of the plots'
# standard deviations moves all estimates by more than most blocks' errors.
_SHIFT = 0.5
# Chance must be ruled out for each of some hundred metrics.
_STANDARD_ERRORS = 4.0
# A plot and the pixel at its centre see other trees, but spread alike within this factor.
_SPREAD = 3.0
_FEWEST = 10


def disagrees(field: Floats, mapped: Floats) -> bool:
    """Whether the two, (plots,), differ in level or spread, as in other units. NaN is unknown."""
    known = np.isfinite(field + mapped)
    if known.sum() < _FEWEST:
        return False
    field, mapped = field[known], mapped[known]
    difference = field - mapped
    least = max(_SHIFT * field.std(), _STANDARD_ERRORS * difference.std() / np.sqrt(len(field)))
    narrow, wide = sorted(np.ptp(np.quantile(x, [0.1, 0.9])) for x in (field, mapped))
    return bool(abs(difference.mean()) > least or 0 < _SPREAD * narrow < wide)
