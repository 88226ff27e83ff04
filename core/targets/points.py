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
        self, part: slice, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, PointSupports]:
        """The sites in `part` whose drift is known."""
        sites = self.sites[part]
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

    def nodes(self, part: slice, integrands: Integrands, progress: Progress) -> tuple[Ints, Nodes]:
        """Each point is its own node."""
        known, points = self.resolve(part, integrands, progress)
        return known, Nodes(points, np.arange(len(known)), np.ones(len(known)))


@dataclass(frozen=True, eq=False)
class PointSupports:
    """The `Supports` of points, and the base of other small ones that are all of one shape.

    Each is a few weighted nodes around `xy`, (m, 2), and is made of parts that each have one stand
    and one m/m̄: `stands` and `relative_means` are (m, parts). A point has one node and one part.
    `nugget` says if that counts in a point's variance.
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
        """The same with other drift rows."""
        return replace(self, rows=rows)

    def under(self, integrands: Integrands) -> PointSupports:
        """The same for some of their covariances."""
        return replace(self, integrands=integrands)

    def solved_by(self, solver: Any, progress: Progress) -> Any:
        """The solver's products for many small supports."""
        return solver.point_products(self, progress)

    @property
    def _columns(self) -> tuple[str, ...]:
        return "xy", "rows", "stands", "relative_means"

    @property
    def area(self) -> Floats | None:
        """A point has none."""
        return None

    @property
    def is_new_plot(self) -> bool:
        """Whether these are points with the nugget."""
        return self.nugget and self.area is None

    @property
    def places(self) -> Places:
        """The centres, each in its first part."""
        return Places(self.xy, StandShares.whole(self.stands[:, 0]), self.relative_means[:, 0])

    @property
    def offsets(self) -> Floats:
        """The nodes, from the centre: (nodes, 2)."""
        return np.zeros((1, 2))

    @property
    def reach(self) -> float:
        """Plots that lie further from the centre, in x or y, see only the nodes and stands."""
        return 0.0

    def node_weights(self, covariance: Covariance) -> Floats:
        """Each node's share times s, (m, nodes)."""
        return covariance.scale(self.relative_means)

    def stand_weights(self, covariance: Covariance) -> Floats:
        """Each part's share times s, (m, parts)."""
        return covariance.scale(self.relative_means)

    def moments(self, plots: Places, progress: Progress = SILENT) -> Moments:
        """k and k₀ under each covariance."""
        pairs = [self._moments(covariance, plots) for covariance in self.integrands.covariances]
        if len(pairs) == 1:
            return Moments(pairs[0][0][None], pairs[0][1][None])
        return Moments(*map(np.array, zip(*pairs)))

    def _moments(self, covariance: Covariance, plots: Places) -> tuple[Floats, Floats]:
        places, variance = self.places, covariance.signal_variance + covariance.nugget * self.nugget
        scale = covariance.scale(places.relative_mean)
        return covariance.between(places, plots), variance * scale**2
