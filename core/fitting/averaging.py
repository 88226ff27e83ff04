"""The automatic model: the covariance averaged over the restricted likelihood.

A few hundred plots hardly tell nugget, short range and stand effect apart, and the best fit
often sets one of them to 0, which makes errors collapse. So nothing is selected. With

    V = σ²·D·[ h·f·ρ(d/a) + h·(1−f)·ZZᵀ + (1−h)·I ]·D

every node of a grid in the family, a, f and h is weighted by its likelihood. Shrunken columns and
known errors add a matrix σ²·D·G·D, in which G is held at what an earlier estimate of σ² gives.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..arrays import Floats, Ints
from ..linalg import Cholesky
from ..model.covariance import Covariance, Structure
from ..model.model import Uncertainty
from ..model.places import Pairs, Places, diagonal
from ..parallel import run_all
from ..plots import Plots
from ..progress import Progress
from ..reductions import tridiagonalise, whiten_symmetric
from .problem import AUTOMATIC_FAMILIES
from .tails import overstatement

# The grid's nodes in a, f and h.
_RANGES = 8
_SPATIAL_SHARES = np.linspace(0, 1, 9)
_SIGNAL_SHARES = np.append(np.linspace(0, 0.96, 25), [0.98, 0.99, 0.997, 0.999])
# The prior weight that is set aside for a pure nugget; without it, estimates follow noise where
# there is no structure.
_NO_SIGNAL = 0.1
# With a stand map, this is the prior weight of the smooth family, which has no stand effect.
_SMOOTH_IN_STANDS = 0.25
# Short ranges, which the plots see least of and small blocks feel most, get more prior weight.
_RANGE_WEIGHTS = np.exp(-np.linspace(0, 1, _RANGES))
# A node whose neighbours are all this far below the best log-likelihood is not computed.
_NEGLIGIBLE = 7.0
# Where known errors explain all, σ² falls to no less than this share of its earlier estimate.
_STEEPEST_FALL = 0.3
# With fewer plots, starting a thread takes longer than computing a node.
_WORTH_THREADS = 200


@dataclass(frozen=True, eq=False)
class AveragedCovariance:
    """The mean and the uncertainty of the covariance over the grid.

    `profile` has rows of (effective range, highest log-likelihood there).
    """

    covariance: Covariance
    uncertainty: Uncertainty
    profile: Floats


def average(
    plots: Plots,
    earlier: Covariance,
    *,
    stand_effect: bool,
    progress: Progress,
    rough: Ints | None = None,
) -> AveragedCovariance:
    """Average the covariance over the grid of models, each weighted by its likelihood.

    The power and the anisotropy are kept from the `earlier` covariance. `rough` gives a quick
    result, from only the plots with these indices and a few of the nodes.
    """
    reaches = _effective_ranges(plots) / np.sqrt(earlier.axis_ratio)
    structures = tuple(
        Structure(family, 1.0, reach / family.reach)
        for family in AUTOMATIC_FAMILIES
        for reach in reaches
    )
    template = replace(earlier, structures=structures)
    shares = _SPATIAL_SHARES if stand_effect else np.ones(1)
    size = earlier.signal_variance + earlier.nugget
    grid = _NodeGrid(plots, template, shares, size, slice(None) if rough is None else rough)
    # Heavy tails inflate single squares by the whole factor, and products of pairs not at all.
    tempering = np.sqrt(overstatement(plots, earlier))
    log_likelihood, variance = grid.evaluate(progress, tempering, rough=rough is not None)
    weights = np.exp((log_likelihood - log_likelihood.max()) / tempering) * grid.prior
    mean, matrix = grid.moments(weights / weights.sum(), variance)
    covariance = template.updated(dict(zip(template.variances, mean)))
    kept = matrix.diagonal() > 0
    uncertain = tuple(p for p, keep in zip(template.variances, kept) if keep)
    best = log_likelihood.reshape(len(AUTOMATIC_FAMILIES), _RANGES, -1).max(axis=(0, 2))
    uncertainty = Uncertainty(uncertain, matrix[np.ix_(kept, kept)])
    return AveragedCovariance(covariance, uncertainty, np.column_stack([reaches, best]))


def _effective_ranges(plots: Plots) -> Floats:
    """The grid's ranges, in equal ratios from about the plot spacing to the area's diagonal."""
    longest = plots.diameter
    shortest = min(plots.typical_spacing, longest / 16)
    return np.geomspace(max(shortest, longest / 256), longest, _RANGES)


class _NodeGrid:
    """The grid of models. Arrays over its nodes have the shape (structures, f, h)."""

    def __init__(
        self, plots: Plots, template: Covariance, shares: Floats, size: float, rows: Ints | slice
    ) -> None:
        places = Places.of(plots.sites, plots.relative_mean)[rows]
        scale, fixed = template.scale(places.relative_mean), plots.fixed_count
        design, noise = plots.design[rows] / scale[:, None], plots.noise[rows] / scale**2 / size
        self._pairs = Pairs(replace(places, xy=template.isotropic(places.xy)))
        self._data = np.column_stack([design[:, :fixed], plots.response[rows] / scale])
        self._dof, self._size = len(scale) - fixed, size
        self._log_determinant = 2 * np.log(scale).sum()
        # The share of each plot's variance that is not a known error.
        self._unknown = 1 / (1 + noise)
        self._held: tuple[Floats, Cholesky] | None = None
        if plots.learned or noise.any():
            shrunken = design[:, fixed:] / np.sqrt(size * plots.penalty.precisions[fixed:])
            held = shrunken @ shrunken.T + np.diag(noise)
            self._held = held, Cholesky(held + np.eye(len(held)))
            self._data = self._held[1].whiten(self._data)
            self._log_determinant += self._held[1].log_determinant
        self._structures = structures = template.structures
        self._shares = shares
        self._signal_prior = (1 - _NO_SIGNAL) * _flat(_SIGNAL_SHARES)
        self._signal_prior[0] += _NO_SIGNAL
        # What is smooth does not jump at stand borders, so the smooth family has only f = 1.
        self._share_priors = np.array([_flat(shares), shares == 1]) * 1.0
        if len(shares) > 1:
            self._share_priors[1] *= _SMOOTH_IN_STANDS
        ranges = _flat(np.arange(_RANGES)) * _RANGE_WEIGHTS
        prior = np.einsum("fs,r,h->frsh", self._share_priors, ranges, self._signal_prior)
        self.prior = prior.reshape(len(structures), len(shares), -1)

    def evaluate(
        self, progress: Progress, tempering: float, *, rough: bool
    ) -> tuple[Floats, Floats]:
        """The log-likelihood and σ̂² at the nodes.

        It starts from a few nodes, and adds the neighbours of any whose likelihood is not
        negligible.
        """
        shape = len(AUTOMATIC_FAMILIES), _RANGES, len(self._shares)
        values = np.full((*shape, len(_SIGNAL_SHARES)), -np.inf)
        variances = np.zeros(values.shape)
        done, wanted = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        if rough:
            wanted[0, 1::3, slice(2, None, 4) if shape[2] > 1 else 0] = True
        else:
            wanted[:, 1::3, ::-4] = True
        stands = self._whitened(self._pairs.stand_overlap * 1.0) if shape[2] > 1 else 0.0
        # With f = 0 the range means nothing, so one node serves all.
        without_structure = (
            self._node(np.array(stands)) if shape[2] > 1 and not rough else (0.0, 0.0)
        )

        def fill(index: Ints) -> None:
            family, reach = index
            structure = self._structures[family * _RANGES + reach]
            spatial = self._whitened(Covariance((structure,)).radial(self._pairs.distance))
            for share in np.flatnonzero(wanted[family, reach]):
                node, f = (family, reach, share), self._shares[share]
                signal = f * spatial + (1 - f) * stands
                values[node], variances[node] = self._node(signal) if f else without_structure

        while (wanted := wanted & (self._share_priors[:, None] > 0)).any():
            stretch = progress.between(done.mean(), (done | wanted).mean())
            structures = list(np.argwhere(wanted.any(axis=2)))
            run_all(fill, structures, stretch, threads=len(self._data) >= _WORTH_THREADS)
            done |= wanted
            if rough:
                break
            matters = np.pad(values.max(axis=-1) > values.max() - tempering * _NEGLIGIBLE, 1)[1:-1]
            beside = matters[:, :-2, 1:-1] | matters[:, 2:, 1:-1]
            wanted = (beside | matters[:, 1:-1, :-2] | matters[:, 1:-1, 2:]) & ~done
        return values.reshape(self.prior.shape), variances.reshape(self.prior.shape)

    def moments(self, weights: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the nugget, the stand variance and the sills."""
        count, dof = len(self._structures), self._dof
        h, f = _SIGNAL_SHARES, self._shares[:, None]
        components = np.zeros((*weights.shape, 2 + count))
        components[..., 0], components[..., 1] = 1 - h, h * (1 - f)
        components[np.arange(count), :, :, 2 + np.arange(count)] = h * f
        components = (components * variance[..., None]).reshape(-1, 2 + count)
        mean = weights.ravel() @ components * dof / (dof - 2)
        square = components.T * weights.ravel() @ components * dof**2 / ((dof - 2) * (dof - 4))
        # σ̂² also scaled the known errors, which are in fact fixed. So the other variances must
        # change by more, and they have fewer degrees of freedom.
        growth = mean.sum() / self._size
        least = _STEEPEST_FALL * min(growth, 1)
        factor = max(1 + (growth - 1) / self._unknown.mean(), least) / growth
        excess = min(2 / dof * (1 / np.mean(self._unknown**2) - 1), 2.0)
        return factor * mean, factor**2 * ((1 + excess) * square - np.outer(mean, mean))

    def _whitened(self, signal: Floats) -> Floats:
        """L⁻¹·(signal + G)·L⁻ᵀ for L·Lᵀ = I + G, in its upper triangle.

        As h·K + (1−h)·I + G = h·(K + G) + (1−h)·(I + G), that leaves h·(this) + (1−h)·I.
        """
        if self._held is None:
            return signal
        held, cholesky = self._held
        return whiten_symmetric(signal + held, cholesky.lower)

    def _node(self, signal: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood and σ̂² at each h. One tridiagonal matrix serves them all."""
        main, off, rotated = tridiagonalise(signal, self._data)
        h, (count, columns) = _SIGNAL_SHARES[:, None], rotated.shape
        # All h at once, as the blocks of one long matrix.
        pivots, lower, _ = lapack.dpttrf((h * main + 1 - h).ravel(), (h * off).ravel()[:-1])
        solved = lapack.dpttrs(pivots, lower, np.tile(rotated.T, len(h)).T, overwrite_b=1)[0]
        products = solved.T.reshape(columns, len(h), count).transpose(1, 0, 2) @ rotated
        log_roots = np.log(diagonal(np.linalg.cholesky(products)))
        variance = np.exp(2 * log_roots[:, -1]) / self._dof
        log_determinants = np.log(pivots).reshape(len(h), count).sum(axis=1)
        log_determinants += self._log_determinant + 2 * log_roots[:, :-1].sum(axis=1)
        return -(self._dof * (np.log(2 * np.pi * variance) + 1) + log_determinants) / 2, variance


def _flat(nodes: Floats) -> Floats:
    """The weights of a flat prior on the nodes, by the trapezoid rule. They sum to 1."""
    if len(nodes) == 1:
        return np.ones(1)
    widths = np.diff(np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]]))
    return widths / widths.sum()
