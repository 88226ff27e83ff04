"""Fitting the joint model of co-kriging by REML, with the search that serves one variable."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ...arrays import Floats
from ...data.plots import Plots
from ...errors import KrigingError
from ...fitting import checks
from ...fitting.climb import Climber
from ...fitting.fit import adopt_model
from ...fitting.problem import Problem, pose
from ...fitting.result import Fit
from ...fitting.search import Search
from ...fitting.settings import AUTOMATIC, PURE_NUGGET, ModelSettings
from ...fitting.space import Space
from ...likelihood.exact import ExactLikelihood
from ...linalg import scaled_inverse
from ...model.covariance import Covariance, is_variance
from ...model.model import Model, Uncertainty, places_of
from ...progress import Progress
from ..result import of_predictions
from ..sample import Sample, varies_within_stands
from ..settings import PREDICTION, RESIDUAL, TwoPhaseSettings
from .joint import CORRELATION, OF_PREDICTION, JointCovariance, JointLikelihood, Stack

_TILE = 200
_TOLERANCE = 1e-4
_STRONGEST = 0.99
# Standard deviations, as shares of the whole: the least that is fitted, and the longest step.
_FLOOR, _STEP = 1e-3, 0.3
_SHARE = (
    "In co-kriging, predictions and residuals share their structure, but the two models differ "
    "in {}. Give it once, or hold the cross-correlation at 0."
)


def fit_jointly(sample: Sample, settings: TwoPhaseSettings, progress: Progress) -> tuple[Fit, Fit]:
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
    stack = Stack.of(sample, first, residuals, _free_drift(sample, second))
    best, names = _search(stack, problem, progress), problem.space.names
    shapes = [name for name in names if not _is_either_variance(name) and name != CORRELATION]
    own = [name for name in names if is_variance(name)]
    other = [name.removeprefix(OF_PREDICTION) for name in names if name.startswith(OF_PREDICTION)]
    residual = _one_side(sample.plots, best.residual, own + shapes, shared)
    residual = replace(residual, model=replace(residual.model, cross_correlation=best.correlation))
    warnings = checks.stand_warnings(second, own)
    is_wanted = settings.residual.wants_stand_effect and second.sites.stand is not None
    if is_wanted and shared.stand_variance is None and "stand_variance" not in own:
        warnings.append(checks.STANDS_ABSORBED)
    if CORRELATION in names and abs(best.correlation) > 0.999 * _STRONGEST:
        warnings.append(
            f"The fitted cross-correlation ended on its bound, {best.correlation:.2f}. The plots "
            "may not be able to tell it: compare the result with double kriging's."
        )
    residual = replace(residual, warnings=(*residual.warnings, *warnings))
    points = sample.predicted(sample.predictions)
    return residual, _one_side(points, best.prediction, other + shapes, shared)


def adopt_jointly(
    sample: Sample, saved: Mapping[str, Model], correlation: float | None, solver: str
) -> tuple[Fit, Fit]:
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


def _require_exact(sample: Sample, solver: str) -> None:
    values = int(sample.predictable.sum() + sample.measured.sum())
    if checks.choose_solver(values, solver) != "exact":
        raise KrigingError(
            f"Co-kriging has only the exact solver, which is chosen for up to "
            f"{checks.EXACT_PLOTS:,} predictions and residuals together; here there are "
            f"{values:,}. Use double kriging, or choose the exact solver."
        )


def _shared_settings(settings: TwoPhaseSettings) -> ModelSettings:
    residual, prediction = settings.residual, settings.prediction
    families = {residual.family, prediction.family}
    named = families - {AUTOMATIC, PURE_NUGGET}
    ranges = {residual.range, prediction.range} - {None}
    if len(named) > 1 or len(ranges) > 1:
        raise KrigingError(_SHARE.format("their family" if len(named) > 1 else "their range"))
    family = named.pop() if named else AUTOMATIC if AUTOMATIC in families else PURE_NUGGET
    nugget = None if family == AUTOMATIC else residual.nugget
    return replace(residual, family=family, nugget=nugget, range=next(iter(ranges), None))


def _pose(first: Plots, second: Plots, shared: ModelSettings, given: TwoPhaseSettings) -> Problem:
    stands = given.residual.wants_stand_effect and second.sites.stand is not None
    if not stands and (given.residual.stand_effect or given.residual.stand_variance):
        raise KrigingError("The stand effect needs a stand map. Supply one, or turn it off.")
    unheld = replace(shared, nugget=None, partial_sill=None, stand_variance=None)
    residual = pose(second, shared, stand_effect=stands, unequal_variance=False)
    prediction = pose(
        first,
        replace(unheld, second_partial_sill=None),
        stand_effect=stands,
        unequal_variance=False,
    )
    checks.require_bounded(residual.starts[0], second, ml=False, unequal=False)
    bounds = {
        (OF_PREDICTION if is_variance(name) else "") + name: pair
        for name, pair in prediction.space.bounds.items()
    }
    bounds.update({n: pair for n, pair in residual.space.bounds.items() if is_variance(n)})
    bounds[CORRELATION] = (-_STRONGEST, _STRONGEST)
    held = _held(given, has_structure=shared.family != PURE_NUGGET)
    if not varies_within_stands(first) or checks.drift_absorbs_stands(first):
        held[f"{OF_PREDICTION}stand_variance"] = 0.0
    if "stand_variance" in bounds and checks.drift_absorbs_stands(second):
        held["stand_variance"] = 0.0
    bounds = {name: pair for name, pair in bounds.items() if name not in held}
    checks.require_enough(second, sum(map(is_variance, bounds)))
    try:
        checks.require_enough(first, sum(name.startswith(OF_PREDICTION) for name in bounds))
    except KrigingError as error:
        raise KrigingError(of_predictions(str(error))) from None
    starts = [
        replace(JointCovariance.of(own, other, 0.0), span=first.diameter).updated(held)
        for own, other in zip(residual.starts, prediction.starts)
    ]
    units = (float(np.mean(plots.ols_residuals**2)) for plots in (first, second))
    space = _JointSpace(bounds, False, prediction.space.reference, *units)
    return Problem(starts, space, prediction.window)


def _held(given: TwoPhaseSettings, *, has_structure: bool) -> dict[str, float]:
    held = {CORRELATION: given.cross_correlation}
    for prefix, side in ((OF_PREDICTION, given.prediction), ("", given.residual)):
        held[f"{prefix}nugget"] = side.nugget
        if has_structure:
            held[f"{prefix}sill_0"] = 0.0 if side.family == PURE_NUGGET else side.partial_sill
    return {name: value for name, value in held.items() if value is not None}


def _free_drift(sample: Sample, plots: Plots) -> Floats:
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


def _search(stack: Stack, problem: Problem, progress: Progress) -> JointCovariance:
    evaluations = count()

    def heartbeat() -> None:
        done = next(evaluations)
        progress.update(done / (done + 150))

    judge = scout = Climber(JointLikelihood([stack]), problem.space, heartbeat)
    if len(stack.point) > 2 * _TILE:
        scout = Climber(JointLikelihood(stack.tiles(_TILE)), problem.space, heartbeat)
    best = Search(judge, scout, problem.window, _TOLERANCE).run(problem.starts)
    if not np.isfinite(best.value) or not isinstance(best.covariance, JointCovariance):
        raise KrigingError(checks.SINGULAR)
    return best.covariance


def _one_side(plots: Plots, covariance: Covariance, free: list[str], shared: ModelSettings) -> Fit:
    fit = adopt_model(plots, Model(covariance, automatic=shared.family == AUTOMATIC), "exact")
    uncertainty = None
    if free:
        evaluation = ExactLikelihood(fit.plots, places_of(fit.plots.sites))(fit.model.covariance)
        uncertainty = Uncertainty(tuple(free), scaled_inverse(evaluation.information(free)))
    model = replace(fit.model, uncertainty=uncertainty)
    return replace(fit, model=model, settings=shared, free=tuple(free))


def _is_either_variance(name: str) -> bool:
    return is_variance(name.removeprefix(OF_PREDICTION))


@dataclass(frozen=True)
class _JointSpace(Space):
    """Variances are taken as standard deviations, in which the cross-covariance is smooth at 0."""

    prediction_variance: float
    residual_variance: float

    def encode(self, covariance: Covariance) -> Floats:
        point = self._transform(np.array([covariance.get(name) for name in self.bounds]))
        point[self._variances] = np.sqrt(point[self._variances] / self._units(covariance))
        return point

    def decode(self, point: Floats, template: Covariance) -> Covariance:
        values = point.copy()
        values[self._logarithmic] = np.exp(point[self._logarithmic])
        units = self._units(template.updated(dict(zip(self.bounds, values))))
        values[self._variances] = point[self._variances] ** 2 * units
        return template.updated(dict(zip(self.bounds, values)))

    def jacobian(self, covariance: Covariance) -> Floats:
        point, steps = self.encode(covariance), 1e-5 * np.eye(len(self.bounds))
        above, below = (
            np.array([list(map(self.decode(p, covariance).get, self.bounds)) for p in points])
            for points in (point + steps, point - steps)
        )
        return (above - below).T / 2e-5

    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        down, up = super().step_limits(point)
        down[self._variances] = np.clip(_FLOOR - point[self._variances], -_STEP, 0)
        up[self._variances] = _STEP
        return down, up

    @property
    def _variances(self) -> list[bool]:
        return [_is_either_variance(name) for name in self.bounds]

    def _units(self, covariance: Covariance) -> Floats:
        return np.array(
            [
                (self.residual_variance if is_variance(name) else self.prediction_variance)
                / self._rise(covariance, name.removeprefix(OF_PREDICTION))
                for name in filter(_is_either_variance, self.bounds)
            ]
        )
