"""The choice between exact algebra and the approximation for many plots."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from scipy import sparse

from ..arrays import Floats
from ..errors import KrigingError
from ..linalg import Cholesky
from ..memory import physical_memory
from ..model.covariance import Covariance
from ..model.places import Places
from ..model.settings import SOLVERS, require_choice
from ..plots import Plots
from ..progress import SILENT, Progress
from .exact import ExactLikelihood
from .vecchia import VecchiaLikelihood

# Up to here the exact solver takes seconds.
EXACT_PLOTS = 4000
# The n × n matrices that a fit holds at once, and the bytes to expect where the system is silent.
_MATRICES_HELD = 7
_ASSUMED_MEMORY = 16e9
SINGULAR = (
    "The plots' covariance matrix is singular under this variogram. Plots lie too close for a "
    "model this smooth, or its variances are all 0. Let the nugget be fitted, or raise it."
)


def choose_solver(count: int, solver: str) -> str:
    """The solver, exact or approximate, for `count` plots. Refuses what the memory cannot hold."""
    require_choice("solver", solver, SOLVERS)
    if solver == "automatic":
        return "exact" if count <= EXACT_PLOTS else "approximate"
    needed, memory = _MATRICES_HELD * 8.0 * count**2, physical_memory()
    if solver == "exact" and needed > (memory or _ASSUMED_MEMORY):
        limit = f"there are {memory / 1e9:,.0f} GB" if memory else "few computers have that"
        raise KrigingError(
            f"The exact solver needs about {needed / 1e9:,.0f} GB of memory for {count:,} plots, "
            f"and {limit}. Choose the automatic solver."
        )
    return solver


def likelihood_of(
    plots: Plots, places: Places, solver: str, method: str = "reml", progress: Progress = SILENT
) -> ExactLikelihood | VecchiaLikelihood:
    """The solver's likelihood of the plots; the restricted one unless `method` is "ml"."""
    if solver == "exact":
        return ExactLikelihood.of(plots, places, restricted=method != "ml")
    return VecchiaLikelihood(plots, places, restricted=method != "ml", progress=progress)


class Whitener(Protocol):
    """A matrix W with V⁻¹ = WᵀW."""

    def whiten(self, columns: Floats) -> Floats:
        """W·columns."""

    def solve_transposed(self, columns: Floats) -> Floats:
        """Wᵀ·columns."""


class _SparseWhitener(NamedTuple):
    root: Any

    def whiten(self, columns: Floats) -> Floats:
        return self.root @ columns

    def solve_transposed(self, columns: Floats) -> Floats:
        return self.root.T @ columns


def whitener_of(plots: Plots, places: Places, covariance: Covariance, solver: str) -> Whitener:
    """The solver's W for the plots."""
    if not (covariance.structures or covariance.stand_variance):
        variances = covariance.nugget * covariance.scale(places.relative_mean) ** 2 + plots.noise
        return _SparseWhitener(sparse.diags(variances**-0.5))
    if solver == "exact":
        return Cholesky(covariance.among(places, plots.noise))
    return _SparseWhitener(VecchiaLikelihood(plots, places).root(covariance))
