"""Every algorithm of the plugin. Importing this needs scipy."""

from __future__ import annotations

from .base import Algorithm
from .check.crossvalidate import CrossValidateAlgorithm
from .check.validateblocks import ValidateBlocksAlgorithm
from .estimate.designbased import DesignBasedAlgorithm
from .estimate.doublekriging import DoubleKrigingAlgorithm
from .estimate.inventory import InventoryAlgorithm
from .estimate.ratio import RatioAlgorithm
from .estimate.treeinventory import TreeInventoryAlgorithm
from .estimate.universalkriging import UniversalKrigingAlgorithm
from .model.fitmodel import FitModelAlgorithm
from .model.variogram import VariogramAlgorithm
from .plan.planplots import PlanPlotsAlgorithm
from .plan.simulate import SimulateAlgorithm
from .prepare.exampledata import ExampleDataAlgorithm
from .prepare.importtable import ImportTableAlgorithm
from .prepare.plotdensities import PlotDensitiesAlgorithm

ALGORITHMS: list[type[Algorithm]] = [
    TreeInventoryAlgorithm,
    UniversalKrigingAlgorithm,
    InventoryAlgorithm,
    DoubleKrigingAlgorithm,
    RatioAlgorithm,
    DesignBasedAlgorithm,
    VariogramAlgorithm,
    FitModelAlgorithm,
    CrossValidateAlgorithm,
    ValidateBlocksAlgorithm,
    SimulateAlgorithm,
    PlanPlotsAlgorithm,
    ImportTableAlgorithm,
    PlotDensitiesAlgorithm,
    ExampleDataAlgorithm,
]
