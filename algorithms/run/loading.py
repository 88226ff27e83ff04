"""Naming, styling and grouping the results that QGIS loads into the project."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from qgis import utils
from qgis.core import (
    QgsDataProvider,
    QgsLayerTreeGroup,
    QgsLayerTreeLayer,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsProviderRegistry,
    QgsSettings,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication

from ...job.wording import tr
from .location import FileLocation, Location

_OUR_GROUP = "forestkriging/run"
_PROCESSING_OPTIONS = "Processing/Configuration"


@dataclass(frozen=True)
class LayerLook:
    """A result's name in the project, what its values are, and a function that styles it."""

    title: str
    abstract: str = ""
    style: Callable[[QgsMapLayer], None] | None = None


class RunGroup:
    """The group at the top of the layer tree that takes one run's layers.

    Where a name is taken, the group and its layers all get one number: "volume: Prediction (2)".
    `places` are the files and tables that the run wrote. Call the methods that take a project on
    the main thread.
    """

    def __init__(self, title: str, history: list[str], places: Sequence[Location] = ()) -> None:
        self.title = title
        self.history = history
        self._places = list(places)
        self._is_fresh = False
        self._layer_titles: list[str] = []
        self._ending: str | None = None
        self._node: QgsLayerTreeGroup | None = None
        self._ranks: list[tuple[int, int]] = []

    def expect(
        self, context: QgsProcessingContext, source: str, label: str, look: LayerLook
    ) -> None:
        """Arrange to name and style a layer if QGIS loads it.

        A name that the user chose is kept.
        """
        if not context.willLoadLayerOnCompletion(source):
            return
        details = context.layerToLoadOnCompletionDetails(source)
        if details.name in ("", label, details.outputName):
            details.name = look.title
        dresser = _Dresser(self, look, source)
        _alive[:] = [*(other for other in _alive if not sip.isdeleted(other)), dresser]
        details.setPostProcessor(dresser)
        self._layer_titles.append(look.title)

    def name(self, project: QgsProject) -> str:
        """The title with its number. The first call settles that."""
        return self.title + self._numbering(project)

    def absorb(self, other: RunGroup) -> None:
        """Merge the group of another step of the same model into this one."""
        self._places += other._places
        self._is_fresh &= other._is_fresh
        self._layer_titles += other._layer_titles

    def add(self, layer: QgsMapLayer, project: QgsProject, order: int) -> None:
        """Move a layer here: points over polygons over rasters over tables, then by `order`."""
        old = project.layerTreeRoot().findLayer(layer.id())
        if old is None:
            return
        if self._node is None:
            self._node = _results_parent(project).insertGroup(0, self.name(project))
            self._node.setCustomProperty(_OUR_GROUP, True)
        if layer.name() in self._layer_titles:
            layer.setName(layer.name() + self._numbering(project))
        self._ranks = sorted([*self._ranks, (_height(layer), order)])
        new = old.clone()
        new.setItemVisibilityChecked(True)
        # In this order, since QGIS drops a layer from the project with its last node.
        self._node.insertChildNode(self._ranks.index((_height(layer), order)), new)
        _remove(old)
        # QGIS queues its answer to that, which would change the project under the next task.
        QCoreApplication.sendPostedEvents(project.layerTreeRegistryBridge(), 0)
        if utils.iface is not None:
            utils.iface.setActiveLayer(self._node.findLayers()[0].layer())

    def refresh(self, project: QgsProject, feedback: QgsProcessingFeedback) -> None:
        """Reload, once, the layers that would go on showing what the run has replaced."""
        if not self._is_fresh:
            self._is_fresh = True
            for layer in filter(self.wrote, project.mapLayers().values()):
                _reload(layer, feedback)

    def wrote(self, layer: QgsMapLayer) -> bool:
        """Whether the layer shows a file or table that the run wrote."""
        uri = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        place = FileLocation(Path(uri["path"]), uri.get("layerName")) if uri.get("path") else None
        return place is not None and any(map(place.collides, self._places))

    def _numbering(self, project: QgsProject) -> str:
        """A suffix such as ' (2)' that keeps this run's layer names apart from earlier runs'."""
        if self._ending is None:
            taken = set()
            for node in project.layerTreeRoot().findLayers():
                layer = node.layer()
                # QGIS may have loaded this run's layers already; they have no title yet.
                if layer is not None and layer.metadata().title() and not self.wrote(layer):
                    taken |= {layer.name(), node.parent().name()}
            titles = [self.title, *self._layer_titles]
            endings = (f" ({count})" if count > 1 else "" for count in itertools.count(1))
            self._ending = next(e for e in endings if taken.isdisjoint(t + e for t in titles))
        return self._ending


