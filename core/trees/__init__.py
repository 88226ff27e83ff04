"""From tallied trees to their heights and values, and to a tree list for every block."""

from .balance import BalanceRows, balanced, by_species, with_skewness
from .equations import (
    CARBON_SHARE,
    CHAVE,
    FORM_FACTOR,
    FORRESTER,
    JENKINS,
    LAASASENAHO,
    Equation,
    EquationSet,
    one_equation,
)
from .figures import Figure, MeanKind, TreeMean, linearised_values, plot_means
from .formula import Formula
from .heights import FEWEST_HEIGHTS, HeightFit, fit_heights
from .lists import KrigedMargins, TreeLists, make_tree_lists
from .margins import choose_margins
from .pools import Pools, TreeSum
from .record import BASAL_AREA, STEMS, SampledTrees, SharedHeightErrors
from .remeasurement import (
    SIGNS,
    BalanceTrees,
    Component,
    Oddities,
    TreeStatus,
    Visit,
    balance_trees,
)
from .rows import filled_by_diameter, implausible_factors, repeated_lists, stand_ins
