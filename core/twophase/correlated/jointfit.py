"""Fitting the joint model of co-kriging by REML, with the search that serves one variable."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from ...arrays import Floats
from ...errors import KrigingError
from ...fitting import checks
from ...fitting.fit import adopt_model
from ...fitting.newton import Optimiser
from ...fitting.problem import FitProblem, pose
from ...fitting.result import Fit
from ...fitting.search import GlobalSearch
from ...fitting.space import ParameterSpace
from ...likelihood.exact import ExactLikelihood
from ...likelihood.solver import EXACT_PLOTS, SINGULAR, choose_solver
from ...linalg import scaled_inverse
from ...model.covariance import Covariance
from ...model.model import Model, Uncertainty, require_bounded
from ...model.parameters import CORRELATION, NUGGET, SILL, STAND_VARIANCE, Parameter
from ...model.places import Places
from ...model.settings import AUTOMATIC, PURE_NUGGET, ModelSettings
from ...plots import Plots
from ...progress import Progress
from ..result import of_predictions
from ..sample import TwoPhaseSample, varies_within_stands
from ..settings import PREDICTION, RESIDUAL, TwoPhaseSettings
from .joint import JointCovariance, StackedData, of_points

# The surrogate takes tiles of so many values as independent.
_TILE = 200
# In log-likelihood; far below what tells two models apart.
_TOLERANCE = 1e-4
# At a correlation of ±1 the joint matrix is singular.
_STRONGEST = 0.99
_SHARE = (
    "In co-kriging, predictions and residuals share their structure, but the two models differ "
    "in {}. Give it once, or hold the cross-correlation at 0."
)


def fit_jointly(
    sample: TwoPhaseSample, settings: TwoPhaseSettings, progress: Progress
) -> tuple[Fit, Fit]:
    """The fits of the residuals and of the predictions, each with its own likelihood."""
    _require_exact(sample, settings.residual.solver)
    if settings.residual.method != "reml":
        raise KrigingError("Co-kriging fits its two models together by REML. Choose REML.")
    first, second = sample.predicted(sample.predictions), sample.plots
    first = first.averaged_by_place() if settings.prediction.nugget == 0 else first
    second = second.averaged_by_place() if settings.residual.nugget == 0 else second
    shared = _shared_settings(settings)
    problem = _pose(first, second, shared, settings)
    residuals = second.replaced(values=second.ols_residuals) if sample.has_regression else second
    stack = StackedData.of(sample, first, residuals, _free_drift(sample, second))
    best, free = _search(stack, problem, progress), problem.space.parameters
    shapes = [p for p in free if not p.is_variance and p != CORRELATION]
    variances = [p for p in free if p.is_variance and not p.of_predictions]
    other = [p._replace(of_predictions=False) for p in free if p.of_predictions]
    residual = _one_side(sample.plots, best.residual, variances + shapes, shared)
    residual = replace(residual, model=replace(residual.model, cross_correlation=best.correlation))
    warnings = checks.stand_warnings(second, variances)
    is_wanted = settings.residual.wants_stand_effect and second.sites.stand is not None
    if is_wanted and shared.stand_variance is None and STAND_VARIANCE not in variances:
        warnings.append(checks.absorbed_stands_warning(second))
    if CORRELATION in free and abs(best.correlation) > 0.999 * _STRONGEST:
        warnings.append(
            f"The fitted cross-correlation ended on its bound, {best.correlation:.2f}. The plots "
            "may not be able to tell it: compare the result with double kriging's."
        )
    residual = replace(residual, warnings=(*residual.warnings, *warnings))
    points = sample.predicted(sample.predictions)
    return residual, _one_side(points, best.mixture(1, 0, 0), other + shapes, shared)


def adopt_jointly(
    sample: TwoPhaseSample, saved: Mapping[str, Model], correlation: float | None, solver: str
) -> tuple[Fit, Fit]:
    """The same two fits, from saved models and their correlation."""
    _require_exact(sample, solver)
    if PREDICTION not in saved or correlation is None:
        raise KrigingError(
            "The saved model was not fitted for co-kriging. Use double kriging, or fit anew."
        )
    residual, prediction = saved[RESIDUAL], saved[PREDICTION]
    shapes = (model.covariance.scaled(0) for model in (residual, prediction))
    if next(shapes) != next(shapes) or prediction.covariance.power:
        raise KrigingError(_SHARE.format("their family or range"))
    return (
        adopt_model(sample.plots, replace(residual, cross_correlation=correlation), "exact"),
        adopt_model(sample.predicted(sample.predictions), prediction, "exact"),
    )


def _require_exact(sample: TwoPhaseSample, solver: str) -> None:
    """Raise an error if the sample would need the approximate solver, which co-kriging lacks."""
    values = int(sample.predictable.sum() + sample.measured.sum())
    if choose_solver(values, solver) != "exact":
        raise KrigingError(
            f"Co-kriging has only the exact solver, which is chosen for up to "
            f"{EXACT_PLOTS:,} predictions and residuals together; here there are "
            f"{values:,}. Use double kriging, or choose the exact solver."
        )


def _shared_settings(settings: TwoPhaseSettings) -> ModelSettings:
    """The family and range that predictions and residuals share, or an error if they differ."""
    residual, prediction = settings.residual, settings.prediction
    families = {residual.family, prediction.family}
    named = families - {AUTOMATIC, PURE_NUGGET}
    ranges = {residual.range, prediction.range} - {None}
    if len(named) > 1 or len(ranges) > 1:
        raise KrigingError(_SHARE.format("their family" if len(named) > 1 else "their range"))
    family = named.pop() if named else AUTOMATIC if AUTOMATIC in families else PURE_NUGGET
    nugget = None if family == AUTOMATIC else residual.nugget
    return replace(residual, family=family, nugget=nugget, range=next(iter(ranges), None))


def _pose(
    first: Plots, second: Plots, shared: ModelSettings, given: TwoPhaseSettings
) -> FitProblem:
    """Set up the joint fit of predictions and residuals: free parameters, bounds and starts."""
    stands = given.residual.wants_stand_effect and second.sites.stand is not None
    if not stands and (given.residual.stand_effect or given.residual.stand_variance):
        raise KrigingError("The stand effect needs a stand map. Supply one, or turn it off.")
    unheld = replace(shared, nugget=None, partial_sill=None, stand_variance=None)
    residual = pose(second, shared, stand_effect=stands, unequal_variance=False)
    single = replace(unheld, second_partial_sill=None)
    prediction = pose(first, single, stand_effect=stands, unequal_variance=False)
    require_bounded(residual.starts[0], second, ml=False, unequal=False)
    bounds = {of_points(parameter): pair for parameter, pair in prediction.space.bounds.items()}
    bounds.update({p: pair for p, pair in residual.space.bounds.items() if p.is_variance})
    bounds[CORRELATION] = (-_STRONGEST, _STRONGEST)
    held = _held(given, has_structure=shared.family != PURE_NUGGET)
    if not varies_within_stands(first) or checks.drift_absorbs_stands(first):
        held[of_points(STAND_VARIANCE)] = 0.0
    if STAND_VARIANCE in bounds and checks.drift_absorbs_stands(second):
        held[STAND_VARIANCE] = 0.0
    bounds = {parameter: pair for parameter, pair in bounds.items() if parameter not in held}
    checks.require_enough(second, sum(p.is_variance and not p.of_predictions for p in bounds))
    try:
        checks.require_enough(first, sum(parameter.of_predictions for parameter in bounds))
    except KrigingError as error:
        raise KrigingError(of_predictions(str(error))) from None
    starts = [
        replace(JointCovariance.of(of_plots, other, 0.0), span=first.diameter).updated(held)
        for of_plots, other in zip(residual.starts, prediction.starts)
    ]
    units = (float(np.mean(plots.ols_residuals**2)) for plots in (second, first))
    space = ParameterSpace(bounds, False, prediction.space.reference, tuple(units))
    return FitProblem(starts, space, prediction.window)


def _held(given: TwoPhaseSettings, *, has_structure: bool) -> dict[Parameter, float]:
    """The parameters of the joint model that the user fixed, with their values."""
    held = {CORRELATION: given.cross_correlation}
    for phase, side in enumerate((given.residual, given.prediction)):
        nugget, sill = (p._replace(of_predictions=bool(phase)) for p in (NUGGET, SILL.of(0)))
        held[nugget] = side.nugget
        if has_structure:
            held[sill] = 0.0 if side.family == PURE_NUGGET else side.partial_sill
    return {parameter: value for parameter, value in held.items() if value is not None}


def _free_drift(sample: TwoPhaseSample, plots: Plots) -> Floats:
    """The regression's drift, less the direction of its own predictions.

    A free slope on ẑ could stand in for any correlation, and co-kriging holds that slope at 1.
    """
    if not sample.has_regression or sample.external is not None:
        return plots.design
    terms = plots.design[:, 1:] - plots.design[:, 1:].mean(axis=0)
    fitted = terms @ plots.ols_coefficients[1:]
    terms -= np.outer(fitted, fitted @ terms) / (fitted @ fitted)
    others = np.linalg.svd(terms, full_matrices=False)[0][:, :-1]
    return np.column_stack([plots.design[:, 0], others])


def _search(stack: StackedData, problem: FitProblem, progress: Progress) -> JointCovariance:
    """Find the joint covariance with the highest restricted likelihood."""
    evaluations = count()

    def heartbeat() -> None:
        done = next(evaluations)
        progress.update(done / (done + 150))

    exact = surrogate = Optimiser(ExactLikelihood([stack]), problem.space, heartbeat)
    if len(stack.point) > 2 * _TILE:
        surrogate = Optimiser(ExactLikelihood(stack.tiles(_TILE)), problem.space, heartbeat)
    best = GlobalSearch(exact, surrogate, problem.window, _TOLERANCE).run(problem.starts)
    if not np.isfinite(best.value) or not isinstance(best.covariance, JointCovariance):
        raise KrigingError(SINGULAR)
    return best.covariance


def _one_side(
    plots: Plots, covariance: Covariance, free: list[Parameter], shared: ModelSettings
) -> Fit:
    """A `Fit` for the predictions or the residuals alone, from their share of the joint model."""
    fit = adopt_model(plots, Model(covariance, automatic=shared.family == AUTOMATIC), "exact")
    uncertainty = None
    if free:
        evaluation = ExactLikelihood.of(fit.plots, Places.of(fit.plots.sites))(fit.model.covariance)
        uncertainty = Uncertainty(tuple(free), scaled_inverse(evaluation.information(free)))
    model = replace(fit.model, uncertainty=uncertainty)
    return replace(fit, model=model, settings=shared, free=tuple(free))
