"""The Processing provider. It loads without scipy."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .compat import ICON, UNFIT_FORMATS, raster_format
from .dependencies import InstallScipyAlgorithm, load_scipy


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

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        """QGIS's vector formats, without those that cannot hold our results."""
        return [
            end
            for end in super().supportedOutputVectorLayerExtensions()
            if end not in UNFIT_FORMATS
        ]

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[Any]:
        """The raster formats that we write, in the form that QGIS 4 asks for."""
        return [raster_format("GTiff", end) for end in self.supportedOutputRasterLayerExtensions()]

    def loadAlgorithms(self) -> None:
        """Register the algorithms and models, or only advice if scipy is missing."""
        advice = load_scipy()
        if advice:
            self.addAlgorithm(InstallScipyAlgorithm(advice))
            return
        from .catalogue import ALGORITHMS
        from .workflows import workflows

        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
        # A model looks its steps up in the registry, which knows them only once we are in it.
        if QgsApplication.processingRegistry().providerById(self.ID) is not None:
            for workflow in workflows():
                self.addAlgorithm(workflow)
