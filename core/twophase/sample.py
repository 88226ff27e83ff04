"""A two-phase sample: z = ẑ + ε, with ẑ known at all points and z at the plots."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..data.sites import Sites
from ..drift.drift import Drift
from ..drift.relative_mean import RelativeMean
from ..errors import KrigingError
from ..fitting.terms import propose_terms
from ..model.model import Model, fixed_relative_mean
from ..plots import Measurements, Plots
from ..targets.base import Integrands

# The name under which m/m̄, and so a model file, knows the external prediction.
EXTERNAL = "external prediction"


@dataclass(frozen=True, eq=False)
class TwoPhaseSample(Measurements):
    """Measurements at the points of both phases, with a prediction ẑ at each.

    ẑ is the `external` prediction, plus a regression on the drift's terms; either may be missing.
    `point_variables` names those of the sites' variables that no map gives. `known_mean` is that of
    the residuals. If the regression `is_learned`, classes without plots have a ẑ too, and least
    squares means a ridge regression.
    """

    external: Floats | None = None
    point_variables: tuple[str, ...] = ()
    is_learned: bool = False

    def __post_init__(self) -> None:
        if self.values.shape != (len(self.sites),) or not self.measured.any():
            raise KrigingError("Every point needs a value or NaN, and some must be measured.")
        if self.external is None:
            return
        if self.external.shape != self.values.shape or not np.isfinite(self.external).all():
            raise KrigingError("Some points have no prediction. Give them one, or leave them out.")
        self.transform.require(self.external, "predictions")

    @property
    def has_regression(self) -> bool:
        """Whether ẑ has a part that is fitted to the plots."""
        return bool(self.sites.classes or self.sites.numbers or self.trend)

    @property
    def has_prediction(self) -> bool:
        """Whether there is any ẑ."""
        return self.external is not None or self.has_regression

    @property
    def has_first_phase(self) -> bool:
        """Whether any point has a prediction and no measurement."""
        return not self.measured[self.predictable].all()

    @property
    def is_mapped(self) -> bool:
        """Whether ẑ is known everywhere, and so is not kriged."""
        return self.external is None and not self.point_variables and not self.has_first_phase

    @property
    def external_at_plots(self) -> Floats | None:
        """The external prediction at the measured points, if there is one."""
        return None if self.external is None else self.external[self.measured]

    @cached_property
    def plots(self) -> Plots:
        """What the external prediction leaves at the plots, with the regression as its drift."""
        plots = self.recast(Plots, self.measured)
        if self.external is not None:
            left = self.transform.difference(plots.values, self.external[self.measured])
            plots = _revalued(plots, left)
        return self._with_drift(plots)

    @property
    def described_plots(self) -> Plots:
        """z at the plots, with an external prediction as one more of their numbers."""
        return self.recast(Plots, self.measured, sites=self._described[self.measured])

    @cached_property
    def residuals(self) -> Plots:
        """ε, once the regression is fitted by ordinary least squares and taken as external."""
        plots = self.plots
        if not self.has_regression:
            return plots
        residuals = _revalued(plots, self.transform.inverse(plots.ols_residuals))
        return residuals.replaced(sites=plots.sites.bare(), trend=0, strata="")

    @cached_property
    def predictable(self) -> Bools:
        """Which points have a ẑ: all but, under a fixed drift, those of a class with no plot."""
        return ~np.isnan(self.plots.drift.rows(self.sites)[:, 0])

    @cached_property
    def offset(self) -> Floats:
        """The external prediction on the model's scale; 0 without one."""
        if self.external is None:
            return np.zeros(len(self.sites))
        return self.transform.forward(self.external)

    @cached_property
    def predictions(self) -> Floats:
        """ẑ on the model's scale, by ordinary least squares; NaN where it is not `predictable`."""
        return self.predictions_from(self.plots, self.plots.ols_coefficients)

    def predictions_from(self, plots: Plots, coefficients: Floats) -> Floats:
        """ẑ at all points, from these coefficients of the plots' drift, (q,)."""
        if not self.has_regression:
            return self.offset
        return self.offset + self.rows(plots) @ coefficients + plots.centre

    def rows(self, plots: Plots) -> Floats:
        """The `plots`' drift at all points, (points, q). They are taken as points, not discs."""
        return plots.rows(self.sites.centred())

    def predicted(self, predictions: Floats) -> Plots:
        """The `predictable` points as plots, from values at all points on the model's scale."""
        sites, values = self.sites[self.predictable].bare().centred(), predictions[self.predictable]
        values = self.transform.inverse(values)
        return Plots(sites, values, area=self.area, logarithm=self.logarithm, noun="point")

    def residual_mean_square(self) -> float:
        """σ², less the mean of the known error variances."""
        fitted = self.plots.design.shape[1] * self.has_regression
        if len(self.plots) <= fitted:
            raise KrigingError(
                f"The residual variance needs more plots than the regression's {fitted} "
                "coefficients. Use fewer terms, or give the residual variance."
            )
        squares = float(self.residuals.values @ self.residuals.values)
        return max(squares / (len(self.plots) - fitted) - float(self.plots.noise.mean()), 0.0)

    def coverage(self, sites: Sites) -> Floats:
        """A column of 1, with NaN where there is no estimate.

        That is where a map has a gap or a class with no plot, and where the nearest point has.
        """
        known = ~np.isnan(self.map_drift.rows(sites)[:, 0])
        if self._unmatched.any():
            known &= ~self._unmatched[self._nearest(sites.xy)]
        return np.where(known, 1.0, np.nan)[:, None]

    def covered(self, integrands: Integrands) -> Integrands:
        """The `integrands`, with the `coverage` as their rows."""
        is_patchy = integrands.is_patchy or bool(self._unmatched.any())
        return replace(integrands, rows=self.coverage, is_patchy=is_patchy)

    def on_the_map(self) -> Bools:
        """The points at which the maps allow an estimate."""
        return ~np.isnan(self.map_drift.rows(self.sites)[:, 0])

    def relative_mean(self) -> RelativeMean | None:
        """m/m̄ for m = ẑ plus the mean residual, by ordinary least squares."""
        sites = self._described[self.measured]
        means = self.offset[self.measured] + self.plots.response - self.plots.ols_residuals
        fitted = Plots(sites, means + self.plots.centre, trend=self.trend)
        return fixed_relative_mean(fitted, fitted.ols_coefficients)

    def attached(self, model: Model) -> Model:
        """The model with an m/m̄ that can be had at any place."""
        mean = model.relative_mean
        return replace(model, relative_mean=mean and self.anywhere(mean))

    def anywhere(self, mean: RelativeMean) -> RelativeMean:
        """m/m̄ that takes the variables which no map gives from the nearest point."""
        if self.is_mapped:
            return mean
        of_drift = mean.drift, mean.coefficients, mean.mean, mean.variances
        return _NearestMean(*of_drift, strata=mean.strata, sample=self)

    def completed(self, sites: Sites) -> Sites:
        """These sites, with the variables that they lack taken from the nearest point."""
        known = self._described
        if {*known.classes, *known.numbers} <= {*sites.classes, *sites.numbers}:
            return sites
        nearest = known[self._nearest(sites.xy)]
        classes = {**nearest.classes, **sites.classes}
        numbers = {**nearest.numbers, **sites.numbers}
        return Sites(sites.xy, classes=classes, numbers=numbers, stand=sites.stand)

    @cached_property
    def _described(self) -> Sites:
        """The sites, with any external prediction added as a numeric variable."""
        sites = self.sites[:]
        if self.external is not None:
            sites.numbers[EXTERNAL] = self.offset
        return sites

    @cached_property
    def map_drift(self) -> Drift:
        """The drift in only those variables that a map gives."""
        sites = self.sites[self.measured]
        for name in self.point_variables:
            (sites.classes if name in sites.classes else sites.numbers).pop(name)
        plots = Plots(sites, self.values[self.measured], trend=self.trend, strata=self.strata)
        return self._with_drift(plots).drift

    def _with_drift(self, plots: Plots) -> Plots:
        return plots.under(propose_terms(plots)) if self.is_learned else plots

    @cached_property
    def _unmatched(self) -> Bools:
        return self.on_the_map() & ~self.predictable

    @cached_property
    def _search(self) -> tuple[cKDTree, Ints]:
        """A search tree of the points, and their order in it, which makes ties independent of the
        rows.
        """
        order = np.lexsort((self.offset, *self.sites.xy.T))
        return cKDTree(self.sites.xy[order]), order

    def _nearest(self, xy: Floats) -> Ints:
        """The index of the sample point nearest to each location."""
        tree, order = self._search
        return order[tree.query(xy)[1]]


@dataclass(frozen=True, eq=False)
class _NearestMean(RelativeMean):
    sample: Any = field(default=None, repr=False)
    is_patchy = True

    def _of_drift(self, sites: Sites) -> tuple[Floats, Floats]:
        return super()._of_drift(self.sample.completed(sites))


def varies_within_stands(points: Plots) -> bool:
    """Whether values differ within a stand. If not, a stand effect would explain them exactly."""
    if points.sites.stand is None:
        return True
    stand = np.unique(points.sites.stand, return_inverse=True)[1]
    means = np.bincount(stand, points.response) / np.bincount(stand)
    return bool(np.std(points.response - means[stand]) > 1e-4 * np.std(points.response))


def _revalued(plots: Plots, values: Floats) -> Plots:
    """The plots with other values, and with the same known errors on the model's scale."""
    errors = (
        None if plots.error_variance is None else plots.noise / plots.transform.slope(values) ** 2
    )
    return plots.replaced(values=values, error_variance=errors)
