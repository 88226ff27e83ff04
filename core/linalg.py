"""The few dense factorisations that the core needs, without copies or checks."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .arrays import Floats, chunks

# A coefficient with this precision adds nothing to any error.
_KNOWN = 1e30


class Cholesky:
    """V = L·Lᵀ. It takes over the memory of V, and raises `LinAlgError` unless V is positive."""

    def __init__(self, matrix: Floats) -> None:
        if not matrix.size:
            self.lower = matrix
            return
        self.lower, status = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=1)
        if status or not np.isfinite(self.lower.diagonal()).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")

    @property
    def log_determinant(self) -> float:
        """ln|V|."""
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def whiten(self, columns: Floats) -> Floats:
        """L⁻¹·columns, for columns (n,) or (n, k)."""
        return self._triangular_solve(columns, transposed=False)

    def solve_transposed(self, columns: Floats) -> Floats:
        """L⁻ᵀ·columns, which turns whitened columns into V⁻¹·columns."""
        return self._triangular_solve(columns, transposed=True)

    def solve(self, columns: Floats) -> Floats:
        """V⁻¹·columns."""
        return self.solve_transposed(self.whiten(columns))

    def inverse_triangle(self) -> Floats:
        """The lower triangle of V⁻¹, with zeros above it."""
        return lapack.dpotri(self.lower, lower=1)[0] if self.lower.size else self.lower

    def inverse(self) -> Floats:
        """V⁻¹, (n, n)."""
        inverse = self.inverse_triangle().T
        for rows in chunks(len(inverse), 128):
            inverse[rows, : rows.start] = inverse[: rows.start, rows].T
            inverse[rows, rows] += np.triu(inverse[rows, rows], 1).T
        return inverse

    def _triangular_solve(self, columns: Floats, *, transposed: bool) -> Floats:
        """Solve with the lower Cholesky factor, or with its transpose."""
        if not columns.size:
            return columns
        matrix = columns.reshape(len(columns), -1)
        solved = blas.dtrsm(1.0, self.lower, matrix, lower=1, trans_a=transposed)
        return solved.reshape(columns.shape)


class Penalty(NamedTuple):
    """The prior of X's coefficients: Λ = diag(`precisions`), with 1/τ², or 0 for a fixed one.

    `errors`, (q, groups), hold τ²'s standard error over τ⁴ in each group's columns. The last
    `offsets` columns are 0 at the plots, with known coefficients: 1 for the first variable.
    """

    precisions: Floats
    errors: Floats
    offsets: int = 0

    @classmethod
    def none(cls, count: int) -> Penalty:
        """A penalty of 0 for this many fixed columns."""
        return cls(np.zeros(count), np.zeros((count, 0)))

    def with_offsets(self, count: int) -> Penalty:
        """A copy with this many more columns, whose coefficients are known."""
        precisions = np.append(self.precisions, np.full(count, _KNOWN))
        return Penalty(precisions, np.pad(self.errors, ((0, count), (0, 0))), count)

    def lagrange(self, multipliers: Floats, rows: Floats) -> Floats:
        """f₀ᵀ(XᵀV⁻¹X + Λ)⁻¹d over the fixed columns. The others are a part of the covariance."""
        fixed = slice(int(np.sum(self.precisions == 0)))
        return np.einsum("...j,...j->...", multipliers[..., fixed], rows[..., fixed])

    def variance_of_variance(self, multipliers: Floats) -> Floats:
        """What the τ² add to gᵀCg, from (XᵀV⁻¹X + Λ)⁻¹d, (…, q). ∂v/∂τ² is its square over τ⁴."""
        return np.square(multipliers**2 @ self.errors).sum(axis=-1)


class Gls:
    """Generalised least squares, from the `products` DᵀV⁻¹D of D = [X, variables].

    X has q = `drift_count` columns. `normal` factorises XᵀV⁻¹X + Λ, and `coefficients` is
    β̂ = (XᵀV⁻¹X + Λ)⁻¹XᵀV⁻¹·variables, (q, variables). Without a `penalty`, Λ = 0.
    """

    def __init__(self, products: Floats, drift_count: int, penalty: Penalty | None = None) -> None:
        self.penalty = penalty = penalty or Penalty.none(drift_count)
        self.normal = Cholesky(products[:drift_count, :drift_count] + np.diag(penalty.precisions))
        self.coefficients = self.normal.solve(products[:drift_count, drift_count:])
        self.coefficients[drift_count - penalty.offsets :, :1] = 1

    @cached_property
    def covariance(self) -> Floats:
        """The coefficients' covariance (XᵀV⁻¹X + Λ)⁻¹, (q, q)."""
        return self.normal.inverse()

    def balance(self, products: Floats, square: float) -> None:
        """Move the coefficients as `balanced` does, from uᵀV⁻¹D and uᵀV⁻¹u."""
        self.coefficients, self.covariance = balanced(
            self.coefficients, self.covariance, products, square
        )


def balanced(
    coefficients: Floats, covariance: Floats, products: Floats, square: Floats | float
) -> tuple[Floats, Floats]:
    """The least change of β̂, (…, q, variables), by which uᵀV⁻¹(z − Xβ̂) = 0; and its covariance.

    `products` are uᵀV⁻¹·[X, variables], and `square` is uᵀV⁻¹u. The change is uncorrelated with
    β̂'s error, so its variance adds to that.
    """
    count = covariance.shape[-1]
    along, square = products[..., None, :count], np.asarray(square)[..., None, None]
    direction = covariance @ np.swapaxes(along, -1, -2)
    known = along @ direction
    step = direction / known
    gap = products[..., None, count:] - along @ coefficients
    added = np.maximum(square - known, 0) * step * np.swapaxes(step, -1, -2)
    return coefficients + step * gap, covariance + added


def column_dots(first: Floats, second: Floats) -> Floats:
    """The dot product of each pair of columns: (n, k) and (n, k) give (k,)."""
    return np.einsum("ij,ij->j", first, second)


def row_dots(first: Floats, second: Floats) -> Floats:
    """The dot product of each pair of rows: (n, k) and (n, k) give (n,)."""
    return np.einsum("ij,ij->i", first, second)


def scaled_inverse(matrix: Floats) -> Floats:
    """The pseudo-inverse of an information matrix, whatever the parameters' units.

    Rounding can leave negative eigenvalues. They count as 0, so that the result is a covariance.
    """
    size = np.sqrt(np.abs(matrix.diagonal()))
    size[size == 0] = np.inf
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    kept = values > 1e-10 * np.abs(values).max(initial=0)
    root = vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]
    return root @ root.T
