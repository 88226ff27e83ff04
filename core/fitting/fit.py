"""Fitting a model to plots, or adopting a saved one."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..drift.relative_mean import RelativeMean
from ..errors import KrigingError
from ..likelihood.minimax import Minimax
from ..likelihood.objective import Evaluation, LikelihoodEvaluation, Objective, unit_correction
from ..likelihood.solver import EXACT_PLOTS, SINGULAR, choose_solver, likelihood_of
from ..likelihood.vecchia import VecchiaLikelihood
from ..model.covariance import Covariance
from ..model.families import Family
from ..model.model import Model, Uncertainty, fixed_relative_mean, require_bounded
from ..model.parameters import ANGLE, NUGGET, POWER, RANGE, SILL, SMOOTHNESS, STAND_VARIANCE
from ..model.places import Places
from ..model.settings import ModelSettings
from ..parallel import single_threaded_blas
from ..plots import Plots
from ..progress import SILENT, Progress
from . import checks
from .anisotropy import clear_anisotropy
from .averaging import AveragedCovariance, average
from .newton import Candidate, Optimiser
from .pilot import Pilot, fit_pilot, whitened
from .problem import FitProblem, pose
from .result import Fit
from .search import GlobalSearch
from .spread import balanced
from .tails import overstatement
from .terms import propose_terms

# The most plots for which the covariance is averaged. That takes some forty matrix reductions,
# which with more plots need over two seconds.
AVERAGED_PLOTS = 1000
# Up to this many plots, a factorisation is so quick that approximations and threads do not help.
_SMALL = 500
# In a quick fit (see `has_quick_fit`), each plot is conditioned on this many nearby plots.
_QUICK_NEIGHBOURS = 20
# The drift and the variance converge in three or four rounds, if they converge at all.
_MEAN_ROUNDS = 30
# Half of 3.84: a structure that gains less would fail a likelihood ratio test at 5%.
_NO_STRUCTURE_GAIN = 1.92
# Whatever is held, the pilot fits a nugget, a sill and a range.
_PILOT_PARAMETERS = 3
_CENTRED = (
    "Plots on a border count wholly for the stand of their centre, which fits them clearly better "
    "than their shares of its neighbours."
)
_QUICK_FIT = (
    "To save time, the variogram is fitted with an approximate likelihood. Kriging is exact."
)
_DEFAULTS = ModelSettings()


def fit_model(
    plots: Plots, settings: ModelSettings = _DEFAULTS, progress: Progress = SILENT
) -> Fit:
    """Fit the covariance, and learn the drift if the settings say so. It is deterministic."""
    return ModelFitter(plots, settings, progress, stand_means=True).run()


def adopt_model(
    plots: Plots, model: Model, solver: str = "automatic", progress: Progress = SILENT
) -> Fit:
    """Apply a saved model to these plots. Only the drift's coefficients are estimated again."""
    solver = choose_solver(len(plots), solver)
    used, model = model.applied_to(plots)
    checks.require_fitting_mean(model, used)
    warnings = checks.plot_warnings(used, len(plots), saved=True)
    return _assess(Fit(used, model, None, solver, 0, 0, warnings=tuple(warnings)), progress)


def has_quick_fit(count: int, settings: ModelSettings) -> bool:
    """Whether `count` plots are kriged exactly, but fitted with Vecchia's likelihood.

    That is for the automatic model with too many plots to average, where the user leaves the solver
    open. An exact search would take five times as long.
    """
    is_open = settings.is_automatic and settings.solver == "automatic"
    return is_open and AVERAGED_PLOTS < count <= EXACT_PLOTS


