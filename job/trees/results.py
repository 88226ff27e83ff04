"""The results of a tree inventory."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...core.trees import SampledTrees, TreeLists
from ..estimates import LevelEstimates
from ..results import Results
from .counted import CountedTrees
from .plot_values import PlotValues
from .remeasured import PlotBalances


@dataclass(frozen=True, eq=False)
class TreeResults:
    """The results of a tree inventory.

    `kriged` are those of the margins, with their models, maps and checks. `listed` has the table's
    variables, read off the `lists`; those are None if no blocks were estimated. `sample` are the
    trees on the plots that were used, and `plots` are the new fields of all plots. With two
    visits, `balance` has the components of growth for the same rows, and `balances` for the plots.
    """

    kriged: Results
    listed: Results
    lists: TreeLists | None
    trees: CountedTrees
    sample: SampledTrees
    plots: PlotValues
    balance: Results | None = None
    balances: PlotBalances | None = None

    @property
    def with_balance(self) -> Results:
        """The `listed` results, with the variables of any balance after their own."""
        listed, balance = self.listed, self.balance
        if balance is None:
            return listed
        *levels, check = map(LevelEstimates.beside, listed.table_levels, balance.table_levels)
        variables = [*listed.variables, *balance.variables]
        return replace(listed, variables=variables, levels=levels, design_based=check)
