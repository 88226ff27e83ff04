"""From tallied trees to their heights and values, and to a tree list for every block."""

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
from .figures import Figure, MeanKind, TreeMean, plot_means
from .formula import Formula
from .heights import FEWEST_HEIGHTS, HeightFit, fit_heights
from .lists import KrigedMargins, TreeLists, make_tree_lists
from .margins import choose_margins
from .pools import Pools, TreeSum
from .record import BASAL_AREA, STEMS, SampledTrees, SharedHeightErrors
from .rows import filled_by_diameter, implausible_factors, repeated_lists, stand_ins
