"""Which pixels of a raster have no data: by its own masks, and by the layer's settings."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Bools, Floats

# No measurement is this large. Such values are codes for no data, near the limit of a float.
HUGE = 1e30
# A value that is stored in single precision differs from the typed one by up to this share.
_ROUNDING = 1e-7


def is_transparency(pixels: Floats) -> bool:
    """Whether these pixels of an alpha band really say where the raster has data.

    GDAL tags the fourth band of any 8-bit image as alpha, near infrared included. In a real
    alpha band, most of the pixels that are visible at all are equally opaque.
    """
    visible = pixels[pixels > 0]
    return not len(visible) or bool(np.mean(visible == visible.max()) > 0.5)


def is_within(values: Floats, ranges: Sequence[tuple[float, float]]) -> Bools:
    """Which values lie in any of the no-data `ranges`, allowing for how those were typed.

    A huge code is always shown rounded, as in -3.40282e+38, so it stands for all huge values.
    """
    within = np.zeros(values.shape, dtype=bool)
    for low, high in ranges:
        low = -math.inf if low < -HUGE else min(low - _ROUNDING * abs(low), HUGE)
        high = math.inf if high > HUGE else max(high + _ROUNDING * abs(high), -HUGE)
        within |= ~((values < low) | (values > high))  # An open end of a range is NaN.
    return within
