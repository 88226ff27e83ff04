"""How much the contrast z₁ − R·z₂ varies where the ratio is R.

The kriging variance is that of θ = z₁ − r·z₂. A block's own contrast is taken to have the same
correlations, and the size that the plots' leave-one-out errors show. Young and old stands differ
widely in that, so the plots are weighted to resemble the block: by exp(t·rank of their predicted
ratio), with the t at which their joint ratio is the block's. At R = r all count alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..diagnostics.crossvalidation import cross_validate
from ..fitting.result import Fit
from ..kriging.engine import Engine
from ..plots import Plots

# At the ends, the weights are worth a third of the plots. The middle one is 0.
_TILTS = np.linspace(-3, 3, 61)
# More plots add time, and nothing to three second moments.
_ENOUGH_PLOTS = 5000


@dataclass(frozen=True, eq=False)
class ContrastVariance:
    """The leave-one-out errors' mean θ², θ·z₂ and z₂², (3, shifts), by the ascending R − r."""

    shifts: Floats
    moments: Floats

    @classmethod
    def of(
        cls, fit: Fit, contrast: tuple[Plots, Floats], below: tuple[Plots, Floats]
    ) -> ContrastVariance:
        """Work out how the contrast's error variance changes with the ratio.

        Under the `fit` of θ. Each variable is its plots, and the offsets of their values.
        """
        columns = np.array([*_left_out(fit, *contrast), *_left_out(fit, *below)])
        u, mean, v, mean_below = columns[:, np.isfinite(columns).all(axis=0)]
        if not (u.any() and mean_below.sum()):
            return cls(np.zeros(1), np.array([[1.0], [0.0], [0.0]]))
        sign = np.sign(mean_below.sum())
        angle = np.arctan2(sign * mean / _size(mean), sign * mean_below / _size(mean_below))
        ordered, angle = np.sort(angle.round(9)), angle.round(9)
        ranks = np.searchsorted(ordered, angle) + np.searchsorted(ordered, angle, "right")
        weights = np.exp(np.outer(ranks / len(angle) - 1, _TILTS))
        weights /= weights.sum(axis=0)
        shifts = sign * mean @ weights / np.maximum(sign * mean_below @ weights, 1e-300)
        moments = np.array([u * u, u * v, v * v]) @ weights / np.mean(u * u)
        return cls(np.maximum.accumulate(shifts - shifts[len(_TILTS) // 2]), moments)

    def of_contrast(self, shift: Floats) -> Floats:
        """The variance of θ − shift·z₂, over the kriging variance of θ."""
        square, cross, below = (np.interp(shift, self.shifts, row) for row in self.moments)
        return np.maximum(square - 2 * shift * cross + shift**2 * below, 0)

    @property
    def of_denominator(self) -> float:
        """The variance of z₂ over the kriging variance of θ, for all plots alike."""
        return float(self.moments[2, len(self.shifts) // 2])


def _left_out(fit: Fit, plots: Plots, offset: Floats) -> tuple[Floats, Floats]:
    """The standardised errors, and the predictions."""
    engine = Engine(plots, fit.model, solver=fit.solver)
    check = cross_validate(engine, plots, intervals=False, most=_ENOUGH_PLOTS)
    return check.standardised, check.prediction.estimate + offset


def _size(values: Floats) -> float:
    return float(np.abs(values).mean()) or 1.0
