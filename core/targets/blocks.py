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
# A batch has at most this many blocks, and fewer if they are large. Each batch needs the plots'
# matrix under every covariance, so small batches waste time.
_BLOCKS_AT_ONCE = 384
# A small forest is split into batches of half that size, for up to so many cores.
_USUAL_CORES = 8
# A block's cost grows by that of a small block for each such area, in m², up to this limit.
_LARGE, _MOST_COST = 2e5, 40


@dataclass(frozen=True, eq=False)
class Blocks(Targets):
    """Polygons to estimate means over.

    Each is a list of regions, one for each stand that it meets.

    The regions of a block must not overlap. Its mean is taken over the area that has an estimate.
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

    def batches(self) -> list[Ints]:
        """Group neighbouring blocks, which share pixels and plots, alike on any machine."""
        centres, costs = np.zeros((len(self), 2)), np.ones(len(self))
        for index, regions in enumerate(self.blocks):
            if regions := [region for region in regions if len(region.edges)]:
                centres[index] = regions[0].bounds[0]
                costs[index] = min(max(sum(x.area for x in regions) / _LARGE, 1), _MOST_COST)
                if self.ground.covariates:
                    share = parcel_values(regions, self.ground).sum() / VALUES_AT_ONCE
                    costs[index] = max(costs[index], min(share, 1) * _BLOCKS_AT_ONCE)
        # An even number of batches of equal cost keeps the cores busy to the end.
        full = costs.sum() / _BLOCKS_AT_ONCE
        count = 2 * np.ceil(max(full, min(2 * full, _USUAL_CORES)) / 2)
        budget = max(costs.sum() / max(count, 1) + _MOST_COST, _BLOCKS_AT_ONCE / 4)
        order = z_order(centres)
        return [np.sort(order[batch]) for batch in within_budget(costs[order], budget)]

    def batch(self, batch: Any) -> BlockBatch:
        """A `BlockBatch` of the blocks that a slice or an array of indices selects."""
        return BlockBatch(self._chosen(batch), self.ground)

    def _chosen(self, batch: Any) -> list[Sequence[Region]]:
        """The regions of the blocks that a slice or an array of indices selects."""
        index = range(len(self))[batch] if isinstance(batch, slice) else batch
        return [self.blocks[block] for block in index]

    def resolve(
        self, batch: Any, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, BlockSupports]:
        """The indices and supports of the blocks in `batch` whose drift is known somewhere."""
        return self.batch(batch).resolve(slice(None), integrands, progress)

    def nodes(
        self, batch: Any, integrands: Integrands, progress: Progress
    ) -> tuple[Ints, Nodes | None]:
        """The blocks in `batch` as weighted points, at the centroids of their patches."""
        return self.batch(batch).nodes(slice(None), integrands, progress)


@dataclass(frozen=True, eq=False)
class SharedBlocks(Blocks):
    """Blocks for several variables, which share more work if their covariances are `expected`."""

    expected: Sequence[Covariance] = ()

    def batch(self, batch: Any) -> BlockBatch:
        """A `BlockBatch` of the blocks that a slice or an array of indices selects."""
        return BlockBatch(self._chosen(batch), self.ground, self.expected)
