"""The covariance Σ of kriging's errors at blocks and at possible plots, as plots are added.

Measuring plot c lowers Σ(a, b) by Σ(a, c)·Σ(c, b)/Σ(c, c).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..arrays import Floats, Ints
from ..linalg import Cholesky, column_dots
from ..model.covariance import Covariance
from ..model.places import Places, diagonal


class KrigedBlocks(NamedTuple):
    """The blocks' kriging `variances`; and of a variable u that is known everywhere, their
    `estimates` and the `square` uᵀPu."""

    variances: Floats
    estimates: Floats
    square: float


class PossiblePlots(NamedTuple):
    """Possible plots, with their own `variances` under the `covariance`.

    `whitened`, (plots, options), are their whitened covariances to the plots that exist.
    """

    covariance: Covariance
    places: Places
    variances: Floats
    whitened: Floats


class ErrorCovariance:
    """`cross`, (blocks, options), is Σ between the two, and `kriged` is the blocks' state.

    `drift_errors`, (q, options), is the root of the drift's part of Σ. `residuals` are what
    kriging leaves of u at the options.
    """

    def __init__(
        self,
        options: PossiblePlots,
        drift_errors: Floats,
        cross: Floats,
        kriged: KrigedBlocks,
        residuals: Floats,
    ) -> None:
        self.cross, self.kriged, self._options = cross, kriged, options
        self._drift_errors, self._residuals = drift_errors, residuals
        self._variances = options.variances - column_dots(options.whitened, options.whitened)
        self._variances += column_dots(drift_errors, drift_errors)
        self._updates: Floats = np.zeros((64, len(residuals)))
        self._taken = 0

    @property
    def option_variances(self) -> Floats:
        """Σ's diagonal at the options, held above 0."""
        return np.maximum(self._variances, 1e-10 * self._options.variances)

    def take(self, option: int) -> None:
        """Add the plot with this index among the options: a rank-one update."""
        deviation = np.sqrt(self.option_variances[option])
        update = self._among(np.array([option]), slice(None))[0] / deviation
        effect, news = self.cross[:, option] / deviation, self._residuals[option] / deviation
        self.kriged = self._informed(effect[None], np.array([news]))
        self._variances -= update**2
        self._residuals = self._residuals - news * update
        self.cross = blas.dger(-1.0, update, effect, a=self.cross.T, overwrite_a=1).T
        if self._taken == len(self._updates):
            self._updates = np.vstack([self._updates, np.zeros_like(self._updates)])
        self._updates[self._taken] = update
        self._taken += 1

    def kriged_with(self, options: Ints) -> KrigedBlocks:
        """The blocks' state if all these were taken."""
        matrix, own = self._among(options, options), self._options.variances[options]
        diagonal(matrix)[:] = np.maximum(self._variances[options], 0) + 1e-8 * own
        data = np.column_stack([self.cross[:, options].T, self._residuals[options]])
        whitened = Cholesky(matrix).whiten(data)
        return self._informed(whitened[:, :-1], whitened[:, -1])

    def _informed(self, effects: Floats, news: Floats) -> KrigedBlocks:
        """The blocks' variances and estimates after measuring plots that have these effects."""
        variances, estimates, square = self.kriged
        lowered = variances - column_dots(effects, effects)
        return KrigedBlocks(lowered, estimates + news @ effects, square + float(news @ news))

    def _among(self, first: Ints, second: Ints | slice) -> Floats:
        """Σ between options, less the nugget and error that an option shares with itself."""
        covariance, places, _, whitened = self._options
        updates = self._updates[: self._taken]
        matrix = covariance.between(places[first], places[second])
        matrix -= whitened[:, first].T @ whitened[:, second]
        matrix += self._drift_errors[:, first].T @ self._drift_errors[:, second]
        matrix -= updates[:, first].T @ updates[:, second]
        return matrix
