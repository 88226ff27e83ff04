"""The rows behind a layer parameter."""

from __future__ import annotations

import re
from dataclasses import replace

from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource

from ...job.tables.table import Table
from ..layers.features import LayerFeatures
from ..tables.loaded import FileLayer
from ..tables.sheets.misread import redecode
from ..tables.sheets.sheet import table_file
from .inputs import Inputs


def read_table(run: Inputs, parameter: str) -> Table:
    """The rows of a layer parameter. A text table or workbook goes through our own reader."""
    layer = run.layers(parameter)[0]
    is_path = table_file(run.raw(parameter)) is not None and layer.project() is None
    file = FileLayer.behind(layer, is_path=is_path, is_subset=run.is_subset(parameter))
    if file is not None and not file.rows:
        return file.in_place_of_layer(run.log)
    rows = _from_source(run, parameter)
    if file is not None:
        return file.mended(rows, run.log)
    redecode(layer, rows.fields, rows.items, run.log)
    mended = replace(rows)  # Takes up the fields' new names.
    return replace(
        Table.of(mended, run.log), aliases=dict(zip(rows.field_names, mended.field_names))
    )


def _from_source(run: Inputs, parameter: str) -> LayerFeatures:
    """Read all features of an input through QGIS, valid or not."""
    source = run.source(parameter)
    # We repair invalid polygons ourselves, whatever Processing is set to do with them.
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    features = []
    for count, feature in enumerate(source.getFeatures(QgsFeatureRequest(), unchecked)):
        if count % 1000 == 0:
            run.log.stop_if_cancelled()
        features.append(feature)
    # Given a path, QGIS names every table of a GeoPackage after the file.
    in_path = re.search(r"\|layername=([^|]+)", str(run.raw(parameter)))
    name = in_path[1] if in_path else source.sourceName() or parameter
    return LayerFeatures(name, source.fields(), source.wkbType(), source.sourceCrs(), features)
