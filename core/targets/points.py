"""Points as targets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Ints
from ..data.sites import Sites
from ..model.model import places_of
from ..progress import Progress
from .base import Frame
from .spots import Spots


@dataclass(frozen=True, eq=False)
class Points:
    """A new plot at each site; or without `nugget`, the signal there."""

    sites: Sites
    nugget: bool = True
    batch_size: ClassVar[int] = 2**18

    def __len__(self) -> int:
        return len(self.sites)

    def resolve(self, part: slice, frame: Frame, progress: Progress) -> tuple[Ints, Spots]:
        sites = self.sites[part]
        rows, places = frame.rows(sites), places_of(sites, frame.level)
        spots = Spots(
            frame, sites.xy, rows, places.stand[:, None], places.level[:, None], self.nugget
        )
        known = np.flatnonzero(~np.isnan(rows[:, :1].sum(axis=1)))
        return known, spots if len(known) == len(spots) else spots[known]
