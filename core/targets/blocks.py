"""The means over polygons as targets, in batches of neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Ints, within_budget
from ..data.ground import Ground
from ..data.region import Region, z_order
from ..model.covariance import Covariance
from ..progress import Progress
from .base import Integrands, Nodes, Targets
from .block_batch import BlockBatch
from .block_supports import BlockSupports
from .parcels import VALUES_AT_ONCE, parcel_values

_NO_GROUND = Ground()
# A batch has at most so many blocks, and fewer where they are large. Each batch costs the plots'
# matrix under every covariance, so small ones do not pay.
_BLOCKS_AT_ONCE = 384
# A small forest is split into batches of half that size, for up to so many cores.
_USUAL_CORES = 8
# Over this area, in m², a block costs as much again as a small one, up to so many times.
_LARGE, _MOST_COST = 2e5, 40


@dataclass(frozen=True, eq=False)
class Blocks(Targets):
    """Each block is a list of regions that do not overlap: its parts in each stand.

    A block's mean is taken over the part of it that has an estimate.
    """

    blocks: Sequence[Sequence[Region]]
    ground: Ground = _NO_GROUND
    batch_size = _BLOCKS_AT_ONCE
    wants_threads = True

    def __post_init__(self) -> None:
        if any(raster.is_askew for raster in self.ground.covariates):
            areas = (sum(region.area for region in block) for block in self.blocks)
            smallest = min(filter(None, areas), default=1.0)
            object.__setattr__(self, "ground", self.ground.for_means_over(smallest))

    def __len__(self) -> int:
        return len(self.blocks)

    def parts(self) -> list[Ints]:
        """Neighbours, which share pixels and plots. The parts do not depend on the machine."""
        centres, costs = np.zeros((len(self), 2)), np.ones(len(self))
        for index, regions in enumerate(self.blocks):
            if regions := [region for region in regions if len(region.edges)]:
                centres[index] = regions[0].bounds[0]
                costs[index] = min(max(sum(x.area for x in regions) / _LARGE, 1), _MOST_COST)
                if self.ground.covariates:
                    share = parcel_values(regions, self.ground).sum() / VALUES_AT_ONCE
                    costs[index] = max(costs[index], min(share, 1) * _BLOCKS_AT_ONCE)
        # Like parts, an even number of them, keep the cores busy to the end.
        full = costs.sum() / _BLOCKS_AT_ONCE
        count = 2 * np.ceil(max(full, min(2 * full, _USUAL_CORES)) / 2)
        budget = max(costs.sum() / max(count, 1) + _MOST_COST, _BLOCKS_AT_ONCE / 4)
        order = z_order(centres)
        return [np.sort(order[part]) for part in within_budget(costs[order], budget)]

    def batch(self, part: Any) -> BlockBatch:
        """The blocks in a slice, or with some indices."""
        return BlockBatch(self._chosen(part), self.ground)

    def _chosen(self, part: Any) -> list[Sequence[Region]]:
        index = range(len(self))[part] if isinstance(part, slice) else part
        return [self.blocks[block] for block in index]

    def resolve(
        self, part: Any, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, BlockSupports]:
        """The blocks in `part` that have some area with a known drift."""
        return self.batch(part).resolve(slice(None), integrands, progress)

    def nodes(
        self, part: Any, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, Nodes | None]:
        """The centroids of the blocks' patches."""
        return self.batch(part).nodes(slice(None), integrands, progress)


@dataclass(frozen=True, eq=False)
class SharedBlocks(Blocks):
    """Blocks for several variables, which share more work if their covariances are `expected`."""

    expected: Sequence[Covariance] = ()

    def batch(self, part: Any) -> BlockBatch:
        """The blocks in a slice, or with some indices."""
        return BlockBatch(self._chosen(part), self.ground, self.expected)
