"""The Processing provider: the list of algorithms."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .base import ICON, Algorithm
from .estimate.designbased import DesignBasedAlgorithm
from .estimate.doublekriging import DoubleKrigingAlgorithm
from .estimate.ratio import RatioAlgorithm
from .estimate.universalkriging import UniversalKrigingAlgorithm
from .model.fitmodel import FitModelAlgorithm
from .prepare.exampledata import ExampleDataAlgorithm
from .prepare.plotdensities import PlotDensitiesAlgorithm

ALGORITHMS: list[type[Algorithm]] = [
    UniversalKrigingAlgorithm,
    DoubleKrigingAlgorithm,
    RatioAlgorithm,
    DesignBasedAlgorithm,
    FitModelAlgorithm,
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
