"""The measured plots, and the mean that is assumed for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from .arrays import Bools, Floats, Ints
from .data.sites import Sites, as_floats
from .data.transform import IDENTITY, LOGARITHM, Transform
from .drift.drift import Drift
from .drift.learned import ShrunkenTerm
from .drift.relative_mean import OFFSETS, RelativeMean
from .errors import KrigingError
from .linalg import Cholesky, Penalty

# Plots closer than this, in metres, are at one place.
SAME_PLACE = 1e-3
# A usual size of a sample plot, in m².
PLOT_AREA = 300.0
# Ten neighbours show the short distances, and leave enough bunches to cover the area.
_BUNCH = 10
# The residual variance that sets the ridge settles in so many rounds.
_RIDGE_ROUNDS = 3
# What does not depend on the drift, and is dear to find again.
_OF_PLACES = ("place", "spacings")

Kind = TypeVar("Kind", bound="Measurements")


@dataclass(frozen=True, eq=False)
class Measurements:
    """`values`, (sites,), with NaN where nothing was measured, and what is assumed of them.

    All the sites' classes and numbers are terms of the drift, and `trend` is the order of a
    polynomial in the coordinates. `error_variance` is each value's known error variance, and
    `area` a plot's size in m². With `logarithm` the model describes ln(value). `known_mean`, on
    the model's scale, asks for simple kriging. `noun` is what messages call one site. `strata`
    names the class variable, if any, by which the sample was drawn. A learned drift does not shrink
    it, since plots that are denser in some classes would then bias the estimates.
    """

    sites: Sites
    values: Floats
    error_variance: Floats | None = None
    area: float = PLOT_AREA
    trend: int = 0
    logarithm: bool = False
    known_mean: float | None = None
    noun: str = "plot"
    strata: str = ""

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
        assumed = self.area, self.trend, self.logarithm, self.known_mean, self.noun, self.strata
        picked = self.sites[rows], self.values[rows], errors
        names = (each.name for each in fields(Measurements))
        return kind(**{**dict(zip(names, picked + assumed)), **changes})


@dataclass(frozen=True, eq=False)
class Plots(Measurements):
    """Measurements with a value and a known drift at each of the n sites.

    A model puts them `under` its `learned` terms, in place of the fixed drift, and under its
    `relative_mean`. Copies and subsets are free of both again.
    """

    learned: tuple[ShrunkenTerm, ...] | None = field(default=None, init=False, repr=False)
    relative_mean: RelativeMean | None = field(default=None, init=False, repr=False)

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

    def under(
        self, learned: Sequence[ShrunkenTerm] | None, relative_mean: RelativeMean | None = None
    ) -> Plots:
        """These plots with a learned drift, or with None the fixed one, and a `relative_mean`.

        If that has stands' means, they must come from these plots.
        """
        plots = self.replaced()
        vars(plots).update({name: vars(self)[name] for name in _OF_PLACES if name in vars(self)})
        vars(plots).update(
            learned=None if learned is None else tuple(learned), relative_mean=relative_mean
        )
        return plots

    def bunched(self, most: int) -> Ints:
        """At most so many plots, in bunches all over the area, so that short distances remain."""
        if len(self) <= most:
            return np.arange(len(self))
        xy = self.sites.xy
        seeds = np.random.default_rng(0).permutation(np.lexsort(xy.T))[: 4 * most // _BUNCH]
        rows = cKDTree(xy).query(xy[seeds], k=_BUNCH)[1].ravel()
        return np.sort(rows[np.sort(np.unique(rows, return_index=True)[1])][:most])

    @property
    def has_stand_means(self) -> bool:
        """Whether `design` and `response` are scaled by each stand's own mean."""
        return self.relative_mean is not None and self.relative_mean.stands is not None

    @cached_property
    def drift(self) -> Drift:
        """The terms that these plots' sites and trend give."""
        if self.learned is None:
            return Drift.from_sites(self.sites, self.trend)
        return Drift.learned(self.sites, self.trend, self.learned, self.strata)

    def rows(self, sites: Sites) -> Floats:
        """X at other sites, (sites, q). It has no columns under a known mean."""
        if self.known_mean is not None:
            return np.empty((len(sites), 0))
        rows = self.drift.rows(sites)
        mean = self.relative_mean
        return rows if mean is None else mean.rows(sites, rows, self.centre)

    @cached_property
    def design(self) -> Floats:
        """The design matrix X, (n, q), with 0 for any offsets."""
        rows = self.rows(self.sites)
        rows[:, rows.shape[1] - self.penalty.offsets :] = 0
        return rows

    @cached_property
    def penalty(self) -> Penalty:
        """The prior of X's coefficients."""
        if self.known_mean is not None:
            return Penalty.none(0)
        return self.drift.penalty.with_offsets(OFFSETS * self.has_stand_means)

    @property
    def fixed_count(self) -> int:
        """How many of X's columns are not shrunken. They come first."""
        return int(np.sum(self.penalty.precisions == 0))

    @cached_property
    def centre(self) -> float:
        """The mean on the model's scale, or the known mean. Taking it off keeps digits."""
        return float(self._modelled.mean()) if self.known_mean is None else self.known_mean

    @cached_property
    def response(self) -> Floats:
        """z: the values on the model's scale, less `centre`, (n,); or the working values."""
        if self.relative_mean is not None and self.relative_mean.stands is not None:
            return self.relative_mean.working_values(self.sites, self.centre)
        return self._modelled - self.centre

    @cached_property
    def noise(self) -> Floats:
        """The known error variances on the model's scale."""
        if self.error_variance is None:
            return np.zeros(len(self))
        return self.error_variance * self.transform.slope(self.values) ** 2

    @cached_property
    def ols_coefficients(self) -> Floats:
        """The least-squares coefficients of `response` on `design`, (q,), under the `ridge`."""
        design = self.design
        if not design.shape[1]:
            return np.zeros(0)
        if not self.ridge.any():
            return np.linalg.lstsq(design, self.response, rcond=None)[0]
        return Cholesky(design.T @ design + np.diag(self.ridge)).solve(design.T @ self.response)

    @cached_property
    def ridge(self) -> Floats:
        """σ²Λ, (q,): what least squares adds to XᵀX for shrunken columns. σ² is the residuals'."""
        design, precisions = self.design, self.penalty.precisions
        if not precisions.any():
            return precisions
        products, variance = design.T @ design, float(self.response.var())
        # The ridge must outweigh rounding, however little the drift leaves.
        least = 1e-10 * len(self) / precisions[precisions > 0].min()
        variance = max(variance, least)
        for _ in range(_RIDGE_ROUNDS):
            inverse = Cholesky(products + np.diag(variance * precisions)).inverse()
            coefficients = inverse @ (design.T @ self.response)
            dof = max(len(self) - float(np.vdot(inverse, products)), 1)
            variance = max(float(np.sum((self.response - design @ coefficients) ** 2)) / dof, least)
        return variance * precisions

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
        """Raise an error if the values, their error variances or the plot area are not usable."""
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
        """Raise an error if a drift variable is unknown at a plot, or the mean is given too."""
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
