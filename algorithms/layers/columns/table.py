"""A vector layer's features, held in memory, and its columns as arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsProcessingFeatureSource,
    QgsWkbTypes,
)

from ....core.arrays import Bools, Floats
from ....core.data.sites import Classes
from ....core.errors import KrigingError
from ...compat import plain, tr
from ...run.inputs import Inputs
from ...run.log import Log, first_few
from .classes import to_classes
from .numbers import to_numbers, warn_of_missing_codes

# The fields that a text file gets from a title, a comment or Excel's line for the separator.
_NO_HEADER = re.compile(r"field_\d+$|#|sep=")


@dataclass(frozen=True, eq=False)
class Table:
    """Geometries are as the layer has them: in its own CRS, and not repaired."""

    name: str
    fields: QgsFields
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem
    features: list[QgsFeature]
    log: Log

    @classmethod
    def read(cls, inputs: Inputs, parameter: str) -> Table:
        source = inputs.source(parameter)
        # We repair invalid polygons ourselves, whatever Processing is set to do with them.
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        features = []
        for count, feature in enumerate(source.getFeatures(QgsFeatureRequest(), unchecked)):
            if count % 1000 == 0:
                inputs.log.stop_if_cancelled()
            features.append(feature)
        # Given a path, QGIS names every table of a GeoPackage after the file.
        in_path = re.search(r"\|layername=([^|]+)", str(inputs.raw(parameter)))
        name = in_path[1] if in_path else source.sourceName() or parameter
        if not features:
            raise KrigingError(
                tr(
                    "'{}', given as {}, has no features. Check its filter and selection. A text "
                    "file must be saved as UTF-8, not UTF-16."
                ).format(name, inputs.label(parameter))
            )
        return cls(
            name, source.fields(), source.wkbType(), source.sourceCrs(), features, inputs.log
        )

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, rows: Any) -> Table:
        """The rows picked by a mask or an array of indices."""
        return replace(self, features=[self.features[row] for row in np.arange(len(self))[rows]])

    def require_geometry(self, kind: Any) -> None:
        """`kind` is one of `QgsWkbTypes.GeometryType`."""
        kinds = QgsWkbTypes.GeometryType
        found = QgsWkbTypes.geometryType(self.wkb_type)
        if found == kinds.NullGeometry:
            raise KrigingError(
                tr(
                    "'{}' is a table with no geometry. If it has coordinates, add it as a "
                    "delimited text layer, skipping any lines above the header, or run 'Create "
                    "points layer from table'. Its fields are: {}."
                ).format(self.name, first_few(self.fields.names(), 50))
            )
        if found not in (kind, kinds.UnknownGeometry):
            needed = tr("points") if kind == kinds.PointGeometry else tr("polygons")
            raise KrigingError(
                tr("'{}' must be a layer of {}. Choose another layer.").format(self.name, needed)
            )

    def field_index(self, field: str) -> int:
        names = self.fields.names()
        if field in names:
            return int(names.index(field))
        alike = [i for i, name in enumerate(names) if _loosely(name) == _loosely(field)]
        if len(alike) != 1:
            message = tr("'{}' has no field '{}'. Its fields are: {}.")
            if any(map(_NO_HEADER.match, names)):
                message += " " + tr("If the file has lines above its header, remove them.")
            raise KrigingError(message.format(self.name, field, first_few(names, 100)))
        return alike[0]

    def values(self, field: str) -> list[Any]:
        index = self.field_index(field)
        return [plain(feature.attribute(index)) for feature in self.features]

    def numbers(self, field: str) -> Floats:
        """NaN where a value is missing."""
        ids = [feature.id() for feature in self.features]
        numbers = to_numbers(self.values(field), ids, self.column_name(field), self.log)
        warn_of_missing_codes(numbers, self.column_name(field), self.log)
        return numbers

    def required_numbers(self, field: str) -> Floats:
        """As `numbers`, but a field with none at all is refused."""
        numbers = self.numbers(field)
        if np.isnan(numbers).all():
            raise KrigingError(
                tr("{} holds no number. Choose another field.").format(self.column_name(field))
            )
        return numbers

    def classes(self, field: str) -> Classes:
        return to_classes(self.values(field), self.column_name(field), self.log)

    def column_name(self, field: str) -> str:
        """The field as the subject of a message."""
        return tr("The field '{}' of '{}'").format(field, self.name)

    def which(self, rows: Bools) -> str:
        """The count and the first ids of some rows, as a message gives them."""
        picked = np.flatnonzero(rows)
        ids = first_few(self.features[row].id() for row in picked[:6])
        return tr("{} feature(s) of '{}' (id {})").format(len(picked), self.name, ids)


def _loosely(name: str) -> str:
    return name.replace("\ufeff", "").strip().casefold()
