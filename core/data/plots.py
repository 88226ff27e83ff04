"""The measured plots, and the mean that is assumed for them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..errors import KrigingError
from .drift import Drift
from .sites import Sites, as_floats

# Plots closer than this, in metres, are at one place.
SAME_PLACE = 1e-3


class Plots:
    """Values at sites. All the sites' classes and numbers are terms of the drift.

    `error_variance` is each value's known error variance, `area` a plot's size in m², and
    `trend` the order of a polynomial in the coordinates. With `logarithm` the model describes
    ln(value). `known_mean`, on the model's scale, asks for simple kriging.
    """

    def __init__(
        self,
        sites: Sites,
        values: Any,
        *,
        error_variance: Any = None,
        area: float = 300.0,
        trend: int = 0,
        logarithm: bool = False,
        known_mean: float | None = None,
    ) -> None:
        self.sites = sites
        self.values = as_floats("The plots' values", values)
        self.error_variance: Floats | None = (
            None if error_variance is None else as_floats("Error variances", error_variance)
        )
        self.area = area
        self.trend = trend
        self.logarithm = logarithm
        self.known_mean = known_mean
        self._check_values()
        self._check_drift()

    def __len__(self) -> int:
        return len(self.values)

    def replaced(self, **changes: Any) -> Plots:
        """A copy with some of the constructor's arguments changed."""
        names = ("sites", "values", "error_variance", "area", "trend", "logarithm", "known_mean")
        return Plots(**{**{name: getattr(self, name) for name in names}, **changes})

    def subset(self, rows: Any) -> Plots:
        """The plots picked by a mask or an array of indices."""
        errors = None if self.error_variance is None else self.error_variance[rows]
        return self.replaced(
            sites=self.sites[rows], values=self.values[rows], error_variance=errors
        )

    @cached_property
    def drift(self) -> Drift:
        return Drift.from_sites(self.sites, self.trend)

    def rows(self, sites: Sites) -> Floats:
        """The drift rows whose coefficients are unknown: no columns under a known mean."""
        return self.drift.rows(sites) if self.known_mean is None else np.empty((len(sites), 0))

    @cached_property
    def design(self) -> Floats:
        """X, shape (n, q)."""
        return self.rows(self.sites)

    @cached_property
    def centre(self) -> float:
        """What `response` is counted from. Taking it off keeps digits."""
        return float(self._modelled.mean()) if self.known_mean is None else self.known_mean

    @cached_property
    def response(self) -> Floats:
        """The values on the model's scale, less `centre`."""
        return self._modelled - self.centre

    @cached_property
    def noise(self) -> Floats:
        """The known error variances on the model's scale."""
        if self.error_variance is None:
            return np.zeros(len(self))
        return self.error_variance / self.values**2 if self.logarithm else self.error_variance

    @cached_property
    def ols_coefficients(self) -> Floats:
        """Of `response` on `design`."""
        if not self.design.shape[1]:
            return np.zeros(0)
        return np.linalg.lstsq(self.design, self.response, rcond=None)[0]

    @cached_property
    def ols_residuals(self) -> Floats:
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

    def without_repeats(self) -> Plots:
        """Less the plots that have the place and the value of an earlier one."""
        kept = np.unique(self.place + 1j * self.values, return_index=True)[1]
        return self if len(kept) == len(self) else self.subset(np.sort(kept))

    @property
    def _modelled(self) -> Floats:
        return np.log(self.values) if self.logarithm else self.values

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
        if self.logarithm and (self.values <= 0).any():
            raise KrigingError(
                f"The logarithm needs values above 0, but {(self.values <= 0).sum()} of the "
                f"{count} plots are 0 or negative. Turn the logarithm off: unequal variance "
                "handles skewed densities with zeros."
            )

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
