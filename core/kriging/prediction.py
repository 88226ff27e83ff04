"""Estimates with their errors, and the predictors that make them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import special

from ..arrays import Floats
from ..errors import KrigingError
from ..progress import SILENT, Progress

if TYPE_CHECKING:
    from ..targets.base import Targets


@dataclass(frozen=True, eq=False)
class Prediction:
    """One value for each target; NaN where there is no estimate.

    `trend` and `random` are the drift and the kriged rest, on the model's scale.
    `dof` are the intervals' degrees of freedom; None means infinite.
    `area` is what the estimate of a block covers, in m².
    `median` and `log_variance` shape the intervals under the logarithm.
    `parts` are named shares of the variance.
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
    parts: Mapping[str, Floats] = field(default_factory=dict)
    remarks: Mapping[int, str] = field(default_factory=dict)

    @property
    def std_error(self) -> Floats:
        return np.sqrt(self.variance)

    def interval(
        self, confidence: float = 0.95, *, non_negative: bool = False
    ) -> tuple[Floats, Floats]:
        """Lower and upper bounds; `non_negative` raises them to 0."""
        if not 0 < confidence < 1:
            raise KrigingError(f"The confidence must lie between 0 and 1, not {confidence}.")
        tail = (1 + confidence) / 2
        factor = special.ndtri(tail)
        if self.dof is not None:
            finite = self.dof < 1e9
            factor = np.where(finite, special.stdtrit(np.where(finite, self.dof, 1), tail), factor)
        if self.median is not None and self.log_variance is not None:
            spread = np.exp(factor * np.sqrt(self.log_variance))
            return self.median / spread, self.median * spread
        margin = factor * self.std_error
        floor = 0.0 if non_negative else -np.inf
        return np.maximum(self.estimate - margin, floor), np.maximum(self.estimate + margin, floor)


class Predictor(Protocol):
    """Turns targets into estimates. It can be pickled, and called from several threads."""

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        """`intervals=False` skips the degrees of freedom, which is much faster for a map."""
