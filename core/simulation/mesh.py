"""The regular nodes on which a field is drawn: a raster's cells, and a margin around them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..data.grid import Grid
from ..model.covariance import Covariance

MARGIN = 4  # Nodes beyond the raster, so that cells and plots at its edge have neighbours.
# Points along a cell as wide as the covariance's scale, and limits for accuracy and for time.
_SAMPLES_AT_SCALE = 9
_FEWEST_SAMPLES, _MOST_SAMPLES = 2, 16


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes (i, j) at `origin + steps·(i, j)`, each the mean of `samples`² points in its cell."""

    origin: Floats
    steps: Floats
    shape: Ints
    samples: int = 1

    @classmethod
    def around(cls, grid: Grid, samples: int = 1) -> Mesh:
        """A node for each of the grid's cells, and a margin."""
        steps = np.array([grid.cell_width, -grid.cell_height])
        origin = np.array([grid.left, grid.top]) + (0.5 - MARGIN) * steps
        return cls(origin, steps, np.array([grid.columns, grid.rows]) + 2 * MARGIN, samples)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.shape[0]) * int(self.shape[1])

    @property
    def sides(self) -> Floats:
        """The width and height in metres, shape (2,)."""
        return self.shape * np.abs(self.steps)

    @property
    def sample_offsets(self) -> Floats:
        """A node's points along one axis, in steps from its centre."""
        return (np.arange(self.samples) + 0.5) / self.samples - 0.5

    @property
    def pair_lags(self) -> tuple[Ints, Floats]:
        """Lags between the points of two nodes along one axis, in samples, and their shares."""
        lags = np.arange(1 - self.samples, self.samples)
        return lags, (self.samples - np.abs(lags)) / self.samples**2

    def flat(self, nodes: Ints) -> Ints:
        """The flat indices j·shape[0] + i of nodes (…, 2)."""
        return nodes[..., 1] * self.shape[0] + nodes[..., 0]

    def nodes_at(self, shares: Floats) -> Ints:
        """The nodes nearest to these shares of both sides, each once: shape (nodes, 2)."""
        lines = [np.unique(np.round(shares * (count - 1))).astype(np.intp) for count in self.shape]
        return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)

    def among(self, covariance: Covariance, nodes: Ints) -> Floats:
        """The structures' covariances within sets of nodes, (…, n, 2): shape (…, n, n)."""
        offsets = nodes[..., :, None, :] - nodes[..., None, :, :]
        width = 2 * self.shape[0]
        codes = offsets[..., 1] * width + offsets[..., 0] + self.shape[0]
        distinct, inverse = np.unique(codes.ravel(), return_inverse=True)
        j, i = np.divmod(distinct, width)
        lags, shares = self.pair_lags
        values = self._mean(covariance, i - self.shape[0], j, lags / self.samples, shares)
        return values[inverse].reshape(offsets.shape[:-1])

    def between(self, covariance: Covariance, xy: Floats, nodes: Ints) -> Floats:
        """The structures' covariances from points (…, m, 2) to nodes (…, n, 2): (…, m, n)."""
        position = (xy - self.origin) / self.steps
        i, j = (position[..., :, None, axis] - nodes[..., None, :, axis] for axis in (0, 1))
        shares = np.full(self.samples, 1 / self.samples)
        return self._mean(covariance, i, j, self.sample_offsets, shares)

    def _mean(
        self, covariance: Covariance, i: Floats, j: Floats, shifts: Floats, shares: Floats
    ) -> Floats:
        """The covariance at the lags (i, j), averaged over shifts within a cell."""
        total = np.zeros(i.shape)
        dy = np.add.outer(shifts, j) * self.steps[1]
        for shift, share in zip(shifts, shares):
            values = covariance.kernel((i + shift) * self.steps[0], dy)
            total += share * np.tensordot(shares, values, 1)
        return total


def samples_for_means(grid: Grid, scale: float) -> int:
    """Enough points along a cell for a covariance that changes over `scale`.

    The mean of m × m points has an excess variance in proportion to the cell's side over m³.
    """
    wanted = np.ceil(_SAMPLES_AT_SCALE * np.cbrt(max(grid.cell_width, grid.cell_height) / scale))
    return int(np.clip(wanted, _FEWEST_SAMPLES, _MOST_SAMPLES))
