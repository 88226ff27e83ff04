"""Kriging a block that holds too many plots to factorise, by conjugate gradients."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import Floats
from ..model.covariance import Covariance
from ..model.places import Places
from ..progress import Progress
from ..targets.block_supports import BlockSupports
from ..targets.lattice import TAPER_END, Convolver, Lattice, split_kernels, stencils
from .system import KrigingProducts

# The close pairs cost about as much as the convolution, whose lattice resolves the taper.
_PAIRS_PER_PLOT = 120
_TAPER_STEPS = 3.0
# The rounds end at the most, or when a few in a row each lower the variance by under this share.
_MOST_ROUNDS = 200
_SETTLED = 1e-5


class IterativeSystem:
    """The equations of very many plots: V is a sum over close pairs plus a convolution.

    `root`, with V⁻¹ ≈ rootᵀ·root, is the preconditioner. Stopping early can only overstate the
    error.
    """

    def __init__(
        self, covariance: Covariance, places: Places, noise: Floats, data: Floats, root: Any
    ) -> None:
        self._covariance = covariance
        self._places = places
        self._data = data
        self._root = root
        self._scale = covariance.scale(places.relative_mean)
        self._diagonal = covariance.nugget * self._scale**2 + noise
        self._stands = places.stands.matrix
        self._xy = covariance.isotropic(places.xy)
        tree = cKDTree(self._xy)
        sample = self._xy[:: 1 + len(places) // 2000]
        reach = float(np.median(tree.query(sample, k=[min(_PAIRS_PER_PLOT, len(places))])[0]))
        while tree.count_neighbors(cKDTree(sample), reach) > 2 * _PAIRS_PER_PLOT * len(sample):
            reach *= 0.8
        self._prepare(covariance, tree, reach)

    def _prepare(self, covariance: Covariance, tree: Any, reach: float) -> None:
        """Split the covariance into a sparse matrix of near pairs and a smooth remainder."""

        def kernels(dx: Floats, dy: Floats) -> Floats:
            return covariance.radial(np.sqrt(dx * dx + dy * dy))[None]

        peak, smooth = split_kernels(kernels, reach / TAPER_END)
        first, second = tree.query_pairs(reach, output_type="ndarray").T
        values = peak(*(self._xy[first] - self._xy[second]).T)[0]
        self._pairs = sparse.csr_matrix((values, (first, second)), (len(self._xy),) * 2)
        self._peak_at_0 = float(peak(np.zeros(1), np.zeros(1))[0, 0])
        self._convolver = Convolver(smooth, np.zeros(1), np.eye(2))
        self._step = reach / TAPER_END / _TAPER_STEPS
        self._origin = self._xy.min(axis=0) - 3 * self._step
        self._nodes, weights = stencils((self._xy - self._origin) / self._step)
        self._stencils = weights[:, 0, :, None] * weights[:, 1, None, :]

    def products(self, supports: BlockSupports, progress: Progress) -> KrigingProducts:
        """The products for one block. With this many plots the covariance counts as known."""
        products = KrigingProducts.zeros(supports, self._data.shape[1])
        integrands = replace(supports.integrands, covariances=[self._covariance])
        to_plots, k0 = supports.under(integrands).moments(self._places)
        residual, variance = to_plots[0, 0].copy(), float(k0[0, 0])
        weights, direction = np.zeros(len(residual)), np.zeros(len(residual))
        previous, quiet = 1.0, 0
        for done in range(_MOST_ROUNDS):
            progress.update(done / (done + 10))
            guided = self._root.T @ (self._root @ residual)
            size = float(residual @ guided)
            direction = guided + size / previous * direction
            applied = self._apply(direction)
            curvature = float(direction @ applied)
            if curvature <= 0:
                break
            weights += size / curvature * direction
            residual -= size / curvature * applied
            gain, previous = size**2 / curvature, size
            variance -= gain
            quiet = quiet + 1 if gain < _SETTLED * abs(variance) else 0
            if quiet == 3:
                break
        products.linear[0], products.variance[0] = weights @ self._data, variance
        return products

    def _apply(self, vector: Floats) -> Floats:
        """Multiply a vector by the plots' covariance matrix, without forming that matrix."""
        scaled = self._scale * vector
        i, j = self._nodes[:, 0, :, None], self._nodes[:, 1, None, :]
        weights = self._stencils * scaled[:, None, None]
        lattice = Lattice.gather(i, j, weights, self._origin, self._step)
        total = self._convolver.sums([lattice], self._xy)[0][0, 0]
        total += self._pairs @ scaled + self._pairs.T @ scaled + self._peak_at_0 * scaled
        total += self._covariance.stand_variance * (self._stands @ (self._stands.T @ scaled))
        return self._scale * total + self._diagonal * vector
