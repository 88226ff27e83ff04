"""Mixed kriging and kriging with errors: one kriging of z at the plots and ẑ elsewhere.

Mixed kriging has the variogram of ẑ, and adds σ² to the plots' variances. Kriging with errors
has the variogram of z, and adds σ² to the other points'. Both understate their error.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.plots import Plots
from ..kriging.engine import Engine
from ..kriging.prediction import Prediction
from ..progress import SILENT, Progress
from ..targets.base import Targets
from ..targets.points import Points
from .result import TwoPhaseFit
from .sample import Sample, bare


def variable_plots(sample: Sample) -> Plots:
    """z at the plots, with no drift. A known mean is here the variable's."""
    plain = replace(sample, sites=bare(sample.sites), external=None, point_variables=(), trend=0)
    return plain.plots


class PooledKriging:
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
        self._sample = sample
        self._at_new_plots = fit.residual_variance * is_mixed

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        frame = replace(self._engine.frame(intervals=intervals), rows=self._sample.coverage)
        rows = np.ones((len(targets), self._engine.plots.design.shape[1]))
        found = self._engine.solve(targets, frame, progress, rows)
        if isinstance(targets, Points) and targets.nugget:
            found = replace(found, variance=found.variance + self._at_new_plots)
        return found.prediction(intervals=intervals)
