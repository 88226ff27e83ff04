"""What the vector formats can hold, and the options that they need."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource

from ...core import KrigingError
from ...job.wording import tr
from ..compat import UNFIT_FORMATS
from .inputs import Inputs

# These formats state their encoding, so the user may choose it. All others are written as UTF-8.
_ANY_ENCODING = (".shp", ".tab")
_SHEET_NAME_LENGTH = 31
# An output has the rows of the first of these inputs that is given.
_ROWS_FROM = {"OUTPUT_BLOCKS": ("BLOCKS", "STANDS"), "OUTPUT_TARGETS": ("TARGETS",)}


def refuse_unfit_format(inputs: Inputs, name: str, path: Path) -> None:
    """Raises, before the work, if the format of a vector output cannot hold it."""
    suffix = path.suffix.lower()
    if suffix[1:] in UNFIT_FORMATS:
        message = tr("{} cannot be saved as '{}'. For a table of results, use a new GeoPackage.")
        raise KrigingError(message.format(inputs.label(name), path.name))
    source = next(filter(inputs.given, _ROWS_FROM.get(name, ())), None)
    if source and needs_geometry(suffix) and _lacks_a_geometry(inputs, source):
        message = tr(
            "{} has features without geometry, which a {} file cannot hold. Remove them, or "
            "end the name of {} with .gpkg."
        )
        raise KrigingError(message.format(inputs.label(source), suffix, inputs.label(name)))


def needs_geometry(suffix: str) -> bool:
    """Whether QGIS fails to write a feature without geometry to a spatial layer in this format."""
    return suffix == ".tab" or (suffix == ".fgb" and int(gdal.VersionInfo()) < 3_07_00_00)


def create_options(chosen: dict[str, Any], path: Path) -> dict[str, Any]:
    """The options that the user has `chosen` for an output, with what its format requires."""
    options, suffix = dict(chosen), path.suffix.lower()
    if suffix not in _ANY_ENCODING:
        options["fileEncoding"] = "UTF-8"
    if suffix in (".xlsx", ".ods"):
        # Excel takes a workbook for damaged if a sheet's name is too long or has certain signs.
        sheet = re.sub(r"[][:*?/\\]", "_", options.get("layerName") or path.stem)
        options["layerName"] = sheet[:_SHEET_NAME_LENGTH].strip("'") or "Sheet1"
    return options


def _lacks_a_geometry(inputs: Inputs, name: str) -> bool:
    """Whether a spatial input layer has a feature with an empty geometry."""
    if not inputs.layers(name)[0].isSpatial():
        return False
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    features = inputs.source(name).getFeatures(QgsFeatureRequest().setNoAttributes(), unchecked)
    return any(feature.geometry().isEmpty() for feature in features)
