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

# The length scale of the curve, in standard deviations of the weighted numeric variables.
_CURVE_SCALE = 1.5
# With this many landmarks, a curve in several variables is as detailed as plots can support.
MOST_LANDMARKS = 80
# Landmarks are added until they represent all but this share of the curve at every plot.
_LEFT_OVER = 1e-3
# Each class without plots gets its own column, so that their errors are independent. Beyond this
# many, they share columns.
_MOST_SPARE_COLUMNS = 64


@dataclass(frozen=True)
class ShrunkenTerm(Term):
    """A term whose coefficients have the prior `variance` τ², known to within `variance_error`.

    Where no plot informs the term, its error is τ times `unseen`. That factor is needed because τ²
    is chosen to give the right amount of shrinkage, and such a τ² is below its posterior mean.
    """

    variance: float
    variance_error: float
    unseen: float

    def at(self, sites: Sites) -> ShrunkenTerm:
        """Adapt the term to plots at these sites, which may be others than it was learned from."""
        return self

    @staticmethod
    def _prior(record: Record) -> tuple[str, float, float, float]:
        """Read the name and the prior, which all shrunken terms have, from a model file."""
        error, unseen = (record.number(key, NOT_NEGATIVE) for key in _PRIOR_KEYS[2:])
        return record.typed("name", str), record.number("variance", POSITIVE), error, unseen


_PRIOR_KEYS = ("name", "variance", "variance_error", "unseen")


@dataclass(frozen=True)
class ShrunkenClasses(ShrunkenTerm):
    """A class variable: one indicator for each class with plots, and `spare` ones for the rest.

    `labels` names the classes with plots. Each indicator is multiplied by its entry in `sizes`,
    which scales the prior standard deviation of that class's effect.
    """

    KIND = "shrunken classes"
    labels: tuple[str, ...] = ()
    sizes: tuple[float, ...] = ()
    spare: int = 1

    def at(self, sites: Sites) -> ShrunkenClasses:
        """A copy whose `labels` are the classes that occur at these plots."""
        require_variables(self.variables, sites.classes)
        classes = sites.classes[self.name]
        labels = classes.present
        spare = min(max(len(classes.labels) - len(labels), 1), _MOST_SPARE_COLUMNS)
        sizes = np.append(self.sizes, 1.0)[Classes(classes.codes, labels).positions(self.labels)]
        return replace(self, labels=labels, sizes=tuple(sizes.tolist()), spare=spare)

    def following(self, sites: Sites, scales: Floats) -> ShrunkenClasses:
        """A copy that allows larger effects in classes whose plots have a large variance.

        `scales` holds the factor s of each plot at `sites`. Plots with s above 1 have less weight.
        If all classes had the same τ, the dense ones would shrink the most, and totals would be too
        low.
        """
        shares = replace(self, sizes=(1.0,) * len(self.labels)).values(sites)[0][: len(self.labels)]
        sizes = np.maximum(np.sqrt(shares @ scales**2 / shares.sum(axis=1)), 1)
        return replace(self, sizes=tuple(sizes.tolist()))

    @property
    def variables(self) -> Sequence[str]:
        """The name of the class variable."""
        return [self.name]

    @property
    def columns(self) -> Sequence[DriftColumn]:
        """One column for each class, in the order of `labels`, and then the spare columns."""
        named = [
            DriftColumn(f"{self.name}: {x}", 1 / size) for x, size in zip(self.labels, self.sizes)
        ]
        return named + [DriftColumn(f"{self.name}: a class without plots")] * self.spare

    @property
    def shown_count(self) -> int:
        """The number of classes with plots. The spare columns are not reported."""
        return len(self.labels)

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """The class indicators at the sites. Only a site with no class at all is unknown."""
        classes, count = sites.classes[self.name], len(self.labels)
        column = classes.positions(self.labels)
        others = column < 0
        column[others] = count + np.arange(others.sum()) % self.spare
        values = classes.indicators(column, count + self.spare)
        values *= np.append(self.sizes, np.full(self.spare, self.unseen))[:, None]
        return values, classes.codes >= 0

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """Read the term from its entry in a model file."""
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
        """The names of the numeric variables."""
        return self.numbers

    @property
    def standard(self) -> tuple[tuple[str, ...], tuple[float, ...], tuple[float, ...]]:
        """The variables' names, with the centres and scales that standardise them."""
        return self.numbers, self.centres, self.scales

    @property
    def columns(self) -> Sequence[DriftColumn]:
        """One column for each numeric variable."""
        return list(map(DriftColumn, self.numbers, (1 / self._factors).tolist(), self.centres))

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """The standardised and weighted variables at the sites, and where all are known."""
        require_variables(self.numbers, sites.numbers)
        values = np.array([sites.numbers[name] for name in self.numbers])
        values -= np.array(self.centres)[:, None]
        values *= self._factors[:, None]
        return values, np.isfinite(values).all(axis=0)

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """Read the term from its entry in a model file."""
        return cls(*cls._numbers(Record(item, *_PRIOR_KEYS, *_NUMBER_KEYS)))

    @classmethod
    def _numbers(cls, record: Record) -> list[Any]:
        """Read the fields that lines and curves have in common from a model file."""
        names = record.texts("numbers")
        limits = zip(_NUMBER_KEYS[1:], (ANY, POSITIVE, POSITIVE))
        lists = [checked_numbers(record[key], key, len(names), limit) for key, limit in limits]
        return [*cls._prior(record), names, *lists]

    @cached_property
    def _factors(self) -> Floats:
        """What each centred variable is multiplied by: √weight / scale."""
        return np.sqrt(self.weights) / self.scales


