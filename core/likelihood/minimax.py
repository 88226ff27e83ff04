"""Mandallaz's minimax least squares, which assumes no distribution.

With Q the projector onto the OLS residuals y = Qz, it minimises ‖yyᵀ − QVQ‖².
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..blas import matmul
from ..linalg import scaled_inverse
from ..model.covariance import Covariance
from ..model.parameters import Parameter
from ..model.places import Pairs, Places
from ..plots import Plots
from .exact import trace_products


class Minimax:
    """The `Objective` −‖yyᵀ − QVQ‖², less a constant (Mandallaz 1993)."""

    def __init__(self, plots: Plots, places: Places) -> None:
        self.pairs = Pairs(places)
        self.residuals = plots.ols_residuals
        self.noise = plots.noise
        self._basis = np.linalg.qr(plots.design)[0] if plots.design.size else plots.design
        # Puts the criterion on about the scale of a log-likelihood.
        self.unit = 2 * float(np.mean(self.residuals**2)) ** 2

    def __call__(self, covariance: Covariance, *, rescale: bool = False) -> MinimaxEvaluation:
        if rescale:
            matrix = self.projected(covariance)
            fitted = self.residuals @ matrix @ self.residuals
            if fitted <= 0:
                raise np.linalg.LinAlgError("The model explains nothing.")
            covariance = covariance.scaled(fitted / np.vdot(matrix, matrix))
        return MinimaxEvaluation(self, covariance)

    def projected(self, covariance: Covariance, parameter: Parameter | None = None) -> Floats:
        """QVQ, or its derivative with respect to a parameter."""
        scale = covariance.scale(self.pairs.places.relative_mean)
        if parameter is None:
            matrix = covariance.unscaled(self.pairs, self.noise) * np.outer(scale, scale)
        else:
            matrix = covariance.derivative(parameter, self.pairs) * np.outer(scale, scale)
        matrix -= self._basis @ (self._basis.T @ matrix)
        matrix -= (matrix @ self._basis) @ self._basis.T
        return matrix


class MinimaxEvaluation:
    """The minimax criterion at one covariance. Below, V̄ = QVQ and V̄ᵢ = ∂V̄/∂θᵢ."""

    def __init__(self, criterion: Minimax, covariance: Covariance) -> None:
        self._criterion = criterion
        self._matrix = criterion.projected(covariance)
        self.covariance = covariance
        fitted = criterion.residuals @ self._matrix @ criterion.residuals
        self.value = float(fitted - np.vdot(self._matrix, self._matrix) / 2) / criterion.unit

    def slopes(self, parameters: Sequence[Parameter]) -> tuple[Floats, Floats]:
        """The gradient yᵀV̄ᵢy − tr(V̄V̄ᵢ), and A, where Aᵢⱼ = tr(V̄ᵢV̄ⱼ)."""
        changes, y = self._changes(parameters), self._criterion.residuals
        gradient = np.array([y @ change @ y - np.vdot(self._matrix, change) for change in changes])
        return gradient / self._criterion.unit, trace_products(changes) / self._criterion.unit

    def parameter_covariance(self, parameters: Sequence[Parameter]) -> Floats:
        """The covariance matrix of the fitted parameters.

        For normal data A⁻¹·B·A⁻¹, where Bᵢⱼ = 2·tr(V̄V̄ᵢV̄V̄ⱼ).
        """
        changes = self._changes(parameters)
        bread = scaled_inverse(trace_products(changes))
        meat = trace_products([matmul(self._matrix, change) for change in changes])
        return 2 * bread @ meat @ bread

    def _changes(self, parameters: Sequence[Parameter]) -> list[Floats]:
        return [self._criterion.projected(self.covariance, parameter) for parameter in parameters]
