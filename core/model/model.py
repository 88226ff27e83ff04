"""A model as it is fitted, saved and used: the covariance and what goes with it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..data.sites import Sites
from ..data.transform import IDENTITY, Transform
from ..drift.drift import Drift
from ..drift.learned import ShrunkenTerm
from ..drift.relative_mean import RelativeMean
from ..errors import KrigingError
from ..linalg import row_dots
from ..plots import Plots
from .covariance import Covariance
from .modes import principal_modes
from .parameters import SILL, Parameter
from .places import Places

# A mean below this many standard deviations counts as 0: m/m̄ would vary too widely.
_NO_MEAN = 1e-4
# Derivatives are taken over this share of a parameter, or of 1 for the angle and the power.
_STEP = 1e-3


def has_positive_mean(plots: Plots, mean: float) -> bool:
    """Whether a drift with this `mean` at the plots is far enough above 0 to divide by."""
    return bool(mean > _NO_MEAN * np.std(plots.response))


def fixed_relative_mean(plots: Plots, coefficients: Floats) -> RelativeMean | None:
    """m/m̄ from the fixed drift's `coefficients`, (q,). None with no drift, or where m̄ ≤ 0."""
    mean = float(np.mean(plots.design @ coefficients)) + plots.centre
    if len(coefficients) < 2 or not has_positive_mean(plots, mean):
        return None
    full = np.zeros(len(plots.drift.all_columns))
    full[plots.drift.kept] = coefficients
    full[0] += plots.centre
    return RelativeMean(Drift(plots.drift.terms), tuple(full.tolist()), mean)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """C: the covariance `matrix` of the estimates of a covariance's `parameters`."""

    parameters: tuple[Parameter, ...]
    matrix: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """All that kriging needs besides the plots.

    `uncertainty` is None for a model that was given in full. `cross_correlation` is that
    between residuals and predictions, and is set only for the residuals of co-kriging. `learned`
    are the learned drift's terms, and None stands for the fixed drift. With `discs`, plots keep
    their shares in the stands and classes. A model `from_version_1` of the file format keeps its
    numbers: even fine rasters are read at one pixel, and intervals follow every sill by itself.
    """

    covariance: Covariance
    relative_mean: RelativeMean | None = None
    uncertainty: Uncertainty | None = None
    transform: Transform = IDENTITY
    automatic: bool = False
    cross_correlation: float | None = None
    learned: tuple[ShrunkenTerm, ...] | None = None
    discs: bool = False
    from_version_1: bool = False

    def places(self, sites: Sites) -> Places:
        """The sites as the covariance sees them."""
        return Places.of(sites, self.relative_mean)

    def covariances(self, *, intervals: bool) -> list[Covariance]:
        """The model's covariance and, for `intervals`, those that `variance_of_variance` needs."""
        return self._perturbations[0] if intervals else [self.covariance]

    def variance_of_variance(self, errors: Floats) -> Floats:
        """The variance of each target's kriging variance, from the parameters' uncertainty.

        It is gᵀCg with g = ∂variance/∂θ, (targets,).

        `errors`, (targets, covariances), are the mean squared errors of the kriging weights under
        each of `covariances`. With fewer than two columns the model counts as known.
        """
        if self.uncertainty is None or errors.shape[1] < 2:
            return np.zeros(len(errors))
        gradients = errors @ self._perturbations[1].T
        return row_dots(gradients @ self.uncertainty.matrix, gradients)

    def spanning(self, span: float) -> Model:
        """A copy whose linear structures are positive over `span` metres."""
        return replace(self, covariance=replace(self.covariance, span=span))

    def applied_to(self, plots: Plots) -> tuple[Plots, Model]:
        """The plots and the model, ready to be solved together. Refuses a mismatch."""
        covariance = self.covariance
        self.require_transform(plots.transform)
        if covariance.stand_variance and plots.sites.stand is None:
            raise KrigingError("The model has a stand effect. Supply the stand map.")
        require_bounded(covariance, plots, ml=False, unequal=bool(covariance.power))
        if self.learned and plots.known_mean is not None:
            raise KrigingError("The model has a learned drift, so it takes no known mean.")
        relative_mean, model = self.relative_mean, self.spanning(plots.diameter)
        sites = plots.sites if self.discs else plots.sites.centred()
        used = plots if sites is plots.sites else plots.replaced(sites=sites)
        used = used if covariance.nugget else used.averaged_by_place()
        if used.learned is self.learned and used.relative_mean is relative_mean:
            return used, model
        relative_mean = relative_mean and relative_mean.following(
            used.sites, used.values, used.noise
        )
        return used.under(self.learned, relative_mean), replace(model, relative_mean=relative_mean)

    def require_transform(self, transform: Transform) -> None:
        """Refuse values on another scale than the model's."""
        if transform != self.transform:
            how = "" if transform.is_linear else "not "
            raise KrigingError(
                f"The saved model was {how}fitted to logarithms. Turn the logarithm "
                f"{'on' if transform.is_linear else 'off'}, or use another model."
            )

    @cached_property
    def _perturbations(self) -> tuple[list[Covariance], Floats]:
        """Covariances, and A such that A @ v(covariances) is ∂v/∂θ for any v linear in them."""
        covariance = self.covariance
        parameters = self.uncertainty.parameters if self.uncertainty else ()
        # Differences are taken from a second copy, which is integrated just as the others are.
        covariances = [covariance] * (1 if all(p.is_variance for p in parameters) else 2)
        slopes = np.zeros((len(parameters), len(covariances) + len(parameters)))
        rows = [row for row, parameter in enumerate(parameters) if parameter.is_a(SILL)]
        rows = [] if self.from_version_1 else rows
        if self.uncertainty and rows:
            sills, matrix = [parameters[row] for row in rows], self.uncertainty.matrix
            modes, loadings = principal_modes(covariance, sills, matrix[np.ix_(rows, rows)])
            slopes[rows, len(covariances) : len(covariances) + len(modes)] = loadings
            covariances += modes
        for row, parameter in enumerate(parameters):
            if row in rows:
                continue
            if parameter.is_variance:
                slopes[row, len(covariances)] = 1
                covariances.append(covariance.component(parameter))
            else:
                value = covariance.get(parameter)
                step = _STEP * (value if parameter.is_logarithmic else 1.0)
                slopes[row, [1, len(covariances)]] = -1 / step, 1 / step
                covariances.append(covariance.updated({parameter: value + step}))
        return covariances, slopes[:, : len(covariances)]


def require_bounded(covariance: Covariance, plots: Plots, *, ml: bool, unequal: bool) -> None:
    """Refuse the linear variogram together with anything that needs a sill."""
    conflicts = {
        "a known mean": plots.known_mean is not None,
        "the logarithm": not plots.transform.is_linear,
        "maximum likelihood": ml,
        "unequal variance": unequal,
    }
    for conflict, applies in conflicts.items():
        if applies and not covariance.is_bounded:
            raise KrigingError(
                f"The linear variogram has no sill, so it cannot be used with {conflict}. "
                "Choose another family."
            )