class ModelFitter:
    """The state of one run of `fit_model`. `families` replace those that the settings name.

    Unequal variance follows `mean` if it is given, and otherwise the plots' own drift. With
    `stand_means` it may follow each stand's own mean too. The resulting kriging weights are then
    valid only for this variable and for simulated errors.
    """

    def __init__(
        self,
        plots: Plots,
        settings: ModelSettings,
        progress: Progress = SILENT,
        families: list[Family] | None = None,
        mean: RelativeMean | None = None,
        *,
        stand_means: bool = False,
    ) -> None:
        self._solver = choose_solver(len(plots), settings.solver)
        self._learns = settings.learns_drift and plots.known_mean is None
        plots = plots.replaced(sites=plots.sites if self._learns else plots.sites.centred())
        self._all_plots = plots.averaged_by_place() if settings.nugget == 0 else plots
        distinct = _informative(plots) if settings.nugget is None else self._all_plots
        self._has_copies = distinct is not self._all_plots
        self._plots = distinct.under(propose_terms(distinct) if self._learns else None)
        self._settings, self._progress, self._families = settings, progress, families
        self._evaluations = 0
        whole = self._all_plots.under(self._plots.learned) if self._has_copies else self._plots
        self._warnings = checks.plot_warnings(whole, len(plots))
        self._notes: list[str] = []
        self._automatic = settings.is_automatic
        self._quick = has_quick_fit(len(self._plots), settings)
        if self._quick:
            self._notes.append(_QUICK_FIT)
        self._stand_means = stand_means and self._automatic
        self._stand_effect = self._has_stand_effect()
        self._mean = self._given_mean = mean
        self._pilot: Pilot | None = None
        self._problem = self._pose(settings)
        self._check()

    def run(self, *, textbook: bool = False) -> Fit:
        """Fit the model. With `textbook`, the automatic model is maximised instead of averaged."""
        with single_threaded_blas() if len(self._plots) <= _SMALL else nullcontext():
            try:
                self._prepare(piloted=(self._automatic or self._learns) and not textbook)
                fit = self._average() if self._can_average() else self._optimise()
            except np.linalg.LinAlgError:
                # An optimum can lie so close to singular that rounding decides.
                raise KrigingError(SINGULAR) from None
        if self._has_copies:
            # The likelihood stays that of the fit, so that AICs compare.
            plots, model = fit.model.applied_to(self._all_plots)
            model = replace(fit.model, relative_mean=model.relative_mean)
            whole = _assess(replace(fit, plots=plots, model=model))
            fit = replace(whole, log_likelihood=fit.log_likelihood)
        self._progress.update(1)
        return fit

    def _check(self) -> None:
        """Raise an error if the plots are too few for the settings, or the settings conflict."""
        plots, settings, free = self._plots, self._settings, self._problem.space.parameters
        ml, unequal = settings.method == "ml", settings.wants_unequal_variance
        require_bounded(self._problem.starts[0], plots, ml=ml, unequal=unequal)
        has_power = unequal and plots.design.shape[1] > 1 and settings.power is None
        count = len({*free, POWER} if has_power else free)
        checks.require_enough(plots, max(count, _PILOT_PARAMETERS) if self._learns else count)
        if any(parameter.is_a(SILL, RANGE) for parameter in free) and len(plots.spacings) < 3:
            raise KrigingError(
                f"The {self._plots.noun}s lie at fewer than three places. Check their coordinates."
            )
        if settings.method == "minimax" and self._solver != "exact":
            raise KrigingError("Minimax fitting needs the exact solver. Choose that, or REML.")

    def _pose(self, settings: ModelSettings) -> FitProblem:
        """Set up the optimisation for these settings.

        After a pilot fit, the power is held fixed.
        """
        if self._pilot is not None and self._mean is not None:
            settings = replace(settings, power=self._pilot.spread.power)
        unequal = self._mean is not None and settings.wants_unequal_variance
        return pose(
            self._plots,
            settings,
            stand_effect=self._stand_effect,
            unequal_variance=unequal,
            families=self._families,
        )

    def _prepare(self, *, piloted: bool) -> None:
        """Find the relative mean that the variance follows.

        If `piloted`, a pilot fit also settles the drift and the power, which leaves only the
        covariance to be fitted.
        """
        settings = self._settings
        if piloted:
            self._pilot = fit_pilot(
                self._plots,
                settings,
                mean=self._given_mean,
                stand_effect=self._stand_effect,
                stand_means=self._stand_means,
                progress=self._progress.between(0, 0.3),
            )
            self._plots, self._mean = self._pilot.plots, self._pilot.spread.mean
            self._progress = self._progress.between(0.3, 1)
            if self._pilot.spread.centred:
                self._notes.append(_CENTRED)
        elif self._mean is None and settings.wants_unequal_variance and settings.power != 0:
            self._mean = fixed_relative_mean(self._plots, self._plots.ols_coefficients)
        if (
            self._mean is None
            and settings.power != 0
            and (settings.unequal_variance or settings.power)
        ):
            self._warnings.append(
                "Unequal variance follows the fitted drift. There is no drift, or its mean is not "
                "above 0, so the variance is taken as equal."
            )
        self._problem = self._pose(settings)

    def _has_stand_effect(self) -> bool:
        """Whether the model gets a stand effect. Asking for one without a stand map is an error."""
        settings = self._settings
        if self._plots.sites.stand is None and (settings.stand_effect or settings.stand_variance):
            raise KrigingError("The stand effect needs a stand map. Supply one, or turn it off.")
        return settings.wants_stand_effect and self._plots.sites.stand is not None

    def _can_average(self) -> bool:
        """Whether the covariance is automatic, and the plots are few enough to average it."""
        affordable = self._solver == "exact" and len(self._plots) <= AVERAGED_PLOTS
        is_open = self._automatic and self._pilot is not None and not self._settings.stand_variance
        return is_open and affordable

    @property
    def _places(self) -> Places:
        """The plots' coordinates, stand shares and current relative means."""
        return Places.of(self._plots.sites, self._mean)

    def _average(self) -> Fit:
        """Fit the automatic model by averaging, with an anisotropy if one is clear."""
        earlier = self._pilot.covariance if self._pilot else Covariance(nugget=1.0)
        if self._settings.is_anisotropic:
            earlier = _turned_as(earlier, self._search()[0].covariance)
        result = self._averaged(earlier, 0.6)
        if turned := self._anisotropy(result.covariance):
            result = self._averaged(_turned_as(result.covariance, turned[0].covariance), 0.9)
        profile = result.profile + np.array([0, unit_correction(self._plots)])
        self._warn_of_no_structure(result.covariance, float(result.profile[:, 1].max()))
        fit = self._result(result.covariance, result.uncertainty, profile)
        return _assess(replace(fit, averaged=True))

    def _averaged(self, earlier: Covariance, share: float) -> AveragedCovariance:
        """Average the covariance once, using this `share` of the remaining progress bar."""
        stretch, self._progress = self._progress.between(0, share), self._progress.between(share, 1)
        stands = STAND_VARIANCE in self._problem.space.parameters
        return average(self._plots, earlier, stand_effect=stands, progress=stretch)

    def _anisotropy(self, covariance: Covariance) -> tuple[Candidate, Optimiser] | None:
        """The anisotropic optimum, if the model is automatic and the plots clearly show one."""
        settings, isotropic = self._settings, self._problem
        if (
            not self._automatic
            or self._pilot is None
            or settings.is_anisotropic
            or settings.axis_ratio
        ):
            return None
        self._problem = self._pose(replace(settings, anisotropy=True))
        optimiser, factor = self._optimiser(), overstatement(self._plots, covariance)
        is_small = len(self._plots) <= _SMALL
        if best := clear_anisotropy(optimiser, covariance, factor, both_families=is_small):
            return best, optimiser
        self._problem = isotropic
        return None

    def _optimise(self) -> Fit:
        """Fit the model by maximising its objective, and collect the warnings about the optimum."""
        free = self._problem.space.parameters
        if STAND_VARIANCE in free and checks.drift_absorbs_stands(self._plots):
            self._stand_effect = False
            self._problem = self._pose(self._settings)
            self._warnings.append(checks.absorbed_stands_warning(self._plots))
        self._warnings += checks.stand_warnings(self._plots, self._problem.space.parameters)
        best, exact, profile = self._search()
        is_own = self._pilot is None and self._given_mean is None and not self._automatic
        if self._mean is not None and is_own and self._settings.method != "minimax":
            best, exact = self._settle_mean(best, exact)
        best, exact = self._anisotropy(best.covariance) or (best, exact)
        covariance = self._tidied(best, exact)
        self._warnings += self._optimum_warnings(covariance, best.value)
        return self._finish(exact.evaluation_at(covariance), profile)

    def _search(self) -> tuple[Candidate, Optimiser, Floats | None]:
        """The global optimum, the optimiser that ended there, and the profile of the range."""
        plots, problem, method = self._plots, self._problem, self._settings.method
        exact = surrogate = self._optimiser()
        if len(plots) > _SMALL and method != "minimax" and problem.space.parameters:
            surrogate_likelihood = VecchiaLikelihood(
                plots, self._places, restricted=method != "ml", surrogate=True
            )
            surrogate = Optimiser(surrogate_likelihood, problem.space, self._heartbeat)
        exact_scans = self._solver == "exact" and not self._quick
        search = GlobalSearch(exact, surrogate, problem.window, self._tolerance, exact_scans)
        best = search.run(problem.starts)
        if not np.isfinite(best.value):
            raise KrigingError(SINGULAR)
        profile = None
        if search.profile:
            profile = np.array(search.profile)
            profile[:, 1] += 0 if method != "reml" else unit_correction(plots)
        return best, exact, profile

    @property
    def _tolerance(self) -> float:
        """The gain in log-likelihood at which the search stops. It is larger with many plots."""
        count = len(self._plots)
        return 1e-6 if count <= _SMALL else min(1e-4 * (count / _SMALL) ** 4, 1e-5 * count)

    def _optimiser(self) -> Optimiser:
        """An optimiser for the objective that the method and the number of plots call for."""
        method, cancel_only = self._settings.method, Progress(lambda _: self._heartbeat(0))
        objective: Objective
        if method == "minimax":
            objective = Minimax(self._plots, self._places)
        elif self._quick:
            objective = VecchiaLikelihood(
                self._plots, self._places, neighbours=_QUICK_NEIGHBOURS, progress=cancel_only
            )
        else:
            objective = likelihood_of(self._plots, self._places, self._solver, method, cancel_only)
        return Optimiser(objective, self._problem.space, self._heartbeat)

    def _heartbeat(self, evaluations: int = 1) -> None:
        """Count evaluations and advance the progress bar, ever more slowly, as the total is
        unknown.
        """
        self._evaluations += evaluations
        self._progress.update(self._evaluations / (self._evaluations + 100))

    def _settle_mean(self, best: Candidate, exact: Optimiser) -> tuple[Candidate, Optimiser]:
        """Refit the drift and the covariance in turn, until the relative mean stops changing."""
        for _ in range(_MEAN_ROUNDS):
            before = self._places.relative_mean
            likelihood = likelihood_of(self._plots, self._places, self._solver)
            coefficients = likelihood(best.covariance).regression.coefficients
            self._mean = fixed_relative_mean(self._plots, coefficients) or self._mean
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
        """Warnings about parameters on their bounds, or about a lack of spatial structure."""
        if self._automatic:
            self._warn_of_no_structure(covariance, value)
            return []
        warnings = checks.optimum_warnings(self._plots, covariance, self._problem)
        sills = [structure.sill for structure in covariance.structures]
        if SILL.of(0) in self._problem.space.parameters and not any(sills):
            self._say_no_structure(
                f"so the model is a pure nugget: nearby {self._plots.noun}s tell no more than "
                "distant ones."
            )
        return warnings

    def _warn_of_no_structure(self, covariance: Covariance, best_value: float) -> None:
        """Tell the user if the best model fits hardly better than a pure nugget."""
        nugget = Covariance(nugget=1.0, power=covariance.power)
        # Under a pure nugget the plots are independent, so any number of neighbours is exact.
        likelihood = VecchiaLikelihood(self._plots, self._places, neighbours=1)
        space = self._problem.space
        nugget_only = replace(space, bounds={NUGGET: space.bounds[NUGGET]})
        optimiser = Optimiser(likelihood, nugget_only, self._heartbeat)
        scale = nugget.scale(self._places.relative_mean)
        start = nugget.scaled(float(np.mean((self._plots.ols_residuals / scale) ** 2)))
        if best_value - optimiser.maximise(start, 1e-3).value < _NO_STRUCTURE_GAIN:
            self._say_no_structure("but the errors allow for what the data cannot rule out.")

    def _say_no_structure(self, consequence: str) -> None:
        """Record that no spatial structure was found.

        With a drift it is a note and not a warning, since it only means that the drift explains the
        pattern.
        """
        if self._plots.drift.names:
            self._notes.append(f"The drift leaves no spatial structure to be seen, {consequence}")
        else:
            self._warnings.append(
                f"The {self._plots.noun}s show no spatial structure, {consequence} Estimates lean "
                "towards their mean: to tell places apart, give stand classes or a covariate."
            )

    def _finish(self, optimum: Evaluation, profile: Floats | None) -> Fit:
        """Build the `Fit` at an optimum, with the uncertainty of its parameters."""
        space, covariance = self._problem.space, optimum.covariance
        pinned = [p for p in space.on_bounds(covariance) if p.is_a(RANGE, SMOOTHNESS)]
        free = tuple(parameter for parameter in space.parameters if parameter not in pinned)
        uncertainty = Uncertainty(free, optimum.parameter_covariance(free)) if free else None
        fit = self._result(covariance, uncertainty, profile)
        if isinstance(optimum, LikelihoodEvaluation) and not self._quick:
            return _assess(fit, evaluation=optimum)
        return _assess(fit)

    def _result(
        self, covariance: Covariance, uncertainty: Uncertainty | None, profile: Floats | None
    ) -> Fit:
        """Assemble the `Model` and the `Fit`. The likelihood is filled in later, by `_assess`."""
        plots, mean, free = self._plots, self._mean, tuple(self._problem.space.parameters)
        if self._pilot is not None and self._pilot.spread.power_variance:
            free += (POWER,)
            uncertainty = _with_power(uncertainty, self._pilot.spread.power_variance)
        if plots.has_stand_means:
            mean = balanced(plots, covariance, whitened(plots, covariance))
        plots = plots.under(plots.learned, mean)
        discs = self._learns and not (self._pilot and self._pilot.spread.centred)
        transform, learned = plots.transform, plots.learned
        model = Model(
            covariance, mean, uncertainty, transform, self._automatic, None, learned, discs
        )
        return Fit(
            plots,
            model,
            self._settings,
            self._solver,
            np.nan,
            np.nan,
            free=free,
            profile=profile,
            warnings=tuple(self._warnings),
            notes=tuple(self._notes),
            given_mean=self._given_mean,
        )


