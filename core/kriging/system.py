"""The kriging equations (Lark, Cullis and Welham 2006). For a target with k, k₀ and f₀:

estimate = kᵀV⁻¹z + dᵀβ̂,    variance = k₀ − kᵀV⁻¹k + dᵀ(XᵀV⁻¹X)⁻¹d,    d = f₀ − XᵀV⁻¹k

The learned drift adds its penalty Λ to XᵀV⁻¹X.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, chunks, row_chunks
from ..blas import matmul
from ..errors import KrigingError
from ..likelihood.solver import SINGULAR
from ..linalg import Cholesky, Gls, Penalty, column_dots, row_dots
from ..model.covariance import Covariance
from ..model.places import Places
from ..parallel import run_all
from ..progress import SILENT, Progress
from ..targets.base import Moments, Supports
from .prediction import Prediction, degrees_of_freedom

# So many covariances at a time stay in the cache. With intervals, each piece of the targets also
# needs the plots' matrix under every covariance, so larger pieces pay.
_VALUES_AT_ONCE = 400_000
_VALUES_FOR_INTERVALS = 12_000_000


class KrigingProducts(NamedTuple):
    """The products with V⁻¹ that kriging needs of each target.

    `linear` is kᵀV⁻¹·data, (targets, columns), and `variance` is k₀ − kᵀV⁻¹k. `errors` are the
    kriging weights' mean squared errors under each covariance, (targets, covariances); it has no
    columns if there is only the model's own.
    """

    linear: Floats
    variance: Floats
    errors: Floats

    @classmethod
    def zeros(cls, supports: Supports, columns: int) -> KrigingProducts:
        """Empty products for these supports, and for data with this many columns."""
        count, models = len(supports), len(supports.integrands.covariances)
        errors = np.zeros((count, models * (models > 1)))
        return cls(np.zeros((count, columns)), np.zeros(count), errors)

    def put(self, index: Floats | slice, others: KrigingProducts) -> None:
        """Fill in some of the targets."""
        for whole, values in zip(self, others):
            whole[index] = values

    def prediction(
        self, supports: Supports, gls: Gls, centre: float, uncertainty: Floats, least: float = 0.0
    ) -> Prediction:
        """Add the drift's part. `uncertainty` is gᵀCg, and no variance is below the `least`."""
        rows, count = supports.rows, len(gls.coefficients)
        # The last offset is a part of the stand's effect, not of the drift.
        drift = slice(count - bool(gls.penalty.offsets))
        estimates = self.linear[:, count:].copy()
        trend, of_drift, of_priors, lagrange = np.empty((4, len(rows)))

        def fill(chunk: slice) -> None:
            missing = rows[chunk] - self.linear[chunk, :count]
            multipliers = matmul(missing, gls.covariance)
            estimates[chunk] += missing @ gls.coefficients
            trend[chunk] = rows[chunk, drift] @ gls.coefficients[drift, 0] + centre
            of_drift[chunk] = row_dots(multipliers, missing)
            of_priors[chunk] = gls.penalty.variance_of_variance(multipliers)
            lagrange[chunk] = gls.penalty.lagrange(multipliers, rows[chunk])

        run_all(fill, row_chunks(rows))
        estimate, variance = estimates[:, 0] + centre, np.maximum(self.variance + of_drift, least)
        uncertainty = uncertainty + of_priors
        return Prediction(
            estimate,
            variance,
            trend,
            estimate - trend,
            degrees_of_freedom(variance, uncertainty) if supports.integrands.intervals else None,
            np.full(len(rows), np.nan) if supports.area is None else supports.area,
            lagrange=lagrange,
            variance_of_variance=uncertainty,
            companions=estimates[:, 1:],
        )


