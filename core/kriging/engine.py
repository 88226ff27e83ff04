"""The one kriging engine, on which every estimator stands."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..likelihood.solver import choose_solver
from ..model.covariance import Covariance
from ..model.model import Model
from ..model.places import Places, constant
from ..plots import Plots
from ..progress import SILENT, Progress
from ..targets.base import Integrands, Supports
from .exact import ExactSolver
from .local import LocalSolver
from .prediction import Prediction
from .predictor import LinearPredictor

# Means over areas are good to about this share of the sill, so no smaller variance is claimed.
_PRECISION = 1e-8


def balance_of(plots: Plots, covariance: Covariance, places: Places) -> Floats | None:
    """s² at the plots, if the drift is held to s²ᵀV⁻¹(z − Xβ̂) = 0, which keeps the plots' sum.

    Dense plots count for less, so a shrunken drift would follow them less than it follows the
    sparse ones, and every total would be low. The stands' means have their own remedy.
    """
    if not (plots.learned and covariance.power) or plots.has_stand_means:
        return None
    return covariance.scale(places.relative_mean) ** 2


class Engine(LinearPredictor):
    """Universal kriging on the model's scale: plots and a model, factorised once.

    `companions`, (plots, variables), are kriged with the same weights; they need plots that
    `fit_model` or `adopt_model` returned.
    """

    def __init__(
        self,
        plots: Plots,
        model: Model,
        *,
        solver: str = "automatic",
        companions: Floats | None = None,
        progress: Progress = SILENT,
    ) -> None:
        self.plots, self.model = plots, model = model.applied_to(plots)
        self.covariance, self.places = model.covariance, model.places(plots.sites)
        extra = [] if companions is None else [companions]
        data = np.column_stack([plots.design, plots.response, *extra])
        self.solver: ExactSolver | LocalSolver
        if choose_solver(len(plots), solver) == "exact":
            self.solver = ExactSolver(
                self.covariance, self.places, plots.noise, data, plots.penalty
            )
        else:
            self.solver = LocalSolver(self.covariance, plots, self.places, data, progress)
        self.balance = balance_of(plots, self.covariance, self.places)
        if self.balance is not None:
            solved = self.solver.solve(self.balance)
            self.solver.gls.balance(solved @ data, solved @ self.balance)
        progress.update(1)

    def integrands(self, *, intervals: bool = False) -> Integrands:
        """The plots' drift, and the model's m/m̄ and covariances."""
        plots, covariances = self.plots, self.model.covariances(intervals=intervals)
        functions = plots.rows, self.model.relative_mean or constant, covariances
        is_patchy = bool(self.model.relative_mean and self.model.relative_mean.is_patchy)
        sizes = plots.area, plots.typical_spacing
        return Integrands(*functions, *sizes, intervals, rough=True, is_patchy=is_patchy)

    def solve(self, supports: Supports, progress: Progress = SILENT) -> Prediction:
        """The best linear unbiased prediction of each support."""
        products = supports.solved_by(self.solver, progress)
        uncertainty = self.model.variance_of_variance(products.errors)
        least = 0 if supports.area is None else _PRECISION * self.covariance.signal_variance
        return products.prediction(supports, self.solver.gls, self.plots.centre, uncertainty, least)

    def explained(self, places: Places, rows: Floats) -> Floats:
        """What kriging takes off the covariance between m points, (m, m)."""
        return self.solver.explained(places, rows)