_NUMBER_KEYS = ("numbers", "centres", "scales", "weights")


@dataclass(frozen=True)
class ShrunkenCurve(ShrunkenLines):
    """A smooth surface in the weighted variables: a Matérn 3/2 kernel, as Nyström features φ.

    `landmarks` are the weighted variables of some plots. Far from them the features fade to 0, so a
    last column carries the missing standard deviation, √(1 − φᵀφ). The plots' nugget already
    includes up to `left_over` of that variance, so only the excess over it counts.
    """

    KIND = "shrunken curve"
    landmarks: tuple[tuple[float, ...], ...] = ()
    left_over: float = 0.0

    def spanning(self, sites: Sites, most: int = MOST_LANDMARKS) -> ShrunkenCurve:
        """A copy with landmarks chosen among these plots.

        The first is the most central plot, and each further one is the plot that the earlier ones
        represent worst.
        """
        points = ShrunkenLines.values(self, sites)[0].T
        points = points[np.lexsort(points.T)]
        # At most half of the plots, so that the others show what the landmarks miss.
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
        """One column for each landmark, and one for the variance that they miss."""
        return [DriftColumn(f"{self.name}: {index}") for index in range(len(self.landmarks) + 1)]

    @property
    def shown_count(self) -> int:
        """Zero: the curve's single coefficients mean nothing, so none is reported."""
        return 0

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """The features φ and the remainder at the sites, and where they are known."""
        points, known = super().values(sites)
        points[:, ~known] = 0
        values = np.empty((len(self.landmarks) + 1, len(sites)))
        values[:-1] = features = matmul(self._whitener, _kernel(self._landmarks, points))
        excess = 1 - 1.001 * self.left_over - column_dots(features, features)
        values[-1] = self.unseen * np.sqrt(np.maximum(excess, 0))
        return values, known

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """Read the term from its entry in a model file."""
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
        """The kernel between every pair of landmarks."""
        return _kernel(self._landmarks, self._landmarks.T)

    @cached_property
    def _whitener(self) -> Floats:
        """The inverse Cholesky factor that turns kernel values into the features φ."""
        lower = np.linalg.cholesky(self._among)
        return solve_triangular(lower, np.eye(len(lower)), lower=True)


def _kernel(landmarks: Floats, points: Floats) -> Floats:
    """The Matérn 3/2 kernel between landmarks, (m, variables), and points, (variables, n)."""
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
    """The index of the first largest value, counting values within rounding as ties."""
    return int(np.argmax(values > values.max() - 1e-9))
