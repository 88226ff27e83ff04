"""Whether neighbouring plots are more alike than any two: Geary's ratio."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats

_NEIGHBOURS = 4  # On a square grid, the nearest ring.
# Of 100 orders of the values, the true one is among the lowest five in 5% of unstructured forests.
_SHUFFLES, _RANK = 99, 4


@dataclass(frozen=True)
class GearyRatio:
    """The semivariance between neighbours, at the median `distance`, over the variance. Without
    spatial structure the `ratio` falls below `least_by_chance` once in twenty times."""

    distance: float
    ratio: float
    least_by_chance: float


def geary_ratio(xy: Floats, values: Floats) -> GearyRatio:
    """Geary's ratio of values, (n,), at `xy`, (n, 2), with a repeatable permutation test."""
    order = np.lexsort((values, *xy.T))
    xy, values = xy[order], values[order]
    distance, neighbour = cKDTree(xy).query(xy, k=min(_NEIGHBOURS + 1, len(xy)))
    plot, rank = np.nonzero(neighbour != np.arange(len(xy))[:, None])
    neighbour, variance = neighbour[plot, rank], values.var(ddof=1)

    def ratio(placed: Floats) -> float:
        return float(np.mean((placed[plot] - placed[neighbour]) ** 2) / 2 / variance)

    random = np.random.default_rng(0)
    shuffled = sorted(ratio(random.permutation(values)) for _ in range(_SHUFFLES))
    return GearyRatio(float(np.median(distance[plot, rank])), ratio(values), shuffled[_RANK])
