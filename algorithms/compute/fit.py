"""Fitting the models that the parameters ask for, or adopting saved ones."""

from __future__ import annotations

from ...core import KrigingError, Plots, UniversalKriging, fit_model
from ...core.diagnostics import drift_importance
from ...core.fitting import Fit, adopt_model
from ...core.progress import Progress
from ...core.twophase import RatioFit, TwoPhaseFit, fit_ratio, fit_two_phase
from ..compat import tr
from ..read.settings import read_estimator, read_saved_model, read_settings
from ..read.survey import Survey
from ..run.run import Run
from ..screening.doubts import warn_of_bias, warn_of_given_variogram
from ..screening.importance import importance_summary
from ..screening.metrics import warn_of_map_effect


def fit_plots(run: Run, survey: Survey) -> Fit:
    """The model of one phase, which is also logged."""
    settings, saved, plots = read_settings(run), read_saved_model(run), survey.sample.plots
    if saved:
        fit = adopt_model(plots, saved, settings.solver, _step(run, saved))
    else:
        fit = fit_model(plots, settings, _step(run, saved))
    _log(run, fit)
    _log_importance(run, fit)
    check_maps(run, survey, fit.plots)
    warn_of_bias(run.log, fit.plots, fit.model)
    return fit


def fit_phases(run: Run, survey: Survey) -> TwoPhaseFit:
    """The models of a two-phase estimator, which are also logged."""
    sample = survey.sample
    settings, saved = read_estimator(run, sample)
    fit = fit_two_phase(sample, settings, _step(run, saved), saved=saved)
    _log(run, fit)
    _log_importance(run, fit.residual)
    check_maps(run, survey, fit.residual.plots)
    if not fit.caveat:
        warn_of_bias(run.log, sample.plots, fit.residual.model, sample.external_at_plots)
    return fit


def fit_contrast(run: Run, survey: Survey) -> RatioFit:
    """The models of a ratio's contrast, which are also logged."""
    if survey.denominator is None:
        raise KrigingError(tr("A ratio needs a denominator. Choose its field."))
    settings, saved = read_estimator(run, survey.sample)
    fit = fit_ratio(survey.sample, survey.denominator, settings, _step(run, saved), saved=saved)
    run.log.info(fit.describe())
    _log(run, fit.contrast)
    check_maps(run, survey, fit.contrast.residual.plots)
    return fit


def universal_kriging(run: Run, survey: Survey, fit: Fit) -> UniversalKriging:
    """The predictor of a fit. It names the stands that can get no estimate."""
    survey.landscape.warn_of_gaps(survey.points.sites)
    return UniversalKriging(fit.plots, fit.model, fit.solver, run.step(0.05))


def check_maps(run: Run, survey: Survey, plots: Plots) -> None:
    """Warn if the drift of these `plots` gives other estimates from the maps than from fields."""
    if survey.sample.is_mapped and plots.known_mean is None:
        warn_of_map_effect(plots, survey.landscape.mapped_fields(plots.sites), run.log)


def _step(run: Run, saved: object) -> Progress:
    return run.step(0.3, tr("Applying the saved model") if saved else tr("Fitting the model"))


def _log_importance(run: Run, fit: Fit) -> None:
    """What a learned drift has made of all that it was given."""
    if fit.plots.learned and (summary := importance_summary(drift_importance(fit))):
        run.log.info(summary)


def _log(run: Run, fit: Fit | TwoPhaseFit) -> None:
    run.log.info(*fit.describe())
    run.log.warn(*fit.warnings)
    warn_of_given_variogram(run.log, fit if isinstance(fit, Fit) else fit.residual)
