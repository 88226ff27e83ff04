"""The covariances of cell means."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..arrays import Floats, Ints
from ..data.region import Region
from ..data.shares import StandShares
from ..linalg import row_dots
from ..model.covariance import Covariance
from ..model.places import Places
from .base import nugget_variance
from .patches import Patches
from .points import PointSupports
from .quadrature import integrate

# Three Gauss nodes along each side integrate a smooth covariance up to degree five.
NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_UNIFORM = np.outer(_WEIGHTS, _WEIGHTS).ravel() / 4
_LAGRANGE = np.linalg.inv(np.vander(NODES, increasing=True))
CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


@dataclass(frozen=True, eq=False)
class CellDetail:
    """A cell cut into finer patches. A patch's region is the index of its piece of the cell.

    `relative_means` and any `factors`, (patches,), shape the weights within each piece.
    """

    patches: Patches
    relative_means: Floats
    factors: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class CellSupports(PointSupports):
    """Cell means, by 3 × 3 Gauss nodes, corrected where the covariance's peak is near.

    A piece is the area of a cell in one stand. `weights` is (cells, pieces, nodes), `piece_rows` is
    (cells, pieces, q), and `share` is how much of each cell the pieces fill. `deviations` are the
    standard deviations of m/m̄ within the pieces. A large cell whose s jumps at a border has finer
    `details`, and is summed as a block is.
    """

    weights: Floats
    piece_rows: Floats
    deviations: Floats
    share: Floats
    details: np.ndarray
    size: Floats

    @property
    def _columns(self) -> tuple[str, ...]:
        return *super()._columns, "weights", "piece_rows", "deviations", "share", "details"

    @property
    def area(self) -> Floats:
        """The area of each cell that has an estimate."""
        return self.share * self.size.prod()

    @property
    def offsets(self) -> Floats:
        """The positions of the nine nodes, relative to the cell's centre."""
        return np.column_stack([np.repeat(NODES, 3), np.tile(NODES, 3)]) * self.size / 2

    @property
    def reach(self) -> float:
        """The distance from a cell's centre within which a plot needs an exact integral."""
        return float(self.size.max() / 2 + max(self.size.max(), self.integrands.plot_radius))

    def node_weights(self, covariance: Covariance) -> Floats:
        """Each node's share times s, (cells, 9)."""
        return np.einsum("mp,mpg->mg", self._mean_scale(covariance.power), self.weights)

    def stand_weights(self, covariance: Covariance) -> Floats:
        """Each piece's share of its cell times s, (cells, pieces)."""
        return self._mean_scale(covariance.power) * self.weights.sum(axis=2)

    def weighted_by(
        self, points: PointSupports, cell: Ints, piece: Ints, shares: Floats, factors: Floats
    ) -> CellSupports:
        """Supports for weighted sums over the cells, which share no nugget with the plots.

        The `points` fill the cells. Each lies in a `piece` of a `cell`, and is weighted by its
        share of the cell times its factor.
        """
        shape, slot = self.stands.shape, cell * self.stands.shape[1] + piece
        summing = sparse.csr_matrix(
            (shares, (slot, np.arange(len(slot)))), (self.stands.size, len(slot))
        )

        def mean(values: Floats) -> Floats:
            """Over each part, by area."""
            return summing @ values / np.maximum(summing @ np.ones(len(slot)), 1e-300)

        factor, relative_mean = mean(factors), points.relative_means[:, 0]
        # The factors' variation within a piece is interpolated to the Gauss nodes.
        u, v = ((points.xy - self.xy[cell]) / (self.size / 2)).T
        across, up = (np.vander(x, 3, increasing=True) @ _LAGRANGE for x in (u, v))
        at_nodes = (across[:, :, None] * up[:, None]).reshape(-1, 9)
        weights = self.weights.reshape(-1, 9) * factor[:, None]
        weights += summing @ (at_nodes * (factors - factor[slot])[:, None])
        relative_means = np.divide(
            mean(factors * relative_mean), factor, np.ones(len(factor)), where=factor > 0
        )
        rows = (summing @ (factors[:, None] * points.rows)).reshape(*shape, -1).sum(axis=1)
        details = self.details.copy()
        for i in np.flatnonzero(details):
            own, patches = slice(*np.searchsorted(cell, [i, i + 1])), details[i].patches
            distance = cdist(patches.centroids, points.xy[own])
            distance[patches.region[:, None] != piece[own]] = np.inf
            details[i] = replace(details[i], factors=factors[own][distance.argmin(axis=1)])
        return replace(
            self,
            details=details,
            integrands=replace(self.integrands, plot_area=0.0),
            weights=weights.reshape(self.weights.shape),
            relative_means=relative_means.reshape(shape),
            rows=rows,
        )

    def _mean_scale(self, power: float) -> Floats:
        """The mean of (m/m̄) ** power over each piece, to second order in its deviation."""
        deviations = np.minimum(self.deviations, self.relative_means)
        return (
            (self.relative_means - deviations) ** power
            + (self.relative_means + deviations) ** power
        ) / 2

    def _moments(self, covariance: Covariance, plots: Places) -> tuple[Floats, Floats]:
        """The cells' covariances k to the plots and their variances k₀, for one covariance."""
        nodes, stands = self.node_weights(covariance), self.stand_weights(covariance)
        mean_square = row_dots(self.weights.sum(axis=2), self._mean_scale(2 * covariance.power))
        k = np.zeros((len(self), len(plots)))
        for offset, weight in zip(self.offsets, nodes.T):
            k += weight[:, None] * covariance.spatial(self.xy + offset, plots.xy)
        among = covariance.spatial(self.offsets, self.offsets)
        peak = self._own_mean(covariance) - _UNIFORM @ among @ _UNIFORM
        k0 = row_dots(nodes @ among, nodes) + peak * mean_square / np.maximum(self.share, 0.25)
        cell, plot = self._close_pairs(plots)
        offsets = plots.xy[plot] - self.xy[cell]
        rough = covariance.spatial(offsets, self.offsets) @ _UNIFORM
        k[cell, plot] += stands.sum(axis=1)[cell] * (self._mean_from(covariance, offsets) - rough)
        for i in np.flatnonzero(self.details):
            k[i], k0[i] = self._in_detail(covariance, self.details[i], stands[i], plots)
        if covariance.stand_variance:
            StandShares(self.stands, stands).add_shared(k, plots.stands, covariance.stand_variance)
            k0 += covariance.stand_variance * row_dots(stands, stands)
        scale = covariance.scale(plots.relative_mean)
        square = Region.from_polygons([[CORNERS * self.size]])
        overlaps = square.disc_overlaps(offsets, self.integrands.plot_radius)
        seen = scale[plot] * overlaps / square.area
        k[cell, plot] += covariance.nugget * seen
        from_plots = np.bincount(cell, seen**2, len(self))
        of_nugget = nugget_variance(self.integrands, mean_square, self.area, from_plots)
        k0 += covariance.nugget * of_nugget
        return k * scale, k0

    def _in_detail(
        self, covariance: Covariance, detail: CellDetail, weights: Floats, plots: Places
    ) -> tuple[Floats, float]:
        """The structures' k and k₀ for one finely cut cell, whose pieces have these weights."""
        patches, scale = detail.patches, covariance.scale(detail.relative_means) * detail.factors
        piece = patches.region
        density = scale * weights[piece] / np.bincount(piece, scale * patches.area)[piece]
        squared = np.array([density**2 @ patches.area])
        k, k0 = integrate([covariance], [patches.lattice(density)], plots.xy, squared)
        return k[0, 0], k0[0, 0]

    def _close_pairs(self, plots: Places) -> tuple[Ints, ...]:
        """The indices of the cells and plots that are within `reach` of each other."""
        close = np.abs(self.xy[:, :1] - plots.xy[:, 0]) < self.reach
        return np.nonzero(close & (np.abs(self.xy[:, 1:] - plots.xy[:, 1]) < self.reach))

    def _graded_rule(self) -> tuple[Floats, Floats]:
        """Gauss nodes and weights on [0, 1], in panels that halve towards the peak at 0."""
        scale = min(self.integrands.shortest_scale, self.size.max())
        halvings = int(np.clip(np.log2(self.size.max() / scale), 0, 20)) + 3
        ends = np.append(0, 0.5 ** np.arange(halvings, -1, -1))
        half = np.diff(ends)[:, None] / 2
        return (ends[:-1, None] + half * (1 + NODES)).ravel(), (half * _WEIGHTS).ravel()

    def _own_mean(self, covariance: Covariance) -> float:
        """The structures' mean covariance between two points of a whole cell."""
        t, weights = self._graded_rule()
        lags, tent = np.append(-t, t), np.tile(weights * (1 - t), 2)
        values = covariance.kernel(lags[:, None] * self.size[0], lags * self.size[1])
        return float(tent @ values @ tent)

    def _mean_from(self, covariance: Covariance, offsets: Floats) -> Floats:
        """The mean covariance of a whole cell to points at these `offsets` from its centre."""
        t, weights = self._graded_rule()
        total = np.zeros(len(offsets))
        for corner in CORNERS:
            x, y = (corner * self.size - offsets).T
            values = covariance.kernel(x[:, None, None] * t[:, None], y[:, None, None] * t)
            total += np.sign(corner.prod()) * x * y * (values @ weights @ weights)
        return total / self.size.prod()
