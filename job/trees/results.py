"""The results of a tree inventory."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.trees import SampledTrees, TreeLists
from ..results import Results
from .counted import CountedTrees
from .plot_values import PlotValues


@dataclass(frozen=True, eq=False)
class TreeResults:
    """The results of a tree inventory.

    `kriged` are those of the margins, with their models, maps and checks. `listed` has the table's
    variables, read off the `lists`; those are None if no blocks were estimated. `sample` are the
    trees on the plots that were used, and `plots` are the new fields of all plots.
    """

    kriged: Results
    listed: Results
    lists: TreeLists | None
    trees: CountedTrees
    sample: SampledTrees
    plots: PlotValues
