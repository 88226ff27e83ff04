"""The kriging errors of blocks and of possible plots, and how one more plot changes them.

With Σ the covariance of the errors, measuring plot c lowers Σ(a, b) by Σ(a, c)·Σ(c, b)/Σ(c, c).
Fixed coefficients of the drift that no plot informs yet get a variance so large that the first
plot to inform them does nothing else. Shrunken ones have their prior.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, block_diag

from ..arrays import Bools, Floats, Ints, chunks
from ..errors import KrigingError
from ..likelihood.solver import SINGULAR
from ..linalg import Cholesky, column_dots
from ..model.places import Places, diagonal
from ..progress import SILENT, Progress
from ..targets.base import nugget_variance
from ..targets.block_supports import BlockSupports

# An unknown coefficient's variance, in variances of a plot.
_VAGUE = 1e7
_BLOCKS_AT_ONCE = 256  # Bounds the memory of their lattices.


@dataclass(frozen=True, eq=False)
class DataConfiguration:
    """All that kriging variances need of plots: places, drift rows (n, q), error variances (n,)."""

    places: Places
    rows: Floats
    noise: Floats

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Ints | slice) -> DataConfiguration:
        return DataConfiguration(self.places[index], self.rows[index], self.noise[index])


class CoefficientPrior(NamedTuple):
    """Λ's diagonal, (q,), with 0 for the fixed columns, which come first.

    A coefficient's variance is larger by its entry in `unseen` until a plot informs it.
    """

    precisions: Floats
    unseen: Floats


class KrigingUpdate:
    """The blocks' kriging variances, updated plot by plot. The first `count` plots of `sample`
    exist; the others are `options`. `cross`, (blocks, options), is Σ between the two."""

    def __init__(
        self,
        blocks: BlockSupports,
        sample: DataConfiguration,
        count: int,
        prior: CoefficientPrior,
        progress: Progress = SILENT,
    ) -> None:
        self._covariance = covariance = blocks.integrands.covariances[0]
        plots, self.options = sample[:count], sample[count:]
        to_plots, k0 = _moments(blocks, sample.places, progress.part(0, 0.8))
        self._nugget_shares = _NuggetShares(blocks, sample.places, count)
        matrix = covariance.among(plots.places, plots.noise)
        try:
            cholesky = Cholesky(matrix)
        except np.linalg.LinAlgError:
            raise KrigingError(SINGULAR) from None
        self._prior = self.options.noise + covariance.variances_at(self.options.places)
        drift = cholesky.whiten(plots.rows)
        self._fixed_rows = self.options.rows[:, prior.precisions == 0]
        self.unknown = _null_space(plots.rows[:, prior.precisions == 0])
        vague = _VAGUE * float(self._prior.mean())
        root = _coefficient_root(drift, prior.precisions, self.unknown, vague)
        unseen = np.flatnonzero((prior.unseen != 0) & ~plots.rows.any(axis=0))
        self._unseen = blocks.rows[:, unseen] ** 2 * prior.unseen[unseen]
        self._sees = self.options.rows[:, unseen] != 0
        whitened = cholesky.whiten(to_plots[:, :count].T)
        progress.update(0.85)
        self._whitened = cholesky.whiten(covariance.between(self.options.places, plots.places).T)
        progress.update(0.95)
        drift_errors = root @ (blocks.rows.T - drift.T @ whitened)
        self._drift_errors = root @ (self.options.rows.T - drift.T @ self._whitened)
        self._variances = k0 - self._nugget_shares.of_all
        self._variances += column_dots(drift_errors, drift_errors) - column_dots(whitened, whitened)
        self.cross = (
            to_plots[:, count:] - whitened.T @ self._whitened + drift_errors.T @ self._drift_errors
        )
        self._option_variances = self._prior - column_dots(self._whitened, self._whitened)
        self._option_variances += column_dots(self._drift_errors, self._drift_errors)
        self._updates: Floats = np.zeros((64, len(self.options)))
        self._taken = 0

    @property
    def variances(self) -> Floats:
        """The kriging variances with the plots taken so far, shape (blocks,)."""
        unseen = self._unseen.sum(axis=1)
        return np.maximum(self._variances + unseen + self._nugget_shares.variances(), 0)

    def gains(self, weights: Floats) -> Floats:
        """By how much each option would lower the weighted sum of the blocks' variances."""
        sums = np.einsum("b,bc,bc->c", weights, self.cross, self.cross)
        sums /= np.maximum(self._option_variances, 1e-10 * self._prior)
        return sums + self._sees @ (weights @ self._unseen)

    def informs_drift(self) -> Bools:
        """Which options tell of coefficients that are still unknown."""
        return np.linalg.norm(self._fixed_rows @ self.unknown, axis=1) > 1e-3

    def take(self, option: int) -> None:
        """Add the plot with this index among the options: a rank-one update of Σ."""
        spread = np.sqrt(max(self._option_variances[option], 1e-10 * self._prior[option]))
        update = self._among(np.array([option]), slice(None))[0] / spread
        effect = self.cross[:, option] / spread
        self._variances -= effect**2
        self._option_variances -= update**2
        self.cross = blas.dger(-1.0, update, effect, a=self.cross.T, overwrite_a=1).T
        self._nugget_shares.add(option)
        if self._taken == len(self._updates):
            self._updates = np.vstack([self._updates, np.zeros_like(self._updates)])
        self._updates[self._taken] = update
        self._taken += 1
        self.unknown = self.unknown @ _null_space(self._fixed_rows[option, None] @ self.unknown)
        self._unseen[:, self._sees[option]] = 0

    def variances_with(self, options: Ints) -> Floats:
        """The blocks' variances if all these were taken; NaN if the drift stayed partly unknown."""
        if _null_space(self._fixed_rows[options] @ self.unknown).shape[1]:
            return np.full(len(self._variances), np.nan)
        matrix = self._among(options, options)
        diagonal(matrix)[:] = (
            np.maximum(self._option_variances[options], 0) + 1e-8 * self._prior[options]
        )
        effects = Cholesky(matrix).whiten(self.cross[:, options].T)
        lowered = self._variances - column_dots(effects, effects)
        lowered += self._unseen @ ~self._sees[options].any(axis=0)
        return np.maximum(lowered + self._nugget_shares.variances(options), 0)

    def _among(self, first: Ints, second: Ints | slice) -> Floats:
        """Σ between options, less the nugget and error that an option shares with itself."""
        places, updates = self.options.places, self._updates[: self._taken]
        matrix = self._covariance.between(places[first], places[second])
        matrix -= self._whitened[:, first].T @ self._whitened[:, second]
        matrix += self._drift_errors[:, first].T @ self._drift_errors[:, second]
        matrix -= updates[:, first].T @ updates[:, second]
        return matrix


