"""Numbers that a learned drift is better off without."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...core.arrays import Floats
from ..compat import tr
from ..log import Log, first_few, quoted

# One metric among many seldom makes up for more than this share of the plots.
_MOST_LOST = 0.1


def useless_numbers(numbers: Mapping[str, Floats], log: Log) -> list[str]:
    """The numbers that are empty or constant at the points, or would cost too many of them.

    A point at which half of the numbers are unknown lies off the maps, and counts against none.
    """
    gaps = {name: np.isnan(values) for name, values in numbers.items()}
    empty = [name for name, gap in gaps.items() if gap.all()]
    if len(empty) == len(numbers):
        return []
    known = [name for name in numbers if name not in empty]
    constant = [name for name in known if np.ptp(numbers[name][~gaps[name]]) == 0]
    for names, fault in [
        (empty, tr("no value at any plot")),
        (constant, tr("one value at all plots")),
    ]:
        if names:
            log.warn(tr("Dropped from the drift, for having {}: {}.").format(fault, quoted(names)))
    varied = sorted((name for name in known if name not in constant), key=lambda n: gaps[n].sum())
    off_the_maps = 2 * np.sum([gaps[name] for name in varied], axis=0) >= len(varied)
    lost, gappy = off_the_maps, []
    for name in varied:
        if np.sum((lost | gaps[name]) & ~off_the_maps) > _MOST_LOST * np.sum(~off_the_maps):
            gappy.append(name)
        else:
            lost = lost | gaps[name]
    if gappy:
        words = tr("'{}' (no value at {:,} of {:,} plots)")
        listed = (words.format(name, gaps[name].sum(), len(gaps[name])) for name in gappy[::-1])
        log.warn(
            tr(
                "Dropped from the drift, so that the plots in their gaps can be kept: {}. To use "
                "such a metric, fill its gaps, as with 0 on open ground."
            ).format(first_few(listed))
        )
    return [*empty, *constant, *gappy]
