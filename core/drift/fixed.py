"""The drift terms of textbook universal kriging, whose coefficients are not shrunken."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..data.sites import Sites
from ..errors import KrigingError
from ..records import LENGTH, POSITIVE, Record, checked_numbers
from .term import DriftColumn, Term

# The powers of x and y in each column of a polynomial.
_MONOMIALS = {"x": (1, 0), "y": (0, 1), "x²": (2, 0), "xy": (1, 1), "y²": (0, 2)}


@dataclass(frozen=True)
class ClassTerm(Term):
    """A class variable, treatment-coded: an indicator for each of the `labels` but the first."""

    KIND = "classes"
    labels: tuple[str, ...]

    @classmethod
    def propose(cls, sites: Sites, trend: int) -> Sequence[Term]:
        """One term for each class variable, with those of its classes that have a plot."""
        return [cls(name, column.present) for name, column in sites.classes.items()]

    @property
    def variables(self) -> Sequence[str]:
        """The name of the class variable."""
        return [self.name]

    @property
    def columns(self) -> Sequence[DriftColumn]:
        """One column for each class but the first, which is the reference."""
        return [DriftColumn(f"{self.name}: {label}") for label in self.labels[1:]]

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """Each site's share in each class but the first. A site in any other class is unknown."""
        classes = sites.classes[self.name]
        shares = classes.indicators(classes.positions(self.labels), len(self.labels))
        known = classes.recoded(self.labels) >= 0
        if classes.shares:
            shares /= np.maximum(shares.sum(axis=0), 1e-300)
        return shares[1:], known

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """Read the term from its entry in a model file."""
        record = Record(item, "name", "labels")
        return cls(record.typed("name", str), record.texts("labels"))


@dataclass(frozen=True)
class NumberTerm(Term):
    """A straight line in one number, as (number − `centre`) / `scale`."""

    KIND = "number"
    centre: float
    scale: float

    @classmethod
    def propose(cls, sites: Sites, trend: int) -> Sequence[Term]:
        """One term for each numeric variable, standardised by its values at the plots."""
        moments = {name: (float(x.mean()), float(x.std())) for name, x in sites.numbers.items()}
        return [
            cls(name, centre, deviation if deviation > 1e-12 * abs(centre) else abs(centre) or 1.0)
            for name, (centre, deviation) in moments.items()
        ]

    @property
    def variables(self) -> Sequence[str]:
        """The name of the numeric variable."""
        return [self.name]

    @property
    def columns(self) -> Sequence[DriftColumn]:
        """The single column."""
        return [DriftColumn(self.name, self.scale, self.centre)]

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """The standardised number."""
        number = sites.numbers[self.name]
        return ((number - self.centre) / self.scale)[None], np.isfinite(number)

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """Read the term from its entry in a model file."""
        record = Record(item, "name", "centre", "scale")
        name = record.typed("name", str)
        return cls(name, record.number("centre"), record.number("scale", POSITIVE))


@dataclass(frozen=True)
class TrendTerm(Term):
    """A polynomial of `order` 1 or 2 in (coordinates − `origin`) / `unit`."""

    KIND = "trend"
    order: int
    origin: tuple[float, ...]
    unit: float

    @classmethod
    def propose(cls, sites: Sites, trend: int) -> Sequence[Term]:
        """One trend term centred on the plots, or none if the order is 0."""
        if trend not in (0, 1, 2):
            raise KrigingError(f"The trend's order must be 0, 1 or 2, not {trend}.")
        is_taken = "trend" in [*sites.classes, *sites.numbers]
        name = "trend in the coordinates" if is_taken else "trend"
        origin, unit = sites.xy.mean(axis=0).tolist(), float(sites.xy.std(axis=0).max()) or 1.0
        return [cls(name, trend, tuple(origin), unit)] if trend else []

    @property
    def columns(self) -> Sequence[DriftColumn]:
        """x and y, and for the order 2 also x², xy and y²."""
        return [
            DriftColumn(f"{self.name}: {name}", self.unit ** sum(powers))
            for name, powers in _MONOMIALS.items()
            if sum(powers) <= self.order
        ]

    def values(self, sites: Sites) -> tuple[Floats, Any]:
        """The monomials, which are known everywhere."""
        x, y = ((sites.xy[:, axis] - self.origin[axis]) / self.unit for axis in (0, 1))
        return np.array([x**i * y**j for i, j in _MONOMIALS.values() if i + j <= self.order]), True

    @classmethod
    def loaded(cls, item: Any) -> Term:
        """Read the term from its entry in a model file."""
        record = Record(item, "name", "order", "origin", "unit")
        name, order = record.typed("name", str), int(record.number("order", (1, 2)))
        origin = checked_numbers(record["origin"], "origin", 2)
        return cls(name, order, origin, record.number("unit", LENGTH))