def _turned_as(covariance: Covariance, other: Covariance) -> Covariance:
    """A copy of `covariance` with the angle and the axis ratio of `other`."""
    return replace(covariance, angle=other.angle % 180, axis_ratio=other.axis_ratio)


def _with_power(uncertainty: Uncertainty | None, variance: float) -> Uncertainty:
    """Add the power's variance to the parameters' uncertainty, as independent of the others."""
    uncertainty = uncertainty or Uncertainty((), np.zeros((0, 0)))
    matrix = np.pad(uncertainty.matrix, (0, 1))
    matrix[-1, -1] = variance
    return Uncertainty((*uncertainty.parameters, POWER), matrix)


def _informative(plots: Plots) -> Plots:
    """The plots to fit to: without exact copies, unless some plots at one place differ.

    If plots at one place never differ, the likelihood grows without limit as the nugget falls. They
    are then taken as copies, and count once. If some do differ, the ties are real, such as zeros.
    """
    distinct = plots.without_repeats
    return distinct if len(distinct) == plots.place.max() + 1 else plots


def _assess(
    fit: Fit, progress: Progress = SILENT, evaluation: LikelihoodEvaluation | None = None
) -> Fit:
    """A copy of the fit with its log-likelihood, χ² and drift coefficients filled in."""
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
