"""What the optimiser maximises, and the algebra that all likelihoods share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..linalg import Gls, Penalty, scaled_inverse
from ..model.covariance import Covariance
from ..model.parameters import Parameter
from ..plots import Plots


class Evaluation(Protocol):
    """An objective at one covariance, whose overall variance may have been profiled out."""

    covariance: Covariance
    value: float

    def slopes(self, parameters: Sequence[Parameter]) -> tuple[Floats, Floats]:
        """The gradient, (parameters,), and a positive approximation to minus the Hessian."""

    def parameter_covariance(self, parameters: Sequence[Parameter]) -> Floats:
        """The covariance of the estimates, if this is the optimum."""


class Objective(Protocol):
    """A criterion to maximise over the covariance, such as a likelihood."""

    def __call__(self, covariance: Covariance, *, rescale: bool = False) -> Evaluation:
        """Evaluate the objective at a covariance.

        With `rescale`, all variances are multiplied by the best common factor.

        Raises `LinAlgError` where the plots' covariance matrix is singular.
        """


class Regression:
    """Generalised least squares and the log-likelihood, from the products [X z]ᵀV⁻¹[X z].

    The restricted likelihood (Lark, Cullis and Welham 2006) is ℓ = −½·[ ν·ln 2π + ln|V| +
    ln|XᵀV⁻¹X| + zᵀPz ], with ν = n − q and P = V⁻¹ − V⁻¹X(XᵀV⁻¹X)⁻¹XᵀV⁻¹. Plain maximum likelihood
    has ν = n, and lacks the third term. A `penalty` adds Λ to XᵀV⁻¹X and ½·ln|Λ| to ℓ, and q then
    counts only the fixed columns.
    """

    def __init__(
        self,
        products: Floats,
        log_determinant: float,
        count: int,
        penalty: Penalty | None = None,
        *,
        restricted: bool = True,
    ) -> None:
        gls = Gls(products, len(products) - 1, penalty)
        self.normal, self.coefficients = gls.normal, gls.coefficients[:, 0]
        self.quadratic = float(products[-1, -1] - products[-1, :-1] @ self.coefficients)
        precisions = gls.penalty.precisions[gls.penalty.precisions > 0]
        self.dof = count - (len(self.coefficients) - len(precisions)) * restricted
        of_drift = self.normal.log_determinant - float(np.log(precisions).sum())
        self._log_determinants = log_determinant + of_drift * restricted

    @property
    def best_factor(self) -> float:
        """The multiple of V that has the highest likelihood."""
        if self.quadratic <= 0:
            raise np.linalg.LinAlgError("The residuals were lost to rounding.")
        return self.quadratic / self.dof

    def log_likelihood(self, factor: float = 1.0) -> float:
        """ℓ for the covariance `factor`·V, with every τ² multiplied too."""
        constant = self.dof * np.log(2 * np.pi * factor)
        return -0.5 * float(constant + self._log_determinants + self.quadratic / factor)


class LikelihoodEvaluation:
    """What the exact and the approximate likelihood do alike, once they have their regression."""

    def __init__(self, regression: Regression, covariance: Covariance, rescale: bool) -> None:
        self.regression = regression
        self._given = covariance
        self._factor = regression.best_factor if rescale else 1.0
        self.covariance = covariance.scaled(self._factor)
        self.value = regression.log_likelihood(self._factor)
        self.chi_square = regression.quadratic / self._factor

    @property
    def drift_estimate(self) -> tuple[Floats, Floats]:
        """The drift's coefficients, (q,), and their covariance, (q, q)."""
        return self.regression.coefficients, self._factor * self.regression.normal.inverse()

    def information(self, parameters: Sequence[Parameter]) -> Floats:
        """The Fisher information ½·tr(P·Vᵢ·P·Vⱼ), (parameters, parameters), with Vᵢ = ∂V/∂θᵢ."""
        raise NotImplementedError

    def parameter_covariance(self, parameters: Sequence[Parameter]) -> Floats:
        """The inverse of the information."""
        return scaled_inverse(self.information(parameters))


def unit_correction(plots: Plots) -> float:
    """What the restricted log-likelihood gains when the drift is in the user's units."""
    if plots.known_mean is not None:
        return 0.0
    return -float(sum(np.log(x.scale) for x in plots.drift.columns[: plots.fixed_count]))


def rescaling(parameters: Sequence[Parameter], factor: float) -> Floats:
    """How each derivative of V/factor differs from that of V, once V has grown by `factor`."""
    return np.array([1 / factor if parameter.is_variance else 1.0 for parameter in parameters])
