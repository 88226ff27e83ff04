"""Where outputs go, and whether that would destroy an input."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsProviderRegistry,
    QgsVectorFileWriter,
)

from ...core import KrigingError
from ..compat import tr
from ..gdal_errors import gdal_errors
from .inputs import Inputs
from .location import FileLocation

_PROVIDER_PREFIX = re.compile(r"[A-Za-z_]{2,}:")


def output_file(inputs: Inputs, name: str) -> str | None:
    """The file that an output replaces, as QGIS spells it; None for memory or a database."""
    definition, text = inputs.algorithm.parameterDefinition(name), str(inputs.raw(name))
    kind, ending = definition.type(), f".{definition.defaultFileExtension()}"
    # From the bare text: given the whole value, QGIS would load the file even if the run fails.
    arguments = ({name: text}, name, inputs.context)
    if kind == "sink":
        value = inputs.parameters.get(name)
        appends = isinstance(value, QgsProcessingOutputLayerDefinition) and value.useRemapping()
        if appends or text == QgsProcessing.TEMPORARY_OUTPUT or _PROVIDER_PREFIX.match(text):
            return None
        is_known = Path(text).suffix and QgsVectorFileWriter.driverForExtension(Path(text).suffix)
        return text if is_known else _with_ending(text, ".gpkg")
    if kind == "fileDestination":
        text = inputs.algorithm.parameterAsFileOutput(*arguments)
        if ending != ".gpkg":  # A page or a model file opens under any name.
            return text
    else:
        text = inputs.algorithm.parameterAsOutputLayer(*arguments)
    return text if Path(text).suffix else _with_ending(text, ending)


def redirected(value: Any, destination: str, *, loaded: bool) -> Any:
    """An output's value with another destination, and with its encoding and other options."""
    if not isinstance(value, QgsProcessingOutputLayerDefinition):
        return destination
    copy = QgsProcessingOutputLayerDefinition(value)
    copy.sink = QgsProperty.fromValue(destination)
    if not loaded:
        copy.destinationProject = None
    return copy


def output_places(inputs: Inputs, files: dict[str, str | None]) -> dict[str, FileLocation]:
    """Where outputs, given with their files, lie on disk. Raises if one would overwrite data."""
    taken, places = _input_places(inputs), {}
    for name, file in files.items():
        place = FileLocation(Path(file)) if file else _table_place(str(inputs.raw(name)))
        if place is None:
            continue
        for other_name, other in taken:
            if place.collides(other):
                raise KrigingError(
                    tr("{} would overwrite '{}', which is {}. Choose another name.").format(
                        inputs.label(name), place.path, inputs.label(other_name)
                    )
                )
        taken.append((name, place))
        places[name] = place
    return places


def _with_ending(text: str, ending: str) -> str:
    """A folder stays as it is, to be refused as one."""
    return text if Path(text).is_dir() else text + ending


def _table_place(destination: str) -> FileLocation | None:
    if not destination.startswith("ogr:"):
        return None
    uri = QgsDataSourceUri(destination[len("ogr:") :])
    return FileLocation(Path(uri.database() or destination[len("ogr:") :]), uri.table() or None)


def _input_places(inputs: Inputs) -> list[tuple[str, FileLocation]]:
    places = [
        (definition.name(), FileLocation(Path(inputs.text(definition.name()))))
        for definition in inputs.algorithm.parameterDefinitions()
        if definition.type() == "file" and inputs.given(definition.name())
    ]
    for name, layer in inputs.all_layers():
        uri = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        if uri.get("path"):
            places.append((name, FileLocation(Path(uri["path"]), _table_name(uri))))
    return places


def _table_name(uri: dict[str, Any]) -> str | None:
    """A layer that names no table of its GeoPackage is the first one."""
    if uri.get("layerName") or not uri["path"].lower().endswith(".gpkg"):
        return uri.get("layerName") or None
    with gdal_errors():
        source = gdal.OpenEx(uri["path"], gdal.OF_VECTOR | gdal.OF_RASTER)
        table = source.GetLayer(int(uri.get("layerId") or 0)) if source.GetLayerCount() else None
        return table.GetName() if table is not None else None
