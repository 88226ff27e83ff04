"""Double kriging: ẑ kriged from all points, plus ε kriged from the plots.

Estimates add, and so do variances. Under an internal regression the drift's rows are kriged with
the weights of ẑ, and the second part is universal kriging at those rows.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ..arrays import Floats
from ..data.plots import Plots
from ..kriging.engine import Engine, Solution
from ..kriging.lognormal import predict_lognormal
from ..kriging.prediction import Prediction
from ..model.covariance import Covariance
from ..model.model import Model
from ..model.places import Places
from ..progress import SILENT, Progress
from ..targets.base import Frame, Supports, Targets
from ..targets.blocks import BlockSupports
from ..targets.spots import Spots
from .result import TwoPhaseFit
from .sample import Sample
from .settings import DOUBLE, PREDICTION, RESIDUAL


class DoubleKriging:
    """A prediction's `parts` are the variances of the two krigings, by their models' roles."""

    def __init__(self, fit: TwoPhaseFit, progress: Progress = SILENT) -> None:
        self._engine = _Sum(fit, progress)
        self._has_parts = fit.settings.estimator == DOUBLE

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        frame = self._engine.frame(intervals=intervals)
        if self._engine.plots.logarithm:
            return predict_lognormal(self._engine, targets, frame, progress)
        found = self._engine.solve(targets, frame, progress)
        first, second = found.companions.T
        parts = {PREDICTION: first, RESIDUAL: second} if self._has_parts else {}
        return replace(found.prediction(intervals=intervals), parts=parts)


class _Sum(Engine):
    """Two engines that act as one, so that each target is laid out once and has one area.

    A frame holds the sum of the two covariances, then the residuals' own, then the predictions'.
    In place of companions, a solution has the two parts of its variance.
    """

    def __init__(self, fit: TwoPhaseFit, progress: Progress) -> None:
        sample, residual = fit.sample, fit.residual
        self._sample, self._is_internal = sample, fit.is_internal
        plots = sample.plots if fit.is_internal else sample.residuals
        self._second = Engine(
            plots, residual.model, solver=residual.solver, progress=progress.part(0, 0.3)
        )
        self.plots, self.level = self._second.plots, self._second.level
        self.model, self._first = self._second.model, None
        if fit.prediction is not None:
            rows = self.plots.rows(sample.sites) if fit.is_internal else None
            model, solver = fit.prediction.model, fit.prediction.solver
            self._first = _first_phase(sample, model, solver, rows, progress.part(0.3, 1))
            self.model = Model(_added(self.model.covariance, self._first.model.covariance))

    @property
    def companion_count(self) -> int:
        return 2

    def frame(self, *, intervals: bool = False) -> Frame:
        second = self._second.frame(intervals=intervals)
        if self._first is None:
            return second if self._is_internal else replace(second, rows=self._sample.plots.rows)
        first = self._first.frame(intervals=intervals)
        covariances = [self.model.covariance, *second.covariances, *first.covariances]
        spacing = min(first.spacing, second.spacing)
        return replace(second, rows=self._sample.coverage, covariances=covariances, spacing=spacing)

    def solve_supports(self, supports: Supports, progress: Progress = SILENT) -> Solution:
        if self._first is None:
            return self._solve_on_the_map(supports, progress)
        first = self._first.solve_supports(_seen_by(self._first, supports), progress.part(0, 0.7))
        known, rows = first.estimate, supports.rows[:, : self.plots.design.shape[1]]
        if self._is_internal:
            known, rows = first.companions[:, 0], first.companions[:, 1:]
        second = self._second.solve_supports(
            _seen_by(self._second, supports).with_rows(rows), progress.part(0.7, 1)
        )
        return Solution(
            estimate=known + second.estimate,
            variance=first.variance + second.variance,
            trend=known + second.trend,
            lagrange=first.lagrange + second.lagrange,
            area=second.area,
            variance_of_variance=first.variance_of_variance + second.variance_of_variance,
            companions=np.column_stack([first.variance, second.variance]),
        )

    def explained(self, places: Places, rows: Floats) -> Floats:
        """It gives only a shape, so the plots' mean row stands in for the kriged rows."""
        design = self.plots.design
        if self._first is None:
            return self._second.explained(places, rows[:, : design.shape[1]])
        second = self._second.explained(places, rows * design.mean(axis=0))
        return self._first.explained(places, rows) + second

    def _solve_on_the_map(self, supports: Supports, progress: Progress) -> Solution:
        known: Floats | float = 0.0
        if self._sample.has_regression and not self._is_internal:
            regression = self._sample.plots
            known = supports.rows @ regression.ols_coefficients + regression.centre
            supports = supports.with_rows(supports.rows[:, :1])
        second = self._second.solve_supports(supports, progress)
        return replace(
            second,
            estimate=known + second.estimate,
            trend=known + second.trend,
            companions=np.column_stack([np.zeros(len(supports)), second.variance]),
        )


def _first_phase(
    sample: Sample, model: Model, solver: str, rows: Floats | None, progress: Progress
) -> Engine:
    """With the drift's `rows`, its companions are the external prediction and those rows."""
    points, companions = sample.predicted(sample.predictions), None
    if rows is not None:
        companions = np.column_stack([sample.offset, rows])[sample.predictable]
        if not model.covariance.nugget:
            companions = _averaged_by_place(points, companions)
    return Engine(points, model, solver=solver, companions=companions, progress=progress)


def _averaged_by_place(points: Plots, columns: Floats) -> Floats:
    row = points.averaged_rows
    return np.column_stack([np.bincount(row, column) / np.bincount(row) for column in columns.T])


def _added(first: Covariance, second: Covariance) -> Covariance:
    """It sets the fineness of a block's lattice, and the shape of a lognormal error."""
    return replace(
        first,
        structures=first.structures + second.structures,
        nugget=first.nugget + second.nugget,
        stand_variance=first.stand_variance + second.stand_variance,
    )


def _seen_by(engine: Engine, supports: Supports) -> Supports:
    """From supports under the frame of `_Sum`, which has three covariances without intervals."""
    own = engine.frame(intervals=len(supports.frame.covariances) > 3)
    frame = replace(own, plot_area=supports.frame.plot_area)
    if isinstance(supports, BlockSupports):
        return BlockSupports(frame, supports.blocks)
    return replace(cast(Spots, supports), frame=frame)