class _Dresser(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, group: RunGroup, look: LayerLook, source: str) -> None:
        super().__init__()
        self.group, self.order, self.done = group, next(_orders), False
        self._look, self._history, self._source = look, group.history, source

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        """Name, group and style an output layer once QGIS has loaded it."""
        if self.done:  # A script may use its context again.
            return
        gather_steps(context)
        self.done = True
        details = context.layersToLoadOnCompletion().get(self._source)
        project = (details and details.project) or context.project()
        try:
            if project is not None:
                self.group.refresh(project, feedback)
                if not getattr(details, "groupName", ""):  # A model may choose its own group.
                    self.group.add(layer, project, self.order)
            metadata = layer.metadata()
            metadata.setTitle(self._look.title)
            metadata.setAbstract(self._look.abstract)
            metadata.setHistory(self._history)
            layer.setMetadata(metadata)
            if self._look.style is not None:
                self._look.style(layer)
            layer.triggerRepaint()
        except Exception as error:  # Whatever went wrong, the result itself is sound.
            feedback.pushWarning(tr("'{}' could not be styled: {}").format(layer.name(), error))


# QGIS keeps no Python reference to a post-processor, and calls it after the algorithm is gone.
_alive: list[_Dresser] = []
_orders = itertools.count()


def gather_steps(context: QgsProcessingContext) -> RunGroup | None:
    """Give all our layers that wait to be loaded one group: that of a model's last step."""
    processors = [each.postProcessor() for each in context.layersToLoadOnCompletion().values()]
    waiting = [each for each in processors if isinstance(each, _Dresser) and not each.done]
    if not waiting:
        return None
    last = max(waiting, key=lambda dresser: dresser.order).group
    for group in {dresser.group for dresser in waiting} - {last}:
        last.absorb(group)
    for dresser in waiting:
        dresser.group = last
    return last


def _reload(layer: QgsMapLayer, feedback: QgsProcessingFeedback) -> None:
    """Refresh a project layer whose file was overwritten, or warn if it is being edited."""
    if layer.isEditable():
        message = tr(
            "'{}' is being edited, and still shows its old content. Discard the edits, remove "
            "the layer and add it again."
        )
        feedback.pushWarning(message.format(layer.name()))
        return
    layer.reload()
    # Reloading keeps the old extent, size and CRS.
    options = QgsDataProvider.ProviderOptions()
    options.transformContext = layer.transformContext()
    layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
    layer.triggerRepaint()


def _results_parent(project: QgsProject) -> QgsLayerTreeGroup:
    """The group that Processing's options name for all results, or else the root."""
    root = project.layerTreeRoot()
    name = QgsSettings().value(f"{_PROCESSING_OPTIONS}/RESULTS_GROUP_NAME", "", str)
    group = root.findGroup(name) if name else None
    return root if group is None else group


def _height(layer: QgsMapLayer) -> int:
    """A layer's rank in the legend: points, lines, polygons, rasters and then tables."""
    if not isinstance(layer, QgsVectorLayer):
        return 3
    kind = layer.geometryType()
    return int(getattr(kind, "value", kind)) if layer.isSpatial() else 4


def _remove(node: QgsLayerTreeLayer) -> None:
    """An earlier run's group goes with its last layer."""
    parent = node.parent()
    parent.removeChildNode(node)
    if parent.customProperty(_OUR_GROUP) and not parent.children():
        parent.parent().removeChildNode(parent)
