"""Newton's method within bounds, from a covariance to the nearest maximum."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..likelihood.objective import Evaluation, Objective
from ..model.covariance import Covariance
from ..model.parameters import Parameter
from .space import ParameterSpace

# If a step does not help at 1/128 of its length, the remaining gain is only rounding.
_HALVINGS = 8


class Candidate(NamedTuple):
    """A covariance, and the objective's value there."""

    value: float
    covariance: Covariance


class Optimiser:
    """Maximises an objective over a space. `heartbeat` is called before every evaluation."""

    def __init__(
        self, objective: Objective, space: ParameterSpace, heartbeat: Callable[[], None]
    ) -> None:
        self.objective = objective
        self.space = space
        self._heartbeat = heartbeat
        self._maximum: Evaluation | None = None

    def holding(self, *kinds: Parameter) -> Optimiser:
        """An optimiser that leaves the parameters of these kinds as they are."""
        return Optimiser(self.objective, self.space.holding(*kinds), self._heartbeat)

    def evaluation_at(self, covariance: Covariance) -> Evaluation:
        """The objective at just this covariance. The last maximum is not computed again."""
        if self._maximum is not None and self._maximum.covariance == covariance:
            return self._maximum
        return self.objective(covariance)

    def evaluate(self, covariance: Covariance) -> Candidate:
        """The value at a covariance, rescaled if the space allows; −∞ where it is singular."""
        evaluation = self._evaluate(covariance)
        if evaluation is None:
            return Candidate(-np.inf, covariance)
        return Candidate(evaluation.value, evaluation.covariance)

    def maximise(self, start: Covariance, tolerance: float, steps: int = 100) -> Candidate:
        """Climb to the nearest maximum, until a step predicts less gain than `tolerance`."""
        current = self._evaluate(start)
        if current is None:
            return Candidate(-np.inf, start)
        space, previous = self.space, None
        for _ in range(steps if len(space.bounds) > space.rescale else 0):
            point, jacobian = space.encode(current.covariance), space.jacobian(current.covariance)
            gradient, curvature = current.slopes(space.parameters)
            gradient, curvature = jacobian.T @ gradient, jacobian.T @ curvature @ jacobian
            if previous is not None:
                move, slope_change = point - previous[0], previous[1] - gradient
                curvature = _secant_corrected(curvature, move, slope_change)
            previous = point, gradient
            step = _bounded_step(gradient, curvature, *space.step_limits(point))
            promise = gradient @ step - step @ curvature @ step / 2
            better = self._ascend(current, point, step) if promise > tolerance / 100 else None
            current = better or current
            if better is None or promise < tolerance:
                break
        self._maximum = current
        return Candidate(current.value, current.covariance)

    def _ascend(self, current: Evaluation, point: Floats, step: Floats) -> Evaluation | None:
        """Take the step, halved until it improves the objective; None if it never does."""
        for halvings in range(_HALVINGS):
            moved = self.space.decode(point + step / 2**halvings, current.covariance)
            trial = self._evaluate(moved)
            if trial is not None and trial.value > current.value:
                return trial
        return None

    def _evaluate(self, covariance: Covariance) -> Evaluation | None:
        """Evaluate the objective, or return None if the covariance matrix is singular."""
        self._heartbeat()
        try:
            return self.objective(covariance, rescale=self.space.rescale)
        except np.linalg.LinAlgError:
            return None


def _secant_corrected(curvature: Floats, move: Floats, slope_change: Floats) -> Floats:
    """Apply one BFGS update to the curvature.

    The information matrix alone converges slowly where the model fits poorly.
    """
    pushed = curvature @ move
    expected, seen = move @ pushed, move @ slope_change
    if not 0 < expected < 4:
        return curvature
    if seen < 0.2 * expected:
        # Powell's damping keeps the matrix positive.
        share = 0.8 * expected / (expected - seen)
        slope_change, seen = share * slope_change + (1 - share) * pushed, 0.2 * expected
    removed = np.outer(pushed, pushed) / expected
    return curvature - removed + np.outer(slope_change, slope_change) / seen


def _bounded_step(gradient: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    """Newton's step within limits. A coordinate that reaches its limit is held there."""
    size = np.sqrt(np.maximum(curvature.diagonal(), 0))
    free = (size > 0) & ~((low == 0) & (gradient < 0)) & ~((high == 0) & (gradient > 0))
    step = np.zeros(len(gradient))
    while free.any():
        unit = size[free]
        system = curvature[np.ix_(free, free)] / np.outer(unit, unit) + 1e-9 * np.eye(len(unit))
        direction = np.linalg.solve(system, (gradient - curvature @ step)[free] / unit) / unit
        limit = np.where(direction > 0, high[free], low[free])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            room = np.where(direction == 0, np.inf, (limit - step[free]) / direction)
        first = int(room.argmin())
        step[free] += min(room[first], 1.0) * direction
        if room[first] >= 1:
            break
        met = np.flatnonzero(free)[first]
        step[met], free[met] = limit[first], False
    return np.clip(step, low, high)
