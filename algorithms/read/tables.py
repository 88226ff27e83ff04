"""The rows behind a layer parameter."""

from __future__ import annotations

import re
from dataclasses import replace

from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource, QgsVectorLayer

from ...core import KrigingError
from ..compat import tr
from ..layers.crs import WorkingCrs
from ..parameters.drift import STANDS
from ..parameters.estimates import BLOCKS, NAME_FIELD
from ..run.run import Run
from ..tables.loaded import FileLayer
from ..tables.sheets.misread import redecode
from ..tables.sheets.sheet import table_file
from ..tables.table import Table


def read_table(run: Run, parameter: str) -> Table:
    """The rows of a layer parameter. Those of the blocks are named by `NAME_FIELD`."""
    table, field = _read_rows(run, parameter), run.text(NAME_FIELD)
    are_blocks = parameter == (BLOCKS if run.given(BLOCKS) else STANDS)
    return table.named_by(field) if field and are_blocks else table


def _read_rows(run: Run, parameter: str) -> Table:
    """A text table or workbook goes through our own reader."""
    if not run.given(parameter):
        raise KrigingError(tr("{} is needed. Choose a layer.").format(run.label(parameter)))
    layer = run.layers(parameter)[0]
    is_path = table_file(run.raw(parameter)) is not None and layer.project() is None
    file = FileLayer.behind(layer, is_path=is_path, is_subset=run.is_subset(parameter))
    if file is not None and not file.rows:
        return file.in_place_of_layer(run.log)
    table = _from_source(run, parameter, layer)
    if file is not None:
        return file.mended(table)
    offered = table.fields.names()
    redecode(layer, table.fields, table.features, run.log)
    return replace(table, aliases=dict(zip(offered, table.fields.names())))


def _from_source(run: Run, parameter: str, layer: QgsVectorLayer) -> Table:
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
    if not features:
        raise KrigingError(
            tr("'{}', given as {}, has no features. Check its filter and selection.").format(
                name, run.label(parameter)
            )
        )
    return Table(name, source.fields(), source.wkbType(), source.sourceCrs(), features, run.log)


def read_working_crs(run: Run, table: Table) -> WorkingCrs:
    """The CRS in which to compute for the table, which is the plots' or else the area's."""
    others = [layer.crs() for _, layer in run.all_layers()]
    return WorkingCrs.around(table, others, run.context.transformContext())
