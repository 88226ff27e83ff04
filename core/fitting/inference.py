"""Estimates and tests of the drift's coefficients, and a test of a given variogram."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..errors import KrigingError
from ..likelihood.exact import ExactLikelihood
from ..linalg import Cholesky, scaled_inverse
from ..model.places import Pairs
from ..model.settings import ModelSettings
from ..progress import SILENT, Progress
from .fit import ModelFitter
from .result import Fit

# Above this many columns per plot, a fixed drift leaves too little to fit a variogram to.
_MOST_TESTED = 0.5
# A given variogram is reported if its errors are off by this factor, at this p-value or below.
_GROSS, _BEYOND_CHANCE = 2.0, 1e-3


@dataclass(frozen=True)
class DriftTest:
    """The F test that a term is not needed, given all the others."""

    term: str
    f_value: float
    num_df: int
    den_df: float
    p_value: float


@dataclass(frozen=True)
class Coefficient:
    """A coefficient of the drift in the user's units. A trend counts from the plots' centre."""

    name: str
    value: float
    std_error: float


def coefficients(fit: Fit) -> list[Coefficient]:
    """The drift's generalised least squares coefficients; none under a known mean.

    Those of a learned drift are shrunken. Its curve and its classes without plots are left out.
    """
    plots = fit.plots
    if plots.known_mean is not None:
        return []
    beta, phi = fit.drift_estimate
    columns = plots.drift.columns
    beta, phi = beta[: len(columns)], phi[: len(columns), : len(columns)]
    shown = [0, *(i for term, at in plots.drift.spans for i in at[: term.shown_count])]
    to_units = np.diag([1 / column.scale for column in columns])
    to_units[0, 1:] = [-column.centre / column.scale for column in columns[1:]]
    values = to_units @ beta
    values[0] += plots.centre
    errors = np.sqrt(np.diag(to_units @ phi @ to_units.T))
    if not fit.model.covariance.is_bounded:
        errors[0] = np.nan
    return [Coefficient(columns[i].name, float(values[i]), float(errors[i])) for i in shown]


def variogram_test(fit: Fit) -> tuple[float, int, float] | None:
    """Test a variogram that the user gave against the plots.

    Returns χ² = zᵀPz, its degrees of freedom and the two-sided p-value, or None if the variogram
    was fitted.
    """
    dof = len(fit.plots) - fit.plots.fixed_count
    if fit.free or dof < 1:
        return None
    below = float(special.chdtr(dof, fit.chi_square))
    return fit.chi_square, dof, 2 * min(below, 1 - below)


def gross_misfit(fit: Fit) -> float | None:
    """The ratio of the plots' scatter to what a given variogram implies, if it is far from 1."""
    if (test := variogram_test(fit)) is None:
        return None
    chi_square, dof, chance = test
    ratio = float(np.sqrt(chi_square / dof))
    return ratio if chance < _BEYOND_CHANCE and not 1 / _GROSS < ratio < _GROSS else None


def drift_tests(fit: Fit, progress: Progress = SILENT) -> list[DriftTest]:
    """Wald tests with Kenward and Roger's covariance and degrees of freedom.

    They hold at the REML optimum, so a model that was averaged or fitted otherwise is tested
    there. The approximate solver gives plain Wald tests: the correction vanishes with many plots.
    They are always those of the fixed drift, and there are none where the plots cannot carry that.
    """
    plots = fit.plots
    if plots.known_mean is not None or not plots.drift.names:
        return []
    is_learned = bool(plots.learned) or plots.has_stand_means
    if is_learned and len(plots.drift.names) > _MOST_TESTED * len(plots):
        return []
    settings = fit.settings or ModelSettings(solver=fit.solver)
    if is_learned or (fit.free and (fit.averaged or settings.method != "reml")):
        is_named = not fit.model.automatic and fit.settings is not None
        families = [s.family for s in fit.model.covariance.structures] if is_named else None
        settings = replace(settings, method="reml", drift="fixed")
        fixed = plots.replaced(sites=plots.sites.centred())
        if is_learned and fixed.design.shape[1] > _MOST_TESTED * len(plots):
            return []
        try:
            stretch = progress.between(0, 0.9)
            fitting = ModelFitter(fixed, settings, stretch, families, fit.given_mean)
        except KrigingError:
            if is_learned:
                return []
            raise
        fit = fitting.run(textbook=True)
    wald = _KenwardRoger(fit)
    return [wald.test(term.name, columns) for term, columns in fit.plots.drift.spans]


