"""Every file and table from which a run's inputs are read."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProviderRegistry,
    QgsRasterDataProvider,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ...job.staging import dataset_files
from ..gdal_errors import gdal_errors
from .databases import postgres_tables, server_table
from .inputs import LAYER_TYPES, Inputs
from .location import FileLocation, Location

_ARCHIVE_PREFIX = re.compile(r"^(/vsi(zip|gzip|tar|7z|rar)/)+")


def input_places(inputs: Inputs, name: str) -> list[Location]:
    """The files and tables that a parameter reads; none if it is neither a file nor a layer."""
    kind = inputs.algorithm.parameterDefinition(name).type()
    if kind == "file" and inputs.given(name):
        return list(map(FileLocation, dataset_files(Path(inputs.text(name)))))
    layers = inputs.layers(name) if kind in LAYER_TYPES else []
    return [place for layer in layers for place in layer_places(layer, inputs.context)]


def layer_places(layer: QgsMapLayer, context: QgsProcessingContext) -> Iterator[Location]:
    """The files and database tables that a layer reads, also through a virtual layer."""
    yield from _source_places(layer.providerType(), layer.source())
    if layer.providerType() == "virtual":  # Its query may name layers of the project.
        for dependency in layer.dependencies():
            other = context.project() and context.project().mapLayer(dependency.layerId())
            if other is not None:
                yield from layer_places(other, context)


def _source_places(provider: str, source: str) -> Iterator[Location]:
    """The files and database tables behind a provider's source string."""
    uri = QgsProviderRegistry.instance().decodeUri(provider, source)
    if provider in ("postgres", "postgresraster"):
        yield from postgres_tables(QgsDataSourceUri(source))
    elif provider in ("mssql", "oracle", "hana"):
        yield server_table(provider, QgsDataSourceUri(source))
    elif provider == "virtual":
        for member in QgsVirtualLayerDefinition.fromUrl(
            QUrl.fromEncoded(source.encode())
        ).sourceLayers():
            yield from _source_places(member.provider(), member.source())
    elif provider == "virtualraster":
        for member in QgsRasterDataProvider.decodeVirtualRasterProviderUri(source)[0].rInputLayers:
            yield from _source_places(member.provider, member.uri)
    elif source.startswith("PG:") and uri.get("layerName"):  # PostGIS, opened through GDAL.
        table = QgsDataSourceUri(source[len("PG:") :].split("|")[0])
        schema, _, name = uri["layerName"].rpartition(".")
        table.setDataSource(schema, name, "")
        yield from postgres_tables(table)
    elif uri.get("path"):
        yield from _file_places(uri)


def _file_places(uri: dict[str, Any]) -> Iterator[FileLocation]:
    """The file, and all that GDAL reads with it: companions, tiles and the sources of a VRT."""
    first = f"{uri.get('vsiPrefix') or ''}{uri['path']}{uri.get('vsiSuffix') or ''}"
    waiting, seen = [first], set()
    while waiting:
        name = waiting.pop()
        path = _on_disk(name)
        if path is None or os.path.normpath(name) in seen:
            continue
        seen.add(os.path.normpath(name))
        # The other tables of a GeoPackage may be written.
        yield FileLocation(path, _table_name(uri) if path == Path(first) else None)
        # A mosaic may have thousands of tiles, which are slow to open and lead nowhere.
        if name == first or not name.lower().endswith((".tif", ".tiff")):
            with suppress(OSError), gdal_errors():  # A companion is no dataset of its own.
                dataset = gdal.OpenEx(name)
                waiting += (dataset and dataset.GetFileList()) or []
            waiting += map(str, dataset_files(path))


def _on_disk(name: str) -> Path | None:
    """The file itself, or the archive that holds it. None for what is missing or remote."""
    if name.startswith("/vsimem/"):
        return Path(name)
    inner, archives = _ARCHIVE_PREFIX.subn("", name)
    if not archives:
        return Path(name) if os.path.exists(name) else None
    path = Path(inner.replace("{", "").replace("}", "") if inner.startswith("{") else inner)
    return next(filter(os.path.isfile, [path, *path.parents]), None)


def _table_name(uri: dict[str, Any]) -> str | None:
    """A layer that names no table of its GeoPackage is the first one."""
    if uri.get("layerName") or not uri["path"].lower().endswith(".gpkg"):
        return uri.get("layerName") or None
    with gdal_errors():
        source = gdal.OpenEx(uri["path"], gdal.OF_VECTOR | gdal.OF_RASTER)
        table = source.GetLayer(int(uri.get("layerId") or 0)) if source.GetLayerCount() else None
        return table.GetName() if table is not None else None
