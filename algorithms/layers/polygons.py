"""Valid, flat polygons from whatever a layer holds, and the core's regions from those."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence

import numpy as np
from qgis.core import QgsCoordinateTransform, QgsCsException, QgsGeometry, QgsWkbTypes

from ...core import KrigingError, Region
from ...core.arrays import Floats
from ..compat import tr
from ..tables.table import Table
from .crs import WorkingCrs, corners

_POLYGON = QgsWkbTypes.GeometryType.PolygonGeometry
_WKB_POLYGON = 3
_WKB_HEADER = struct.Struct("=BII")


def read_polygons(table: Table, working: WorkingCrs) -> list[QgsGeometry]:
    """Each row's polygon in the working CRS, repaired; a null geometry where it has no area."""
    table.require_geometry(_POLYGON)
    transform = working.transform_from(table.crs, table.name)
    shapes, invalid = [], np.zeros(len(table), dtype=bool)
    for row, feature in enumerate(table.features):
        table.log.stop_if_cancelled()
        try:
            shape = flattened(feature.geometry(), transform)
        except QgsCsException:
            raise KrigingError(
                tr("Feature {} of '{}' cannot be transformed. Check the layer's CRS.").format(
                    feature.id(), table.name
                )
            ) from None
        invalid[row] = not shape.isNull() and not shape.isGeosValid()
        shapes.append(repaired(shape) if invalid[row] else shape)
    if invalid.any():
        table.log.warn(
            tr("{} [is an invalid polygon|are invalid polygons], and [was|were] repaired.").format(
                table.which(invalid)
            )
        )
    boxes = (shape.boundingBox() for shape in shapes if not shape.isNull())
    working.warn_if_apart(f"'{table.name}'", corners(boxes))
    return shapes


def flattened(
    geometry: QgsGeometry, transform: QgsCoordinateTransform | None = None
) -> QgsGeometry:
    """The polygons of a geometry, with straight edges and without Z and M."""
    if geometry.isEmpty():
        return QgsGeometry()
    shape = QgsGeometry(geometry.constGet().segmentize())
    shape.get().dropZValue()  # noqa: QGS202
    shape.get().dropMValue()  # noqa: QGS202
    if transform is not None:
        shape.transform(transform)  # noqa: QGS201 (it raises)
    return areas_of(shape)


def repaired(shape: QgsGeometry) -> QgsGeometry:
    """Part by part, so that where two parts overlap there is area and not a hole."""
    return union([areas_of(part.makeValid()) for part in shape.asGeometryCollection()])


def areas_of(shape: QgsGeometry) -> QgsGeometry:
    """The geometry without the lines and points that repairs and overlays leave."""
    if shape.isEmpty():
        return QgsGeometry()
    if shape.type() == _POLYGON:
        return shape
    if QgsWkbTypes.flatType(shape.wkbType()) != QgsWkbTypes.Type.GeometryCollection:
        return QgsGeometry()
    return union([areas_of(part) for part in shape.asGeometryCollection()])


def union(shapes: Sequence[QgsGeometry]) -> QgsGeometry:
    present = [shape for shape in shapes if not shape.isNull()]
    if len(present) < 2:
        return QgsGeometry(*present)
    return overlay_result(QgsGeometry.unaryUnion(present))


def overlay_result(shape: QgsGeometry) -> QgsGeometry:
    """The area that an overlay gave. GEOS signals failure with what looks like no area."""
    if shape.isNull() and shape.lastError():
        raise KrigingError(
            tr("Polygons could not be overlaid ({}). Run 'Fix geometries' on them.").format(
                shape.lastError()
            )
        )
    return areas_of(shape)


def area(shape: QgsGeometry) -> float:
    return 0.0 if shape.isNull() else float(shape.area())


def to_region(shape: QgsGeometry, stand: int = -1) -> Region:
    """From a valid, flat polygon or multipolygon."""
    polygons = [] if shape.isNull() else list(_rings(bytes(shape.asWkb())))
    return Region.from_polygons(polygons, stand)


def _rings(wkb: bytes) -> Iterator[list[Floats]]:
    """Each polygon's rings, straight from the WKB: no Python object is made for a vertex."""
    position = 0
    while position < len(wkb):
        _, kind, count = _WKB_HEADER.unpack_from(wkb, position)
        position += _WKB_HEADER.size
        if kind == _WKB_POLYGON:
            rings = []
            for _ in range(count):
                (vertices,) = struct.unpack_from("=I", wkb, position)
                rings.append(np.frombuffer(wkb, float, 2 * vertices, position + 4))
                position += 4 + 16 * vertices
            yield rings
