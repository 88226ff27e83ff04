"""Co-kriging of z = ẑ + ε, with weights on ẑ and on ε that each sum to 1."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, chunks
from ...errors import KrigingError
from ...kriging.prediction import Prediction
from ...kriging.predictor import LinearPredictor
from ...kriging.system import KrigingEquations, KrigingProducts, squared_errors
from ...model.places import constant
from ...progress import SILENT, Progress
from ...targets.base import Integrands, Moments, Supports
from ..result import TwoPhaseFit
from ..settings import PREDICTION
from .joint import JointCovariance, StackedData

# 32 MB of covariances.
_VALUES_AT_ONCE = 4_000_000


class CoKriging(LinearPredictor):
    """Mandallaz (1993), equations 5.35 and 5.39. The correlation counts as known."""

    def __init__(self, fit: TwoPhaseFit, progress: Progress = SILENT) -> None:
        sample, model = fit.sample, fit.residual.model
        first, prediction = fit.models[PREDICTION].applied_to(sample.predicted(sample.predictions))
        second, residual = model.applied_to(sample.residuals)
        self._models = prediction, residual.spanning(first.diameter)
        self._joint = joint = JointCovariance.of(
            self._models[1].covariance, prediction.covariance, model.cross_correlation or 0.0
        )
        self.covariance, self._sample = joint.mixture(1, 2, 1), sample
        self._spacing, self._centre = first.typical_spacing, first.centre + second.centre
        stack = StackedData.of(sample, first, second, second.design)
        self._halves = [(half, stack.places[half]) for half in stack.halves]
        try:
            matrix, drift_count = stack.matrix(joint)[0], stack.data.shape[1] - 1
            self._equations = KrigingEquations(matrix, stack.data, drift_count)
        except KrigingError as error:
            raise KrigingError(f"{error} Or weaken the cross-correlation.") from None
        progress.update(1)

    def integrands(self, *, intervals: bool = False) -> Integrands:
        """The covariances of z with ẑ and with ε; for intervals, then those of either model."""
        covariances = [self._joint.mixture(1, 1, 0), self._joint.mixture(0, 1, 1)]
        for model in self._models if intervals else ():
            covariances += model.covariances(intervals=True)
        sample = self._sample
        return sample.covered(
            Integrands(constant, constant, covariances, sample.area, self._spacing, intervals)
        )

    def solve(self, supports: Supports, progress: Progress = SILENT) -> Prediction:
        """The estimates, a few supports at a time."""
        values = len(self._equations.data) * len(supports.integrands.covariances)
        pieces, silent = [], progress.between(0, 0)
        for chunk in progress.each(list(chunks(len(supports), max(_VALUES_AT_ONCE // values, 16)))):
            pieces.append(
                (np.arange(chunk.start, chunk.stop), self._solve(supports[chunk], silent))
            )
        return Prediction.assembled(len(supports), pieces)

    def _solve(self, supports: Supports, progress: Progress) -> Prediction:
        """Co-krige the supports from the predictions and the residuals together."""
        equations = self._equations
        supports = supports.with_rows(np.ones((len(supports), equations.data.shape[1] - 1)))
        moments = [supports.moments(places, progress) for _, places in self._halves]
        k = np.hstack([half.to_plots[side] for side, half in enumerate(moments)])
        linear, variance = equations.simple_kriging(k, moments[0].variance[:2].sum(axis=0))
        uncertainty: Floats = np.zeros(len(k))
        if supports.integrands.intervals:
            weights, start = equations.weights(k, supports.rows).T, 2
            for model, (half, places), (to_plots, k0) in zip(self._models, self._halves, moments):
                covariances = model.covariances(intervals=True)
                of_model = Moments(to_plots[start:], k0[start:])
                errors = squared_errors(weights[:, half], places, covariances, of_model)
                uncertainty += model.variance_of_variance(errors)
                start += len(covariances)
        products = KrigingProducts(linear, variance, np.zeros((len(k), 0)))
        return products.prediction(supports, equations.gls, self._centre, uncertainty)
