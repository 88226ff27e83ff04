"""Block estimates and their errors, against known values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Bools, Floats
from ..errors import KrigingError
from ..kriging.prediction import Prediction


@dataclass(frozen=True, eq=False)
class BlockValidation:
    """Block estimates against the truth. The arrays after `used` have a value for each used block.

    An error is the truth less the estimate. `chi_square` is Σ(error / standard error)²; its
    `p_value` takes the errors as independent, so it is only a guide. `index` is the mean squared
    error over the mean estimated variance; above 1, the standard errors are too small. `r_squared`
    is the squared correlation of estimate and truth, NaN where either is constant.
    """

    used: Bools
    estimate: Floats
    truth: Floats
    lower: Floats
    upper: Floats
    z_score: Floats
    covered: Bools
    mean_error: float
    rmse: float
    r_squared: float
    chi_square: float
    p_value: float
    index: float
    coverage: float
    interval_score: float


def validate_blocks(
    estimate: Floats,
    std_error: Floats,
    truth: Floats,
    *,
    confidence: float = 0.95,
    bounds: tuple[Floats, Floats] | None = None,
) -> BlockValidation:
    """Compare estimates with the truth, all (blocks,), less blocks that lack a number or whose
    standard error is 0. `bounds` are the intervals; by default those of a normal error."""
    if (std_error < 0).any():
        raise KrigingError("Some standard errors are negative. Check that they are the errors.")
    normal = Prediction(estimate, std_error**2).interval(confidence)
    columns = np.array([estimate, std_error, truth, *(normal if bounds is None else bounds)], float)
    used = np.isfinite(columns).all(axis=0) & (std_error > 0)
    if not used.any():
        raise KrigingError("No block has an estimate, a standard error above 0 and a true value.")
    estimate, std_error, truth, lower, upper = columns[:, used]
    if (lower > upper).any():
        raise KrigingError("Some lower bounds exceed the upper ones. Check that they are in order.")
    errors = truth - estimate
    chi_square = float(np.sum((errors / std_error) ** 2))
    both_vary = np.ptp(estimate) > 0 and np.ptp(truth) > 0
    covered = (lower <= truth) & (truth <= upper)
    return BlockValidation(
        used=used,
        estimate=estimate,
        truth=truth,
        lower=lower,
        upper=upper,
        z_score=errors / std_error,
        covered=covered,
        mean_error=float(errors.mean()),
        rmse=float(np.sqrt(np.mean(errors**2))),
        r_squared=float(np.corrcoef(estimate, truth)[0, 1] ** 2) if both_vary else np.nan,
        chi_square=chi_square,
        p_value=float(special.chdtrc(len(errors), chi_square)),
        index=float(np.mean(errors**2) / np.mean(std_error**2)),
        coverage=float(covered.mean()),
        interval_score=float(interval_scores(lower, upper, truth, confidence).mean()),
    )


def interval_scores(
    lower: Floats, upper: Floats, truth: Floats, confidence: float = 0.95
) -> Floats:
    """Width + 2/(1 − confidence)·miss of each interval."""
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return upper - lower + 2 / (1 - confidence) * miss
