"""Whether observed errors agree with the stated ones, judged against their sampling noise."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy import special

from ..arrays import Bools, Floats, Ints
from .crossvalidation import CrossValidation

# Several things are judged at once, so each may raise a false alarm only once in a hundred.
CONFIDENCE = 0.99
# With very many plots, a departure can be certain and still too small to matter.
HARMLESS_RATIO = 1.1
_HARMLESS_MISSES = 1.4
# Where chance alone reaches beyond this ratio, as with under ten errors, passing says nothing.
_WIDEST_BAND = 1.6
# Outliers that hold this share of all squared errors set the size of the stated ones.
_DOMINANT = 1 / 3
_FEWEST_IN_A_THIRD = 20  # Fewer errors say too little of their spread.


class Verdict(Enum):
    """What the observed errors say of the stated standard errors."""

    REALISTIC = "realistic"
    TOO_SMALL = "too small"
    TOO_LARGE = "too large"
    HEAVY_TAILS = "heavy tails"
    OUTLIERS = "outliers"
    TOO_FEW = "too few"


@dataclass(frozen=True)
class Calibration:
    """Observed errors against stated ones. `ratio` is the root mean square z-score, ideally 1.

    Right standard errors keep it within `ratio_band`, and the `coverage` within `coverage_band`, in
    the share `CONFIDENCE` of all samples. `outlying` is the outliers' share of the squared errors.
    """

    count: int
    ratio: float
    ratio_band: tuple[float, float]
    confidence: float
    coverage: float
    coverage_band: tuple[float, float]
    outlying: float

    @property
    def verdict(self) -> Verdict:
        """The gravest departure that is both beyond chance and large enough to matter."""
        low, high = self.ratio_band
        most_misses = max(1 - self.coverage_band[0], _HARMLESS_MISSES * (1 - self.confidence))
        too_many_misses = 1 - self.coverage > most_misses + 1e-12
        if self.ratio > max(high, HARMLESS_RATIO) or (too_many_misses and self.ratio > 1.2):
            return Verdict.TOO_SMALL
        if self.outlying > _DOMINANT:
            return Verdict.OUTLIERS
        if too_many_misses:
            return Verdict.HEAVY_TAILS
        if self.ratio < min(low, 1 / HARMLESS_RATIO):
            return Verdict.TOO_LARGE
        return Verdict.TOO_FEW if high > _WIDEST_BAND else Verdict.REALISTIC


def calibrate(
    standardised: Floats,
    covered: Bools,
    confidence: float,
    independent: float | None = None,
    groups: Ints | None = None,
) -> Calibration:
    """The calibration of z-scores, (n,), worth `independent` ones and correlated within
    `groups`."""
    squares, count = standardised**2, len(standardised)
    independent = min(independent or count, count)
    excess = squares / (squares.mean() or 1) - 1
    # Heavy tails make the mean square vary more than a χ² does.
    variance = max(2, float(np.mean(excess**2))) / independent
    if groups is not None:
        variance = max(variance, float(np.sum(np.bincount(groups, excess) ** 2)) / count**2)
    dof, tail = 2 / variance, (1 - CONFIDENCE) / 2
    low, high = np.sqrt(special.chdtri(dof, [1 - tail, tail]) / dof)
    trials = max(1, round(independent))
    below = special.bdtr(np.arange(trials + 1), trials, confidence)
    fewest, most = np.searchsorted(below, [tail, 1 - tail]) / trials
    return Calibration(
        count,
        float(np.sqrt(squares.mean())),
        (float(low), float(high)),
        confidence,
        float(covered.mean()),
        (float(fewest), float(most)),
        float(squares[_outlying(standardised)].sum() / (squares.sum() or 1)),
    )


def calibrate_plots(
    check: CrossValidation, covered: Bools, confidence: float, rows: Ints | None = None
) -> Calibration:
    """The calibration of a cross-validation, or of some of its `rows`, on the model's scale."""
    rows = np.flatnonzero(check.used) if rows is None else rows
    draws = check.draws[rows].astype(float)
    # With the errors' correlation matrix R, these products have the means tr R and, squared, tr R².
    products = draws.T @ draws
    apart = products[np.triu_indices(len(products), 1)]
    independent = products.diagonal().mean() ** 2 / np.mean(apart**2)
    return calibrate(
        check.standardised[rows], covered[rows], confidence, independent, check.groups[rows]
    )


def thirds(check: CrossValidation) -> list[Ints]:
    """The indices of the plots with low, middle and high predictions; none if they are too few."""
    rows = np.flatnonzero(check.used)
    if len(rows) < 3 * _FEWEST_IN_A_THIRD:
        return []
    return np.array_split(rows[np.argsort(check.prediction.estimate[rows], kind="stable")], 3)


def outlying_plots(check: CrossValidation) -> Ints:
    """The plots further off than the worst of so many normal errors should be, worst first."""
    rows = np.flatnonzero(check.used)
    rows = rows[_outlying(check.standardised[rows])]
    return rows[np.argsort(-np.abs(check.standardised[rows]))]


def _outlying(standardised: Floats) -> Bools:
    """Which z-scores are larger than the largest of nineteen in twenty normal samples."""
    return np.abs(standardised) > -special.ndtri(0.025 / max(len(standardised), 1))


def suits_plots(chi_square: float, dof: int, chance: float) -> bool:
    """Whether a given variogram passes its χ² test, or fails it by too little to matter."""
    harmless = abs(np.log(chi_square / dof or 1e-300)) < 2 * np.log(HARMLESS_RATIO)
    return bool(chance >= 1 - CONFIDENCE or harmless)
