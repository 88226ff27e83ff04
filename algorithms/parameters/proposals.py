"""What a tally's dialog starts with: the open project's likeliest layers, and their fields."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qgis.core import QgsProject, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt.QtCore import QCoreApplication, QThread

from ...job.trees.specification import likely_field
from . import declare
from .drift import STANDS
from .plots import INPUT
from .tally import TREES

_TREE_FIELDS = (
    *("tree_plot_field", "diameter_field", "height_field", "species_field"),
    *("status_field", "visit_field", "expansion_field"),
)
_STAND_MAP = re.compile("stand|best[aä]nd|peuplement|rodal|talh", re.IGNORECASE)


def with_proposals(parameters: Sequence[declare.Parameter]) -> Sequence[declare.Parameter]:
    """Set the values that a dialog starts with. Scripts and saved models do not see them."""
    application = QCoreApplication.instance()
    # QGIS also creates algorithms on the thread of a run, where the project must not be read.
    if application and application.thread() == QThread.currentThread():
        layers = QgsProject.instance().mapLayers().values()
        proposed = _proposals([x for x in layers if isinstance(x, QgsVectorLayer)])
        for parameter in parameters:
            if proposed.get(parameter.name()):
                parameter.setGuiDefaultValueOverride(proposed[parameter.name()])
    return parameters


def _proposals(layers: Sequence[QgsVectorLayer]) -> dict[str, str]:
    """Layer ids and field names by parameter. The tally is the layer with most of its fields."""

    def fields(layer: QgsVectorLayer) -> dict[str, str]:
        found = {x.upper(): likely_field(x, layer.fields().names()) for x in _TREE_FIELDS}
        return {name: field for name, field in found.items() if field}

    kinds, proposed = QgsWkbTypes.GeometryType, {}
    keyed = [layer for layer in layers if "TREE_PLOT_FIELD" in fields(layer)]
    if tallies := [layer for layer in keyed if "DIAMETER_FIELD" in fields(layer)]:
        tally = max(tallies, key=lambda layer: len(fields(layer)))
        proposed = {TREES: tally.id(), **fields(tally)}
        # With subplots or stems, the tree's number alone would not be unique.
        if "VISIT_FIELD" in proposed and not likely_field("subplot_field", tally.fields().names()):
            proposed["TREE_ID_FIELD"] = likely_field("tree_id_field", tally.fields().names())
    if points := [layer for layer in keyed if layer.geometryType() == kinds.PointGeometry]:
        plots = min(points, key=lambda x: (x in tallies, "plot" not in x.name().lower()))
        proposed |= {INPUT: plots.id(), "PLOT_ID_FIELD": fields(plots)["TREE_PLOT_FIELD"]}
        proposed["CLUSTER_FIELD"] = likely_field("cluster_field", plots.fields().names())
    polygons = [layer for layer in layers if layer.geometryType() == kinds.PolygonGeometry]
    if maps := [layer for layer in polygons if _STAND_MAP.search(layer.name())]:
        stands = min(maps, key=lambda layer: len(layer.name()))
        proposed[STANDS] = stands.id()
        proposed["NAME_FIELD"] = likely_field("name_field", stands.fields().names())
    return proposed