class _NuggetShares:
    """The blocks' own shares of the nugget, which rise once plots more than fill a block."""

    def __init__(self, blocks: BlockSupports, places: Places, count: int) -> None:
        self._frame, self._areas = blocks.integrands, blocks.area
        self._covariance = covariance = blocks.integrands.covariances[0]
        self._mean_squares = blocks.mean_squares(covariance.power)
        scale, parts = covariance.scale(places.relative_mean), chunks(len(blocks), _BLOCKS_AT_ONCE)
        shares = (scale * blocks[part].plot_shares(places) for part in parts)
        squares = sparse.vstack([sparse.csr_matrix(rows**2) for rows in shares], format="csc")
        self._of_options = squares[:, count:]
        self._sums = squares[:, :count] @ np.ones(count)
        self.of_all = self._variances(squares @ np.ones(len(places)))

    def add(self, option: int) -> None:
        """Count this option among the plots."""
        self._sums += self._of_options[:, option].toarray()[:, 0]

    def variances(self, options: Ints | None = None) -> Floats:
        """The nugget's part of each block's variance, with the plots so far and these options."""
        more = 0 if options is None else self._of_options[:, options] @ np.ones(len(options))
        return self._variances(self._sums + more)

    def _variances(self, sums: Floats) -> Floats:
        shares = nugget_variance(self._frame, self._mean_squares, self._areas, sums)
        return self._covariance.nugget * shares


def _moments(blocks: BlockSupports, places: Places, progress: Progress) -> tuple[Floats, Floats]:
    to_places, k0 = np.empty((len(blocks), len(places))), np.empty(len(blocks))
    for part in chunks(len(blocks), _BLOCKS_AT_ONCE):
        stretch = progress.part(part.start / len(blocks), part.stop / len(blocks))
        moments = blocks[part].moments(places, stretch)
        to_places[part], k0[part] = moments.to_plots[0], moments.variance[0]
    return to_places, k0


def _null_space(rows: Floats) -> Floats:
    """Orthonormal columns for the directions that the rows, of the order of 1, say nothing of."""
    if not rows.size:
        return np.eye(rows.shape[1])
    values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
    return vectors[:, values < 1e-12]


def _coefficient_root(drift: Floats, precisions: Floats, unknown: Floats, vague: float) -> Floats:
    """R, where RᵀR is the covariance of the coefficients. `drift` is the whitened X."""
    shrunken = len(precisions) - len(unknown)
    known = block_diag(_null_space(unknown.T), np.eye(shrunken))
    informed = drift @ known
    normal = Cholesky(informed.T @ informed + np.diag(precisions @ known**2))
    vague_root = np.pad(np.sqrt(vague) * unknown.T, ((0, 0), (0, shrunken)))
    return np.vstack([normal.whiten(known.T), vague_root])
