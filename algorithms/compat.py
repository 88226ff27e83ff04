"""All that differs between QGIS 3.22 and its later versions."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import qgis.core
from qgis.core import Qgis, QgsField, QgsProcessingAlgorithm, QgsProcessingContext
from qgis.PyQt.QtCore import QMetaType, QVariant

ICON = str(Path(__file__).parents[1] / "icons" / "forestkriging.svg")

if Qgis.QGIS_VERSION_INT >= 33800:
    _FIELD_TYPES = {
        float: QMetaType.Type.Double,
        int: QMetaType.Type.Int,
        str: QMetaType.Type.QString,
        dict: QMetaType.Type.QVariantMap,
    }
else:
    _FIELD_TYPES = {
        float: QVariant.Double,  # noqa: QGS402
        int: QVariant.Int,  # noqa: QGS402
        str: QVariant.String,  # noqa: QGS402
        dict: QVariant.Map,  # noqa: QGS402
    }

# QGIS lists these vector formats, but they are made for other data or lose fields or rows.
UNFIT_FORMATS = ["000", "dgn", "dxf", "gpx", "ili", "itf", "json", "txt", "xml", "xtf"]
if Qgis.QGIS_VERSION_INT < 32400:
    UNFIT_FORMATS += ["geojsonl", "geojsons"]


def new_field(name: str, kind: type) -> QgsField:
    """A field for values of the type `float`, `int` or `str`."""
    return QgsField(name, _FIELD_TYPES[kind])


def is_json(field: QgsField) -> bool:
    return bool(field.type() == _FIELD_TYPES[dict])


def raster_format(driver: str, extension: str) -> Any:
    """A driver and its file extension, as the tuple or the class that QGIS 4 expects."""
    pair = getattr(qgis.core, "QgsProcessingFormatExtensionPair", None)
    return pair(driver, extension) if pair else (driver, extension)


def plain(value: Any) -> Any:
    """An attribute or parameter value, with None for every kind of NULL."""
    if isinstance(value, QVariant):
        return None if value.isNull() else value.value()
    return value


def parameter_as_strings(
    algorithm: QgsProcessingAlgorithm,
    parameters: dict[str, Any],
    name: str,
    context: QgsProcessingContext,
) -> list[str]:
    """A list parameter's value as texts, by the call that this version of QGIS has."""
    if Qgis.QGIS_VERSION_INT >= 33200:
        return list(algorithm.parameterAsStrings(parameters, name, context))
    return list(algorithm.parameterAsFields(parameters, name, context))
