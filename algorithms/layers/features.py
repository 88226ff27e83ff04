"""A vector layer's features, held in memory, as a job's `Features`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCsException,
    QgsFeature,
    QgsFields,
    QgsGeometry,
    QgsPoint,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ...core.arrays import Bools, Floats, Ints
from ...job.sources import GeometryKind, Reprojection, Shape
from ...job.tables.table import Table
from ..compat import plain
from .gis import QgisReprojection, known_crs
from .shapes import areas_of

_KINDS = QgsWkbTypes.GeometryType
_GEOMETRY_KINDS = {
    _KINDS.NullGeometry: GeometryKind.NONE,
    _KINDS.PointGeometry: GeometryKind.POINTS,
    _KINDS.LineGeometry: GeometryKind.LINES,
    _KINDS.PolygonGeometry: GeometryKind.POLYGONS,
}


@dataclass(eq=False)
class LayerFeatures:
    """The `items` have their geometries as the layer does. `Features` describes the methods."""

    name: str
    fields: QgsFields
    wkb_type: Any
    native_crs: QgsCoordinateReferenceSystem
    items: list[QgsFeature]

    def __post_init__(self) -> None:
        self.field_names: list[str] = self.fields.names()
        self.ids: list[int] = [feature.id() for feature in self.items]
        self.kind = _GEOMETRY_KINDS.get(QgsWkbTypes.geometryType(self.wkb_type), GeometryKind.MIXED)
        self.crs = known_crs(self.native_crs)

    @classmethod
    def blank(cls, count: int) -> LayerFeatures:
        """Rows with no fields and no geometry."""
        items, no_crs = [QgsFeature() for _ in range(count)], QgsCoordinateReferenceSystem()
        return cls("", QgsFields(), QgsWkbTypes.Type.NoGeometry, no_crs, items)

    def values(self, column: int, rows: Ints) -> list[Any]:
        values = (plain(self.items[row].attribute(column)) for row in rows.tolist())
        moments, iso = (QDate, QDateTime, QTime), Qt.DateFormat.ISODate
        return [value.toString(iso) if isinstance(value, moments) else value for value in values]

    def has_geometry(self, rows: Ints) -> Bools:
        return np.array([self.items[row].hasGeometry() for row in rows.tolist()], dtype=bool)

    def centres(self, rows: Ints) -> Floats:
        shapes = (self.items[row].geometry() for row in rows.tolist())
        centres = [
            (np.nan,) * 2 if x.isEmpty() else tuple(x.boundingBox().center()) for x in shapes
        ]
        return np.reshape(centres, (-1, 2))

    def points(self, rows: Ints) -> tuple[Floats, Bools]:
        vertices = [_vertices(self.items[row].geometry()) for row in rows.tolist()]
        several = np.array([len(corners) > 1 for corners in vertices])
        return np.array([each.pop() if each else (np.nan, np.nan) for each in vertices]), several

    def shape(self, row: int, reprojection: Reprojection | None = None) -> Shape | None:
        geometry = self.items[row].geometry()
        if geometry.isEmpty():
            return None
        flat = QgsGeometry(geometry.constGet().segmentize())
        flat.get().dropZValue()  # noqa: QGS202
        flat.get().dropMValue()  # noqa: QGS202
        try:
            if isinstance(reprojection, QgisReprojection):
                flat.transform(reprojection.transform)  # noqa: QGS201 (it raises)
        except QgsCsException as error:
            raise ValueError from error
        return areas_of(flat)


def features_of(table: Table) -> LayerFeatures:
    """The rows of a table that this front end has read."""
    layer = cast(LayerFeatures, table.features)
    return replace(layer, items=[layer.items[row] for row in table.rows.tolist()])


def with_features(table: Table, features: LayerFeatures) -> Table:
    """The table with its rows replaced by these."""
    return replace(table, features=features, rows=np.arange(len(features.items)))


def _vertices(geometry: QgsGeometry) -> set[tuple[float, float]]:
    """The distinct (x, y) of a geometry's vertices."""
    shape = geometry.constGet()
    if isinstance(shape, QgsPoint):
        return {(shape.x(), shape.y())}
    return {(vertex.x(), vertex.y()) for vertex in geometry.vertices()}
