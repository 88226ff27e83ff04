"""The kriging errors of blocks and of possible plots, and how one more plot changes them.

Fixed coefficients of the drift that no plot informs yet get a variance so large that the first
plot to inform them does nothing else. Shrunken ones have their prior.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..arrays import Bools, Floats, Ints, chunks
from ..blas import matmul
from ..errors import KrigingError
from ..likelihood.solver import SINGULAR
from ..linalg import Cholesky, column_dots
from ..model.places import Places
from ..progress import SILENT, Progress
from ..targets.base import nugget_variance
from ..targets.block_supports import BlockSupports
from .errorcovariance import ErrorCovariance, KrigedBlocks, PossiblePlots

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
    exist; the others are `options`. `balance` is the engine's, at all of them."""

    def __init__(
        self,
        blocks: BlockSupports,
        sample: DataConfiguration,
        count: int,
        prior: CoefficientPrior,
        balance: Floats | None,
        progress: Progress = SILENT,
    ) -> None:
        covariance = blocks.integrands.covariances[0]
        plots, self.options = sample[:count], sample[count:]
        to_plots, k0 = _moments(blocks, sample.places, progress.between(0, 0.8))
        self._nugget_shares = _NuggetShares(blocks, sample.places, count)
        try:
            cholesky = Cholesky(covariance.among(plots.places, plots.noise))
        except np.linalg.LinAlgError:
            raise KrigingError(SINGULAR) from None
        whitened, places = cholesky.whiten(to_plots[:, :count].T), self.options.places
        progress.update(0.85)
        own = self.options.noise + covariance.variances_at(places)
        to_options = cholesky.whiten(covariance.between(places, plots.places).T)
        options = PossiblePlots(covariance, places, own, to_options)
        progress.update(0.95)
        drift = cholesky.whiten(plots.rows)
        self._fixed_rows = self.options.rows[:, prior.precisions == 0]
        self.unknown = _null_space(plots.rows[:, prior.precisions == 0])
        root = _coefficient_root(drift, prior.precisions, self.unknown, _VAGUE * own.mean())
        unseen = np.flatnonzero((prior.unseen != 0) & ~plots.rows.any(axis=0))
        self._unseen = blocks.rows[:, unseen] ** 2 * prior.unseen[unseen]
        self._sees = self.options.rows[:, unseen] != 0
        u = np.zeros(len(sample)) if balance is None else balance
        known = cholesky.whiten(u[:count, None])[:, 0]

        def errors(root: Floats) -> ErrorCovariance:
            of_blocks = root @ (blocks.rows.T - drift.T @ whitened)
            of_options = root @ (self.options.rows.T - drift.T @ to_options)
            fitted = root @ (drift.T @ known)
            variances = k0 - self._nugget_shares.of_all - column_dots(whitened, whitened)
            kriged = KrigedBlocks(
                variances + column_dots(of_blocks, of_blocks),
                known @ whitened + fitted @ of_blocks,
                float(known @ known - fitted @ fitted),
            )
            cross = to_plots[:, count:] - matmul(whitened.T, to_options)
            cross += matmul(of_blocks.T, of_options)
            residuals = u[count:] - known @ to_options - fitted @ of_options
            return ErrorCovariance(options, of_options, cross, kriged, residuals)

        # The balance needs simple kriging too, in which the coefficients have no error.
        self._errors = [errors(root)] if balance is None else [errors(root), errors(root[:0])]

    @property
    def variances(self) -> Floats:
        """The kriging variances with the plots taken so far, shape (blocks,)."""
        variances = _balanced(*(errors.kriged for errors in self._errors))
        return np.maximum(variances + self._unseen.sum(axis=1) + self._nugget_shares.variances(), 0)

    def gains(self, weights: Floats) -> Floats:
        """By how much each option would lower the weighted sum of the blocks' variances."""
        errors = self._errors[0]
        sums = np.einsum("b,bc,bc->c", weights, errors.cross, errors.cross)
        return sums / errors.option_variances + self._sees @ (weights @ self._unseen)

    def informs_drift(self) -> Bools:
        """Which options tell of coefficients that are still unknown."""
        return np.linalg.norm(self._fixed_rows @ self.unknown, axis=1) > 1e-3

    def take(self, option: int) -> None:
        """Add the plot with this index among the options."""
        for errors in self._errors:
            errors.take(option)
        self._nugget_shares.add(option)
        self.unknown = self.unknown @ _null_space(self._fixed_rows[option, None] @ self.unknown)
        self._unseen[:, self._sees[option]] = 0

    def variances_with(self, options: Ints) -> Floats:
        """The blocks' variances if all these were taken; NaN if the drift stayed partly unknown."""
        if _null_space(self._fixed_rows[options] @ self.unknown).shape[1]:
            return np.full(len(self._unseen), np.nan)
        variances = _balanced(*(errors.kriged_with(options) for errors in self._errors))
        variances = variances + self._unseen @ ~self._sees[options].any(axis=0)
        return np.maximum(variances + self._nugget_shares.variances(options), 0)


def _balanced(universal: KrigedBlocks, simple: KrigedBlocks | None = None) -> Floats:
    """The variances with what `linalg.balanced` adds. Its dᵀΦa and aᵀΦa are the differences
    between the universal and the `simple` kriging of the balance."""
    if simple is None or not simple.square > universal.square:
        return universal.variances
    step = (universal.estimates - simple.estimates) / (simple.square - universal.square)
    return universal.variances + max(universal.square, 0) * step**2


class _NuggetShares:
    """The blocks' own shares of the nugget, which rise once plots more than fill a block."""

    def __init__(self, blocks: BlockSupports, places: Places, count: int) -> None:
        self._frame, self._areas = blocks.integrands, blocks.area
        self._covariance = covariance = blocks.integrands.covariances[0]
        self._mean_squares = blocks.mean_squares(covariance.power)
        scale, slices = covariance.scale(places.relative_mean), chunks(len(blocks), _BLOCKS_AT_ONCE)
        shares = (scale * blocks[chunk].plot_shares(places) for chunk in slices)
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
        """The variance that the nugget adds to each block's mean."""
        shares = nugget_variance(self._frame, self._mean_squares, self._areas, sums)
        return self._covariance.nugget * shares


def _moments(blocks: BlockSupports, places: Places, progress: Progress) -> tuple[Floats, Floats]:
    """The blocks' covariances to the places and their own variances, computed in chunks."""
    to_places, k0 = np.empty((len(blocks), len(places))), np.empty(len(blocks))
    for chunk in chunks(len(blocks), _BLOCKS_AT_ONCE):
        stretch = progress.between(chunk.start / len(blocks), chunk.stop / len(blocks))
        moments = blocks[chunk].moments(places, stretch)
        to_places[chunk], k0[chunk] = moments.to_plots[0], moments.variance[0]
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
