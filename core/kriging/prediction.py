"""Estimates with their errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..errors import KrigingError
from ..status import Status

# Student's t has no variance below this, and Satterthwaite's approximation no meaning.
_FEWEST_DOF = 2.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays with a value for each target, and NaN where there is no estimate.

    `trend` and `random` are the drift and the kriged rest, on the model's scale.
    `dof` are the intervals' degrees of freedom; None means infinite.
    `area` is what the estimate of a block covers, in m².
    `median` and `log_variance` shape the intervals under the logarithm.
    `lagrange` is f₀ᵀ(XᵀV⁻¹X)⁻¹d, with which λᵀVλ = k₀ − variance + 2·lagrange.
    `variance_of_variance` is gᵀCg, which comes from the covariance being estimated.
    `companions` are other variables kriged with the same weights, (targets, variables).
    `components` are named shares of the variance.
    `remarks` say, by the target's index, why an estimate or its error is missing.
    """

    estimate: Floats
    variance: Floats
    trend: Floats | None = None
    random: Floats | None = None
    dof: Floats | None = None
    area: Floats | None = None
    median: Floats | None = None
    log_variance: Floats | None = None
    lagrange: Any = None
    variance_of_variance: Any = None
    companions: Any = None
    components: Mapping[str, Floats] = field(default_factory=dict)
    remarks: Mapping[int, Status] = field(default_factory=dict)

    @classmethod
    def assembled(cls, count: int, pieces: Sequence[tuple[Ints, Prediction]]) -> Prediction:
        """Combine predictions for subsets, each with ascending indices, into one for `count`
        targets.
        """
        if len(pieces) == 1 and len(pieces[0][0]) == count:
            return pieces[0][1]
        if not pieces:
            return cls(*np.full((6, count), np.nan))

        def gathered(columns: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
            whole: dict[str, Floats] = {}
            for (index, _), arrays in zip(pieces, columns):
                for name, values in arrays.items():
                    if isinstance(values, np.ndarray):
                        if name not in whole:
                            whole[name] = np.full((count, *values.shape[1:]), np.nan)
                        whole[name][index] = values
            return whole

        arrays = gathered([vars(piece) for _, piece in pieces])
        components = gathered([piece.components for _, piece in pieces])
        remarks = {int(at[i]): flag for at, piece in pieces for i, flag in piece.remarks.items()}
        return cls(**arrays, components=components, remarks=remarks)

    @property
    def std_error(self) -> Floats:
        """The root of the variance."""
        return np.sqrt(self.variance)

    def interval(
        self, confidence: float = 0.95, *, non_negative: bool = False
    ) -> tuple[Floats, Floats]:
        """Lower and upper bounds by Student's t; `non_negative` raises them to 0."""
        if not 0 < confidence < 1:
            raise KrigingError(f"The confidence must lie between 0 and 1, not {confidence}.")
        tail = (1 + confidence) / 2
        factor = special.ndtri(tail)
        if self.dof is not None:
            finite = self.dof < 1e9
            factor = np.where(finite, special.stdtrit(np.where(finite, self.dof, 1), tail), factor)
        if self.median is not None and self.log_variance is not None:
            ratio = np.exp(factor * np.sqrt(self.log_variance))
            return self.median / ratio, self.median * ratio
        margin = factor * self.std_error
        floor = 0.0 if non_negative else -np.inf
        return np.maximum(self.estimate - margin, floor), np.maximum(self.estimate + margin, floor)


def degrees_of_freedom(variance: Floats, variance_of_variance: Floats) -> Floats:
    """Satterthwaite's 2v²/var(v), for each variance v."""
    dof = np.full(len(variance), np.inf)
    uncertain = variance_of_variance > 0
    dof[uncertain] = 2 * variance[uncertain] ** 2 / variance_of_variance[uncertain]
    return np.maximum(dof, _FEWEST_DOF)
