"""A costly function of distance, tabulated."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, chunks

# The ends of the table in ln(metres): a nanometre, and several times round the earth.
_FIRST, _LAST = -21.0, 19.0
_KNOTS_PER_UNIT = 128
# So many values at a time stay in the processor's cache.
_CACHE_SIZED = 65_536


class Tabulated:
    """A function of distance as cubic pieces in its logarithm, good to 1e-10 of its size."""

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        knots = np.arange(-1, (_LAST - _FIRST) * _KNOTS_PER_UNIT + 3) / _KNOTS_PER_UNIT
        values = function(np.exp(_FIRST + knots))
        before, start, end, after = values[:-3], values[1:-2], values[2:-1], values[3:]
        square = (before + end) / 2 - start
        cube = (after - before) / 6 + (start - end) / 2
        self._coefficients = np.array([cube, square, end - start - square - cube, start])
        self._coefficients[:, 0] = 0, 0, 0, function(np.zeros(1))[0]

    def __call__(self, distance: Floats) -> Floats:
        flat = np.ravel(distance)
        values = np.empty(flat.shape)
        for part in chunks(len(flat), _CACHE_SIZED):
            position = np.clip(flat[part], np.exp(_FIRST), np.exp(_LAST))
            np.log(position, out=position)
            position -= _FIRST
            position *= _KNOTS_PER_UNIT
            piece = position.astype(np.intp)
            position -= piece
            value = self._coefficients[0].take(piece, out=values[part], mode="clip")
            for coefficient in self._coefficients[1:]:
                value *= position
                value += coefficient.take(piece, mode="clip")
        return values.reshape(np.shape(distance))
