"""The few dense factorisations that the core needs, without copies or checks."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from .arrays import Floats, chunks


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
        if not columns.size:
            return columns
        matrix = columns.reshape(len(columns), -1)
        solved = blas.dtrsm(1.0, self.lower, matrix, lower=1, trans_a=transposed)
        return solved.reshape(columns.shape)


class Gls:
    """Generalised least squares, from the `products` DᵀV⁻¹D of D = [X, variables].

    X has q = `drift_count` columns. `normal` factorises XᵀV⁻¹X, and `coefficients` is
    β̂ = (XᵀV⁻¹X)⁻¹XᵀV⁻¹·variables, (q, variables).
    """

    def __init__(self, products: Floats, drift_count: int) -> None:
        self.normal = Cholesky(products[:drift_count, :drift_count].copy())
        self.coefficients = self.normal.solve(products[:drift_count, drift_count:])

    @cached_property
    def covariance(self) -> Floats:
        """The coefficients' covariance (XᵀV⁻¹X)⁻¹, (q, q)."""
        return self.normal.inverse()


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
