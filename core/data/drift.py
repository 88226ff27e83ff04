"""The drift: from what is known at a site to its row of the design matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..errors import KrigingError
from .sites import Sites

INTERCEPT = "intercept"
TREND = "trend"
_TREND_POWERS = {"x": (1, 0), "y": (0, 1), "x²": (2, 0), "xy": (1, 1), "y²": (0, 2)}
_TREND_COLUMNS = (0, 2, 5)
# A column of which this share is left, given the earlier ones, says nothing new. The value
# lies above the rounding of single-precision rasters.
_ALIAS_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Column:
    """A column of the design matrix. Multiplying it by `scale` restores the user's units."""

    term: str
    name: str
    scale: float = 1.0


@dataclass(frozen=True)
class Design:
    """An intercept, treatment-coded classes, standardised numbers and a polynomial trend.

    `classes` maps a name to its labels, `numbers` to its (centre, scale).
    """

    classes: Mapping[str, tuple[str, ...]]
    numbers: Mapping[str, tuple[float, float]]
    trend: int
    origin: tuple[float, float]
    unit: float

    @classmethod
    def from_sites(cls, sites: Sites, trend: int) -> Design:
        if trend not in (0, 1, 2):
            raise KrigingError(f"The trend's order must be 0, 1 or 2, not {trend}.")
        classes = {
            name: tuple(column.labels[code] for code in np.unique(column.codes) if code >= 0)
            for name, column in sites.classes.items()
        }
        numbers = {name: _standard(values) for name, values in sites.numbers.items()}
        x, y = sites.xy.mean(axis=0)
        unit = float(sites.xy.std(axis=0).max()) or 1.0
        return cls(classes, numbers, trend, (float(x), float(y)), unit)

    @property
    def columns(self) -> list[Column]:
        columns = [Column(INTERCEPT, INTERCEPT)]
        for name, labels in self.classes.items():
            columns += [Column(name, f"{name}: {label}") for label in labels[1:]]
        columns += [Column(name, name, scale) for name, (_, scale) in self.numbers.items()]
        for name, powers in self._trend_powers():
            columns.append(Column(TREND, f"{TREND}: {name}", self.unit ** sum(powers)))
        return columns

    def rows(self, sites: Sites) -> Floats:
        """Shape (sites, columns); a row is NaN where a variable is unknown or a class new."""
        self._require_variables(sites)
        rows = np.ones((len(self.columns), len(sites)))
        column = iter(rows[1:])
        known = np.ones(len(sites), dtype=bool)
        for name, labels in self.classes.items():
            codes = sites.classes[name].recoded(labels)
            known &= codes >= 0
            for code in range(1, len(labels)):
                next(column)[:] = codes == code
        for name, (centre, scale) in self.numbers.items():
            known &= np.isfinite(sites.numbers[name])
            next(column)[:] = (sites.numbers[name] - centre) / scale
        if self.trend:
            x, y = ((sites.xy[:, axis] - self.origin[axis]) / self.unit for axis in (0, 1))
            for _, (x_power, y_power) in self._trend_powers():
                next(column)[:] = x**x_power * y**y_power
        if not known.all():
            rows[:, ~known] = np.nan
        return rows.T

    def _trend_powers(self) -> list[tuple[str, tuple[int, int]]]:
        return list(_TREND_POWERS.items())[: _TREND_COLUMNS[self.trend]]

    def _require_variables(self, sites: Sites) -> None:
        missing = [name for name in self.classes if name not in sites.classes]
        missing += [name for name in self.numbers if name not in sites.numbers]
        if missing:
            names = ", ".join(f"'{name}'" for name in missing)
            raise KrigingError(f"The model needs the drift variables {names}. Supply them too.")


def _standard(values: Floats) -> tuple[float, float]:
    centre, spread = float(values.mean()), float(values.std())
    return centre, spread if spread > 1e-12 * abs(centre) else abs(centre) or 1.0


@dataclass(frozen=True, eq=False)
class Drift:
    """A design less its aliased columns, which are `kept columns @ aliases` at the plots."""

    design: Design
    kept: Ints
    dropped: Ints
    aliases: Floats

    @classmethod
    def from_sites(cls, sites: Sites, trend: int = 0) -> Drift:
        design = Design.from_sites(sites, trend)
        rows = design.rows(sites)
        kept = independent_columns(rows)
        dropped = np.setdiff1d(np.arange(rows.shape[1]), kept)
        aliases = np.zeros((len(kept), 0))
        if len(dropped):
            aliases = np.linalg.lstsq(rows[:, kept], rows[:, dropped], rcond=None)[0]
        return cls(design, kept, dropped, aliases)

    @property
    def columns(self) -> list[Column]:
        columns = self.design.columns
        return [columns[index] for index in self.kept]

    @property
    def terms(self) -> list[str]:
        """The names of the terms that have a column, without the intercept."""
        return list(dict.fromkeys(column.term for column in self.columns[1:]))

    @property
    def dropped_names(self) -> list[str]:
        """The columns that repeat others, and the class variables with a single class."""
        columns = self.design.columns
        single = [name for name, labels in self.design.classes.items() if len(labels) == 1]
        return single + [columns[index].name for index in self.dropped]

    def rows(self, sites: Sites) -> Floats:
        """Shape (sites, kept columns); NaN where the plots allow no unbiased estimate."""
        full = self.design.rows(sites)
        if not len(self.dropped):
            return full
        rows = full[:, self.kept]
        mismatch = np.abs(rows @ self.aliases - full[:, self.dropped]).max(axis=1)
        rows[mismatch > 100 * _ALIAS_TOLERANCE] = np.nan
        return rows


def independent_columns(matrix: Floats) -> Ints:
    """The columns that add to the earlier ones. Entries must be of the order of 1."""
    basis = np.zeros((len(matrix), 0))
    kept = []
    for index, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        length = np.linalg.norm(rest)
        if length > _ALIAS_TOLERANCE * np.sqrt(len(matrix)):
            basis = np.column_stack([basis, rest / length])
            kept.append(index)
    return np.array(kept, dtype=np.intp)
