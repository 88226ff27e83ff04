"""The learned drift's terms, whose coefficients are drawn from N(0, τ²) and so shrink toward 0."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Floats
from ..blas import matmul
from ..data.sites import Classes, Sites
from ..linalg import column_dots, row_dots
from ..records import ANY, NOT_NEGATIVE, POSITIVE, Record, checked_numbers, damaged
from .term import DriftColumn, Term, require_variables

# The curve bends over about so many standard deviations of the weighted numbers.
_CURVE_SCALE = 1.5
# So many landmarks follow a curve in several numbers as closely as the plots can show it.
MOST_LANDMARKS = 80
# No further landmark is taken once every plot has less than this share of the curve left over.
_LEFT_OVER = 1e-3
# Classes without plots have independent errors. Beyond so many of them, they share columns.
_MOST_SPARE_COLUMNS = 64


@dataclass(frozen=True)
class ShrunkenTerm(Term):
    """A term whose coefficients have the prior `variance` τ², with its standard error.

    Where no plot informs the term, its error is τ times `unseen`: τ² was chosen to shrink as much
    as its whole posterior does, and that lies below the posterior's mean.
    """

    variance: float
    variance_error: float
    unseen: float

    def at(self, sites: Sites) -> ShrunkenTerm:
        """The term for plots at these sites, which need not be those that it was learned from."""
        return self

    @staticmethod
    def _prior(record: Record) -> tuple[str, float, float, float]:
        error, unseen = (record.number(key, NOT_NEGATIVE) for key in _PRIOR_KEYS[2:])
        return record.typed("name", str), record.number("variance", POSITIVE), error, unseen


_PRIOR_KEYS = ("name", "variance", "variance_error", "unseen")


@dataclass(frozen=True)
class ShrunkenClasses(ShrunkenTerm):
    """An indicator for each class with plots, the `labels`, and `spare` ones for the others.

    Each label's indicator is multiplied by its one of `sizes`, and so is the τ of its effect.
    """

    KIND = "shrunken classes"
    labels: tuple[str, ...] = ()
    sizes: tuple[float, ...] = ()
    spare: int = 1

    def at(self, sites: Sites) -> ShrunkenClasses:
        """With the classes of these plots."""
        require_variables(self.variables, sites.classes)
        classes = sites.classes[self.name]
        labels = classes.present
        spare = min(max(len(classes.labels) - len(labels), 1), _MOST_SPARE_COLUMNS)
        sizes = np.append(self.sizes, 1.0)[Classes(classes.codes, labels).positions(self.labels)]
        return replace(self, labels=labels, sizes=tuple(sizes.tolist()), spare=spare)

    def following(self, sites: Sites, scales: Floats) -> ShrunkenClasses:
        """With larger effects in the classes whose plots, at `sites`, have `scales` s above 1.

        Such plots count for less. With one τ for all, their dense classes would shrink the most,
        and pull the total down.
        """
        shares = replace(self, sizes=(1.0,) * len(self.labels)).values(sites)[0][: len(self.labels)]
        sizes = np.maximum(np.sqrt(shares @ scales**2 / shares.sum(axis=1)), 1)
        return replace(self, sizes=tuple(sizes.tolist()))

    @property
    def variables(self) -> Sequence[str]:
        """The class variable."""
        return [self.name]

    @property
    def columns(self) -> Sequence[DriftColumn]:
        """One for each label, and then the spare ones."""
        named = [
            DriftColumn(f"{self.name}: {x}", 1 / size) for x, size in zip(self.labels, self.sizes)
        ]
        return named + [DriftColumn(f"{self.name}: a class without plots")] * self.spare

    @property
    def shown_count(self) -> int:
        """Those of the labels."""
        return len(self.labels)

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """The indicators. Only a site with no class at all is unknown."""
        classes, count = sites.classes[self.name], len(self.labels)
        column = classes.positions(self.labels)
        others = column < 0
        column[others] = count + np.arange(others.sum()) % self.spare
        values = classes.indicators(column, count + self.spare)
        values *= np.append(self.sizes, np.full(self.spare, self.unseen))[:, None]
        return values, classes.codes >= 0

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """From a model file."""
        record = Record(item, *_PRIOR_KEYS, "labels", "sizes", "spare")
        spare = int(record.number("spare", (1, _MOST_SPARE_COLUMNS)))
        labels = record.texts("labels")
        sizes = checked_numbers(record["sizes"], "sizes", len(labels), (1e-6, 1e6))
        return cls(*cls._prior(record), labels, sizes, spare)


@dataclass(frozen=True)
class ShrunkenLines(ShrunkenTerm):
    """A straight line in each of the `numbers`, as √weight · (number − centre) / scale.

    The `weights` sum to 1.
    """

    KIND = "shrunken lines"
    numbers: tuple[str, ...]
    centres: tuple[float, ...]
    scales: tuple[float, ...]
    weights: tuple[float, ...]

    @property
    def variables(self) -> Sequence[str]:
        """The numbers."""
        return self.numbers

    @property
    def standard(self) -> tuple[tuple[str, ...], tuple[float, ...], tuple[float, ...]]:
        """The numbers, their centres and their scales."""
        return self.numbers, self.centres, self.scales

    @property
    def columns(self) -> Sequence[DriftColumn]:
        """One for each number."""
        return list(map(DriftColumn, self.numbers, (1 / self._factors).tolist(), self.centres))

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """The weighted numbers."""
        require_variables(self.numbers, sites.numbers)
        values = np.array([sites.numbers[name] for name in self.numbers])
        values -= np.array(self.centres)[:, None]
        values *= self._factors[:, None]
        return values, np.isfinite(values).all(axis=0)

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """From a model file."""
        return cls(*cls._numbers(Record(item, *_PRIOR_KEYS, *_NUMBER_KEYS)))

    @classmethod
    def _numbers(cls, record: Record) -> list[Any]:
        names = record.texts("numbers")
        limits = zip(_NUMBER_KEYS[1:], (ANY, POSITIVE, POSITIVE))
        lists = [checked_numbers(record[key], key, len(names), limit) for key, limit in limits]
        return [*cls._prior(record), names, *lists]

    @cached_property
    def _factors(self) -> Floats:
        return np.sqrt(self.weights) / self.scales


_NUMBER_KEYS = ("numbers", "centres", "scales", "weights")


@dataclass(frozen=True)
class ShrunkenCurve(ShrunkenLines):
    """A smooth surface in the weighted numbers: a Matérn 3/2 kernel, as Nyström features φ.

    `landmarks` are the weighted numbers of some plots. Far from them the features fade, so a last
    column carries the root of what they leave of the kernel, 1 − φᵀφ. The plots have up to
    `left_over` of that in their nugget already, so only the excess counts.
    """

    KIND = "shrunken curve"
    landmarks: tuple[tuple[float, ...], ...] = ()
    left_over: float = 0.0

    def spanning(self, sites: Sites, most: int = MOST_LANDMARKS) -> ShrunkenCurve:
        """With landmarks among these plots: the most central, then always the worst covered."""
        points = ShrunkenLines.values(self, sites)[0].T
        points = points[np.lexsort(points.T)]
        # With more, the nugget would not show what lies between the landmarks.
        features = np.zeros((max(min(most, len(points) // 2), 1), len(points)))
        left, chosen = np.ones(len(points)), []
        index = _first_largest(-row_dots(points, points))
        for row in features:
            chosen.append(index)
            kernel = _kernel(points[index : index + 1], points.T)[0]
            row[:] = (kernel - features[:, index] @ features) / np.sqrt(left[index])
            left -= row * row
            index = _first_largest(left)
            if left[index] < _LEFT_OVER:
                break
        landmarks = tuple(map(tuple, points[chosen].tolist()))
        return replace(self, landmarks=landmarks, left_over=max(float(left.max()), _LEFT_OVER))

    @property
    def columns(self) -> Sequence[DriftColumn]:
        """One for each landmark, and the remainder."""
        return [DriftColumn(f"{self.name}: {index}") for index in range(len(self.landmarks) + 1)]

    @property
    def shown_count(self) -> int:
        """None: only their sum has a meaning."""
        return 0

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """φ and the remainder."""
        points, known = super().values(sites)
        points[:, ~known] = 0
        values = np.empty((len(self.landmarks) + 1, len(sites)))
        values[:-1] = features = matmul(self._whitener, _kernel(self._landmarks, points))
        excess = 1 - 1.001 * self.left_over - column_dots(features, features)
        values[-1] = self.unseen * np.sqrt(np.maximum(excess, 0))
        return values, known

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """From a model file."""
        record = Record(item, *_PRIOR_KEYS, *_NUMBER_KEYS, "landmarks", "left_over")
        count, rows = len(record.texts("numbers")), record.typed("landmarks", list)
        landmarks = tuple(checked_numbers(row, "landmarks", count, (-1e6, 1e6)) for row in rows)
        term = cls(*cls._numbers(record), *[landmarks, record.number("left_over", (0, 1))])
        if not 0 < len(rows) <= MOST_LANDMARKS or np.linalg.eigvalsh(term._among)[0] < 1e-12:
            raise damaged(f"'landmarks' are not 1 to {MOST_LANDMARKS} distinct points")
        return term

    @cached_property
    def _landmarks(self) -> Floats:
        return np.array(self.landmarks)

    @property
    def _among(self) -> Floats:
        return _kernel(self._landmarks, self._landmarks.T)

    @cached_property
    def _whitener(self) -> Floats:
        lower = np.linalg.cholesky(self._among)
        return solve_triangular(lower, np.eye(len(lower)), lower=True)


def _kernel(landmarks: Floats, points: Floats) -> Floats:
    """Between (landmarks, numbers) and (numbers, points)."""
    squares = -2 * landmarks @ points
    squares += row_dots(landmarks, landmarks)[:, None]
    squares += column_dots(points, points)
    np.maximum(squares, 0, out=squares)
    squares *= 3 / _CURVE_SCALE**2
    # exp() slows down where it underflows.
    distance = np.minimum(np.sqrt(squares, out=squares), 300, out=squares)
    kernel = 1 + distance
    kernel *= np.exp(np.negative(distance, out=distance), out=distance)
    return kernel


def _first_largest(values: Floats) -> int:
    """Rounding must not choose between ties."""
    return int(np.argmax(values > values.max() - 1e-9))
