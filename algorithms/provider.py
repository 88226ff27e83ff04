"""The Processing provider: the list of algorithms."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .base import ICON, Algorithm
from .check.crossvalidate import CrossValidateAlgorithm
from .check.validateblocks import ValidateBlocksAlgorithm
from .estimate.designbased import DesignBasedAlgorithm
from .estimate.doublekriging import DoubleKrigingAlgorithm
from .estimate.ratio import RatioAlgorithm
from .estimate.universalkriging import UniversalKrigingAlgorithm
from .model.fitmodel import FitModelAlgorithm
from .model.variogram import VariogramAlgorithm
from .plan.planplots import PlanPlotsAlgorithm
from .plan.simulate import SimulateAlgorithm
from .prepare.exampledata import ExampleDataAlgorithm
from .prepare.plotdensities import PlotDensitiesAlgorithm
from .workflows import workflows

ALGORITHMS: list[type[Algorithm]] = [
    UniversalKrigingAlgorithm,
    DoubleKrigingAlgorithm,
    RatioAlgorithm,
    DesignBasedAlgorithm,
    VariogramAlgorithm,
    FitModelAlgorithm,
    CrossValidateAlgorithm,
    ValidateBlocksAlgorithm,
    SimulateAlgorithm,
    PlanPlotsAlgorithm,
    PlotDensitiesAlgorithm,
    ExampleDataAlgorithm,
]


class Provider(QgsProcessingProvider):
    ID = "forestkriging"

    def id(self) -> str:
        return self.ID

    def name(self) -> str:
        return "Forest Kriging"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
        # A model looks its steps up in the registry, which knows them only once we are in it.
        if QgsApplication.processingRegistry().providerById(self.ID) is not None:
            for workflow in workflows():
                self.addAlgorithm(workflow)
