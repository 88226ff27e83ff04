"""The factorised covariance matrix of a set of plots, applied to targets."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, chunks
from ..errors import KrigingError
from ..fitting.checks import SINGULAR
from ..linalg import Cholesky, column_dots, row_dots
from ..model.covariance import Covariance
from ..model.places import Places, diagonal
from ..parallel import run_all
from ..progress import SILENT, Progress
from ..targets.base import Supports
from ..targets.spots import Spots

_VALUES_AT_ONCE = 400_000
_PROBED_VALUES_AT_ONCE = 12_000_000


class Products(NamedTuple):
    """All that kriging needs of a target.

    `linear` is kᵀV⁻¹·data, (targets, columns), and `variance` is k₀ − kᵀV⁻¹k.
    `probed` is the mean squared error of the kriging weights under each covariance of the
    frame, (targets, covariances); it has no columns if the frame has only the model's own.
    """

    linear: Floats
    variance: Floats
    probed: Floats

    @classmethod
    def zeros(cls, supports: Supports, columns: int) -> Products:
        count, probes = len(supports), len(supports.frame.covariances)
        return cls(
            np.zeros((count, columns)), np.zeros(count), np.zeros((count, probes * (probes > 1)))
        )

    def put(self, index: Floats | slice, part: Products) -> None:
        for whole, values in zip(self, part):
            whole[index] = values


class Mean(NamedTuple):
    """The drift's estimated coefficients, (q, variables), and their covariance (XᵀV⁻¹X)⁻¹."""

    coefficients: Floats
    covariance: Floats

    @classmethod
    def estimate(cls, products: Floats, drift_count: int) -> Mean:
        """From dataᵀ·V⁻¹·data, where the data's first columns are X."""
        normal = Cholesky(products[:drift_count, :drift_count].copy())
        return cls(normal.solve(products[:drift_count, drift_count:]), normal.inverse())


class System:
    """`data` is X, then what is kriged. `mean` is given, or is the number of X's columns."""

    def __init__(
        self,
        covariance: Covariance,
        places: Places,
        noise: Floats,
        data: Floats,
        mean: Mean | int,
    ) -> None:
        self.covariance = covariance
        self.places = places
        self.data = data
        matrix = covariance.among(places)
        diagonal(matrix)[:] += noise
        try:
            self.cholesky = Cholesky(matrix)
            self._whitened = self.cholesky.whiten(data)
            products = self._whitened.T @ self._whitened
            self.mean = mean if isinstance(mean, Mean) else Mean.estimate(products, mean)
        except np.linalg.LinAlgError:
            raise KrigingError(SINGULAR) from None

    @cached_property
    def inverse(self) -> Floats:
        return self.cholesky.inverse()

    @cached_property
    def solved(self) -> Floats:
        """V⁻¹·data."""
        return self.cholesky.unwhiten(self._whitened)

    def products(self, supports: Supports, progress: Progress = SILENT) -> Products:
        """Exactly, with one triangular solve for each piece of the targets."""
        probes, count = len(supports.frame.covariances), len(self.places)
        size = max(256, _VALUES_AT_ONCE // count)
        if probes > 1:
            size = max(64, _PROBED_VALUES_AT_ONCE // (count * probes))
        products = Products.zeros(supports, self.data.shape[1])
        parts = list(chunks(len(supports), size))

        def fill(part: slice, stretch: Progress = SILENT) -> None:
            products.put(part, self._products(supports[part], stretch))

        if isinstance(supports, Spots):
            run_all(fill, parts, progress)
        else:
            for part in parts:
                fill(part, progress.part(part.start / len(supports), part.stop / len(supports)))
        return products

    def weights(self, to_plots: Floats, rows: Floats) -> Floats:
        """The kriging weights λ, (plots, targets), from k, (targets, plots), and drift rows."""
        drift = self.solved[:, : rows.shape[1]]
        lagrange = self.mean.covariance @ (rows - to_plots @ drift).T
        return self.cholesky.solve(to_plots.T) + drift @ lagrange

    def _products(self, supports: Supports, progress: Progress) -> Products:
        to_plots, own = supports.moments(self.places, progress)
        whitened = self.cholesky.whiten(to_plots[0].T)
        linear, variance = whitened.T @ self._whitened, own[0] - column_dots(whitened, whitened)
        if len(own) == 1:
            return Products(linear, variance, np.zeros((len(supports), 0)))
        weights = self.weights(to_plots[0], supports.rows).T
        probed = []
        for covariance, k, k0 in zip(supports.frame.covariances, to_plots, own):
            progress.update(1)
            probed.append(k0 + row_dots(weights, weights @ covariance.among(self.places) - 2 * k))
        return Products(linear, variance, np.column_stack(probed))
