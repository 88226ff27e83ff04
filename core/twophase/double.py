"""Double kriging (Mandallaz 1993): ẑ kriged from all points, plus ε kriged from the plots.

Estimates add, and so do variances. Under an internal regression the drift's rows are kriged with
the weights of ẑ, and the second part is universal kriging at those rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..fitting.result import Fit
from ..kriging.engine import Engine
from ..kriging.prediction import Prediction, degrees_of_freedom
from ..kriging.predictor import LinearPredictor
from ..model.places import Places
from ..progress import SILENT, Progress
from ..targets.base import Integrands, Supports
from .result import TwoPhaseFit
from .sample import TwoPhaseSample
from .settings import DOUBLE, PREDICTION, RESIDUAL


class MappedKriging(LinearPredictor):
    """The kriging of the residuals, plus a ẑ that is known everywhere and so has no error."""

    def __init__(self, fit: TwoPhaseFit, residuals: Engine) -> None:
        self._residuals, self.covariance = residuals, residuals.covariance
        self._regression = fit.sample.plots
        self._is_external = fit.sample.has_regression and not fit.is_internal

    def integrands(self, *, intervals: bool = False) -> Integrands:
        """The residuals', with the regression's drift."""
        integrands = self._residuals.integrands(intervals=intervals)
        return replace(integrands, rows=self._regression.rows) if self._is_external else integrands

    def solve(self, supports: Supports, progress: Progress = SILENT) -> Prediction:
        """A regression that counts as external is added as it stands."""
        known: Floats = np.zeros(len(supports))
        if self._is_external:
            known = supports.rows @ self._regression.ols_coefficients + self._regression.centre
            supports = supports.with_rows(supports.rows[:, :1])
        second = self._residuals.solve(supports, progress)
        components = {PREDICTION: np.zeros(len(known)), RESIDUAL: second.variance}
        estimate, trend = known + second.estimate, known + second.trend
        return replace(second, estimate=estimate, trend=trend, components=components)

    def explained(self, places: Places, rows: Floats) -> Floats:
        """What the residuals' kriging explains."""
        return self._residuals.explained(places, rows[:, : self._residuals.plots.design.shape[1]])


class DoubleKriging(LinearPredictor):
    """The sum of two krigings, for which each target is laid out once and has one area.

    A prediction's `components` are the variances of the two, by their models' roles.
    """

    def __init__(
        self, fit: TwoPhaseFit, of_points: Fit, residuals: Engine, progress: Progress
    ) -> None:
        self._sample, self._is_internal = fit.sample, fit.is_internal
        self._has_components = fit.settings.estimator == DOUBLE
        rows = fit.sample.rows(residuals.plots) if fit.is_internal else None
        self._unknown = 0.0 if rows is None else _unknown_share(fit.sample, rows, residuals)
        self._first, self._second = _first_phase(fit.sample, of_points, rows, progress), residuals
        first, second = self._first.covariance, residuals.covariance
        self.covariance = replace(
            second,
            structures=second.structures + first.structures,
            nugget=second.nugget + first.nugget,
            stand_variance=second.stand_variance + first.stand_variance,
        )

    def integrands(self, *, intervals: bool = False) -> Integrands:
        """The integrands of both phases, led by their summed covariance, which sets the lattice."""
        first, second = (x.integrands(intervals=intervals) for x in (self._first, self._second))
        covariances = [self.covariance, *second.covariances, *first.covariances]
        spacing = min(first.spacing, second.spacing)
        return self._sample.covered(replace(second, covariances=covariances, spacing=spacing))

    def solve(self, supports: Supports, progress: Progress = SILENT) -> Prediction:
        """Krige ẑ, then the residuals, and add the two."""
        first = self._first.solve(_seen_by(self._first, supports), progress.between(0, 0.7))
        known, rows = first.estimate, supports.rows[:, : self._second.plots.design.shape[1]]
        if self._is_internal:
            known, rows = first.companions[:, 0], first.companions[:, 1:]
        at_rows = _seen_by(self._second, supports).with_rows(rows)
        second = self._second.solve(at_rows, progress.between(0.7, 1))
        of_plots = second.variance + self._unknown * first.variance
        variance = first.variance + of_plots
        uncertainty = (1 + self._unknown) ** 2 * first.variance_of_variance
        uncertainty = uncertainty + second.variance_of_variance
        components = {PREDICTION: first.variance, RESIDUAL: of_plots}
        return replace(
            second,
            estimate=known + second.estimate,
            variance=variance,
            trend=known + second.trend,
            dof=degrees_of_freedom(variance, uncertainty)
            if supports.integrands.intervals
            else None,
            lagrange=first.lagrange + second.lagrange,
            variance_of_variance=uncertainty,
            components=components if self._has_components else {},
        )

    def explained(self, places: Places, rows: Floats) -> Floats:
        """The sum of both. It gives only a shape, so the plots' mean row stands for kriged rows."""
        second = self._second.explained(places, rows * self._second.plots.design.mean(axis=0))
        return self._first.explained(places, rows) + second


def _unknown_share(sample: TwoPhaseSample, rows: Floats, residuals: Engine) -> float:
    """How much of the true drift's variance between the points a learned ẑ lacks, over its own.

    A shrunken ẑ is flatter than the true drift, by tr(Φ·cov(rows)) for the coefficients' covariance
    Φ. The first phase misses that part as it misses ẑ. Free coefficients make ẑ too rough instead.
    """
    if not residuals.plots.learned:
        return 0.0
    gls, known = residuals.solver.gls, sample.predictable
    rows = rows[known] - rows[known].mean(axis=0)
    variance = np.var(sample.offset[known] + rows @ gls.coefficients[:, 0])
    return float(np.vdot(gls.covariance, rows.T @ rows) / len(rows) / variance) if variance else 0.0


def _first_phase(
    sample: TwoPhaseSample, fit: Fit, rows: Floats | None, progress: Progress
) -> Engine:
    """The engine that kriges the predictions of the first phase.

    With the drift's `rows`, its companions are the external prediction and those rows.
    """
    points, companions = sample.predicted(sample.predictions), None
    if rows is not None:
        companions = np.column_stack([sample.offset, rows])[sample.predictable]
        if not fit.model.covariance.nugget:
            row = points.averaged_rows
            companions = np.array([np.bincount(row, x) / np.bincount(row) for x in companions.T]).T
    return Engine(points, fit.model, solver=fit.solver, companions=companions, progress=progress)


def _seen_by(engine: Engine, supports: Supports) -> Supports:
    """The same supports under another engine's covariances."""
    integrands = engine.integrands(intervals=supports.integrands.intervals)
    return supports.under(replace(integrands, plot_area=supports.integrands.plot_area))
