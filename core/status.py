"""What can be amiss with an estimate, as flags. `job/status.py` has the words for them."""

from __future__ import annotations

from enum import IntFlag, auto


class Status(IntFlag):
    """Reasons why an estimate is missing or needs care. Outputs list them in this order."""

    OK = 0
    # The target is extrapolated, by one of the three causes that `Span.excess` measures.
    BEYOND_VALUES = auto()
    BEYOND_TREND = auto()
    BEYOND_COMBINATION = auto()
    # The target's own geometry, or the maps there, allow no estimate or only a partial one.
    NO_GEOMETRY = auto()
    NO_AREA = auto()
    COVERED_BY_STANDS = auto()
    PARTIAL_DRIFT = auto()
    PARTIAL_OVERLAP = auto()
    # The estimator gives no estimate or no error for the target.
    TOO_FAR_FOR_LOGARITHM = auto()
    RESTS_ON_LEFT_OUT = auto()
    HOLDS_UNMATCHED_POINTS = auto()
    NO_PLOT_INSIDE = auto()
    NO_MAP_PREDICTION = auto()
    UNCLEAR_DENOMINATOR = auto()
    ONE_PLOT = auto()
    ONE_CLUSTER = auto()
    EQUAL_PLOTS = auto()
    NO_DRIFT = auto()
    # The estimate exists, with a reservation.
    CLASS_WITHOUT_PLOT = auto()
    HELD_AT_ZERO = auto()
    STRATA_POOLED = auto()
    # The variable has no model of its own.
    TOO_RARE = auto()
    SHARE_OF_TOTAL = auto()
    CONSTANT = auto()
    NOT_FITTED = auto()
    NEGATIVE = auto()
    FOUND_ON_FEW_PLOTS = auto()
    # A block's tree list departs from its kriged totals.
    NO_TREES = auto()
    TOTALS_NOT_MET = auto()

    EXTRAPOLATED = BEYOND_VALUES | BEYOND_TREND | BEYOND_COMBINATION
    PARTIAL = PARTIAL_DRIFT | PARTIAL_OVERLAP
