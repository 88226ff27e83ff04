"""A whole inventory: many variables at once, with parts and larger units that add up."""

from .fit import NOT_FITTED, InventoryFit, fit_inventory
from .partitions import crossed_totals, find_partitions, with_absent_parts
from .parts import HELD
from .predictor import LargerUnit
from .results import BLOCK, WHOLE, InventoryResults, LevelEstimates, Partition, Variable, parts_of

__all__ = [
    "BLOCK",
    "HELD",
    "NOT_FITTED",
    "WHOLE",
    "InventoryFit",
    "InventoryResults",
    "LevelEstimates",
    "Partition",
    "Unit",
    "Variable",
    "crossed_totals",
    "find_partitions",
    "fit_inventory",
    "parts_of",
    "with_absent_parts",
]
