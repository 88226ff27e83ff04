"""What the user asks of a two-phase estimator."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..errors import KrigingError
from ..model.settings import ModelSettings, require_choice

DOUBLE, MIXED, WITH_ERRORS, COKRIGING = ESTIMATORS = (
    "double kriging",
    "mixed kriging",
    "kriging with errors",
    "co-kriging",
)
REGRESSIONS = ("gls", "ols")
# The roles in a model file. `ERROR` holds σ² as a pure nugget, for kriging with errors.
RESIDUAL, PREDICTION, ERROR = "residual", "prediction", "error"


@dataclass(frozen=True)
class TwoPhaseSettings:
    """Which estimator to use, and its models. A number that is None is estimated.

    `residual` is the model of ε, or under kriging with errors that of the variable. `regression`
    matters to double kriging alone.
    """

    estimator: str = DOUBLE
    regression: str = "gls"
    residual: ModelSettings = field(default_factory=ModelSettings)
    prediction: ModelSettings = field(default_factory=ModelSettings)
    residual_variance: float | None = None
    cross_correlation: float | None = None

    def __post_init__(self) -> None:
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_choice("regression", self.regression, REGRESSIONS)
        if not 0 <= (self.residual_variance or 0) <= 1e100:
            raise KrigingError("The residual variance must be 0 or more.")
        if not -1 <= (self.cross_correlation or 0) <= 1:
            raise KrigingError("The cross-correlation must lie between -1 and 1.")

    @property
    def is_gls(self) -> bool:
        """Whether a regression is fitted with the residuals' model. Only then can it be learned."""
        return self.estimator == DOUBLE and self.regression == "gls"
