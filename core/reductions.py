"""Two of LAPACK's reductions of a symmetric matrix, called so that other threads can run.

They are half of an automatic fit.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import cython_lapack, lapack

from .arrays import Floats
from .fortran import call_fortran

# LAPACK works on panels of so many columns, if it is given the room.
_PANEL = 32


def whiten_symmetric(matrix: Floats, lower: Floats) -> Floats:
    """L⁻¹·matrix·L⁻ᵀ in the upper triangle, for L = `lower`. All are (n, n).

    Only the upper triangle of `matrix` is read, and it may be overwritten.
    """
    size, result = len(matrix), _by_columns(matrix.T)
    _call("dsygst", 1, b"L", size, result, size, _by_columns(lower), size)
    return result.T


def tridiagonalise(matrix: Floats, columns: Floats) -> tuple[Floats, Floats, Floats]:
    """For matrix = Q·T·Qᵀ: T's diagonal, its off-diagonal with a closing 0, and Qᵀ·columns.

    Only the upper triangle of `matrix`, (n, n), is read, and it may be overwritten.
    """
    size, reflectors = len(matrix), _by_columns(matrix.T)
    (main, off, tau), work = np.zeros((3, size)), np.empty(_PANEL * size)
    _call("dsytrd", b"L", size, reflectors, size, main, off, tau, work, len(work))
    rest = lapack.dormqr("L", "T", reflectors[1:, :-1], tau[:-1], columns[1:], columns.shape[1])[0]
    return main, off, np.vstack([columns[:1], rest])


def _by_columns(matrix: Floats) -> Floats:
    return np.asfortranarray(matrix, dtype=float)


def _call(name: str, *arguments: Any) -> None:
    """Call a LAPACK routine. Its last argument, `info`, is added here and not checked."""
    call_fortran(cython_lapack, name, *arguments, 0)