class _KenwardRoger:
    """After Kenward and Roger (1997), with V taken as linear in its parameters.

    Φ = (XᵀV⁻¹X)⁻¹,  Pᵢ = XᵀV⁻¹VᵢV⁻¹X,  Qᵢⱼ = XᵀV⁻¹VᵢV⁻¹VⱼV⁻¹X,  W = the parameters' covariance.
    """

    def __init__(self, fit: Fit) -> None:
        plots, covariance = fit.plots, fit.model.covariance
        places = fit.model.places(plots.sites)
        self._beta, self._phi = fit.drift_estimate
        self._adjusted = self._phi
        self._residual_dof = len(plots) - len(self._beta) if fit.free else np.inf
        self._p: Floats | None = None
        if not fit.free or fit.solver != "exact" or fit.model.uncertainty is None:
            return
        parameters = fit.model.uncertainty.parameters
        information = ExactLikelihood.of(plots, places)(covariance).information(parameters)
        self._w = scaled_inverse(information)
        pairs, scale = Pairs(places), covariance.scale(places.relative_mean)
        cholesky = Cholesky(covariance.unscaled(pairs, plots.noise))
        solved = cholesky.solve(plots.design / scale[:, None])
        moved = [covariance.derivative(parameter, pairs) @ solved for parameter in parameters]
        self._p = np.array([solved.T @ columns for columns in moved])
        whitened = np.array([cholesky.whiten(columns) for columns in moved])
        mixed_p, mixed = np.tensordot(self._w, self._p, 1), np.tensordot(self._w, whitened, 1)
        terms = whitened.transpose(0, 2, 1) @ mixed - self._p @ self._phi @ mixed_p
        inflation = terms.sum(axis=0)
        self._adjusted = self._phi + 2 * self._phi @ inflation @ self._phi

    def test(self, term: str, columns: Ints) -> DriftTest:
        """The test that the coefficients of these columns of X are all 0."""
        block, beta = np.ix_(columns, columns), self._beta[columns]
        scaling, dof = self._match_moments(columns)
        # Where the plots say nothing of a term, rounding can take this below 0.
        wald = max(float(beta @ np.linalg.solve(self._adjusted[block], beta)), 0.0)
        f_value = scaling * wald / len(beta)
        if np.isfinite(dof):
            p_value = special.fdtrc(len(beta), dof, f_value)
        else:
            p_value = special.chdtrc(len(beta), f_value * len(beta))
        return DriftTest(term, f_value, len(beta), float(dof), float(p_value))

    def _match_moments(self, columns: Ints) -> tuple[float, float]:
        """The factor for F, and the denominator's degrees of freedom."""
        if self._p is None:
            return 1.0, self._residual_dof
        rank, phi = len(columns), self._phi[columns]
        changes = np.linalg.inv(phi[:, columns]) @ phi @ self._p @ phi.T
        traces = np.trace(changes, axis1=1, axis2=2)
        a1 = traces @ self._w @ traces
        a2 = np.einsum("ij,iab,jba->", self._w, changes, changes)
        if a2 <= 1e-12:
            return 1.0, np.inf
        b = (a1 + 6 * a2) / (2 * rank)
        g = ((rank + 1) * a1 - (rank + 4) * a2) / ((rank + 2) * a2)
        c1, c2, c3 = np.array([g, rank - g, rank + 2 - g]) / (3 * rank + 2 * (1 - g))
        shrink = 1 - a2 / rank
        with np.errstate(divide="ignore", invalid="ignore"):
            rho = (1 + c1 * b) * (shrink / (1 - c2 * b)) ** 2 / (rank * (1 - c3 * b))
            dof = 4 + (rank + 2) / (rank * rho - 1)
            scaling = dof * shrink / (dof - 2)
        if dof > 0 and 0 < scaling < np.inf:
            return float(scaling), float(dof)
        # The moments cannot be matched with very few plots; Satterthwaite's value remains.
        return 1.0, float(2 * rank / a2)
