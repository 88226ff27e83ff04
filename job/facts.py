"""The core's array types and plain records that results hold, for `report/` to name."""

from ..core import Region
from ..core.arrays import Bools, Floats, Ints
from ..core.data import Grid
from ..core.diagnostics import (
    BlockValidation,
    Calibration,
    CrossValidation,
    Effect,
    EmpiricalVariogram,
    GearyRatio,
    RefitScope,
    Verdict,
)
from ..core.fitting import DriftTest, Fit
from ..core.inventory import Partition
from ..core.planning import GridDesigns, Plan, PlanningBaseline
from ..core.simulation import LIKELY
from ..core.status import Status
from ..core.trees import Component
from ..core.twophase import TwoPhaseFit
