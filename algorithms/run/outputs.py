"""The results of a run. None reaches its destination unless the whole run succeeds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureSink,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingException,
)

from ...core.errors import KrigingError
from ..compat import tr
from ..layers.gdal_errors import gdal_errors
from .destinations import output_file, refuse_collisions
from .inputs import Inputs
from .loading import Look, dress_on_loading
from .staging import StagedFile

_READ_BACK = (".gpkg", ".shp", ".csv", ".geojson", ".sqlite", ".xlsx", ".ods")


@dataclass(frozen=True)
class Features:
    """The content of a vector output."""

    fields: QgsFields
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem
    features: Iterable[QgsFeature]
    layer_options: Sequence[str] = ()


class Outputs:
    """On entry it refuses destinations that are inputs or cannot be written."""

    def __init__(self, inputs: Inputs) -> None:
        self.results: dict[str, Any] = {}
        self.log = inputs.log
        self._inputs = inputs
        self._files: dict[str, StagedFile] = {}
        self._deferred: dict[str, Features] = {}
        self._looks: dict[str, Look] = {}
        self._clean_up = ExitStack()

    def __enter__(self) -> Outputs:
        definitions = self._inputs.algorithm.destinationParameterDefinitions()
        names = [definition.name() for definition in definitions]
        files = {name: output_file(self._inputs, name) for name in names if self.wanted(name)}
        refuse_collisions(self._inputs, files)
        with ExitStack() as stack:
            for name, path in files.items():
                if path is not None:
                    self._files[name] = StagedFile(path)
                    stack.callback(self._files[name].clean_up)
            self._clean_up = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._clean_up.close()

    def wanted(self, *names: str) -> bool:
        """Whether the user asked for any of these outputs."""
        return any(self._inputs.given(name) for name in names)

    @property
    def written(self) -> list[str]:
        """The names of the results so far."""
        return [*self.results, *self._deferred]

    def set(self, name: str, value: Any) -> None:
        """Return a number or a text; NaN and None are both returned as NULL."""
        self.results[name] = python_value(value)

    def path(self, name: str) -> Path:
        """Where to write a file output, with any companions beside it."""
        self.results[name] = str(self.final_path(name))
        return self._files[name].path

    def final_path(self, name: str) -> Path:
        """Where a file output will be once the run has succeeded."""
        return self._files[name].final

    def suffix(self, name: str) -> str:
        """The output file's extension in lower case, such as ".shp"; "" if it is no file."""
        return self.final_path(name).suffix.lower() if name in self._files else ""

    def is_geopackage(self, name: str) -> bool:
        """Whether the output is a GeoPackage, or a table in one."""
        destination = str(self._inputs.raw(name)).lower()
        is_table = destination.startswith("ogr:") and ".gpkg" in destination
        return is_table or self.suffix(name) == ".gpkg"

    def skip(self, name: str, reason: str) -> None:
        """Leave out an output that has no input. The dialog asks for some by default."""
        if name in self._files:
            raise KrigingError(f"{self._inputs.label(name)}: {reason}")
        self.log.info(f"{self._inputs.label(name)}: {reason}")

    def write_text(self, name: str, text: str) -> None:
        self.path(name).write_text(text, encoding="utf-8")

    def write_features(self, name: str, content: Features) -> None:
        if name in self._files:
            self._fill_sink(name, str(self.path(name)), content)
        else:
            self._deferred[name] = content

    def present(self, name: str, look: Look) -> None:
        """Say how a layer should look if it is loaded into the project."""
        self._looks[name] = look

    def commit(self) -> None:
        """Put all outputs in place. If a file cannot be moved, the earlier files come back."""
        with ExitStack() as rollback:
            for file in self._files.values():
                rollback.callback(file.undo)
                file.commit()
            for name, content in self._deferred.items():
                self.results[name] = self._fill_sink(name, self._inputs.parameters[name], content)
            rollback.pop_all()
        self._forget_unwritten()

    def prepare_loading(self, context: QgsProcessingContext) -> None:
        """Call on the main thread, after `commit`."""
        algorithm = self._inputs.algorithm
        origin = tr("Made by Forest Kriging: {}.").format(algorithm.displayName())
        history = [origin, *self.log.notes, *self.log.warnings]
        for name, look in self._looks.items():
            default_name = algorithm.parameterDefinition(name).description()
            dress_on_loading(context, self.results.get(name, ""), default_name, look, history)

    def _forget_unwritten(self) -> None:
        """Keep QGIS from loading a file that was asked for but that the run had nothing for."""
        context = self._inputs.context
        for name in self._files.keys() - self.results.keys():
            layers = context.layersToLoadOnCompletion()
            if layers.pop(str(self.final_path(name)), None) is not None:
                context.setLayersToLoadOnCompletion(layers)

    def _fill_sink(self, name: str, destination: Any, content: Features) -> str:
        try:
            sink, identifier = self._inputs.algorithm.parameterAsSink(
                {name: destination},
                name,
                self._inputs.context,
                content.fields,
                content.wkb_type,
                content.crs,
                layerOptions=list(content.layer_options),
            )
        except QgsProcessingException as error:
            cause = str(error)
            if name in self._files:
                cause = cause.replace(destination, str(self.final_path(name)))
            raise self._write_error(name, cause) from None
        count = 0
        for count, feature in enumerate(content.features, start=1):
            if count % 1000 == 0 and name in self._files:
                self.log.stop_if_cancelled()
            if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                raise self._write_error(name, sink.lastError())
        if not sink.flushBuffer():
            raise self._write_error(name, sink.lastError())
        del sink
        # QGIS writes a table as .dbf if asked for .shp, and adds to an ending that it dislikes.
        if name in self._files and not Path(destination).exists():
            raise KrigingError(
                tr("{} cannot be saved as '{}'. End its name with .gpkg or .csv.").format(
                    self._inputs.label(name), self.final_path(name).name
                )
            )
        # A file is finished when its sink is deleted, and QGIS does not say if that fails.
        if count and self.suffix(name) in _READ_BACK and _feature_count(destination) < count:
            raise self._write_error(name, tr("the file is incomplete."))
        return str(identifier)

    def _write_error(self, name: str, cause: str) -> KrigingError:
        return KrigingError(
            tr(
                "{} could not be written: {}. Check the disk's room, or use a new GeoPackage."
            ).format(self._inputs.label(name), cause.rstrip(". "))
        )


def _feature_count(path: str) -> int:
    with gdal_errors():
        source = gdal.OpenEx(path, gdal.OF_VECTOR)
        return int(source.GetLayer(0).GetFeatureCount()) if source and source.GetLayerCount() else 0


def python_value(value: Any) -> Any:
    """QGIS takes no numpy scalars, and wants NULL for what is not a finite number."""
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
