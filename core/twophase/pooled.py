"""Mixed kriging and kriging with errors: one kriging of z at the plots and ẑ elsewhere.

Mixed kriging has the variogram of ẑ, and adds σ² to the plots' variances. Kriging with errors
has the variogram of z, and adds σ² to the other points'. Both understate their error.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..kriging.engine import Engine
from ..kriging.prediction import Prediction, degrees_of_freedom
from ..kriging.predictor import LinearPredictor
from ..plots import Plots
from ..progress import SILENT, Progress
from ..targets.base import Integrands, Supports
from .result import TwoPhaseFit
from .sample import TwoPhaseSample


def variable_plots(sample: TwoPhaseSample) -> Plots:
    """z at the plots, with no drift. A known mean is here the variable's."""
    plain = replace(sample, sites=sample.sites.bare(), external=None, point_variables=(), trend=0)
    return plain.plots


class PooledPhasesKriging(LinearPredictor):
    """One ordinary kriging of both phases (Mandallaz 1993, equations 5.11 and 5.18)."""

    def __init__(self, fit: TwoPhaseFit, progress: Progress = SILENT) -> None:
        sample, is_mixed = fit.sample, fit.prediction is not None
        measured, known = sample.measured, sample.predictable
        errors = fit.residual_variance * (measured == is_mixed)
        errors[measured] += sample.plots.noise
        pooled = sample.predicted(np.where(measured, sample.values, sample.predictions))
        mean = fit.residual.plots.known_mean
        pooled = pooled.replaced(error_variance=errors[known], known_mean=mean)
        model, solver = (fit.prediction or fit.residual).model, fit.settings.residual.solver
        self._engine = Engine(pooled, model, solver=solver, progress=progress)
        self._sample, self.covariance = sample, self._engine.covariance
        self._at_new_plots = fit.residual_variance * is_mixed

    def integrands(self, *, intervals: bool = False) -> Integrands:
        """The engine's, over the area that the sample covers."""
        return self._sample.covered(self._engine.integrands(intervals=intervals))

    def solve(self, supports: Supports, progress: Progress = SILENT) -> Prediction:
        """Krige the supports from both phases.

        Under mixed kriging, a new plot's variance gains σ².
        """
        rows = np.ones((len(supports), self._engine.plots.design.shape[1]))
        pooled = self._engine.solve(supports.with_rows(rows), progress)
        variance = pooled.variance + self._at_new_plots * supports.is_new_plot
        dof = degrees_of_freedom(variance, pooled.variance_of_variance)
        return replace(pooled, variance=variance, dof=None if pooled.dof is None else dof)
