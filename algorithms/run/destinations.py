"""Where outputs go, and whether that would destroy an input."""

from __future__ import annotations

import itertools
import os
import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsVectorFileWriter,
)

from ...core import KrigingError
from ...job.staging import dataset_files
from ...job.wording import tr
from .databases import refuse_locked, server_table
from .inputs import Inputs
from .location import FileLocation, Location
from .sources import input_places

# As in "ogr:dbname=…" and "postgres://dbname=…". A drive has only one letter.
_PROVIDER_PREFIX = re.compile(r"([A-Za-z_]{2,}):(?://)?(.*)", re.DOTALL)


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
        if not is_known:
            return _with_ending(text, ".gpkg")
        # GDAL writes these in lower case, whatever it is asked for.
        return text[:-4] + text[-4:].lower() if text.lower().endswith((".shp", ".tab")) else text
    if kind == "fileDestination":
        text = inputs.algorithm.parameterAsFileOutput(*arguments)
        if ending != ".gpkg":  # A page or a model file opens under any name.
            return text
    else:
        text = inputs.algorithm.parameterAsOutputLayer(*arguments)
    return text if Path(text).suffix else _with_ending(text, ending)


def redirected(value: Any, destination: str, *, loaded: bool) -> QgsProcessingOutputLayerDefinition:
    """An output's value with another destination, and with its encoding and other options."""
    if not isinstance(value, QgsProcessingOutputLayerDefinition):
        return QgsProcessingOutputLayerDefinition(destination)
    copy = QgsProcessingOutputLayerDefinition(value)
    copy.sink = QgsProperty.fromValue(destination)
    if not loaded:
        copy.destinationProject = None
    return copy


def output_places(
    inputs: Inputs, files: dict[str, str | None], taken: list[tuple[str, Location]]
) -> dict[str, Location]:
    """Where outputs, given with their files, lie. Raises if one would overwrite data.

    No output may replace an input, another output, or a place that is `taken` by the model.
    """
    found = {
        name: FileLocation(Path(file)) if file else _table_place(str(inputs.raw(name)))
        for name, file in files.items()
    }
    places = {name: place for name, place in found.items() if place is not None}
    inputs.all_layers()  # Raises if one cannot be opened.
    taken = list(taken)
    # Listing all that the inputs read can be slow, and a new file cannot be among it.
    if any(_may_exist(file) for place in places.values() for file in _with_companions(place)):
        for name in (each.name() for each in inputs.algorithm.parameterDefinitions()):
            taken += [(inputs.label(name), place) for place in input_places(inputs, name)]
    for name, place in places.items():
        written = _with_companions(place)
        for (label, other), file in itertools.product(taken, written):
            if file.collides(other):
                message = tr("{} would overwrite '{}', which belongs to {}. Choose another name.")
                raise KrigingError(message.format(inputs.label(name), file, label))
        taken += [(inputs.label(name), file) for file in written]
        if not files[name] and isinstance(place, FileLocation) and os.path.isfile(place.path):
            refuse_locked(place.path)
    return places


def _may_exist(place: Location) -> bool:
    """Whether something may already be stored at this location. Only local files are checked."""
    if not isinstance(place, FileLocation):
        return True
    return place.path.as_posix().startswith("/vsi") or os.path.exists(place.path)


def _with_companions(place: Location) -> list[Location]:
    """The location, and for a file also its companions, such as a shapefile's .dbf."""
    if isinstance(place, FileLocation) and not place.table:
        return list(map(FileLocation, dataset_files(place.path)))
    return [place]


def _with_ending(text: str, ending: str) -> str:
    """A folder stays as it is, to be refused as one."""
    return text if Path(text).is_dir() else text + ending


def _table_place(destination: str) -> Location | None:
    """The database table that a destination such as 'ogr:…' or 'postgres:…' names, if any."""
    match = _PROVIDER_PREFIX.match(destination)
    if match is None or match[1] == "memory":
        return None
    provider, uri = match[1], QgsDataSourceUri(match[2])
    if provider in ("ogr", "spatialite"):
        return FileLocation(Path(uri.database() or match[2]), uri.table() or None)
    return server_table("postgres" if provider == "postgis" else provider, uri)
