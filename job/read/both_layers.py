"""The points of both phases, from one layer or from two, as one list."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...core import Sites
from ...core.arrays import Bools, Floats, Ints
from ...core.data import Classes
from ..tables.classes import to_classes
from ..wording import CountedWords
from .points import LocatedPoints

# A first-phase point this near to a plot, in metres, is that plot. It allows for rounded degrees.
_ON_A_PLOT = 0.5


class BothLayers:
    """The rows of `main`, and then those of `extra` that lie on none of them.

    Where a row of `main` lacks a value, or the field, it takes that of the point on it.
    """

    def __init__(self, main: LocatedPoints, extra: LocatedPoints | None) -> None:
        self._main, self._extra = main, extra
        self._twin: Ints = np.full(len(main), -1)
        self._kept: Ints = np.zeros(0, dtype=np.intp)
        if extra is not None:
            distance, nearest = cKDTree(extra.sites.xy).query(main.sites.xy)
            self._twin = np.where(distance <= _ON_A_PLOT, nearest, -1)
            distance = cKDTree(main.sites.xy).query(extra.sites.xy)[0]
            self._kept = np.flatnonzero(distance > _ON_A_PLOT)

    def sites(self) -> Sites:
        """The sites of the plots and then of the first-phase points, with the maps' variables."""
        sites = self._main.sites[:]
        return sites if self._extra is None else sites.joined(self._extra.sites[self._kept])

    @property
    def is_point(self) -> Bools:
        """Which rows are of the first phase: all, but plots that lie on no point of `extra`."""
        return np.append((self._twin >= 0) | (self._extra is None), np.ones(len(self._kept), bool))

    def padded(self, values: Floats) -> Floats:
        """Extend values of the main layer with NaN for the other layer's points."""
        return np.append(values, np.full(len(self._kept), np.nan))

    def numbers(self, field: str) -> Floats:
        """A numeric field for the plots and then the first-phase points, from either layer."""
        table = self._main.table
        if self._extra is None:
            return table.numbers(field)
        other = self._extra.table.numbers(field)
        main = table.numbers(field) if table.has(field) else np.full(len(table), np.nan)
        return self._joined(main, np.isnan(main), other)

    def classes(self, field: str) -> Classes:
        """A class field for the plots and then the first-phase points, from either layer."""
        table = self._main.table
        if self._extra is None:
            return table.classes(field)
        other = self._extra.table
        values = table.values(field) if table.has(field) else [None] * len(table)
        both = to_classes([*values, *other.values(field)], other.column_name(field), table.log)
        main, others = np.split(both.codes, [len(table)])
        return Classes(self._joined(main, main < 0, others), both.labels)

    def which(self, rows: Bools) -> str:
        """The count and the first ids of some rows, as a message gives them."""
        main, others = np.split(rows, [len(self._main)])
        phrases = [self._main.table.which(main)] if main.any() else []
        if self._extra is not None and others.any():
            phrases.append(self._extra.table[self._kept].which(others))
        return CountedWords.of(int(rows.sum()), " and ".join(phrases))

    def _joined(self, main: np.ndarray, missing: Bools, other: np.ndarray) -> np.ndarray:
        """The plots' values, with gaps filled from a point at the same place, and then the other
        points'.
        """
        filled = np.where(missing & (self._twin >= 0), other[self._twin], main)
        return np.append(filled, other[self._kept])
