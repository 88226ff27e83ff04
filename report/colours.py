"""The colours of maps and charts, and the classes of their legends, in reports and in QGIS."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..job.facts import Floats

Colours = Sequence[str]
# Lightness runs one way along the first two, so they read in grey and to the colour-blind.
VALUE_COLOURS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
ERROR_COLOURS = ("#fcfdbf", "#fc8961", "#b73779", "#51127c", "#000004")
SIGNED_COLOURS = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
# The species of a report take these in turn. They differ to most of the colour-blind too.
SPECIES_COLOURS = (
    *("#117733", "#e69f00", "#332288", "#88ccee", "#cc6677"),
    *("#ddcc77", "#882255", "#44aa99", "#d55e00", "#aa4499"),
)
REST_COLOUR = "#b0b7b3"


def round_step(span: float, most: int) -> float:
    """The least round width of which so many cover a `span`."""
    power = 10.0 ** math.floor(math.log10(span / most))
    return next(x * power for x in (1, 2, 2.5, 5, 10) if x * power * most >= span * (1 - 1e-9))


def round_limits(values: Floats, most: int) -> Floats:
    """The round limits between at most so many classes of equal width; none if all values agree.

    A few extremes do not count.
    """
    low, high = np.quantile(values, [0.02, 0.98])
    if high - low <= 1e-6 * abs(high):
        low, high = values.min(), values.max()
    if high - low <= 1e-6 * abs(high):
        return np.empty(0)
    # The first and the last class may each be a part of one.
    step = round_step(float(high - low), most - 1)
    limits = step * np.arange(math.floor(low / step) + 1, math.ceil(high / step))
    return np.array([float(f"{each:.12g}") for each in limits])
