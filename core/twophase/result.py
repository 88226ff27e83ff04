"""The fitted models of a two-phase estimator, and the plain words that describe them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..fitting.result import Fit, named
from ..model.covariance import Covariance
from ..model.model import Model
from ..wording import written_out
from .sample import TwoPhaseSample
from .settings import (
    COKRIGING,
    DOUBLE,
    ERROR,
    MIXED,
    PREDICTION,
    RESIDUAL,
    WITH_ERRORS,
    TwoPhaseSettings,
)

# In standard errors. It is high, because plots near each other count for less than one each.
_CLEAR = 3.0
_UNDERSTATED = {
    MIXED: "Mixed kriging understates its error, often by far: it takes the residuals to vanish "
    "in every block.",
    WITH_ERRORS: "Kriging with errors understates its error: it takes each prediction for a "
    "measurement with an error of its own.",
}


@dataclass(frozen=True, eq=False)
class TwoPhaseFit:
    """The models of a two-phase estimator.

    `residual` is the fit to the plots; under mixed kriging it is σ² as a pure nugget. `prediction`
    is None where ẑ is known everywhere, and under kriging with errors. `residual_variance` is σ²,
    for the two estimators that use it.
    """

    sample: TwoPhaseSample
    settings: TwoPhaseSettings
    residual: Fit
    prediction: Fit | None = None
    residual_variance: float = 0.0
    remarks: tuple[str, ...] = ()

    @property
    def is_internal(self) -> bool:
        """Whether the regression's own uncertainty is part of the error."""
        return self.settings.is_gls and self.sample.has_regression

    @property
    def models_residuals(self) -> bool:
        """Whether the plots' model is of what a prediction leaves, and not of the variable."""
        return self.settings.estimator != WITH_ERRORS and self.sample.has_prediction

    @property
    def models(self) -> dict[str, Model]:
        """The models, by their role in a model file."""
        models = {RESIDUAL: self.residual.model}
        if self.prediction is not None:
            models[PREDICTION] = self.prediction.model
        if self.settings.estimator == WITH_ERRORS:
            models[ERROR] = Model(Covariance(nugget=self.residual_variance))
        return models

    @property
    def caveat(self) -> str | None:
        """Why the estimator's errors should not be quoted, if they should not."""
        reason = _UNDERSTATED.get(self.settings.estimator)
        return reason and f"{reason} Use double kriging for errors that you will quote."

    @property
    def warnings(self) -> list[str]:
        """What the user should hear of the estimator and of its fits."""
        others = () if self.prediction is None else self.prediction.warnings
        of_first = map(of_predictions, others)
        caveats = [self.caveat] if self.caveat else []
        return [*caveats, *self.remarks, *self._doubts(), *self.residual.warnings, *of_first]

    def describe(self) -> list[str]:
        """The estimator, its data and its variograms, in sentences."""
        estimator, sentences = self.settings.estimator, self.summary()
        if estimator != MIXED:
            subject = "the residuals" if self.models_residuals else "the variable"
            sentences.append(f"Model of {subject}: {' '.join(self.residual.describe())}")
        if self.prediction is not None:
            words = " ".join(self.prediction.describe()[1:])
            sentences.append(f"Model of the predictions: {words}")
        return sentences

    def summary(self) -> list[str]:
        """The estimator and its data, without the variograms."""
        sample, estimator = self.sample, self.settings.estimator
        plots, points = int(sample.measured.sum()), int(sample.predictable.sum())
        if not sample.has_prediction:
            return [f"Ordinary kriging from one phase of {plots:,} plots."]
        data = f"{points:,} points, of which {plots:,} are measured plots"
        if sample.is_mapped:
            data = f"{plots:,} plots and a prediction that is known everywhere"
        sentences = [f"{estimator.capitalize()} from {data}.", self._source()]
        if estimator in _UNDERSTATED:
            sentences.append(f"The residual variance is {written_out(self.residual_variance, 5)}.")
        if estimator == COKRIGING:
            correlation = self.residual.model.cross_correlation
            sentences.append(f"Predictions and residuals have the correlation {correlation:.3f}.")
        return sentences

    def _doubts(self) -> list[str]:
        """What the plots say against the estimator's view of an external prediction."""
        sample, estimator = self.sample, self.settings.estimator
        if sample.external is None or sample.has_regression or len(sample.plots) < 4:
            return []
        errors, predicted = sample.plots.response, sample.offset[sample.measured]
        if not (np.ptp(errors) and np.ptp(predicted)):
            return []
        remedy = "Give the prediction as a point number, so that a regression corrects it."
        bias, correlation = sample.plots.values.mean(), np.corrcoef(errors, predicted)[0, 1]
        clear = _CLEAR / np.sqrt(len(errors))
        if estimator in _UNDERSTATED and abs(bias) > clear * errors.std():
            return [
                f"The plots differ from their predictions by {written_out(bias, 4)} on average, "
                f"which biases {estimator}. {remedy}"
            ]
        if estimator == DOUBLE and abs(correlation) > clear:
            effect = "too small" if correlation > 0 else "larger than they need be"
            return [
                f"The residuals have a correlation of {correlation:.2f} with the predictions, so "
                f"the errors may be {effect}. {remedy} Or use co-kriging."
            ]
        return []

    def _source(self) -> str:
        """A sentence on where the first phase's prediction comes from."""
        if not self.sample.has_regression:
            return "The prediction is external."
        terms = named(self.sample.plots.drift.names) or "a constant"
        start = "The prediction is" if self.sample.external is None else "To the prediction comes"
        how = "ordinary least squares, and its own uncertainty is not in the error"
        if self.is_internal:
            how = "generalised least squares, and its uncertainty is in the error"
        if self.sample.is_learned:
            return f"{start} a learned drift from {terms}. Its uncertainty is in the error."
        return f"{start} a regression on {terms}. It is fitted by {how}."


def of_predictions(message: str) -> str:
    """A message about the fit to the first-phase points, marked as such."""
    return f"The predictions' model: {message}"