class KrigingEquations:
    """A covariance `matrix` V, (n, n), factorised, with its `data`: X, and then what is kriged.

    `gls` is the drift's estimate; or, to estimate it from the data, X's penalty or, with none, the
    number of its columns.
    """

    def __init__(self, matrix: Floats, data: Floats, gls: Gls | Penalty | int) -> None:
        self.data = data
        try:
            self.cholesky = Cholesky(matrix)
            self._whitened = self.cholesky.whiten(data)
            if not isinstance(gls, Gls):
                penalty = gls if isinstance(gls, Penalty) else Penalty.none(gls)
                gls = Gls(
                    matmul(self._whitened.T, self._whitened), len(penalty.precisions), penalty
                )
            self.gls = gls
        except np.linalg.LinAlgError:
            raise KrigingError(SINGULAR) from None

    @cached_property
    def inverse(self) -> Floats:
        """V⁻¹."""
        return self.cholesky.inverse()

    @cached_property
    def solved(self) -> Floats:
        """V⁻¹·data."""
        return self.cholesky.solve_transposed(self._whitened)

    def solve(self, columns: Floats) -> Floats:
        """V⁻¹·columns."""
        return self.cholesky.solve(columns)

    def simple_kriging(self, to_plots: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """kᵀV⁻¹·data and k₀ − kᵀV⁻¹k, from k, (targets, n), and k₀."""
        whitened = self.cholesky.whiten(to_plots.T)
        return matmul(whitened.T, self._whitened), variance - column_dots(whitened, whitened)

    def weights(self, to_plots: Floats, rows: Floats) -> Floats:
        """The kriging weights λ, (n, targets), from k, (targets, n), and f₀, (targets, q)."""
        drift = self.solved[:, : rows.shape[1]]
        lagrange = self.gls.covariance @ (rows - matmul(to_plots, drift)).T
        return self.cholesky.solve(to_plots.T) + matmul(drift, lagrange)


class KrigingSystem(KrigingEquations):
    """The equations of plots at `places`, with the known error variances `noise`."""

    def __init__(
        self,
        covariance: Covariance,
        places: Places,
        noise: Floats,
        data: Floats,
        gls: Gls | Penalty,
    ) -> None:
        super().__init__(covariance.among(places, noise), data, gls)
        self.covariance, self.places = covariance, places

    def products(
        self, supports: Supports, progress: Progress = SILENT, *, threads: bool = True
    ) -> KrigingProducts:
        """The exact products, piece by piece; with `threads`, on all cores."""
        models, count = len(supports.integrands.covariances), len(self.places)
        size = max(256, _VALUES_AT_ONCE // count)
        if models > 1:
            size = max(64, _VALUES_FOR_INTERVALS // (count * models))
        products = KrigingProducts.zeros(supports, self.data.shape[1])
        slices = list(chunks(len(supports), size))

        def fill(chunk: slice, stretch: Progress = SILENT) -> None:
            products.put(chunk, self._products(supports[chunk], stretch))

        if threads:
            run_all(fill, slices, progress)
        for chunk in () if threads else slices:
            fill(chunk, progress.between(chunk.start / len(supports), chunk.stop / len(supports)))
        return products

    def _products(self, supports: Supports, progress: Progress) -> KrigingProducts:
        """Solve simple kriging for the supports, with the errors that their intervals need."""
        moments = supports.moments(self.places, progress)
        covariances = supports.integrands.covariances
        linear, variance = self.simple_kriging(moments.to_plots[0], moments.variance[0])
        if len(covariances) == 1:
            return KrigingProducts(linear, variance, np.zeros((len(supports), 0)))
        weights = self.weights(moments.to_plots[0], supports.rows).T
        errors = squared_errors(weights, self.places, covariances, moments, progress.between(1, 1))
        return KrigingProducts(linear, variance, errors)


def squared_errors(
    weights: Floats,
    places: Places,
    covariances: Sequence[Covariance],
    moments: Moments,
    progress: Progress = SILENT,
) -> Floats:
    """k₀ − 2λᵀk + λᵀVλ, (targets, covariances), for weights λ, (targets, places)."""
    errors = [
        k0 - 2 * row_dots(weights, k) + covariance.of_sums(weights, places)
        for covariance, k, k0 in zip(progress.each(covariances), *moments)
    ]
    return np.column_stack(errors)
