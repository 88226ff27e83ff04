"""The one kriging engine. For a target with the covariances k, k₀ and the drift row f₀:

estimate = kᵀV⁻¹z + dᵀβ̂,    variance = k₀ − kᵀV⁻¹k + dᵀ(XᵀV⁻¹X)⁻¹d,    d = f₀ − XᵀV⁻¹k
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, chunks
from ..data.plots import Plots
from ..data.sites import Sites
from ..fitting.checks import choose_solver
from ..fitting.fit import reconcile
from ..linalg import row_dots
from ..model.model import Model, places_of
from ..model.places import Places
from ..progress import SILENT, Progress
from ..targets.base import Frame, SiteFunction, Supports, Targets
from ..targets.spots import Spots
from .local import LocalSolver
from .nearfar import spot_products
from .prediction import Prediction
from .system import Products, System

# Student's t has no variance below this, and the approximation no meaning.
_FEWEST_DOF = 2.0
# Means over areas are good to about this share of the sill, so no smaller variance is claimed.
_PRECISION = 1e-8


@dataclass(frozen=True, eq=False)
class Solution:
    """On the model's scale, and NaN where a target has no estimate.

    `companions` are the other variables kriged with the same weights, (targets, variables).
    `lagrange` is f₀ᵀ(XᵀV⁻¹X)⁻¹d, with which λᵀVλ = k₀ − variance + 2·lagrange.
    `variance_of_variance` is gᵀCg, which comes from the covariance being estimated.
    """

    estimate: Floats
    variance: Floats
    trend: Floats
    lagrange: Floats
    area: Floats
    variance_of_variance: Floats
    companions: Floats

    @property
    def dof(self) -> Floats:
        return degrees_of_freedom(self.variance, self.variance_of_variance)

    def prediction(self, *, intervals: bool) -> Prediction:
        random, dof = self.estimate - self.trend, self.dof if intervals else None
        return Prediction(self.estimate, self.variance, self.trend, random, dof, self.area)


def degrees_of_freedom(variance: Floats, variance_of_variance: Floats) -> Floats:
    """Satterthwaite's 2v²/var(v)."""
    dof = np.full(len(variance), np.inf)
    uncertain = variance_of_variance > 0
    dof[uncertain] = 2 * variance[uncertain] ** 2 / variance_of_variance[uncertain]
    return np.maximum(dof, _FEWEST_DOF)


class Engine:
    """Plots and a model, factorised once.

    `companions`, (plots, variables), are kriged with the same weights; they need plots that
    `fit_model` or `adopt_model` returned. `level` replaces the model's own m/m̄.
    """

    def __init__(
        self,
        plots: Plots,
        model: Model,
        *,
        solver: str = "automatic",
        companions: Floats | None = None,
        level: SiteFunction | None = None,
        progress: Progress = SILENT,
    ) -> None:
        self.plots, self.model = plots, model = reconcile(plots, model)
        self.level = level or model.level or even
        self.places = self.places_at(plots.sites)
        extra = [] if companions is None else [companions]
        data = np.column_stack([plots.design, plots.response, *extra])
        self.solver: System | LocalSolver
        if choose_solver(len(plots), solver) == "exact":
            drift_count = plots.design.shape[1]
            self.solver = System(model.covariance, self.places, plots.noise, data, drift_count)
        else:
            self.solver = LocalSolver(model.covariance, plots, self.places, data, progress)
        progress.update(1)

    @property
    def companion_count(self) -> int:
        return int(self.solver.mean.coefficients.shape[1]) - 1

    def places_at(self, sites: Sites) -> Places:
        return places_of(sites, self.level)

    def frame(self, *, intervals: bool = False) -> Frame:
        """With `intervals`, it holds the covariances that give ∂variance/∂θ too."""
        covariances = [self.model.covariance]
        if intervals and self.model.uncertainty is not None:
            covariances = self.model.uncertainty.probes(self.model.covariance)[0]
        plots, rough = self.plots, len(covariances) > 1
        return Frame(plots.rows, self.level, covariances, plots.area, plots.typical_spacing, rough)

    def solve(
        self,
        targets: Targets,
        frame: Frame,
        progress: Progress = SILENT,
        rows: Floats | None = None,
    ) -> Solution:
        """`rows`, (targets, q), replace the drift rows that the frame gives."""
        count = len(targets)
        columns = [np.full(count, np.nan) for _ in range(6)]
        solution = Solution(*[*columns, np.full((count, self.companion_count), np.nan)])
        for part in chunks(count, targets.batch_size):
            stretch = progress.part(part.start / count, part.stop / count)
            known, supports = targets.resolve(part, frame, stretch.part(0, 0.3))
            if not len(known):
                continue
            index = part if len(known) == part.stop - part.start else part.start + known
            if rows is not None:
                supports = supports.with_rows(rows[index])
            found = self.solve_supports(supports, stretch.part(0.3, 1))
            for name, values in vars(found).items():
                getattr(solution, name)[index] = values
        return solution

    def solve_supports(self, supports: Supports, progress: Progress = SILENT) -> Solution:
        products, rows = self._products(supports, progress), supports.rows
        coefficients, covariance = self.solver.mean
        missing = rows - products.linear[:, : len(coefficients)]
        estimates = products.linear[:, len(coefficients) :] + missing @ coefficients
        multipliers = missing @ covariance
        least = 0 if supports.area is None else _PRECISION * self.model.covariance.signal_variance
        return Solution(
            estimate=estimates[:, 0] + self.plots.centre,
            variance=np.maximum(products.variance + row_dots(multipliers, missing), least),
            trend=rows @ coefficients[:, 0] + self.plots.centre,
            lagrange=row_dots(multipliers, rows),
            area=np.full(len(rows), np.nan) if supports.area is None else supports.area,
            variance_of_variance=self.variance_of_variance(products.probed),
            companions=estimates[:, 1:],
        )

    def explained(self, places: Places, rows: Floats) -> Floats:
        """What kriging takes off the covariance between points; 0 under the approximate solver."""
        system = self.solver
        if not isinstance(system, System):
            return np.zeros((len(places), len(places)))
        to_plots = system.covariance.between(places, system.places)
        whitened = system.cholesky.whiten(to_plots.T)
        missing = rows - to_plots @ system.solved[:, : rows.shape[1]]
        return whitened.T @ whitened - missing @ system.mean.covariance @ missing.T

    def variance_of_variance(self, probed: Floats) -> Floats:
        """gᵀCg, from mean squared errors under the covariances of `frame(intervals=True)`."""
        uncertainty = self.model.uncertainty
        if uncertainty is None or not probed.shape[1]:
            return np.zeros(len(probed))
        slopes = probed @ uncertainty.probes(self.model.covariance)[1].T
        return row_dots(slopes @ uncertainty.matrix, slopes)

    def _products(self, supports: Supports, progress: Progress) -> Products:
        if isinstance(self.solver, System) and isinstance(supports, Spots):
            return spot_products(self.solver, supports, progress)
        return self.solver.products(supports, progress)


def even(sites: Sites) -> Floats:
    return np.ones(len(sites))
