"""The means over raster cells as targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, Ints, ramps
from ..data.grid import Grid
from ..data.ground import Ground
from ..data.region import Region
from ..linalg import row_dots
from ..model.covariance import Covariance
from ..model.places import Places
from ..progress import Progress
from .base import Frame, nugget_variance
from .patches import Patches, cut, survey
from .quadrature import Quadrature
from .spots import Spots

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_UNIFORM = np.outer(_WEIGHTS, _WEIGHTS).ravel() / 4
_DETAIL = 16
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


class Cells:
    """The cells of `grid` with these flat indices. `regions` are the stands, if there are any.

    A cell's mean is taken over the part of it that has an estimate.
    """

    batch_size = 2**16

    def __init__(
        self, grid: Grid, index: Ints, ground: Ground, regions: Sequence[Region] | None = None
    ) -> None:
        self._size = np.array([grid.cell_width, grid.cell_height])
        self._xy = grid.centres()[index]
        xs = grid.left + grid.cell_width * np.arange(grid.columns + 1)
        ys = grid.bottom + grid.cell_height * np.arange(grid.rows + 1)
        whole = [[[xs[0], ys[0]], [xs[-1], ys[0]], [xs[-1], ys[-1]], [xs[0], ys[-1]]]]
        outline = Region.from_polygons([whole])
        # The tile less the stands is a region too: reversed edges take away.
        holes = [region.edges[:, [2, 3, 0, 1]] for region in regions or ()]
        rest = Region(np.concatenate([outline.edges, *holes]))
        patches, sites = survey([*(regions or ()), rest], xs, ys, ground)
        position = np.full(grid.size, -1)
        position[index] = np.arange(len(self._xy))
        cell = position[(grid.rows - 1 - patches.row) * grid.columns + patches.column]
        self._regions = {region.stand: region for region in [*(regions or ()), rest]}
        wanted = np.flatnonzero((cell >= 0) & (patches.moments[:, 0, 0] > 1e-7))
        wanted = wanted[np.argsort(cell[wanted], kind="stable")]
        self._cell, self._sites = cell[wanted], sites[wanted]
        self._weights = patches[wanted].node_weights(tuple(_NODES)).reshape(-1, 9)

    def __len__(self) -> int:
        return len(self._xy)

    def resolve(self, part: slice, frame: Frame, progress: Progress) -> tuple[Ints, CellSpots]:
        own = slice(*np.searchsorted(self._cell, [part.start, part.stop]))
        sites, cell, weights = self._sites[own], self._cell[own] - part.start, self._weights[own]
        rows, shares = frame.rows(sites), weights.sum(axis=1)
        stand = np.full(len(sites), -1) if sites.stand is None else sites.stand
        unknown = np.isnan(rows.sum(axis=1))
        # A cell that lies mostly in stands with no estimate gets none from its corner.
        balance = np.bincount(cell, np.where(unknown, -1.0 * (stand >= 0), 1.0) * shares)
        used = np.flatnonzero(~unknown & (balance[cell] > 0))
        known, spot, counts = np.unique(cell[used], return_inverse=True, return_counts=True)

        def by_part(values: Floats, fill: float) -> Floats:
            table = np.full(
                (len(known), counts.max(initial=1), *values.shape[1:]), fill, values.dtype
            )
            table[spot, ramps(counts)] = values[used]
            return table

        share = np.bincount(spot, shares[used], len(known))
        part_weights = by_part(weights, 0) / share[:, None, None]
        part_rows = by_part(rows, 0)
        mean_rows = np.einsum("mp,mpq->mq", part_weights.sum(axis=2), part_rows)
        stands, levels = by_part(stand, -1), by_part(frame.level(sites), 1)
        xy = self._xy[part][known]
        details = np.full(len(known), None)
        if self._size.max() > min(frame.shortest_scale, frame.spacing / 2):
            uneven = (counts > 1) * bool(frame.covariances[0].power) | (share < 0.999)
            for i in np.flatnonzero(uneven):
                progress.update(i / len(known))
                details[i] = self._detail(xy[i], stands[i, : counts[i]])
        parts = part_weights, part_rows, share, details, self._size
        return known, CellSpots(frame, xy, mean_rows, stands, levels, True, *parts)

    def _detail(self, centre: Floats, stands: Ints) -> Patches:
        step = _detail_step(self._size)
        counts = np.round(self._size / step)
        xs, ys = (middle + step * (np.arange(n + 1) - n / 2) for middle, n in zip(centre, counts))
        return cut([self._regions[stand] for stand in stands], xs, ys)


def _detail_step(size: Floats) -> float:
    """The side of the squares that tile a cell best."""
    steps = size.max() / np.arange(_DETAIL, 2 * _DETAIL)
    across = size.min() / steps
    return float(steps[np.abs(across - np.round(across)).round(6).argmin()])


@dataclass(frozen=True, eq=False)
class CellSpots(Spots):
    """Three by three Gauss nodes, corrected where the covariance's peak falls in or near a cell.

    `weights` is (cells, parts, nodes), and `share` is how much of each cell the parts fill.
    A large cell whose density jumps at a border has finer `details`, and is summed as a block is.
    """

    weights: Floats
    part_rows: Floats
    share: Floats
    details: np.ndarray
    size: Floats
    _quadratures: dict[Covariance, Quadrature] = field(default_factory=dict)

    @property
    def _per_spot(self) -> tuple[str, ...]:
        return *super()._per_spot, "weights", "part_rows", "share", "details"

    @property
    def area(self) -> Floats:
        return self.share * self.size.prod()

    @property
    def offsets(self) -> Floats:
        return np.column_stack([np.repeat(_NODES, 3), np.tile(_NODES, 3)]) * self.size / 2

    @property
    def reach(self) -> float:
        return float(self.size.max() / 2 + max(self.size.max(), self.frame.plot_radius))

    def node_weights(self, covariance: Covariance) -> Floats:
        return np.einsum("mp,mpg->mg", covariance.scale(self.levels), self.weights)

    def stand_weights(self, covariance: Covariance) -> Floats:
        return covariance.scale(self.levels) * self.weights.sum(axis=2)

    def _moments(self, covariance: Covariance, plots: Places) -> tuple[Floats, Floats]:
        nodes, stands = self.node_weights(covariance), self.stand_weights(covariance)
        mean_square = row_dots(stands, covariance.scale(self.levels))
        k = np.zeros((len(self), len(plots)))
        for offset, weight in zip(self.offsets, nodes.T):
            k += weight[:, None] * covariance.spatial(self.xy + offset, plots.xy)
        among = covariance.spatial(self.offsets, self.offsets)
        peak = self._own_mean(covariance) - _UNIFORM @ among @ _UNIFORM
        own = row_dots(nodes @ among, nodes) + peak * mean_square / np.maximum(self.share, 0.25)
        cell, plot = self._close_pairs(plots)
        offsets = plots.xy[plot] - self.xy[cell]
        rough = covariance.spatial(offsets, self.offsets) @ _UNIFORM
        k[cell, plot] += stands.sum(axis=1)[cell] * (self._mean_from(covariance, offsets) - rough)
        for i in np.flatnonzero(self.details):
            k[i], own[i] = self._in_detail(covariance, self.details[i], stands[i], plots)
        for stand, weight in zip(self.stands.T, stands.T) if covariance.stand_variance else ():
            shared = (stand[:, None] == plots.stand) & (plots.stand >= 0)
            k += shared * (covariance.stand_variance * weight[:, None])
            own += covariance.stand_variance * weight**2
        scale = covariance.scale(plots.level)
        square = Region.from_polygons([[_CORNERS * self.size]])
        seen = scale[plot] * square.disc_overlaps(offsets, self.frame.plot_radius) / square.area
        k[cell, plot] += covariance.nugget * seen
        plots_part = np.bincount(cell, seen**2, len(self))
        own += covariance.nugget * nugget_variance(self.frame, mean_square, self.area, plots_part)
        return k * scale, own

    def _in_detail(
        self, covariance: Covariance, patches: Patches, weights: Floats, plots: Places
    ) -> tuple[Floats, float]:
        """The structures' k and k₀ for a cell whose parts have these weights."""
        density = (
            weights[patches.region] / np.bincount(patches.region, patches.area)[patches.region]
        )
        if covariance not in self._quadratures:
            step = _detail_step(self.size)
            self._quadratures[covariance] = Quadrature.of([covariance], step, rough=False)
        integrals = self._quadratures[covariance].integrals
        k, own = integrals(patches.lattice(density), plots.xy, density**2 @ patches.area)
        return k[0], own[0]

    def _close_pairs(self, plots: Places) -> tuple[Ints, ...]:
        close = np.abs(self.xy[:, :1] - plots.xy[:, 0]) < self.reach
        return np.nonzero(close & (np.abs(self.xy[:, 1:] - plots.xy[:, 1]) < self.reach))

    def _graded_rule(self) -> tuple[Floats, Floats]:
        """Gauss nodes and weights on [0, 1], in panels that halve towards the peak at 0."""
        scale = min(self.frame.shortest_scale, self.size.max())
        halvings = int(np.clip(np.log2(self.size.max() / scale), 0, 20)) + 3
        ends = np.append(0, 0.5 ** np.arange(halvings, -1, -1))
        half = np.diff(ends)[:, None] / 2
        return (ends[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()

    def _own_mean(self, covariance: Covariance) -> float:
        """The structures' mean covariance between two points of a whole cell."""
        t, weights = self._graded_rule()
        lags, tent = np.append(-t, t), np.tile(weights * (1 - t), 2)
        return float(
            tent @ covariance.kernel(lags[:, None] * self.size[0], lags * self.size[1]) @ tent
        )

    def _mean_from(self, covariance: Covariance, offsets: Floats) -> Floats:
        """The mean over a whole cell, from the rectangles between a point and its corners."""
        t, weights = self._graded_rule()
        total = np.zeros(len(offsets))
        for corner in _CORNERS:
            x, y = (corner * self.size - offsets).T
            values = covariance.kernel(x[:, None, None] * t[:, None], y[:, None, None] * t)
            total += np.sign(corner.prod()) * x * y * (values @ weights @ weights)
        return total / self.size.prod()
