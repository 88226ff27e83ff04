"""Co-kriging of z = ẑ + ε, with weights on ẑ and on ε that each sum to 1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, chunks
from ...errors import KrigingError
from ...fitting.checks import SINGULAR
from ...fitting.fit import reconcile
from ...kriging.engine import Engine, Solution, even
from ...kriging.prediction import Prediction
from ...kriging.system import Mean
from ...linalg import Cholesky, column_dots, row_dots
from ...model.covariance import Covariance
from ...model.model import Model
from ...progress import SILENT, Progress
from ...targets.base import Frame, Moments, Supports, Targets
from ..result import TwoPhaseFit
from ..settings import PREDICTION
from .joint import JointCovariance, Stack

_VALUES_AT_ONCE = 4_000_000


class CoKriging(Engine):
    """A frame holds the covariances of z with ẑ and with ε, whose sum is its own.

    For intervals, the probes of the predictions' model follow, and then the residuals'. The
    correlation between the two counts as known.
    """

    def __init__(self, fit: TwoPhaseFit, progress: Progress = SILENT) -> None:
        sample, model = fit.sample, fit.residual.model
        first, prediction = reconcile(sample.predicted(sample.predictions), fit.models[PREDICTION])
        self.plots, self.model = reconcile(sample.residuals, model)
        self._models = prediction, _with_span(self.model, first.diameter)
        self._joint = JointCovariance.of(
            self._models[1].covariance, prediction.covariance, model.cross_correlation or 0.0
        )
        self._sample, self._spacing = sample, first.typical_spacing
        self._centre = first.centre + self.plots.centre
        self._stack = stack = Stack.of(sample, first, self.plots, self.plots.design)
        try:
            self._cholesky = Cholesky(stack.matrix(self._joint))
            self._whitened = self._cholesky.whiten(stack.data)
            self._mean = Mean.estimate(self._whitened.T @ self._whitened, stack.data.shape[1] - 1)
        except np.linalg.LinAlgError:
            raise KrigingError(f"{SINGULAR} Or weaken the cross-correlation.") from None
        vars(stack).pop("pairs", None)
        progress.update(1)

    @property
    def companion_count(self) -> int:
        return 0

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        found = self.solve(targets, self.frame(intervals=intervals), progress)
        return found.prediction(intervals=intervals)

    def frame(self, *, intervals: bool = False) -> Frame:
        covariances = [self._joint.mixture(1, 1, 0), self._joint.mixture(0, 1, 1)]
        for model in self._models if intervals else ():
            covariances += _probes(model)[0]
        return Frame(self._sample.coverage, even, covariances, self.plots.area, self._spacing)

    def solve_supports(self, supports: Supports, progress: Progress = SILENT) -> Solution:
        size = _VALUES_AT_ONCE // (len(self._stack.point) * len(supports.frame.covariances))
        parts = progress.each(list(chunks(len(supports), max(size, 16))))
        columns = np.hstack([self._solve(supports[part], progress.part(0, 0)) for part in parts])
        area = np.full(len(supports), np.nan) if supports.area is None else supports.area
        estimate, variance, trend, lagrange, spread = columns
        return Solution(estimate, variance, trend, lagrange, area, spread, np.zeros((len(area), 0)))

    def _solve(self, supports: Supports, progress: Progress) -> Floats:
        stack, (coefficients, covariance) = self._stack, self._mean
        to_halves = [supports.moments(stack.places[half], progress) for half in stack.halves]
        k = np.hstack([moments.to_plots[side] for side, moments in enumerate(to_halves)])
        whitened = self._cholesky.whiten(k.T)
        linear = whitened.T @ self._whitened
        missing = 1 - linear[:, :-1]
        multipliers = missing @ covariance
        variance = to_halves[0].own[:2].sum(axis=0) - column_dots(whitened, whitened)
        spread = np.zeros(len(k))
        if len(supports.frame.covariances) > 2:
            weights = self._cholesky.unwhiten(whitened + self._whitened[:, :-1] @ multipliers.T)
            spread = self._variance_of_variance(weights.T, to_halves)
        return np.array(
            [
                self._centre + linear[:, -1] + missing @ coefficients[:, 0],
                np.maximum(variance + row_dots(multipliers, missing), 0),
                np.full(len(k), self._centre + coefficients.sum()),
                multipliers.sum(axis=1),
                spread,
            ]
        )

    def _variance_of_variance(self, weights: Floats, to_halves: Sequence[Moments]) -> Floats:
        total, start = np.zeros(len(weights)), 2
        for model, half, (to_plots, own) in zip(self._models, self._stack.halves, to_halves):
            probes, to_slopes = _probes(model)
            part, places = weights[:, half], self._stack.places[half]
            errors = [
                own[index] + row_dots(part, part @ probe.among(places) - 2 * to_plots[index])
                for index, probe in enumerate(probes, start)
            ]
            start += len(probes)
            if model.uncertainty is not None:
                slopes = np.column_stack(errors) @ to_slopes.T
                total += row_dots(slopes @ model.uncertainty.matrix, slopes)
        return total


def _probes(model: Model) -> tuple[list[Covariance], Floats]:
    if model.uncertainty is None:
        return [], np.zeros((0, 0))
    return model.uncertainty.probes(model.covariance)


def _with_span(model: Model, span: float) -> Model:
    return replace(model, covariance=replace(model.covariance, span=span))
