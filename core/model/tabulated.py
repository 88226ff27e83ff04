"""A costly function of distance, tabulated.

Each octave is cut into equal pieces, so the leading bits of a number name its piece. That is
several times as fast as a logarithm.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, chunks

_MANTISSA_BITS = 52
# So many values at a time stay in the processor's cache.
_CACHE_SIZED = 65_536


class Resolution(NamedTuple):
    """Polynomials of a `degree` on 2**`bits` pieces an octave, from 2**`first` to 2**`last`."""

    degree: int
    bits: int
    first: int
    last: int


# Good to about 1e-9 of the function's size, from a nanometre to several times round the earth.
CUBIC = Resolution(3, 7, -31, 28)
# For squared distances: good to about 1e-7, from a millimetre to once round the earth.
STRAIGHT = Resolution(1, 9, -20, 51)


class Tabulated:
    """A `function` from (n,) to (…, n) as polynomial pieces. It is constant beyond the table."""

    def __init__(
        self, function: Callable[[Floats], Floats], resolution: Resolution = CUBIC
    ) -> None:
        degree, bits, first, _ = resolution
        knots, count = _knots(resolution), 2**bits
        values = function(np.append(0, knots))
        at_zero, values = values[..., :1], values[..., 1:].reshape(-1, *knots.shape)
        # Newton's divided differences, which Horner's rule turns into powers of the distance.
        differences = [values]
        for order in range(1, degree + 1):
            differences.append(np.diff(differences[-1]) / (knots[:, order, None] - knots[:, :1]))
        powers = [differences[-1]]
        for order in reversed(range(degree)):
            powers.append(differences[order][..., :count].copy())
            for power in reversed(range(1, len(powers))):
                powers[power] -= knots[:, order : order + count] * powers[power - 1]
        self._coefficients = np.zeros((degree + 1, len(values), len(knots) * count + 2))
        self._coefficients[..., 1:-1] = np.reshape(powers, (degree + 1, len(values), -1))
        self._coefficients[-1, :, 0] = at_zero.ravel()
        self._coefficients[-1, :, -1] = values[:, -1, count + degree // 2]
        self._stack, self._shift = at_zero.shape[:-1], _MANTISSA_BITS - bits
        self._offset = ((np.finfo(float).maxexp - 1 + first) << bits) - 1

    def __call__(self, distance: Floats) -> Floats:
        """The values, (…, *shape of the distances), which are 0 or more."""
        flat = np.ascontiguousarray(distance, dtype=float).ravel()
        values = np.empty((self._coefficients.shape[1], len(flat)))
        for chunk in chunks(len(flat), _CACHE_SIZED):
            some = flat[chunk]
            piece = some.view(np.int64) >> self._shift
            piece -= self._offset
            for value, (highest, *others) in zip(
                values[:, chunk], self._coefficients.swapaxes(0, 1)
            ):
                highest.take(piece, out=value, mode="clip")
                for coefficient in others:
                    value *= some
                    value += coefficient.take(piece, mode="clip")
        return values.reshape(self._stack + np.shape(distance))


@cache
def _knots(resolution: Resolution) -> Floats:
    """(octaves, knots): a piece passes through its own ends and, if need be, the next knots."""
    degree, bits, first, last = resolution
    steps = np.arange(2**bits + degree) - degree // 2
    return np.outer(2.0 ** np.arange(first, last), 1 + steps / 2**bits)
