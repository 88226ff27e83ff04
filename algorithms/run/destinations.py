"""Where outputs go, and whether that would destroy an input."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProviderRegistry,
)

from ...core.errors import KrigingError
from ..compat import tr
from ..layers.gdal_errors import gdal_errors
from .inputs import Inputs

_PROVIDER_PREFIX = re.compile(r"[A-Za-z_]{2,}:")


@dataclass(frozen=True)
class Place:
    """A whole file, or one table in it."""

    path: Path
    table: str | None = None

    def collides(self, other: Place) -> bool:
        if self.table and other.table and self.table.casefold() != other.table.casefold():
            return False
        if self.path.exists() and other.path.exists():
            return self.path.samefile(other.path)
        return os.path.normcase(self.path.resolve()) == os.path.normcase(other.path.resolve())


def output_file(inputs: Inputs, name: str) -> Path | None:
    """The file that an output replaces; None for a layer in memory or in a database."""
    algorithm, arguments = inputs.algorithm, (inputs.parameters, name, inputs.context)
    kind = algorithm.parameterDefinition(name).type()
    if kind == "fileDestination":
        return Path(algorithm.parameterAsFileOutput(*arguments)).absolute()
    if kind == "sink":
        value, text = inputs.parameters.get(name), str(inputs.raw(name))
        appends = isinstance(value, QgsProcessingOutputLayerDefinition) and value.useRemapping()
        if appends or text == QgsProcessing.TEMPORARY_OUTPUT or _PROVIDER_PREFIX.match(text):
            return None
    # This also tells QGIS to load the file afterwards, if the user asked for that.
    return Path(algorithm.parameterAsOutputLayer(*arguments))


def refuse_collisions(inputs: Inputs, files: dict[str, Path | None]) -> None:
    """Raise if an output, given with its file, is an input or another output."""
    taken = _input_places(inputs)
    for name, path in files.items():
        place = Place(path) if path else _table_place(str(inputs.raw(name)))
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


def _table_place(destination: str) -> Place | None:
    if not destination.startswith("ogr:"):
        return None
    uri = QgsDataSourceUri(destination[len("ogr:") :])
    return Place(Path(uri.database() or destination[len("ogr:") :]), uri.table() or None)


def _input_places(inputs: Inputs) -> list[tuple[str, Place]]:
    places = [
        (definition.name(), Place(Path(inputs.text(definition.name()))))
        for definition in inputs.algorithm.parameterDefinitions()
        if definition.type() == "file" and inputs.given(definition.name())
    ]
    for name, layer in inputs.all_layers():
        uri = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        if uri.get("path"):
            places.append((name, Place(Path(uri["path"]), _table_name(uri))))
    return places


def _table_name(uri: dict[str, Any]) -> str | None:
    """A layer that names no table of its GeoPackage is the first one."""
    if uri.get("layerName") or not uri["path"].lower().endswith(".gpkg"):
        return uri.get("layerName") or None
    with gdal_errors():
        source = gdal.OpenEx(uri["path"], gdal.OF_VECTOR | gdal.OF_RASTER)
        table = source.GetLayer(int(uri.get("layerId") or 0)) if source.GetLayerCount() else None
        return table.GetName() if table is not None else None
