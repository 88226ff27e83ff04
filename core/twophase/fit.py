"""Fitting the models that a two-phase estimator needs, or adopting saved ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..errors import KrigingError
from ..fitting.fit import ModelFitter, adopt_model, fit_model
from ..fitting.result import Fit
from ..likelihood.solver import likelihood_of
from ..model.model import Model
from ..model.settings import PURE_NUGGET, ModelSettings
from ..plots import Plots
from ..progress import SILENT, Progress
from .correlated.jointfit import adopt_jointly, fit_jointly
from .learning import learned_relative_mean, rough_fit, suited_to_both, without_stand_means
from .pooled import variable_plots
from .result import TwoPhaseFit, of_predictions
from .sample import TwoPhaseSample, varies_within_stands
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

_DEFAULTS = TwoPhaseSettings()
# So many points that repeat their stand's prediction are no chance.
_ENOUGH_REPEATS = 20
# Predictions that agree this closely differ by rounding alone.
_SAME = 1e-13
_NO_MEAN = (
    "Unequal variance follows the prediction. There is none, or its mean is not above 0, so the "
    "variance is taken as equal."
)
_UNEVEN_WEIGHTS = (
    "Unequal variance gives less weight to plots with a high prediction. That biases the estimates "
    "if an external prediction errs one way where it is high and the other way where it is low. To "
    "be safe, give the prediction as a point number, so that a regression corrects it."
)
_NO_STAND_MEANS = (
    "The saved model's variance follows each stand's own mean, which a first phase or a ratio "
    "cannot use. It follows the drift alone here, so the errors may be off: fit the model anew."
)


def fit_two_phase(
    sample: TwoPhaseSample,
    settings: TwoPhaseSettings = _DEFAULTS,
    progress: Progress = SILENT,
    *,
    saved: Mapping[str, Model] | None = None,
    denominator: TwoPhaseSample | None = None,
) -> TwoPhaseFit:
    """The models that the settings' estimator needs; `saved` ones, by their role, are adopted.

    Unequal variance follows the prediction of a ratio's `denominator`, or else the sample's own.
    With an external prediction it is used only if the settings ask for it.
    """
    sample = with_its_drift(sample, settings, saved)
    if settings.estimator == WITH_ERRORS:
        # Here a known mean is the variable's, and says nothing about the residuals.
        variable, sample = variable_plots(sample), replace(sample, known_mean=None)
    _check(sample, settings, saved or {})
    fitter = _TwoPhaseFitter(sample, settings, saved or {}, denominator or sample, progress)
    if settings.estimator == MIXED:
        return fitter.mixed()
    if settings.estimator == WITH_ERRORS:
        return fitter.with_errors(variable)
    return fitter.joint() if fitter.is_correlated else fitter.separate()


def with_its_drift(
    sample: TwoPhaseSample, settings: TwoPhaseSettings, saved: Mapping[str, Model] | None
) -> TwoPhaseSample:
    """The sample under the learned drift where the estimator and any saved model have one."""
    if saved and saved[RESIDUAL].learned and not settings.is_gls:
        raise KrigingError(
            "The saved model has a learned drift, and does not suit this estimator. Choose double "
            "kriging with generalised least squares, or fit anew."
        )
    asked = saved[RESIDUAL].learned is not None if saved else settings.residual.learns_drift
    is_learned = asked and settings.is_gls and sample.known_mean is None
    return sample if sample.is_learned == is_learned else replace(sample, is_learned=is_learned)


def _check(sample: TwoPhaseSample, settings: TwoPhaseSettings, saved: Mapping[str, Model]) -> None:
    """Raise an error if the sample or the saved model does not suit the chosen estimator."""
    estimator = settings.estimator
    name = estimator.capitalize()
    if not sample.has_first_phase and not (sample.is_mapped and estimator == DOUBLE):
        if not sample.measured.all() and not sample.is_learned:
            raise KrigingError(
                "The regression can predict none of the first-phase points: it has more columns "
                "than the plots can carry, or no plot is of their classes. Use fewer terms, or "
                "double kriging with the learned drift."
            )
        raise KrigingError(
            f"{name} needs first-phase points, which have a prediction and no measurement, but "
            "all points are plots. Add such points, or use double kriging with a stand map or "
            "rasters alone."
        )
    if sample.has_first_phase and not sample.has_prediction:
        raise KrigingError("The first-phase points have nothing to predict the variable from.")
    is_exact = sample.external is not None and not np.ptp(sample.plots.values)
    is_fitted = not saved and settings.residual.nugget is None
    if is_exact and is_fitted and estimator in (DOUBLE, COKRIGING):
        raise KrigingError(
            "The residuals are constant: the predictions match the measured values at all plots. "
            "The plots need predictions made as at the other points, without their measurements."
        )
    if not sample.transform.is_linear and estimator != DOUBLE:
        raise KrigingError(f"{name} cannot be used with the logarithm. Choose double kriging.")
    if sample.known_mean is not None and estimator == MIXED:
        raise KrigingError("Mixed kriging has no use for a known mean. Clear it.")
    if saved and (ERROR in saved) != (estimator == WITH_ERRORS) and len(saved) > 1:
        made_for = WITH_ERRORS if ERROR in saved else "predictions and residuals"
        raise KrigingError(
            f"The saved model was fitted for {made_for}, and does not suit {estimator}. Choose "
            "the method that it was saved with, or fit anew."
        )


def _suited_to(points: Plots, settings: ModelSettings) -> ModelSettings:
    """The settings, changed to a pure stand effect if the predictions are constant within stands.

    Predictions that are constant within stands have no best fit with a stand effect and more.

    Where enough points show it, they are a stand effect alone, with just enough nugget to solve.
    """
    if not settings.wants_stand_effect or varies_within_stands(points):
        return settings
    if len(points) - len(np.unique(np.asarray(points.sites.stand))) < _ENOUGH_REPEATS:
        return replace(settings, stand_effect=False)
    return ModelSettings(PURE_NUGGET, 1e-6 * float(points.response.var()), stand_effect=True)


@dataclass(frozen=True, eq=False)
class _TwoPhaseFitter:
    """One run of `fit_two_phase`, with a method for each estimator.

    The `guide` is the sample whose prediction unequal variance follows.
    """

    sample: TwoPhaseSample
    settings: TwoPhaseSettings
    saved: Mapping[str, Model]
    guide: TwoPhaseSample
    progress: Progress

    @property
    def is_correlated(self) -> bool:
        """Whether ẑ and ε need a joint model."""
        return self.settings.estimator == COKRIGING and self._correlation != 0

    def separate(self) -> TwoPhaseFit:
        """Double kriging: a model of ε and, unless it is mapped, one of ẑ."""
        residual, remarks = self._fit_residuals(self.progress.between(0, 0.5))
        if self.settings.estimator == COKRIGING:
            residual = replace(residual, model=replace(residual.model, cross_correlation=0.0))
        fit = TwoPhaseFit(self.sample, self.settings, residual, remarks=remarks)
        if self.sample.is_mapped:
            return fit
        gls = residual if fit.is_internal else None
        return replace(fit, prediction=self._fit_predictions(self.progress.between(0.5, 1), gls))

    def joint(self) -> TwoPhaseFit:
        """Co-kriging: the two models together."""
        self._refuse_unequal_variance("co-kriging")
        if self.saved:
            fits = adopt_jointly(self.sample, self.saved, self._correlation, self._solver)
        else:
            fits = fit_jointly(self.sample, self.settings, self.progress)
        return TwoPhaseFit(self.sample, self.settings, *fits)

    def mixed(self) -> TwoPhaseFit:
        """Mixed kriging: a model of ẑ, and σ²."""
        variance = self._residual_variance(self.saved.get(RESIDUAL))
        prediction = self._fit_predictions(self.progress)
        # With σ² = 0 there is no likelihood to compute.
        nugget = ModelSettings(PURE_NUGGET, nugget=variance or 1.0, solver=self._solver)
        residual = fit_model(self.sample.plots, nugget)
        if not variance:
            model = Model(residual.model.covariance.scaled(0))
            residual = replace(residual, model=model, log_likelihood=float("nan"))
        return TwoPhaseFit(self.sample, self.settings, residual, prediction, variance)

    def with_errors(self, plots: Plots) -> TwoPhaseFit:
        """Kriging with errors: a model of z at the `plots`, and σ²."""
        variance = self._residual_variance(self.saved.get(ERROR))
        if self.saved:
            fit = adopt_model(plots, self.saved[RESIDUAL], self._solver, self.progress)
        else:
            fixed = replace(self.settings.residual, drift="fixed")
            fit = ModelFitter(plots, fixed, self.progress).run()
        return TwoPhaseFit(self.sample, self.settings, fit, None, variance)

    @property
    def _solver(self) -> str:
        return self.settings.residual.solver

    @property
    def _correlation(self) -> float | None:
        """The cross-correlation that the user gave, or else that of the saved model."""
        if self.settings.cross_correlation is None and self.saved:
            return self.saved[RESIDUAL].cross_correlation
        return self.settings.cross_correlation

    def _residual_variance(self, saved: Model | None) -> float:
        """The residuals' variance: as given, from a saved pure nugget, or their mean square."""
        if self.settings.residual_variance is not None:
            return self.settings.residual_variance
        if saved is not None and not (saved.covariance.signal_variance or saved.covariance.power):
            return saved.covariance.nugget
        return self.sample.residual_mean_square()

    def _fit_residuals(self, progress: Progress) -> tuple[Fit, tuple[str, ...]]:
        """Fit the residuals' model under the regression's drift, and return it with any remarks."""
        sample, settings, guide = self.sample, self.settings.residual, self.guide
        settings = replace(settings, drift="learned" if sample.is_learned else "fixed")
        equal = replace(settings, unequal_variance=False, power=None)
        is_asked_for = bool(settings.unequal_variance or settings.power)
        if not (sample.transform.is_linear or sample.is_mapped):
            self._refuse_unequal_variance("the logarithm in two phases")
            settings = equal
        if self.saved:
            return self._adopt_residuals(progress)
        if guide.external is not None and not is_asked_for:
            settings = equal
        mean, remarks, pilot = None, [], None
        if sample.is_learned and guide is not sample:
            pilot = rough_fit(guide.plots, settings.power, progress.between(0, 0.3))
            progress = progress.between(0.3, 1)
        has_own_mean = guide is sample and guide.external is None
        if settings.wants_unequal_variance and settings.power != 0 and not has_own_mean:
            is_learned, stretch = sample.is_learned, progress.between(0, 0)
            mean = (
                learned_relative_mean(guide, pilot, stretch)
                if is_learned
                else guide.relative_mean()
            )
            if mean is None and is_asked_for:
                remarks.append(_NO_MEAN)
            if mean is not None and guide.external is not None:
                remarks.append(_UNEVEN_WEIGHTS)
            settings = settings if mean else equal
        mean, own = mean and guide.anywhere(mean), self._is_universal_kriging
        fit = ModelFitter(sample.plots, settings, progress, mean=mean, stand_means=own).run()
        fit = suited_to_both(fit, pilot) if pilot and fit.model.learned else fit
        return replace(fit, model=guide.attached(fit.model)), tuple(remarks)

    def _adopt_residuals(self, progress: Progress) -> tuple[Fit, tuple[str, ...]]:
        """Apply the saved model of the residuals, with a remark if it loses its stand means."""
        model = self.saved[RESIDUAL]
        relative_mean = model.relative_mean
        loses_stand_means = bool(
            relative_mean and relative_mean.stands and not self._is_universal_kriging
        )
        model = self.guide.attached(without_stand_means(model) if loses_stand_means else model)
        fit = adopt_model(self.sample.plots, model, self._solver, progress)
        return fit, (_NO_STAND_MEANS,) if loses_stand_means else ()

    @property
    def _is_universal_kriging(self) -> bool:
        return self.sample.is_mapped and self.settings.is_gls and self.guide is self.sample

    def _fit_predictions(self, progress: Progress, gls: Fit | None = None) -> Fit:
        """Fit the variogram of the first phase's predictions, or apply the saved one."""
        plots = self._prediction_plots(gls)
        settings = replace(_suited_to(plots, self.settings.prediction), solver=self._solver)
        try:
            if PREDICTION in self.saved:
                return adopt_model(plots, self.saved[PREDICTION], self._solver, progress)
            return ModelFitter(plots, settings, progress).run()
        except KrigingError as error:
            raise KrigingError(of_predictions(str(error))) from None

    def _prediction_plots(self, gls: Fit | None) -> Plots:
        """The first-phase points with their predictions as values, from `gls` if given."""
        if gls is None:
            return self.sample.predicted(self.sample.predictions)
        likelihood = likelihood_of(gls.plots, gls.model.places(gls.plots.sites), gls.solver)
        coefficients = likelihood(gls.model.covariance).regression.coefficients
        points = self.sample.predicted(self.sample.predictions_from(gls.plots, coefficients))
        if np.ptp(points.values) <= _SAME * np.abs(points.values).max():
            raise KrigingError(
                "The regression predicts the same at all points, since its classes and numbers do "
                "not differ between the plots. Choose others, or use universal kriging."
            )
        return points

    def _refuse_unequal_variance(self, conflict: str) -> None:
        """Raise an error if unequal variance was asked for, naming what it conflicts with."""
        settings = self.settings.residual
        is_saved = self.saved and self.saved[RESIDUAL].covariance.power
        if settings.unequal_variance or settings.power or is_saved:
            raise KrigingError(
                f"Unequal variance cannot be used with {conflict}. Fit the model with it turned "
                "off, or use double kriging without the logarithm."
            )
