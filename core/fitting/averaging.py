"""The automatic model: the covariance averaged over the restricted likelihood.

A few hundred plots hardly tell nugget, short range and stand effect apart, and the best fit
often sets one of them to 0, which makes errors collapse. So nothing is selected. With

    V = σ²·D·[ h·f·ρ(d/a) + h·(1−f)·ZZᵀ + (1−h)·I ]·D

every node of a grid in the family, a, f and h is weighted by its likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..arrays import Floats
from ..model.covariance import Covariance, Structure
from ..model.model import Uncertainty
from ..model.parameters import POWER, SILL, STAND_VARIANCE
from ..model.places import Pairs, Places
from ..plots import Plots
from ..progress import Progress
from .problem import AUTOMATIC_FAMILIES

# The grid's nodes in a, f, h and the power.
_RANGES = 8
_SPATIAL_SHARES = np.linspace(0, 1, 9)
_SIGNAL_SHARES = np.append(np.linspace(0, 0.96, 25), [0.98, 0.99, 0.997, 0.999])
_POWERS = np.linspace(0, 1.5, 13)
# The prior weight that is set aside for a pure nugget; without it, estimates follow noise where
# there is no structure.
_NO_SIGNAL = 0.1
# Short ranges, which the plots see least of and small blocks feel most, get more prior weight.
_RANGE_WEIGHTS = np.exp(-np.linspace(0, 1, _RANGES))
# A node whose neighbours are all this far below the best log-likelihood is not computed.
_NEGLIGIBLE = 9.0


@dataclass(frozen=True, eq=False)
class AveragedCovariance:
    """The mean and the uncertainty of the covariance over the grid.

    `profile` has rows of (effective range, highest log-likelihood there).
    """

    covariance: Covariance
    uncertainty: Uncertainty
    profile: Floats


def average(
    plots: Plots, places: Places, *, stand_effect: bool, power: float | None, progress: Progress
) -> AveragedCovariance:
    """The covariance, averaged over the grid. A `power` of None is averaged too."""
    structures = [
        Structure(family, 1.0, reach / family.reach)
        for family in AUTOMATIC_FAMILIES
        for reach in _effective_ranges(plots)
    ]
    grid = _NodeGrid(plots, places, structures, _SPATIAL_SHARES if stand_effect else np.ones(1))
    power_variance = 0.0
    if power is None:
        power, power_variance = grid.power_moments(progress.part(0, 0.2))
    log_likelihood, variance = grid.evaluate(power, progress.part(0.2, 1))
    weights = np.exp(log_likelihood - log_likelihood.max()) * grid.prior
    mean, spread = grid.moments(weights / weights.sum(), variance)
    template = Covariance(tuple(structures), power=power)
    covariance = template.updated(dict(zip(template.variances, mean)))
    spread = np.pad(spread, (0, 1))
    spread[-1, -1] = power_variance
    kept = spread.diagonal() > 0
    uncertain = tuple(p for p, keep in zip([*template.variances, POWER], kept) if keep)
    best = log_likelihood.reshape(len(AUTOMATIC_FAMILIES), _RANGES, -1).max(axis=(0, 2))
    profile = np.column_stack([_effective_ranges(plots), best])
    return AveragedCovariance(
        covariance, Uncertainty(uncertain, spread[np.ix_(kept, kept)]), profile
    )


def _effective_ranges(plots: Plots) -> Floats:
    """From about the plot spacing to about the area's diagonal, by equal ratios."""
    longest = plots.diameter
    shortest = min(plots.typical_spacing, longest / 16)
    return np.geomspace(max(shortest, longest / 256), longest, _RANGES)


