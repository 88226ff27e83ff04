"""The ratio R = Z₁/Z₂ of two block means, from one phase or two.

One model is fitted to θ = z₁ − r·z₂, at the whole area's ratio r, and both variables are kriged
with its weights. The error of R* is that of z₁ − R·z₂, over Z₂.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, indices_of
from ..errors import KrigingError
from ..fitting.checks import require_ratio
from ..kriging.engine import Engine
from ..kriging.prediction import Prediction
from ..kriging.predictor import predict_all
from ..model.model import Model
from ..plots import Plots
from ..progress import SILENT, Progress
from ..sampling.designbased import CLEAR_OF_ZERO
from ..status import Status
from ..targets.base import Targets
from ..wording import written_out
from .contrast import ContrastVariance
from .fit import fit_two_phase, with_its_drift
from .pooled import variable_plots
from .predictor import two_phase_kriging
from .result import TwoPhaseFit
from .sample import TwoPhaseSample
from .settings import MIXED, PREDICTION, RESIDUAL, WITH_ERRORS, TwoPhaseSettings

_DEFAULTS = TwoPhaseSettings()


@dataclass(frozen=True, eq=False)
class RatioFit:
    """The fit of the `contrast` θ, with the `denominator` z₂ and the `overall` ratio r."""

    contrast: TwoPhaseFit
    denominator: TwoPhaseSample
    overall: float

    def describe(self) -> str:
        """What is modelled, in a sentence."""
        return (
            f"The ratio over all points is {written_out(self.overall)}. What is modelled below "
            "is the variable less that many times the denominator."
        )


def fit_ratio(
    numerator: TwoPhaseSample,
    denominator: TwoPhaseSample,
    settings: TwoPhaseSettings = _DEFAULTS,
    progress: Progress = SILENT,
    *,
    saved: Mapping[str, Model] | None = None,
) -> RatioFit:
    """Fit θ. The two samples differ only in their values and external predictions.

    Known error variances are the numerator's. Unequal variance follows the denominator.
    """
    if not np.array_equal(numerator.measured, denominator.measured):
        raise KrigingError("A ratio needs both of its variables measured on the same plots.")
    if (numerator.external is None) != (denominator.external is None):
        raise KrigingError("A ratio needs a prediction for both of its variables, or for neither.")
    if not numerator.transform.is_linear or numerator.known_mean is not None:
        raise KrigingError("A ratio cannot be used with the logarithm or a known mean.")
    numerator, denominator = (with_its_drift(x, settings, saved) for x in (numerator, denominator))
    below = _overall_mean(denominator)
    if abs(below) <= 1e-9 * np.nanmax(np.abs(denominator.values)):
        raise KrigingError("The denominator's mean is 0, so there is no ratio. Check its field.")
    overall = _overall_mean(numerator) / below
    contrast = _combined(numerator, denominator, -overall)
    require_ratio(
        numerator.values[numerator.measured], denominator.values[numerator.measured], "The ratio"
    )
    fit = fit_two_phase(contrast, settings, progress, saved=saved, denominator=denominator)
    return RatioFit(fit, replace(denominator, error_variance=numerator.error_variance), overall)


class RatioKriging:
    """The `Predictor` of a ratio, which wraps those of θ and of z₂."""

    def __init__(self, fit: RatioFit, progress: Progress = SILENT) -> None:
        contrast, below = fit.contrast, replace(fit.contrast, sample=fit.denominator)
        self._overall = fit.overall
        phases = progress.between(0, 0.6).split([contrast, below])
        self._predictors = [two_phase_kriging(phase, stretch) for phase, stretch in phases]
        fits = [(RESIDUAL, contrast.residual), (PREDICTION, contrast.prediction)]
        self._variances = {
            role: ContrastVariance.of(
                phase, _kriged_phase(contrast, role), _kriged_phase(below, role)
            )
            for role, phase in progress.between(0.6, 1).each(fits)
            if phase is not None and (role, contrast.settings.estimator) != (RESIDUAL, MIXED)
        }

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        """R* = r + θ*/Z₂*, with the variance of z₁ − R*·z₂ over Z₂*²."""
        contrast, denominator = predict_all(self._predictors, targets, [intervals, False], progress)
        below = denominator.estimate
        noise = self._scaled(contrast, lambda variance: variance.of_denominator)
        unclear = below**2 <= CLEAR_OF_ZERO**2 * noise
        below = np.where(unclear, np.nan, below)
        shift = contrast.estimate / below
        return Prediction(
            self._overall + shift,
            self._scaled(contrast, lambda variance: variance.of_contrast(shift)) / below**2,
            dof=contrast.dof,
            area=contrast.area,
            remarks=dict.fromkeys(indices_of(unclear), Status.UNCLEAR_DENOMINATOR),
        )

    def _scaled(
        self, contrast: Prediction, factor: Callable[[ContrastVariance], Floats | float]
    ) -> Floats:
        """Each phase's variance times its own factor; where there are no components, the larger."""
        factors = {role: factor(variance) for role, variance in self._variances.items()}
        if contrast.components:
            return np.sum([contrast.components[role] * f for role, f in factors.items()], axis=0)
        return contrast.variance * np.max(np.array(list(factors.values())), axis=0)


def _overall_mean(sample: TwoPhaseSample) -> float:
    """The design-based estimate for the area of all points."""
    residuals = sample.values - sample.predictions
    return float(np.nanmean(sample.predictions) + np.nanmean(residuals))


def _combined(first: TwoPhaseSample, second: TwoPhaseSample, factor: float) -> TwoPhaseSample:
    """The sample of the variable `first` + `factor` · `second`."""
    external = None if first.external is None else first.offset + factor * second.offset
    return replace(first, values=first.values + factor * second.values, external=external)


def _kriged_phase(fit: TwoPhaseFit, role: str) -> tuple[Plots, Floats]:
    """The plots that the model of this role describes, and what their values are less of."""
    sample = fit.sample
    if role == RESIDUAL and fit.settings.estimator != WITH_ERRORS:
        return sample.plots, sample.offset[sample.measured]
    if role == RESIDUAL:
        plots = variable_plots(sample)
    elif sample.is_learned and sample.has_regression:
        engine = Engine(sample.plots, fit.residual.model, solver=fit.residual.solver)
        coefficients = engine.solver.gls.coefficients[:, 0]
        plots = sample.predicted(sample.predictions_from(engine.plots, coefficients))
    else:
        plots = sample.predicted(sample.predictions)
    return plots, np.zeros(len(plots))
