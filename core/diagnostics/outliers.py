"""Gross outliers, found before any fit: a model that is fitted to one widens until it passes."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats
from ..data.sites import Sites

# Slips are few. More values than these, apart from the rest, are a kind of forest.
_MOST_COUNT, _MOST_SHARE = 3, 0.02
# Counted from the other end of the values, an outlier is at least so many times the next one.
# The largest values of a forest do double at times.
_LEAST_RATIO = 2.5
# A whole digit beyond the next value is worth a look, however long the tail.
_SURE_RATIO = 10.0
# Between the two, it must be this unlikely even in a Pareto tail, which is longer than a forest's.
_CHANCE = 0.01
# The tail is fitted to the upper half of the other values, up to the first of these counts. Fewer
# than the second show no tail, as with a rare species.
_TAIL, _SHORTEST_TAIL = 20, 4


def gross_outliers(values: Floats, sites: Sites, *, logarithm: bool = False) -> Bools:
    """The few `values` that a wide gap parts from all others, as a slipped decimal mark does.

    Several that make up most of a class or stand are not outliers. With `logarithm`, the
    logarithms are searched too.
    """
    outlying = np.zeros(len(values), dtype=bool)
    for scale in [values, np.log(values)] if logarithm else [values]:
        outlying |= _high(scale) | _high(-scale)
    if outlying.sum() > 1:
        stands = [] if sites.stand is None else [sites.stand]
        for codes in [*stands, *(classes.codes for classes in sites.classes.values())]:
            for code, count in zip(*np.unique(codes[outlying], return_counts=True)):
                if count > max(1, (codes == code).sum() / 2):
                    outlying &= codes != code
    return outlying


def _high(values: Floats) -> Bools:
    """Which values lie above a gap that is too wide for the tail of the others."""
    # Plots at the lowest value, such as empty ones, say nothing of the tail.
    heights = np.sort(values[values > values.min()] - values.min())[::-1]
    logs = np.log(heights)
    for count in range(max(_MOST_COUNT, int(_MOST_SHARE * len(values))), 0, -1):
        length = min(_TAIL, (len(logs) - count) // 2)
        if length < _SHORTEST_TAIL or heights[count - 1] < _LEAST_RATIO * heights[count]:
            continue
        gap = logs[count - 1] - logs[count]
        # Hill's estimate of the tail's scale. The gap over it has an F distribution.
        scale = np.mean(logs[count : count + length] - logs[count + length])
        is_unlikely = scale > 0 and (1 + gap / scale / length) ** -length < _CHANCE
        if is_unlikely or gap > np.log(_SURE_RATIO):
            return values - values.min() > heights[count]
    return np.zeros(len(values), dtype=bool)
