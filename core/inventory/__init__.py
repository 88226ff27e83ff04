"""A whole inventory: many variables at once, with parts and larger units that add up."""

from .fit import NOT_FITTED, TOO_RARE, InventoryFit, fit_inventory
from .partitions import crossed_totals, find_partitions
from .parts import HELD
from .predictor import LargerUnit
from .results import BLOCK, WHOLE, InventoryResults, LevelEstimates, Partition, Variable, parts_of
from .untidy_sums import blanks_that_are_zero, near_sums, settled_by_names
