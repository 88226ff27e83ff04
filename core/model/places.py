"""What a covariance needs to know about locations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Places:
    """Locations (…, n, 2), their stands (−1: none) and their levels m/m̄, both (…, n)."""

    xy: Floats
    stand: Ints
    level: Floats

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, index: Any) -> Places:
        return Places(self.xy[index], self.stand[index], self.level[index])


class Pairs:
    """All pairs within a set of plots, or within each of a batch of sets: (…, n, n).

    It keeps what does not change while a model is fitted.
    """

    def __init__(self, places: Places) -> None:
        self.places = places

    def offsets(self) -> tuple[Floats, Floats]:
        x, y = self.places.xy[..., 0], self.places.xy[..., 1]
        return x[..., :, None] - x[..., None, :], y[..., :, None] - y[..., None, :]

    @cached_property
    def distance(self) -> Floats:
        xy = self.places.xy
        if xy.ndim == 2:
            return cdist(xy, xy)
        dx, dy = self.offsets()
        dx *= dx
        dx += np.square(dy, out=dy)
        return np.sqrt(dx, out=dx)

    @cached_property
    def same_stand(self) -> Bools:
        """A plot outside all stands is a stand of its own."""
        stand = self.places.stand
        stand = np.where(stand < 0, -1 - np.arange(stand.shape[-1]), stand)
        return stand[..., :, None] == stand[..., None, :]


def diagonal(matrices: Floats) -> Floats:
    """A view of the diagonals of (…, n, n) that can be written to."""
    return np.einsum("...ii->...i", matrices)
