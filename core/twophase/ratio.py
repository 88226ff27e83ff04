"""The ratio R = Z₁/Z₂ of two block means, from one phase or two.

One model is fitted to θ = z₁ − r·z₂, at the whole area's ratio r, and both variables are kriged
with its weights. The error of R* is that of z₁ − R·z₂, over Z₂. That contrast is taken to have
the correlations of θ, and the variance that the plots show for it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..data.plots import Plots
from ..errors import KrigingError
from ..fitting.fit import likelihood_of, reconcile
from ..fitting.result import Fit
from ..inventory.designbased import CLEAR_OF_ZERO, UNCLEAR_DENOMINATOR
from ..kriging.prediction import Prediction
from ..model.model import Model
from ..progress import SILENT, Progress
from ..targets.base import Targets
from .fit import fit_two_phase
from .pooled import variable_plots
from .predictor import two_phase_kriging
from .result import TwoPhaseFit
from .sample import Sample
from .settings import MIXED, PREDICTION, RESIDUAL, WITH_ERRORS, TwoPhaseSettings

_DEFAULTS = TwoPhaseSettings()


@dataclass(frozen=True, eq=False)
class RatioFit:
    """`contrast` is the fit of θ, and `overall` is r."""

    contrast: TwoPhaseFit
    denominator: Sample
    overall: float

    def describe(self) -> str:
        return (
            f"The ratio over all points is {self.overall:.6g}. What is modelled below is the "
            "variable less that many times the denominator."
        )


def fit_ratio(
    numerator: Sample,
    denominator: Sample,
    settings: TwoPhaseSettings = _DEFAULTS,
    progress: Progress = SILENT,
    *,
    saved: Mapping[str, Model] | None = None,
) -> RatioFit:
    """The two samples differ only in their values and external predictions.

    Known error variances are the numerator's. Unequal variance follows the denominator.
    """
    if not np.array_equal(numerator.measured, denominator.measured):
        raise KrigingError("A ratio needs both of its variables measured on the same plots.")
    if (numerator.external is None) != (denominator.external is None):
        raise KrigingError("A ratio needs a prediction for both of its variables, or for neither.")
    if numerator.logarithm or numerator.known_mean is not None:
        raise KrigingError("A ratio cannot be used with the logarithm or a known mean.")
    below = _overall_mean(denominator)
    if abs(below) <= 1e-9 * np.nanmax(np.abs(denominator.values)):
        raise KrigingError("The denominator's mean is 0, so there is no ratio. Check its field.")
    overall = _overall_mean(numerator) / below
    contrast = _combined(numerator, denominator, -overall)
    if np.nanmax(np.abs(contrast.values)) <= 1e-9 * np.nanmax(np.abs(numerator.values)):
        raise KrigingError(
            f"The ratio is constant: all plots have {overall:g}. There is nothing to fit; check "
            "that the right fields are chosen."
        )
    fit = fit_two_phase(contrast, settings, progress, saved=saved, spread_follows=denominator)
    return RatioFit(fit, replace(denominator, error_variance=numerator.error_variance), overall)


class RatioKriging:
    def __init__(self, fit: RatioFit, progress: Progress = SILENT) -> None:
        contrast, below = fit.contrast, fit.denominator
        self._overall = fit.overall
        self._contrast = two_phase_kriging(contrast, progress.part(0, 0.4))
        self._denominator = two_phase_kriging(
            replace(contrast, sample=below), progress.part(0.4, 0.8)
        )
        self._spreads = {
            role: _spread(
                part, _plots_of(contrast, role), _plots_of(replace(contrast, sample=below), role)
            )
            for role, part in ((RESIDUAL, contrast.residual), (PREDICTION, contrast.prediction))
            if part is not None and (role, contrast.settings.estimator) != (RESIDUAL, MIXED)
        }

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        contrast = self._contrast.predict(
            targets, intervals=intervals, progress=progress.part(0, 0.7)
        )
        below = self._denominator.predict(
            targets, intervals=False, progress=progress.part(0.7, 1)
        ).estimate
        unclear = below**2 <= CLEAR_OF_ZERO**2 * self._variance(contrast, 0.0, 1.0)
        below = np.where(unclear, np.nan, below)
        shift = contrast.estimate / below
        return Prediction(
            self._overall + shift,
            self._variance(contrast, 1.0, -shift) / below**2,
            dof=contrast.dof,
            area=contrast.area,
            remarks=dict.fromkeys(np.flatnonzero(unclear).tolist(), UNCLEAR_DENOMINATOR),
        )

    def _variance(self, contrast: Prediction, a: float, b: Floats | float) -> Floats:
        """The kriging variance of a·θ + b·z₂."""
        factors = {
            role: np.maximum(a * a + 2 * a * b * cross + b * b * square, 0)
            for role, (cross, square) in self._spreads.items()
        }
        if contrast.parts:
            return np.sum([contrast.parts[role] * f for role, f in factors.items()], axis=0)
        return contrast.variance * np.max(list(factors.values()), axis=0)


def _overall_mean(sample: Sample) -> float:
    """The design-based estimate for the area of all points."""
    residuals = sample.values - sample.predictions
    return float(np.nanmean(sample.predictions) + np.nanmean(residuals))


def _combined(first: Sample, second: Sample, factor: float) -> Sample:
    external = None if first.external is None else first.offset + factor * second.offset
    return replace(first, values=first.values + factor * second.values, external=external)


def _plots_of(fit: TwoPhaseFit, role: str) -> Plots:
    sample = fit.sample
    if role == PREDICTION:
        return sample.predicted(sample.predictions)
    return variable_plots(sample) if fit.settings.estimator == WITH_ERRORS else sample.plots


def _spread(fit: Fit, contrast: Plots, denominator: Plots) -> tuple[float, float]:
    """θᵀPz₂ and z₂ᵀPz₂, both over θᵀPθ, under the model of θ."""
    contrast, denominator = (reconcile(plots, fit.model)[0] for plots in (contrast, denominator))
    places = fit.model.places(contrast.sites)

    def square(values: Floats) -> float:
        likelihood = likelihood_of(contrast.replaced(values=values), places, fit.solver)
        return likelihood(fit.model.covariance).regression.quadratic

    own, other = square(contrast.values), square(denominator.values)
    if own <= 0 or other <= 0:
        return 0.0, 0.0
    # At equal sizes, the square of the sum loses no digits of the product.
    unit = np.sqrt(own / other)
    both = square(contrast.values + unit * denominator.values)
    return (both - 2 * own) / (2 * unit * own), other / own
