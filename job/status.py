"""The words for a status. Users filter on them, so they are kept for good and not translated."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ..core.arrays import Bools, Ints
from ..core.kriging import Prediction
from ..core.status import Status

_NO_DRIFT = "drift unknown or class without plots"
_WORDS = {
    Status.BEYOND_VALUES: "extrapolated: a value beyond the plots'",
    Status.BEYOND_TREND: "extrapolated: trend beyond the plots",
    Status.BEYOND_COMBINATION: "extrapolated: a combination that no plot has",
    Status.NO_GEOMETRY: "no estimate: no geometry",
    Status.NO_AREA: "no estimate: no area",
    Status.COVERED_BY_STANDS: "no estimate: covered by other stands",
    Status.PARTIAL_DRIFT: f"partial: {{:g}}% of the area ({_NO_DRIFT})",
    Status.PARTIAL_OVERLAP: "partial: {:g}% of the area (overlap with other stands)",
    Status.TOO_FAR_FOR_LOGARITHM: "no estimate: the drift's variables are too far beyond the "
    "plots' for the logarithm",
    Status.RESTS_ON_LEFT_OUT: "no estimate: the drift here rests on the plots left out",
    Status.HOLDS_UNMATCHED_POINTS: "no estimate: holds points of a class without plots",
    Status.NO_PLOT_INSIDE: "no plot in the block",
    Status.NO_MAP_PREDICTION: "the map has no prediction here",
    Status.UNCLEAR_DENOMINATOR: "the denominator cannot be told from 0",
    Status.ONE_PLOT: "one plot gives no error",
    Status.ONE_CLUSTER: "one cluster gives no error",
    Status.EQUAL_PLOTS: "the plots do not differ, so the error shows as 0",
    Status.NO_DRIFT: f"no estimate: {_NO_DRIFT}",
    Status.CLASS_WITHOUT_PLOT: "no plot in its class",
    Status.HELD_AT_ZERO: "held at 0",
    Status.STRATA_POOLED: "rough: a stratum has under two plots here",
    Status.TOO_RARE: "too rare to fit",
    Status.SHARE_OF_TOTAL: "not fitted: a share of its total",
    Status.CONSTANT: "the same on every plot: no error",
    Status.NOT_FITTED: "no estimate: could not be fitted",
    Status.NEGATIVE: "negative estimate",
    Status.FOUND_ON_FEW_PLOTS: "rough: found on few plots",
    Status.NO_TREES: "no trees: the kriged basal area is not above 0",
    Status.TOTALS_NOT_MET: "no tree list meets the kriged totals",
}


def status_reasons(flags: int, coverage: float = 1.0) -> list[str]:
    """The words for each flag. `coverage` is the share of a block that its estimate covers."""
    return [words.format(math.floor(1000 * coverage + 0.5) / 10) for words in _templates(flags)]


def status_text(flags: int, coverage: float = 1.0) -> str:
    """A status as layers and tables hold it: "ok", or its reasons with "; " between them."""
    return "; ".join(status_reasons(flags, coverage)) or "ok"


def remarks_of(prediction: Prediction) -> Ints:
    """The flags that the estimator has set, as an integer for each target."""
    flags = np.zeros(len(prediction.estimate), dtype=np.int64)
    flags[list(prediction.remarks)] = list(prediction.remarks.values())
    return flags


def flagged(rows: Bools, flag: Status) -> Ints:
    """The flag for these rows, and 0 for the others."""
    return np.where(rows, int(flag), 0)


def has(flags: Ints, flag: Status) -> Bools:
    """Where a flag is set, or any of a combination such as `Status.EXTRAPOLATED`."""
    return np.asarray(flags & int(flag) != 0)


@cache
def _templates(flags: int) -> list[str]:
    return [words for flag, words in _WORDS.items() if flags & flag]
