"""Fitting a model to plots, or adopting a saved one."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats
from ..errors import KrigingError
from ..likelihood.minimax import Minimax
from ..likelihood.objective import Evaluation, LikelihoodEvaluation, Objective, unit_correction
from ..likelihood.solver import SINGULAR, choose_solver, likelihood_of
from ..likelihood.vecchia import VecchiaLikelihood
from ..model.covariance import Covariance
from ..model.families import Family
from ..model.model import Model, RelativeMean, Uncertainty, require_bounded
from ..model.parameters import ANGLE, NUGGET, POWER, RANGE, SILL, SMOOTHNESS, STAND_VARIANCE
from ..model.places import Places
from ..model.settings import AUTOMATIC, ModelSettings
from ..parallel import single_threaded_blas
from ..plots import Plots
from ..progress import SILENT, Progress
from . import checks
from .averaging import average
from .newton import Candidate, Optimiser
from .problem import pose
from .result import Fit
from .search import GlobalSearch

# Averaging takes some forty reductions of the plots' matrix: beyond this, over two seconds.
AVERAGED_PLOTS = 1000
# Up to here a factorisation is so quick that neither a surrogate nor BLAS's threads pay.
_SMALL = 500
# The drift and the variance settle in three or four rounds if they settle at all.
_MEAN_ROUNDS = 30
# Half of 3.84: a structure that gains less would fail a likelihood ratio test at 5%.
_NO_STRUCTURE_GAIN = 1.92
_DEFAULTS = ModelSettings()


def fit_model(
    plots: Plots, settings: ModelSettings = _DEFAULTS, progress: Progress = SILENT
) -> Fit:
    """Fit the covariance of what the drift leaves. The result is deterministic."""
    return ModelFitter(plots, settings, progress).run()


def adopt_model(
    plots: Plots, model: Model, solver: str = "automatic", progress: Progress = SILENT
) -> Fit:
    """A saved model as the fit of these plots: only the drift is estimated anew."""
    solver = choose_solver(len(plots), solver)
    used, model = model.applied_to(plots)
    checks.require_fitting_mean(model, used)
    warnings = checks.plot_warnings(used, len(plots))
    return _assess(Fit(used, model, None, solver, 0, 0, warnings=tuple(warnings)), progress)


class ModelFitter:
    """One run of `fit_model`. `families` replace those that the settings name.

    Unequal variance follows `mean`, if one is given, and not the plots' own drift.
    """

    def __init__(
        self,
        plots: Plots,
        settings: ModelSettings,
        progress: Progress = SILENT,
        families: list[Family] | None = None,
        mean: RelativeMean | None = None,
    ) -> None:
        self._solver = choose_solver(len(plots), settings.solver)
        self._all_plots = plots.averaged_by_place() if settings.nugget == 0 else plots
        self._plots = _informative(plots) if settings.nugget is None else self._all_plots
        self._settings = settings
        self._progress = progress
        self._evaluations = 0
        self._warnings = checks.plot_warnings(self._all_plots, len(plots))
        self._notes: list[str] = []
        self._automatic = settings.family == AUTOMATIC and settings.method == "reml"
        self._mean = mean or self._first_mean()
        self._mean_settles = mean is None and not self._automatic
        self._given_mean = mean
        self._pose = partial(
            pose, self._plots, settings, unequal_variance=self._mean is not None, families=families
        )
        self._problem = self._pose(stand_effect=self._has_stand_effect())
        self._check()

    def run(self, *, averaging: bool = True) -> Fit:
        """The fit. Without `averaging`, the automatic model is the optimum of its full model."""
        with single_threaded_blas() if len(self._plots) <= _SMALL else nullcontext():
            try:
                fit = self._average() if averaging and self._can_average() else self._optimise()
            except np.linalg.LinAlgError:
                # An optimum can lie so close to singular that rounding decides.
                raise KrigingError(SINGULAR) from None
        if self._plots is not self._all_plots:
            # The likelihood stays that of the fit, so that AICs compare.
            whole = _assess(replace(fit, plots=fit.model.applied_to(self._all_plots)[0]))
            fit = replace(whole, log_likelihood=fit.log_likelihood)
        self._progress.update(1)
        return fit

    def _check(self) -> None:
        plots, settings, free = self._plots, self._settings, self._problem.space.parameters
        ml, unequal = settings.method == "ml", settings.wants_unequal_variance
        require_bounded(self._problem.starts[0], plots, ml=ml, unequal=unequal)
        checks.require_enough(plots, len(free))
        if any(parameter.is_a(SILL, RANGE) for parameter in free) and len(plots.spacings) < 3:
            raise KrigingError("The plots lie at fewer than three places. Check their coordinates.")
        if settings.method == "minimax" and self._solver != "exact":
            raise KrigingError("Minimax fitting needs the exact solver. Choose that, or REML.")

    def _first_mean(self) -> RelativeMean | None:
        settings = self._settings
        if not settings.wants_unequal_variance or settings.power == 0:
            return None
        mean = RelativeMean.from_fit(self._plots, self._plots.ols_coefficients)
        if mean is None and (settings.unequal_variance or settings.power):
            self._warnings.append(
                "Unequal variance follows the fitted drift. There is no drift, or its mean is not "
                "above 0, so the variance is taken as equal."
            )
        return mean

    def _has_stand_effect(self) -> bool:
        settings = self._settings
        if self._plots.sites.stand is None and (settings.stand_effect or settings.stand_variance):
            raise KrigingError("The stand effect needs a stand map. Supply one, or turn it off.")
        return settings.wants_stand_effect and self._plots.sites.stand is not None

    def _can_average(self) -> bool:
        plots, settings = self._plots, self._settings
        applies = not (plots.noise.any() or settings.is_anisotropic or settings.stand_variance)
        affordable = self._solver == "exact" and len(plots) <= AVERAGED_PLOTS
        return self._automatic and applies and affordable

    @property
    def _places(self) -> Places:
        return Places.of(self._plots.sites, self._mean)

    def _average(self) -> Fit:
        free = self._problem.space.parameters
        result = average(
            self._plots,
            self._places,
            stand_effect=STAND_VARIANCE in free,
            power=None if POWER in free else self._problem.starts[0].power,
            progress=self._progress.part(0, 0.95),
        )
        self._progress = self._progress.part(0.95, 1)
        profile = result.profile + np.array([0, unit_correction(self._plots)])
        self._warn_of_no_structure(result.covariance, float(result.profile[:, 1].max()))
        fit = self._result(result.covariance, result.uncertainty, profile)
        return _assess(replace(fit, averaged=True))

    def _optimise(self) -> Fit:
        if STAND_VARIANCE in self._problem.space.parameters and checks.drift_absorbs_stands(
            self._plots
        ):
            self._problem = self._pose(stand_effect=False)
            self._warnings.append(checks.STANDS_ABSORBED)
        self._warnings += checks.stand_warnings(self._plots, self._problem.space.parameters)
        plots, problem, method = self._plots, self._problem, self._settings.method
        exact = surrogate = self._optimiser()
        if len(plots) > _SMALL and method != "minimax" and problem.space.parameters:
            surrogate_likelihood = VecchiaLikelihood(
                plots, self._places, restricted=method != "ml", surrogate=True
            )
            surrogate = Optimiser(surrogate_likelihood, problem.space, self._heartbeat)
        search = GlobalSearch(
            exact, surrogate, problem.window, self._tolerance, self._solver == "exact"
        )
        best = search.run(problem.starts)
        if not np.isfinite(best.value):
            raise KrigingError(SINGULAR)
        if self._mean is not None and self._mean_settles and method != "minimax":
            best, exact = self._settle_mean(best, exact)
        covariance = self._tidied(best, exact)
        self._warnings += self._optimum_warnings(covariance, best.value)
        profile = None
        if search.profile:
            profile = np.array(search.profile)
            profile[:, 1] += 0 if method != "reml" else unit_correction(plots)
        return self._finish(exact.evaluation_at(covariance), profile)

    @property
    def _tolerance(self) -> float:
        """In log-likelihood. It grows with the cost of a further step."""
        count = len(self._plots)
        return 1e-6 if count <= _SMALL else min(1e-4 * (count / _SMALL) ** 4, 1e-5 * count)

    def _optimiser(self) -> Optimiser:
        method = self._settings.method
        objective: Objective
        if method == "minimax":
            objective = Minimax(self._plots, self._places)
        else:
            cancel_only = Progress(lambda _: self._heartbeat(0))
            objective = likelihood_of(self._plots, self._places, self._solver, method, cancel_only)
        return Optimiser(objective, self._problem.space, self._heartbeat)

    def _heartbeat(self, evaluations: int = 1) -> None:
        """The number of evaluations is not known beforehand, so the bar slows as it fills."""
        self._evaluations += evaluations
        self._progress.update(self._evaluations / (self._evaluations + 100))

    def _settle_mean(self, best: Candidate, exact: Optimiser) -> tuple[Candidate, Optimiser]:
        """Alternate between the drift and the covariance."""
        for _ in range(_MEAN_ROUNDS):
            before = self._places.relative_mean
            likelihood = likelihood_of(self._plots, self._places, self._solver)
            coefficients = likelihood(best.covariance).regression.coefficients
            self._mean = RelativeMean.from_fit(self._plots, coefficients) or self._mean
            exact = self._optimiser()
            best = exact.maximise(best.covariance, self._tolerance)
            if (
                np.abs(self._places.relative_mean / before - 1).max()
                < np.sqrt(self._tolerance) / 30
            ):
                return best, exact
        self._warnings.append("The drift and the unequal variance did not settle on each other.")
        return best, exact

    def _tidied(self, best: Candidate, exact: Optimiser) -> Covariance:
        """Prefer a pure nugget to a range too short to show, and put nested ranges in order."""
        covariance, free = best.covariance, self._problem.space.parameters
        if ANGLE in free:
            covariance = covariance.updated({ANGLE: covariance.angle % 180})
        for index, structure in enumerate(covariance.structures):
            sill = SILL.of(index)
            unseen = structure.effective_range < 2 * self._problem.window[0]
            if unseen and sill in free and NUGGET in free:
                merged = covariance.updated({sill: 0, NUGGET: covariance.nugget + structure.sill})
                if exact.evaluate(merged).value >= best.value - 1e-4:
                    covariance = merged
        structures = covariance.structures
        if {kind.of(index) for kind in (SILL, RANGE) for index in (0, 1)} <= set(free) and (
            structures[0].family == structures[1].family
            and structures[0].range > structures[1].range
        ):
            covariance = replace(covariance, structures=structures[::-1])
        return covariance

    def _optimum_warnings(self, covariance: Covariance, value: float) -> list[str]:
        if self._automatic:
            self._warn_of_no_structure(covariance, value)
            return []
        warnings = checks.optimum_warnings(self._plots, covariance, self._problem)
        sills = [structure.sill for structure in covariance.structures]
        if SILL.of(0) in self._problem.space.parameters and not any(sills):
            self._say_no_structure(
                "so the model is a pure nugget: nearby plots tell no more than distant ones."
            )
        return warnings

    def _warn_of_no_structure(self, covariance: Covariance, best_value: float) -> None:
        nugget = Covariance(nugget=1.0, power=covariance.power)
        likelihood = likelihood_of(self._plots, self._places, self._solver)
        space = self._problem.space
        nugget_only = replace(space, bounds={NUGGET: space.bounds[NUGGET]})
        optimiser = Optimiser(likelihood, nugget_only, self._heartbeat)
        start = nugget.scaled(float(np.mean(self._plots.ols_residuals**2)))
        if best_value - optimiser.maximise(start, 1e-3).value < _NO_STRUCTURE_GAIN:
            self._say_no_structure("but the errors allow for what the plots cannot rule out.")

    def _say_no_structure(self, consequence: str) -> None:
        """With a drift that only means that the drift explains the pattern, which is no fault."""
        if self._plots.drift.names:
            self._notes.append(f"The drift leaves no spatial structure, {consequence}")
        else:
            self._warnings.append(
                f"The plots show no spatial structure, {consequence} Every estimate is close to "
                "their mean: to tell places apart, give stand classes or a covariate."
            )

    def _finish(self, optimum: Evaluation, profile: Floats | None) -> Fit:
        space, covariance = self._problem.space, optimum.covariance
        pinned = [p for p in space.on_bounds(covariance) if p.is_a(RANGE, SMOOTHNESS)]
        free = tuple(parameter for parameter in space.parameters if parameter not in pinned)
        uncertainty = Uncertainty(free, optimum.parameter_covariance(free)) if free else None
        likelihood = optimum if isinstance(optimum, LikelihoodEvaluation) else None
        return _assess(self._result(covariance, uncertainty, profile), evaluation=likelihood)

    def _result(
        self, covariance: Covariance, uncertainty: Uncertainty | None, profile: Floats | None
    ) -> Fit:
        model = Model(covariance, self._mean, uncertainty, self._plots.transform, self._automatic)
        return Fit(
            self._plots,
            model,
            self._settings,
            self._solver,
            np.nan,
            np.nan,
            free=tuple(self._problem.space.parameters),
            profile=profile,
            warnings=tuple(self._warnings),
            notes=tuple(self._notes),
            given_mean=self._given_mean,
        )


def _informative(plots: Plots) -> Plots:
    """If plots at one place never differ, the likelihood rises without end as the nugget falls.

    They are then copies, and count once. Where some do differ, ties are real, such as zeros.
    """
    distinct = plots.without_repeats
    return distinct if len(distinct) == plots.place.max() + 1 else plots


def _assess(
    fit: Fit,
    progress: Progress = SILENT,
    evaluation: LikelihoodEvaluation | None = None,
) -> Fit:
    """Fill in the likelihood."""
    method = "reml" if fit.settings is None else fit.settings.method
    if evaluation is None:
        places = fit.model.places(fit.plots.sites)
        try:
            likelihood = likelihood_of(fit.plots, places, fit.solver, method, progress)
            evaluation = likelihood(fit.model.covariance)
        except np.linalg.LinAlgError:
            raise KrigingError(SINGULAR) from None
    value = evaluation.value + (0 if method == "ml" else unit_correction(fit.plots))
    chi_square, drift = evaluation.chi_square, evaluation.drift_estimate
    return replace(fit, log_likelihood=value, chi_square=chi_square, drift_estimate=drift)
