"""Sampled trees that are alike, pooled into the entries of a tree list."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from .record import BASAL_AREA, SampledTrees

# Within a pool, diameters and heights differ by up to this share.
_POOL_WIDTH = 0.1


class TreeSum(NamedTuple):
    """A `density` summed over the trees of one species and one diameter class; −1 for all."""

    density: str
    species: int = -1
    size_class: int = -1

    @property
    def is_total(self) -> bool:
        """Whether the sum is over all trees."""
        return self.species < 0 and self.size_class < 0

    def counts(self, species: Ints, size_class: Ints) -> Floats:
        """1 for the trees or pools that belong to the sum, and 0 for the others."""
        of_species = (species == self.species) | (self.species < 0)
        return 1.0 * (of_species & ((size_class == self.size_class) | (self.size_class < 0)))


@dataclass(frozen=True, eq=False)
class Pools:
    """Pools of one species and diameter class, in the order of falling diameter. Arrays: (pools,).

    `diameter` is the quadratic mean, `height` is weighted by basal area, and `amounts` are the
    means for one tree, so a pool has exactly its trees' sums. `per_ha` is the expansion factor that
    is typical of it. `on_plots`, (plots, pools), are the trees per hectare on each plot.

    `height_shifts`, (pools, variables), is the shared error of the pools' heights, as in
    `SharedHeightErrors`. `amount_shifts` is the same for the amounts that depend on height.
    """

    species: Ints
    size_class: Ints
    diameter: Floats
    height: Floats | None
    amounts: dict[str, Floats]
    per_ha: Floats
    on_plots: sparse.csr_matrix
    height_shifts: Floats
    amount_shifts: dict[str, Floats]

    @classmethod
    def of(cls, trees: SampledTrees, *, singly: bool = False) -> Pools:
        """Pool the trees, of which there must be at least one. `singly`, each is its own pool."""
        sizes = [trees.diameter, *([] if trees.height is None else [trees.height])]
        steps = [-np.floor(np.log(np.maximum(x, 0.1)) / _POOL_WIDTH) for x in sizes]
        keys = np.column_stack([*steps, trees.species.codes, trees.size_class.codes])
        keys = np.arange(len(trees))[:, None] if singly else keys
        pool = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        stems = np.bincount(pool, trees.per_ha)
        squares = np.bincount(pool, trees.per_ha * trees.diameter**2) / stems
        order = np.argsort(-squares, kind="stable")
        pool, stems = np.argsort(order)[pool], stems[order]
        mean = sparse.csr_matrix((trees.per_ha / stems[pool], (pool, np.arange(len(trees)))))
        amounts = {name: mean @ values for name, values in trees.amounts.items()}
        by_area = mean.multiply(trees.amounts[BASAL_AREA] / amounts[BASAL_AREA][pool]).tocsr()
        errors, first = trees.height_errors, np.unique(pool, return_index=True)[1]
        shifts = errors.shifts if errors else np.zeros((len(trees), 0))
        slopes = errors.slopes if errors else {}
        shape = trees.plot_count, len(stems)
        return cls(
            trees.species.codes[first],
            trees.size_class.codes[first],
            np.sqrt(squares[order]),
            None if trees.height is None else by_area @ trees.height,
            amounts,
            mean @ trees.per_ha,
            sparse.csr_matrix((trees.per_ha, (trees.plot, pool)), shape),
            by_area @ shifts,
            {name: mean.multiply(slope).tocsr() @ shifts for name, slope in slopes.items()},
        )

    def __len__(self) -> int:
        return len(self.diameter)

    def column(self, tree_sum: TreeSum) -> Floats:
        """What one tree of each pool adds to a sum, (pools,)."""
        return self.amounts[tree_sum.density] * tree_sum.counts(self.species, self.size_class)
