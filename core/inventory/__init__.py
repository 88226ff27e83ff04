"""A whole inventory: many variables at once, with parts and larger units that add up."""

from .fit import InventoryFit, VariableFit, fit_inventory
from .partitions import Partition, crossed_totals, find_partitions, parts_of
from .predictor import InventoryPredictor, LargerUnit
from .untidy_sums import blanks_that_are_zero, near_sums, settled_by_names
