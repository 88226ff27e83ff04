"""Points as targets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, row_chunks
from ..data.shares import StandShares
from ..data.sites import Sites
from ..model.covariance import Covariance
from ..model.places import Places
from ..parallel import run_all
from ..progress import SILENT, Progress
from .base import Integrands, Moments, Nodes, Targets


@dataclass(frozen=True, eq=False)
class Points(Targets):
    """A new plot at each site; or without `nugget`, the signal there."""

    sites: Sites
    nugget: bool = True
    batch_size = 2**18  # One tile of a map.

    def __len__(self) -> int:
        return len(self.sites)

    def resolve(
        self, batch: slice, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, PointSupports]:
        """The indices and supports of the sites in `batch` whose drift is known."""
        sites = self.sites[batch]
        rows = np.empty((len(sites), integrands.rows(sites[:0]).shape[1]))
        means: Floats = np.empty((len(sites), 1))

        def fill(some: slice) -> None:
            rows[some] = integrands.rows(sites[some])
            means[some, 0] = integrands.relative_mean(sites[some])

        run_all(fill, row_chunks(rows), progress)
        known = np.flatnonzero(~np.isnan(rows[:, :1].sum(axis=1)))
        xy, stands = sites.xy, sites.shares.stand
        if len(known) < len(sites):
            xy, stands, means = xy[known], stands[known], means[known]
            # Closed up in place, since a learned drift's rows are most of a map's memory.
            for some in row_chunks(rows[: len(known)]):
                rows[some] = rows[known[some]]
        return known, PointSupports(integrands, xy, rows[: len(known)], stands, means, self.nugget)

    def nodes(self, batch: slice, integrands: Integrands, progress: Progress) -> tuple[Ints, Nodes]:
        """The points in `batch` as weighted points: each is its own node, with the weight 1."""
        known, points = self.resolve(batch, integrands, progress)
        return known, Nodes(points, np.arange(len(known)), np.ones(len(known)))


@dataclass(frozen=True, eq=False)
class PointSupports:
    """The `Supports` of points, and the base class for other small supports of one shape.

    Each is a few weighted nodes around `xy`, (m, 2). It consists of pieces that each have one stand
    and one m/m̄: `stands` and `relative_means` are (m, pieces). A point has one node and one piece.
    `nugget` says whether the nugget counts in a point's variance.
    """

    integrands: Integrands
    xy: Floats
    rows: Floats
    stands: Ints
    relative_means: Floats
    nugget: bool

    @classmethod
    def at(
        cls, sites: Sites, rows: Floats, integrands: Integrands, *, nugget: bool
    ) -> PointSupports:
        """Points at sites that have these drift rows."""
        means = integrands.relative_mean(sites)[:, None]
        return cls(integrands, sites.xy, rows, sites.shares.stand, means, nugget)

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, index: Any) -> PointSupports:
        columns = {name: getattr(self, name) for name in self._columns}
        if isinstance(index, slice):
            return replace(self, **{name: value[index] for name, value in columns.items()})
        return replace(self, **{name: value.take(index, axis=0) for name, value in columns.items()})

    def with_rows(self, rows: Floats) -> PointSupports:
        """A copy with other drift rows."""
        return replace(self, rows=rows)

    def under(self, integrands: Integrands) -> PointSupports:
        """A copy for other integrands, whose covariances are some of the present ones."""
        return replace(self, integrands=integrands)

    def solved_by(self, solver: Any, progress: Progress) -> Any:
        """Have the solver compute its kriging products by the method for many small supports."""
        return solver.point_products(self, progress)

    @property
    def _columns(self) -> tuple[str, ...]:
        """The names of the fields that have one entry for each support."""
        return "xy", "rows", "stands", "relative_means"

    @property
    def area(self) -> Floats | None:
        """None, since a point has no area."""
        return None

    @property
    def is_new_plot(self) -> bool:
        """Whether these are points with the nugget."""
        return self.nugget and self.area is None

    @property
    def places(self) -> Places:
        """The supports' centres, each with the stand and m/m̄ of its first piece."""
        return Places(self.xy, StandShares.whole(self.stands[:, 0]), self.relative_means[:, 0])

    @property
    def offsets(self) -> Floats:
        """The positions of the nodes relative to the centre, (nodes, 2)."""
        return np.zeros((1, 2))

    @property
    def reach(self) -> float:
        """The distance in x or y within which a plot needs an exact integral: 0 for points."""
        return 0.0

    def node_weights(self, covariance: Covariance) -> Floats:
        """Each node's share times s, (m, nodes)."""
        return covariance.scale(self.relative_means)

    def stand_weights(self, covariance: Covariance) -> Floats:
        """Each piece's share times s, (m, pieces)."""
        return covariance.scale(self.relative_means)

    def moments(self, plots: Places, progress: Progress = SILENT) -> Moments:
        """The covariances k to the plots and the own variances k₀, under each covariance model."""
        pairs = [self._moments(covariance, plots) for covariance in self.integrands.covariances]
        if len(pairs) == 1:
            return Moments(pairs[0][0][None], pairs[0][1][None])
        return Moments(*map(np.array, zip(*pairs)))

    def _moments(self, covariance: Covariance, plots: Places) -> tuple[Floats, Floats]:
        """The points' covariances k to the plots and their variances k₀, for one covariance."""
        places, variance = self.places, covariance.signal_variance + covariance.nugget * self.nugget
        scale = covariance.scale(places.relative_mean)
        return covariance.between(places, plots), variance * scale**2
