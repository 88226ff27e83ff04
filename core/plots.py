"""The measured plots, and the mean that is assumed for them."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from .arrays import Bools, Floats, Ints
from .data.sites import Sites, as_floats
from .data.transform import IDENTITY, LOGARITHM, Transform
from .drift.drift import Drift
from .errors import KrigingError

# Plots closer than this, in metres, are at one place.
SAME_PLACE = 1e-3
# A usual size of a sample plot, in m².
PLOT_AREA = 300.0

Kind = TypeVar("Kind", bound="Measurements")


@dataclass(frozen=True, eq=False)
class Measurements:
    """`values`, (sites,), with NaN where nothing was measured, and what is assumed of them.

    All the sites' classes and numbers are terms of the drift, and `trend` is the order of a
    polynomial in the coordinates. `error_variance` is each value's known error variance, and
    `area` a plot's size in m². With `logarithm` the model describes ln(value). `known_mean`, on
    the model's scale, asks for simple kriging.
    """

    sites: Sites
    values: Floats
    error_variance: Floats | None = None
    area: float = PLOT_AREA
    trend: int = 0
    logarithm: bool = False
    known_mean: float | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def transform(self) -> Transform:
        """From the values to the model's scale."""
        return LOGARITHM if self.logarithm else IDENTITY

    @cached_property
    def measured(self) -> Bools:
        """Which sites have a value."""
        return ~np.isnan(self.values)

    def replaced(self: Kind, **changes: Any) -> Kind:
        """A copy with some of the constructor's arguments changed."""
        return replace(self, **changes)

    def recast(self, kind: type[Kind], rows: Any = slice(None), **changes: Any) -> Kind:
        """Some rows, picked by a mask or by indices, as another kind of measurements."""
        errors = None if self.error_variance is None else self.error_variance[rows]
        assumed = self.area, self.trend, self.logarithm, self.known_mean
        picked = self.sites[rows], self.values[rows], errors
        names = (field.name for field in fields(Measurements))
        return kind(**{**dict(zip(names, picked + assumed)), **changes})


@dataclass(frozen=True, eq=False)
class Plots(Measurements):
    """Measurements with a value and a known drift at each of the n sites."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", as_floats("The plots' values", self.values))
        if self.error_variance is not None:
            errors = as_floats("Error variances", self.error_variance)
            object.__setattr__(self, "error_variance", errors)
        self._check_values()
        self._check_drift()

    def subset(self, rows: Any) -> Plots:
        """The plots picked by a mask or an array of indices."""
        return self.recast(Plots, rows)

    @cached_property
    def drift(self) -> Drift:
        """The terms that these plots' sites and trend give."""
        return Drift.from_sites(self.sites, self.trend)

    def rows(self, sites: Sites) -> Floats:
        """X at other sites, (sites, q). It has no columns under a known mean."""
        return self.drift.rows(sites) if self.known_mean is None else np.empty((len(sites), 0))

    @cached_property
    def design(self) -> Floats:
        """The design matrix X, (n, q)."""
        return self.rows(self.sites)

    @cached_property
    def centre(self) -> float:
        """The mean on the model's scale, or the known mean. Taking it off keeps digits."""
        return float(self._modelled.mean()) if self.known_mean is None else self.known_mean

    @cached_property
    def response(self) -> Floats:
        """z: the values on the model's scale, less `centre`, (n,)."""
        return self._modelled - self.centre

    @cached_property
    def noise(self) -> Floats:
        """The known error variances on the model's scale."""
        if self.error_variance is None:
            return np.zeros(len(self))
        return self.error_variance * self.transform.slope(self.values) ** 2

    @cached_property
    def ols_coefficients(self) -> Floats:
        """The least-squares coefficients of `response` on `design`, (q,)."""
        if not self.design.shape[1]:
            return np.zeros(0)
        return np.linalg.lstsq(self.design, self.response, rcond=None)[0]

    @cached_property
    def ols_residuals(self) -> Floats:
        """What the least-squares drift leaves of `response`, (n,)."""
        return self.response - self.design @ self.ols_coefficients

    @cached_property
    def place(self) -> Ints:
        """A number for each plot, shared by the plots at one place."""
        cells = np.round((self.sites.xy - self.sites.xy.min(axis=0)) / SAME_PLACE)
        return np.unique(cells[:, 0] + 1j * cells[:, 1], return_inverse=True)[1]

    @cached_property
    def spacings(self) -> Floats:
        """The distance from each place with plots to the nearest other one."""
        xy = self.sites.xy[np.unique(self.place, return_index=True)[1]]
        if len(xy) < 2:
            return np.full(1, np.inf)
        return cKDTree(xy).query(xy, k=2)[0][:, 1]

    @cached_property
    def typical_spacing(self) -> float:
        """The median of `spacings`, in metres."""
        return float(np.median(self.spacings))

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the plots' bounding box."""
        return float(np.hypot(*np.ptp(self.sites.xy, axis=0)))

    @cached_property
    def averaged_rows(self) -> Ints:
        """Each plot's row in `averaged_by_place()`."""
        key = np.where(self.noise > 0, -1 - np.arange(len(self)), self.place)
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[group]

    def averaged_by_place(self) -> Plots:
        """The error-free plots at each place as one plot with their mean."""
        group = self.averaged_rows
        kept = np.unique(group, return_index=True)[1]
        if len(kept) == len(self):
            return self
        means = np.bincount(group, self.values) / np.bincount(group)
        return self.subset(kept).replaced(values=means)

    @cached_property
    def without_repeats(self) -> Plots:
        """These plots, less those that have the place and the value of an earlier one."""
        kept = np.unique(self.place + 1j * self.values, return_index=True)[1]
        return self if len(kept) == len(self) else self.subset(np.sort(kept))

    @property
    def _modelled(self) -> Floats:
        return self.transform.forward(self.values)

    def _check_values(self) -> None:
        count = len(self.sites)
        if self.values.shape != (count,) or not count:
            raise KrigingError(f"There are {self.values.size} values for {count} plots.")
        if not np.isfinite(self.values).all():
            raise KrigingError("Some plots have no finite value. Leave them out.")
        errors = self.error_variance
        if errors is not None and (
            errors.shape != (count,) or not (np.isfinite(errors) & (errors >= 0)).all()
        ):
            raise KrigingError("Every plot needs a known error variance of 0 or more.")
        if not 0 <= self.area < np.inf:
            raise KrigingError(f"The plot area must be 0 m² or more, not {self.area}.")
        self.transform.require(self.values, "values")

    def _check_drift(self) -> None:
        sites = self.sites
        unknown = [name for name, column in sites.classes.items() if (column.codes < 0).any()]
        unknown += [name for name, value in sites.numbers.items() if not np.isfinite(value).all()]
        if unknown:
            raise KrigingError(f"'{unknown[0]}' is unknown at some plots. Leave them out.")
        if self.known_mean is None:
            return
        if not np.isfinite(self.known_mean):
            raise KrigingError("The known mean must be a finite number.")
        if sites.classes or sites.numbers or self.trend:
            raise KrigingError("A known mean leaves no room for a drift. Remove one of the two.")
