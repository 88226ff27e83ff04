"""Whether neighbouring plots are more alike than any two: Geary's ratio."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats

_NEIGHBOURS = 4
_SHUFFLES = 99
# Of 100 orders of the values, the true one is among the lowest five in 5% of unstructured forests.
_RANK = 4


@dataclass(frozen=True)
class Likeness:
    """`ratio` is the semivariance between neighbours, at the median `distance`, over the variance.

    Without spatial structure it falls below `least_by_chance` once in twenty times.
    """

    distance: float
    ratio: float
    least_by_chance: float


def likeness(xy: Floats, values: Floats) -> Likeness:
    """The values are shuffled among the places, always in the same way."""
    order = np.lexsort((values, *xy.T))
    xy, values = xy[order], values[order]
    distance, neighbour = cKDTree(xy).query(xy, k=min(_NEIGHBOURS + 1, len(xy)))
    plot, rank = np.nonzero(neighbour != np.arange(len(xy))[:, None])
    neighbour, variance = neighbour[plot, rank], values.var(ddof=1)

    def ratio(placed: Floats) -> float:
        return float(np.mean((placed[plot] - placed[neighbour]) ** 2) / 2 / variance)

    random = np.random.default_rng(0)
    shuffled = sorted(ratio(random.permutation(values)) for _ in range(_SHUFFLES))
    return Likeness(float(np.median(distance[plot, rank])), ratio(values), shuffled[_RANK])
