"""Many small supports of one shape: each is a few weighted nodes around its centre."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..model.covariance import Covariance
from ..model.places import Places
from ..progress import SILENT, Progress
from .base import Frame, Moments


@dataclass(frozen=True, eq=False)
class Spots:
    """Points as they are, and the base of cell means.

    A spot is made of parts, each in one stand with one level: `stands` and `levels` have the
    shape (spots, parts). A point has one part. `nugget` says if it counts in a point's variance.
    """

    frame: Frame
    xy: Floats
    rows: Floats
    stands: Ints
    levels: Floats
    nugget: bool

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, index: Any) -> Spots:
        columns = {name: getattr(self, name) for name in self._per_spot}
        if isinstance(index, slice):
            return replace(self, **{name: value[index] for name, value in columns.items()})
        return replace(self, **{name: value.take(index, axis=0) for name, value in columns.items()})

    def with_rows(self, rows: Floats) -> Spots:
        return replace(self, rows=rows)

    @property
    def _per_spot(self) -> tuple[str, ...]:
        return "xy", "rows", "stands", "levels"

    @property
    def area(self) -> Floats | None:
        return None

    @property
    def offsets(self) -> Floats:
        """The nodes, from the centre: (nodes, 2)."""
        return np.zeros((1, 2))

    @property
    def reach(self) -> float:
        """Plots that lie further from the centre, in x or y, see only the nodes and stands."""
        return 0.0

    def node_weights(self, covariance: Covariance) -> Floats:
        """Shape (spots, nodes); they include s."""
        return covariance.scale(self.levels)

    def stand_weights(self, covariance: Covariance) -> Floats:
        """Shape (spots, parts); they include s."""
        return covariance.scale(self.levels)

    def moments(self, plots: Places, progress: Progress = SILENT) -> Moments:
        pairs = [self._moments(covariance, plots) for covariance in self.frame.covariances]
        if len(pairs) == 1:
            return Moments(pairs[0][0][None], pairs[0][1][None])
        return Moments(np.array([k for k, _ in pairs]), np.array([own for _, own in pairs]))

    def _moments(self, covariance: Covariance, plots: Places) -> tuple[Floats, Floats]:
        places = Places(self.xy, self.stands[:, 0], self.levels[:, 0])
        variance = covariance.signal_variance + covariance.nugget * self.nugget
        return covariance.between(places, plots), variance * covariance.scale(places.level) ** 2
