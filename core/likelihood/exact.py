"""The exact likelihood, restricted or plain, from one Cholesky factorisation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..data.plots import Plots
from ..linalg import Cholesky
from ..model.covariance import Covariance
from ..model.places import Pairs, Places, diagonal
from .objective import LikelihoodEvaluation, Regression, rescaling

_EXPECTED_UP_TO = 1000


class ExactLikelihood:
    def __init__(self, plots: Plots, places: Places, *, restricted: bool = True) -> None:
        self.pairs = Pairs(places)
        self.data = np.column_stack([plots.design, plots.response])
        self.noise = plots.noise
        self.restricted = restricted

    def __call__(self, covariance: Covariance, *, rescale: bool = False) -> ExactEvaluation:
        return ExactEvaluation(self, covariance, rescale)


class ExactEvaluation(LikelihoodEvaluation):
    """Plots are divided by s throughout, so that no matrix has to be scaled."""

    def __init__(self, likelihood: ExactLikelihood, covariance: Covariance, rescale: bool) -> None:
        self._likelihood = likelihood
        scale = covariance.scale(likelihood.pairs.places.level)
        matrix = covariance.unscaled(likelihood.pairs)
        diagonal(matrix)[:] += likelihood.noise / scale**2
        self._cholesky = Cholesky(matrix)
        self._whitened = self._cholesky.whiten(likelihood.data / scale[:, None])
        regression = Regression(
            self._whitened.T @ self._whitened,
            self._cholesky.log_determinant + 2 * float(np.log(scale).sum()),
            len(scale),
            restricted=likelihood.restricted,
        )
        super().__init__(regression, covariance, rescale)

    def slopes(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """½·(zᵀPVᵢPz − tr PVᵢ), and the average information ½·zᵀPVᵢPVⱼPz."""
        triangle, solved = self._inverse_triangle, self._solved
        weights, drift = solved[:, -1], solved[:, :-1]
        traces, moved = [], []
        for name in names:
            if name == "nugget":
                trace, applied = triangle.trace(), solved
            else:
                change = self._given.derivative(name, self._likelihood.pairs)
                trace = 2 * np.vdot(triangle.T, change) - triangle.diagonal() @ change.diagonal()
                applied = change @ solved
            traces.append(trace - np.sum(drift * applied[:, :-1]) * self._likelihood.restricted)
            moved.append(applied[:, -1])
        columns = np.column_stack(moved)
        gradient = (weights @ columns / self._factor - np.array(traces)) / 2
        return gradient * rescaling(names, self._factor), self._average_information(columns, names)

    def _average_information(self, moved: Floats, names: Sequence[str]) -> Floats:
        """From the columns Vᵢ·Pz."""
        whitened, along_drift = self._cholesky.whiten(moved), self._solved[:, :-1].T @ moved
        information = (whitened.T @ whitened - along_drift.T @ along_drift) / (2 * self._factor)
        units = rescaling(names, self._factor)
        return information * np.outer(units, units)

    def information(self, names: Sequence[str]) -> Floats:
        """The expected information ½·tr(P·Vᵢ·P·Vⱼ); for many plots the average, which is close."""
        if len(self._whitened) > _EXPECTED_UP_TO:
            pairs, weights = self._likelihood.pairs, self._solved[:, -1]
            moved = [self._given.derivative(name, pairs) @ weights for name in names]
            return self._average_information(np.column_stack(moved), names)
        projector, drift = self._cholesky.inverse(), self._solved[:, :-1]
        if self._likelihood.restricted:
            projector -= drift @ drift.T
        pairs = self._likelihood.pairs
        products = [
            projector if name == "nugget" else projector @ self._given.derivative(name, pairs)
            for name in names
        ]
        units = rescaling(names, self._factor)
        return trace_products(products) / 2 * np.outer(units, units)

    @cached_property
    def _inverse_triangle(self) -> Floats:
        return self._cholesky.inverse_triangle()

    @cached_property
    def _solved(self) -> Floats:
        """[W, Pz], where P = V⁻¹ − W·Wᵀ."""
        design, response = self._whitened[:, :-1], self._whitened[:, -1]
        basis = self.regression.normal.whiten(design.T).T
        residuals = response - design @ self.regression.coefficients
        return self._cholesky.unwhiten(np.column_stack([basis, residuals]))


def trace_products(matrices: Sequence[Floats]) -> Floats:
    """tr(Aᵢ·Aⱼ) for all pairs."""
    traces = np.empty((len(matrices), len(matrices)))
    for i, first in enumerate(matrices):
        transposed = np.ascontiguousarray(first.T)
        for j in range(i + 1):
            traces[i, j] = traces[j, i] = np.vdot(transposed, matrices[j])
    return traces
