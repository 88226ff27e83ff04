"""The values of a run's parameters."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)

from ...core import KrigingError
from ...job.log import Log
from ...job.wording import tr
from ..compat import parameter_as_strings, plain
from ..log import parameter_label
from ..tables.sheets.sheet import table_file

LAYER_TYPES = ("source", "vector", "raster", "multilayer")


class Inputs:
    """A parameter that is empty, or that the algorithm does not have, is not `given`."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        log: Log,
    ) -> None:
        self.algorithm = algorithm
        self.parameters = parameters
        self.context = context
        self.log = log

    def has(self, name: str) -> bool:
        """Whether the algorithm has this parameter."""
        return self.algorithm.parameterDefinition(name) is not None

    def label(self, name: str) -> str:
        """The parameter as a message should name it, for the dialog and for scripts alike."""
        return parameter_label(self.algorithm, name)

    def raw(self, name: str) -> Any:
        """The value as passed, else the default, out of QGIS's wrappers; None if it is empty."""
        if not self.has(name):
            return None
        value = plain(self.parameters.get(name))
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        elif isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, QgsProperty):
            value = plain(value.value(self.context.expressionContext())[0])
        if _is_empty(value):
            value = plain(self.algorithm.parameterDefinition(name).defaultValue())
        return None if _is_empty(value) else value

    def given(self, *names: str) -> bool:
        """Whether any of these has a value. For an output: whether it is asked for."""
        return any(self.raw(name) is not None for name in names)

    def number(self, name: str) -> float:
        """A parameter's value as a finite number, or an error that names the parameter."""
        # QGIS would read text that is no number as 0.
        try:
            value = float(self.raw(name))
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            message = tr("{} must be a number such as 12.5, not '{}'.")
            raise KrigingError(message.format(self.label(name), self.raw(name)))
        return value

    def integer(self, name: str) -> int:
        return round(self.number(name))

    def choice(self, name: str) -> int:
        """The option's number; 0 if the algorithm does not have the parameter."""
        return int(self.algorithm.parameterAsEnum(*self._of(name))) if self.given(name) else 0

    def flag(self, name: str) -> bool:
        return self.given(name) and bool(self.algorithm.parameterAsBoolean(*self._of(name)))

    def text(self, name: str) -> str:
        """A string, a file's path or one field's name; "" if none is given."""
        return str(self.algorithm.parameterAsString(*self._of(name))) if self.given(name) else ""

    def texts(self, name: str) -> list[str]:
        """The names of several fields, each once."""
        if not self.given(name):
            return []
        names = parameter_as_strings(self.algorithm, *self._of(name))
        return list(dict.fromkeys(filter(None, names)))

    def extent(self, name: str) -> tuple[QgsRectangle, QgsCoordinateReferenceSystem]:
        """The rectangle as given, and its CRS, which is invalid if it names none."""
        box = self.algorithm.parameterAsExtent(*self._of(name))
        value = self.raw(name)
        if isinstance(value, str) and value.count(",") == 3 and "[" not in value:
            # QGIS would answer with the project's CRS, if there is a project.
            return box, QgsCoordinateReferenceSystem()
        return box, self.algorithm.parameterAsExtentCrs(*self._of(name))

    def crs(self, name: str) -> QgsCoordinateReferenceSystem:
        """A parameter's CRS, which is invalid if none is given. Unreadable text is an error."""
        if not self.given(name):
            return QgsCoordinateReferenceSystem()
        crs, value = self.algorithm.parameterAsCrs(*self._of(name)), self.raw(name)
        if not crs.isValid():
            message = tr("{} must be a CRS such as EPSG:32632, not '{}'.")
            raise KrigingError(message.format(self.label(name), value))
        return crs

    def is_subset(self, name: str) -> bool:
        """Whether Processing is to use only some features: selected, filtered or the first few."""
        value = self.parameters.get(name)
        return isinstance(value, QgsProcessingFeatureSourceDefinition) and bool(
            value.selectedFeaturesOnly
            or value.featureLimit >= 0
            or getattr(value, "filterExpression", "")
        )

    def source(self, name: str) -> QgsProcessingFeatureSource:
        """The features of a vector layer, with selection and filters applied."""
        source = self.algorithm.parameterAsSource(*self._of(name))
        if source is None:
            raise self._unreadable(name, self.raw(name))
        return source

    def rasters(self, name: str) -> list[QgsRasterLayer]:
        """A parameter's raster layers, or an error if one is not a raster."""
        layers = self.layers(name)
        for layer in layers:
            if not isinstance(layer, QgsRasterLayer):
                raise self._unreadable(name, layer)
        return layers

    def layers(self, name: str) -> list[QgsMapLayer]:
        """The layers behind a parameter. QGIS itself would skip those that it cannot open.

        Only a text table or workbook may be an invalid layer, since we can read those ourselves.
        """
        layers = []
        for item in _flattened(self.raw(name)):
            layer = item
            if not isinstance(item, QgsMapLayer):
                layer = QgsProcessingUtils.mapLayerFromString(
                    str(item), self.context, True, self._layer_hint(name)
                )
            if layer is None and self._layer_hint(name) == QgsProcessingUtils.LayerHint.Raster:
                layer = archived_raster(item)
            if layer is None or not layer.isValid():
                source = item.source() if isinstance(item, QgsMapLayer) else item
                path = table_file(source)
                if path is None or self.algorithm.parameterDefinition(name).type() != "source":
                    raise self._unreadable(name, item)
                layer = QgsVectorLayer(source, path.stem, "ogr")
            layers.append(layer)
        return layers

    def all_layers(self) -> list[tuple[str, QgsMapLayer]]:
        """Every input layer, with its parameter's name."""
        return [
            (definition.name(), layer)
            for definition in self.algorithm.parameterDefinitions()
            if definition.type() in LAYER_TYPES
            for layer in self.layers(definition.name())
        ]

    def _layer_hint(self, name: str) -> Any:
        """A GeoPackage may hold both kinds, and QGIS would open its vectors."""
        definition, hints = self.algorithm.parameterDefinition(name), QgsProcessingUtils.LayerHint
        if definition.type() == "multilayer":
            is_raster = definition.layerType() == QgsProcessing.SourceType.TypeRaster
            return hints.Raster if is_raster else hints.UnknownType
        return hints.Raster if definition.type() == "raster" else hints.Vector

    def _of(self, name: str) -> tuple[dict[str, Any], str, QgsProcessingContext]:
        return self.parameters, name, self.context

    def _unreadable(self, name: str, value: object) -> KrigingError:
        """The error for a layer that cannot be opened, which says why where that is known."""
        text = value.name() if isinstance(value, QgsMapLayer) else str(value)
        path = Path(text.split("|")[0])
        if path.is_absolute() and not text.startswith("/vsi") and not os.path.exists(path):
            message = tr("'{}' cannot be opened as {}: there is no such file. Check the path.")
        else:
            message = tr("'{}' cannot be opened as {}. Check the path and the kind of layer.")
        return KrigingError(message.format(text, self.label(name)))


def archived_raster(source: object) -> QgsRasterLayer | None:
    """The raster at a path such as /vsizip/a.zip/b.tif, which older Processing cannot open."""
    if isinstance(source, str) and source.startswith(("/vsizip/", "/vsigzip/", "/vsitar/")):
        layer = QgsRasterLayer(source, Path(source).stem)
        return layer if layer.isValid() else None
    return None


def _flattened(value: Any) -> Iterator[Any]:
    """A model passes a list of lists where one of its sources is itself several layers."""
    if isinstance(value, (list, tuple)):
        for item in value:
            yield from _flattened(plain(item))
    elif not _is_empty(value):
        yield value


def _is_empty(value: Any) -> bool:
    """Whether a parameter's value counts as not given."""
    if isinstance(value, (list, tuple)):
        return all(_is_empty(plain(item)) for item in value)
    if isinstance(value, QgsCoordinateReferenceSystem):
        return not value.isValid()
    return value is None or (isinstance(value, str) and not value)
