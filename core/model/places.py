"""What a covariance needs to know about locations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Floats
from ..data.shares import StandShares
from ..data.sites import Sites
from ..drift.relative_mean import RelativeMean

# From sites to a value, or a row of values, for each.
SiteFunction = Callable[[Sites], Floats]


@dataclass(frozen=True, eq=False)
class Places:
    """Locations `xy`, (…, n, 2), their shares in the stands, and their m/m̄, (…, n)."""

    xy: Floats
    stands: StandShares
    relative_mean: Floats

    @classmethod
    def of(cls, sites: Sites, relative_mean: SiteFunction | None = None) -> Places:
        """The places of sites. With no function for m/m̄, it is 1."""
        shares = (
            relative_mean.shares(sites) if isinstance(relative_mean, RelativeMean) else sites.shares
        )
        return cls(sites.xy, shares, (relative_mean or constant)(sites))

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, index: Any) -> Places:
        return Places(self.xy[index], self.stands[index], self.relative_mean[index])


def constant(sites: Sites) -> Floats:
    """1 at every site: the m/m̄ of equal variance."""
    return np.ones(len(sites))


class Pairs:
    """All pairs within a set of plots, or within each of a batch of sets: (…, n, n).

    It keeps what does not change while a model is fitted.
    """

    def __init__(self, places: Places) -> None:
        self.places = places

    def offsets(self) -> tuple[Floats, Floats]:
        """The differences in x and in y."""
        x, y = self.places.xy[..., 0], self.places.xy[..., 1]
        return x[..., :, None] - x[..., None, :], y[..., :, None] - y[..., None, :]

    @cached_property
    def distance(self) -> Floats:
        """The distances, in metres."""
        xy = self.places.xy
        if xy.ndim == 2:
            return cdist(xy, xy)
        dx, dy = self.offsets()
        dx *= dx
        dx += np.square(dy, out=dy)
        return np.sqrt(dx, out=dx)

    @cached_property
    def stand_overlap(self) -> Floats:
        """Z·Zᵀ, which is 1 for two plots that lie wholly in one stand."""
        return self.places.stands.among()


def diagonal(matrices: Floats) -> Floats:
    """A view of the diagonals of (…, n, n) that can be written to."""
    return np.einsum("...ii->...i", matrices)
