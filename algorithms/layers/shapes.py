"""QGIS geometries as a job's `Shape`s."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np
from qgis.core import QgsGeometry, QgsGeometryEngine, QgsPoint, QgsRectangle, QgsWkbTypes

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...job.layers.polygons import union
from ...job.sources import Box, Shape
from ...job.wording import tr

_POLYGON = QgsWkbTypes.GeometryType.PolygonGeometry


class QgisShape:
    """A flat polygon or multipolygon. `Shape` describes the methods."""

    def __init__(self, geometry: QgsGeometry) -> None:
        self.geometry = geometry
        self.area, self.bounds = float(geometry.area()), box_of(geometry.boundingBox())

    def wkb(self) -> bytes:
        return bytes(self.geometry.asWkb())

    def is_valid(self) -> bool:
        return bool(self.geometry.isGeosValid())

    def valid_polygons(self) -> list[Shape | None]:
        return [areas_of(each.makeValid()) for each in self.geometry.asGeometryCollection()]

    def union(self, others: Sequence[Shape]) -> Shape | None:
        return areas_of(QgsGeometry.unaryUnion([self.geometry, *map(native_shape, others)]))

    def difference(self, other: Shape) -> Shape | None:
        return areas_of(self.geometry.difference(native_shape(other)))

    def clip(self, others: Iterable[Shape]) -> Iterator[Shape | None]:
        engine, box = self._prepared(), self.geometry.boundingBox()
        for other in others:
            native = native_shape(other)
            if box.contains(native.boundingBox()) and engine.contains(native.constGet()):
                yield other
            elif engine.intersects(native.constGet()):
                yield areas_of(self.geometry.intersection(native))
            else:
                yield None

    def overlaps(self, others: Sequence[Shape]) -> list[bool]:
        engine, shapes = self._prepared(), (native_shape(other).constGet() for other in others)
        return [engine.intersects(x) and engine.relatePattern(x, "2********") for x in shapes]

    def holds(self, xy: Floats) -> Bools:
        engine = self._prepared()
        return np.array([engine.intersects(QgsPoint(x, y)) for x, y in xy.tolist()], dtype=bool)

    def distance(self, x: float, y: float) -> float:
        return float(self.geometry.distance(QgsGeometry(QgsPoint(x, y))))

    def inner_circle(self, tolerance: float) -> tuple[float, float, float]:
        middle, radius = self.geometry.poleOfInaccessibility(tolerance)
        return (0, 0, 0) if middle.isNull() else (*middle.asPoint(), radius)

    def _prepared(self) -> QgsGeometryEngine:
        """A GEOS engine that is prepared for many tests against this shape.

        It takes several times the memory of the outline, so it is not kept.
        """
        engine = QgsGeometry.createGeometryEngine(self.geometry.constGet())
        engine.prepareGeometry()
        return engine


def areas_of(geometry: QgsGeometry) -> Shape | None:
    """The geometry without the lines and points that repairs and overlays leave."""
    if geometry.isNull() and geometry.lastError():  # GEOS signals failure by giving no area.
        message = tr("Polygons could not be overlaid ({}). Run 'Fix geometries' on them.")
        raise KrigingError(message.format(geometry.lastError()))
    if QgsWkbTypes.flatType(geometry.wkbType()) == QgsWkbTypes.Type.GeometryCollection:
        return union(map(areas_of, geometry.asGeometryCollection()))
    return QgisShape(geometry) if geometry.type() == _POLYGON and not geometry.isEmpty() else None


def native_shape(shape: Shape) -> QgsGeometry:
    """The geometry of a shape that this front end has made."""
    return cast(QgisShape, shape).geometry


def box_of(box: QgsRectangle) -> Box:
    """A rectangle as a job takes it."""
    return Box(box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum())
