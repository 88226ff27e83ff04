"""The chance that a block's true value lies above a threshold."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import Floats
from ..kriging.prediction import Prediction

# A block with this chance is called very likely above the threshold.
LIKELY = 0.9


def exceedance_probability(prediction: Prediction, threshold: float) -> Floats:
    """P(true value > threshold) at each target, by the distribution of `prediction.interval`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if prediction.median is None or prediction.log_variance is None:
            lead, deviation = prediction.estimate - threshold, prediction.std_error
        else:
            lead = np.log(prediction.median / max(threshold, 0.0))
            deviation = np.sqrt(prediction.log_variance)
        score = np.where((lead == 0) & (deviation == 0), -np.inf, lead / deviation)
    if prediction.dof is None:
        return special.ndtr(score)
    finite = prediction.dof < 1e9
    student = special.stdtr(np.where(finite, prediction.dof, 1), score.clip(-1e100, 1e100))
    return np.where(finite, student, special.ndtr(score))


def classify_chances(chances: Floats) -> tuple[int, int, int]:
    """How many of the (m,) chances are very likely above, very likely below, and neither."""
    above, below = int((chances >= LIKELY).sum()), int((chances <= 1 - LIKELY).sum())
    return above, below, int(np.isfinite(chances).sum()) - above - below
