"""Naming and styling the results that QGIS loads into the project."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
)

from ..compat import tr


@dataclass(frozen=True)
class Look:
    """A result's name in the project, what its values are, and a function that styles it."""

    title: str
    abstract: str = ""
    style: Callable[[QgsMapLayer], None] | None = None


class _Dresser(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, look: Look, history: list[str]) -> None:
        super().__init__()
        self._look = look
        self._history = history
        self.done = False

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        try:
            metadata = layer.metadata()
            metadata.setTitle(self._look.title)
            metadata.setAbstract(self._look.abstract)
            metadata.setHistory(self._history)
            layer.setMetadata(metadata)
            if self._look.style is not None:
                self._look.style(layer)
        except Exception as error:  # Whatever went wrong, the result itself is sound.
            feedback.pushWarning(tr("'{}' could not be styled: {}").format(layer.name(), error))
        self.done = True


# QGIS keeps no Python reference to a post-processor, and calls it after the algorithm is gone.
_alive: list[_Dresser] = []


def dress_on_loading(
    context: QgsProcessingContext, layer: str, default_name: str, look: Look, history: list[str]
) -> None:
    """Call on the main thread. A name that the user or a model chose is kept."""
    if not context.willLoadLayerOnCompletion(layer):
        return
    details = context.layerToLoadOnCompletionDetails(layer)
    if details.name in ("", default_name, details.outputName):
        details.name = look.title
    _alive[:] = [*(dresser for dresser in _alive if not dresser.done), _Dresser(look, history)]
    details.setPostProcessor(_alive[-1])
