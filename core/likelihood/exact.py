"""The exact likelihood, restricted or plain, from one Cholesky factorisation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..arrays import Floats
from ..blas import matmul
from ..linalg import Cholesky, Penalty
from ..model.covariance import Covariance
from ..model.parameters import NUGGET, Parameter
from ..model.places import Pairs, Places
from ..plots import Plots
from .objective import LikelihoodEvaluation, Regression, rescaling

# Beyond so many plots the average information is close to the expected one, and far cheaper.
_EXPECTED_UP_TO = 1000


class Observations(Protocol):
    """n correlated values with their drift: `data` is [X z], (n, q + 1)."""

    @property
    def data(self) -> Floats:
        """The design matrix with the values as its last column, [X z]."""

    def matrix(self, covariance: Any) -> tuple[Floats, Floats]:
        """R, (n, n), and s, (n,), in V = diag(s)·R·diag(s)."""

    def derivatives(self, covariance: Any, parameters: Sequence[Parameter]) -> Iterator[Any]:
        """diag(1/s)·(∂V/∂θ)·diag(1/s) for each parameter; None stands for the identity."""


class PlotObservations:
    """The `Observations` of one variable on plots."""

    def __init__(self, plots: Plots, places: Places) -> None:
        self._pairs, self._noise = Pairs(places), plots.noise
        self.data = np.column_stack([plots.design, plots.response])

    def matrix(self, covariance: Covariance) -> tuple[Floats, Floats]:
        """The unscaled covariance matrix R, and the plots' scales s."""
        scale = covariance.scale(self._pairs.places.relative_mean)
        return covariance.unscaled(self._pairs, self._noise), scale

    def derivatives(self, covariance: Covariance, parameters: Sequence[Parameter]) -> Iterator[Any]:
        """The derivatives of V in the parameters, one at a time, as each is as large as V."""
        return (None if p == NUGGET else covariance.derivative(p, self._pairs) for p in parameters)


class ExactLikelihood:
    """The `Objective` of one set of observations, or of several that count as independent."""

    def __init__(
        self,
        groups: Sequence[Observations],
        penalty: Penalty | None = None,
        *,
        restricted: bool = True,
    ) -> None:
        self.groups, self.penalty, self.restricted = groups, penalty, restricted

    @classmethod
    def of(cls, plots: Plots, places: Places, *, restricted: bool = True) -> ExactLikelihood:
        """The likelihood of the plots' values."""
        return cls([PlotObservations(plots, places)], plots.penalty, restricted=restricted)

    def __call__(self, covariance: Covariance, *, rescale: bool = False) -> ExactEvaluation:
        return ExactEvaluation(self, covariance, rescale)


class ExactEvaluation(LikelihoodEvaluation):
    """The exact likelihood at one covariance. Values are divided by s, so no matrix is scaled."""

    def __init__(self, likelihood: ExactLikelihood, covariance: Covariance, rescale: bool) -> None:
        self._groups, self._restricted = likelihood.groups, likelihood.restricted
        self._factors, self._whitened, log_determinant = [], [], 0.0
        for group in self._groups:
            matrix, scale = group.matrix(covariance)
            self._factors.append(Cholesky(matrix))
            self._whitened.append(self._factors[-1].whiten(group.data / scale[:, None]))
            log_determinant += self._factors[-1].log_determinant + 2 * float(np.log(scale).sum())
        products = np.sum([matmul(whitened.T, whitened) for whitened in self._whitened], axis=0)
        count = sum(map(len, self._whitened))
        regression = Regression(
            products, log_determinant, count, likelihood.penalty, restricted=self._restricted
        )
        super().__init__(regression, covariance, rescale)

    def slopes(self, parameters: Sequence[Parameter]) -> tuple[Floats, Floats]:
        """½·(zᵀPVᵢPz − tr PVᵢ), and the average information ½·zᵀPVᵢPVⱼPz."""
        gradient, moved = np.zeros(len(parameters)), []
        for group, factor, solved in zip(self._groups, self._factors, self._solved):
            triangle, columns = factor.inverse_triangle(), []
            for index, change in enumerate(group.derivatives(self._given, parameters)):
                if change is None:
                    trace, applied = triangle.trace(), solved
                else:
                    on_diagonal = triangle.diagonal() @ change.diagonal()
                    trace, applied = 2 * np.vdot(triangle.T, change) - on_diagonal, change @ solved
                trace -= np.sum(solved[:, :-1] * applied[:, :-1]) * self._restricted
                gradient[index] += (solved[:, -1] @ applied[:, -1] / self._factor - trace) / 2
                columns.append(applied[:, -1])
            moved.append(np.column_stack(columns))
        units = rescaling(parameters, self._factor)
        return gradient * units, self._average_information(moved) * np.outer(units, units)

    def information(self, parameters: Sequence[Parameter]) -> Floats:
        """The expected information ½·tr(P·Vᵢ·P·Vⱼ); for many plots the average, which is close."""
        (group,), (factor,), (solved,) = self._groups, self._factors, self._solved
        changes = group.derivatives(self._given, parameters)
        weights = solved[:, -1]
        drift = solved[:, :-1]
        if len(solved) > _EXPECTED_UP_TO:
            moved = [weights if change is None else change @ weights for change in changes]
            information = self._average_information([np.column_stack(moved)])
        else:
            projector = factor.inverse() - drift @ drift.T * self._restricted
            products = [projector if x is None else matmul(projector, x) for x in changes]
            information = trace_products(products) / 2
        units = rescaling(parameters, self._factor)
        return information * np.outer(units, units)

    def _average_information(self, moved: Sequence[Floats]) -> Floats:
        """The average information matrix, from each group's columns Vᵢ·Pz."""
        whitened = np.vstack([f.whiten(columns) for f, columns in zip(self._factors, moved)])
        along_drift = np.vstack(self._solved)[:, :-1].T @ np.vstack(moved)
        return (whitened.T @ whitened - along_drift.T @ along_drift) / (2 * self._factor)

    @cached_property
    def _solved(self) -> list[Floats]:
        """[W, Pz] for each group of observations, where P = V⁻¹ − W·Wᵀ."""
        solved = []
        for factor, whitened in zip(self._factors, self._whitened):
            design, response = whitened[:, :-1], whitened[:, -1]
            basis = self.regression.normal.whiten(design.T).T
            residuals = response - design @ self.regression.coefficients
            solved.append(factor.solve_transposed(np.column_stack([basis, residuals])))
        return solved


def trace_products(matrices: Sequence[Floats]) -> Floats:
    """tr(Aᵢ·Aⱼ) for all pairs."""
    traces = np.empty((len(matrices), len(matrices)))
    for i, first in enumerate(matrices):
        transposed = np.ascontiguousarray(first.T)
        for j in range(i + 1):
            traces[i, j] = traces[j, i] = np.vdot(transposed, matrices[j])
    return traces
