"""Adds the Processing provider to QGIS, and takes it away again."""

from __future__ import annotations

from qgis.core import QgsApplication

from .algorithms.provider import Provider


class Plugin:
    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)  # noqa: QGS202
            self._provider.refreshAlgorithms()  # Adds the graphical models.

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            # By id: when QGIS quits, it may have deleted the provider already.
            QgsApplication.processingRegistry().removeProvider(Provider.ID)  # noqa: QGS202
            self._provider = None