class _NodeGrid:
    """The grid of models. Arrays over its nodes have the shape (structures, f, h)."""

    def __init__(
        self, plots: Plots, places: Places, structures: Sequence[Structure], shares: Floats
    ) -> None:
        self._pairs = Pairs(places)
        self._data = np.column_stack([plots.design, plots.response])
        self._dof = len(plots) - plots.design.shape[1]
        self._structures = structures
        self._shares = shares
        self._signal_prior = (1 - _NO_SIGNAL) * _flat(_SIGNAL_SHARES)
        self._signal_prior[0] += _NO_SIGNAL
        # What is smooth does not jump at stand borders, so the smooth family has only f = 1.
        self._share_priors = np.array([_flat(shares), shares == 1])
        ranges = _flat(np.arange(_RANGES)) * _RANGE_WEIGHTS
        prior = np.einsum("fs,r,h->frsh", self._share_priors, ranges, self._signal_prior)
        self.prior = prior.reshape(len(structures), len(shares), -1)

    def power_moments(self, progress: Progress) -> tuple[float, float]:
        """The power's mean and variance. It hardly depends on the rest, so a few nodes do."""
        shares = self._shares[2::4] if len(self._shares) > 1 else self._shares
        nodes = [(s, f) for s in self._structures[1:_RANGES:3] for f in shares]
        values = np.array([self._node(*node, _POWERS)[0] for node in progress.each(nodes)])
        weights = np.exp(values - values.max()).sum(axis=0) @ self._signal_prior
        weights *= _flat(_POWERS)
        mean = float(np.average(_POWERS, weights=weights))
        return mean, float(np.average((_POWERS - mean) ** 2, weights=weights))

    def evaluate(self, power: float, progress: Progress) -> tuple[Floats, Floats]:
        """Log-likelihoods and σ̂². It spreads out from a few nodes for as long as they matter."""
        shape = len(AUTOMATIC_FAMILIES), _RANGES, len(self._shares)
        values = np.full((*shape, len(_SIGNAL_SHARES)), -np.inf)
        variances = np.zeros(values.shape)
        done, wanted = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        wanted[:, 1::3, ::-4] = True
        while (wanted := wanted & (self._share_priors[:, None] > 0)).any():
            stretch = progress.part(done.mean(), (done | wanted).mean())
            for family, reach, share in stretch.each(list(np.argwhere(wanted))):
                structure = self._structures[family * _RANGES + reach]
                value, variance = self._node(structure, self._shares[share], np.array([power]))
                values[family, reach, share] = value[0]
                variances[family, reach, share] = variance[0]
            done |= wanted
            matters = np.pad(values.max(axis=-1) > values.max() - _NEGLIGIBLE, 1)[1:-1]
            beside = matters[:, :-2, 1:-1] | matters[:, 2:, 1:-1]
            wanted = (beside | matters[:, 1:-1, :-2] | matters[:, 1:-1, 2:]) & ~done
        return values.reshape(self.prior.shape), variances.reshape(self.prior.shape)

    def moments(self, weights: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the nugget, the stand variance and the sills."""
        count, dof = len(self._structures), self._dof
        h, f = _SIGNAL_SHARES, self._shares[:, None]
        parts = np.zeros((*weights.shape, 2 + count))
        parts[..., 0], parts[..., 1] = 1 - h, h * (1 - f)
        parts[np.arange(count), :, :, 2 + np.arange(count)] = h * f
        parts = (parts * variance[..., None]).reshape(-1, 2 + count)
        mean = weights.ravel() @ parts * dof / (dof - 2)
        square = parts.T * weights.ravel() @ parts * dof**2 / ((dof - 2) * (dof - 4))
        return mean, square - np.outer(mean, mean)

    def _node(self, structure: Structure, share: float, powers: Floats) -> tuple[Floats, Floats]:
        """Shapes (powers, h). One reduction to a tridiagonal matrix serves them all."""
        signal = Covariance((structure,)).updated({SILL.of(0): share, STAND_VARIANCE: 1 - share})
        log_mean = np.log(self._pairs.places.relative_mean)
        data = self._data[:, None, :] * np.exp(-np.outer(log_mean, powers))[:, :, None]
        count, columns = len(data), data.shape[2]
        main, off, rotated = _tridiagonalise(signal.unscaled(self._pairs), data.reshape(count, -1))
        h = _SIGNAL_SHARES[:, None]
        # All h at once, as the blocks of one long matrix.
        pivots, lower, _ = lapack.dpttrf((h * main + 1 - h).ravel(), (h * off).ravel()[:-1])
        stacked = np.tile(rotated.T, len(h)).T
        solved = lapack.dpttrs(pivots, lower, stacked, overwrite_b=1)[0]
        solved = solved.T.reshape(len(powers), columns, len(h), count).transpose(0, 2, 1, 3)
        products = solved @ rotated.reshape(count, len(powers), 1, columns).transpose(1, 2, 0, 3)
        log_roots = np.log(np.einsum("...ii->...i", np.linalg.cholesky(products)))
        variance = np.exp(2 * log_roots[..., -1]) / self._dof
        log_determinants = (
            np.log(pivots).reshape(len(h), count).sum(axis=1)
            + 2 * powers[:, None] * log_mean.sum()
            + 2 * log_roots[..., :-1].sum(axis=-1)
        )
        return -(self._dof * (np.log(2 * np.pi * variance) + 1) + log_determinants) / 2, variance


def _tridiagonalise(matrix: Floats, columns: Floats) -> tuple[Floats, Floats, Floats]:
    """For matrix = Q·T·Qᵀ: T's diagonal, its off-diagonal with a closing 0, and Qᵀ·columns.

    scipy holds the interpreter's lock here, so only BLAS's own threads can help.
    """
    work = 32 * len(matrix)
    reflectors, main, off, tau, _ = lapack.dsytrd(matrix.T, lower=1, lwork=work, overwrite_a=1)
    rest = lapack.dormqr("L", "T", reflectors[1:, :-1], tau, columns[1:], columns.shape[1])[0]
    return main, np.append(off, 0.0), np.vstack([columns[:1], rest])


def _flat(nodes: Floats) -> Floats:
    """The trapezoid rule's weights, with the sum 1."""
    if len(nodes) == 1:
        return np.ones(1)
    widths = np.diff(np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]]))
    return widths / widths.sum()
