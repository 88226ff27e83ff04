"""Shapely geometries as a job's `Shape`s."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np
import shapely
from shapely.ops import polylabel

from ..core import KrigingError
from ..core.arrays import Bools, Floats
from ..job.layers.polygons import union
from ..job.sources import Box, Shape
from ..job.wording import tr


class ShapelyShape:
    """A flat polygon or multipolygon. `Shape` describes the methods."""

    def __init__(self, geometry: shapely.Geometry) -> None:
        self.geometry = geometry
        self.area, self.bounds = float(geometry.area), Box(*geometry.bounds)

    def wkb(self) -> bytes:
        return bytes(shapely.to_wkb(self.geometry))

    def is_valid(self) -> bool:
        return bool(shapely.is_valid(self.geometry))

    def valid_polygons(self) -> list[Shape | None]:
        return [_overlaid(shapely.make_valid, each) for each in shapely.get_parts(self.geometry)]

    def union(self, others: Sequence[Shape]) -> Shape | None:
        return _overlaid(shapely.union_all, [self.geometry, *map(geometry_of, others)])

    def difference(self, other: Shape) -> Shape | None:
        return _overlaid(shapely.difference, self.geometry, geometry_of(other))

    def clip(self, others: Iterable[Shape]) -> Iterator[Shape | None]:
        prepared = self._prepared()
        for other in others:
            if prepared.contains(geometry_of(other)):
                yield other
            elif prepared.intersects(geometry_of(other)):
                yield _overlaid(shapely.intersection, self.geometry, geometry_of(other))
            else:
                yield None

    def overlaps(self, others: Sequence[Shape]) -> list[bool]:
        shapes = list(map(geometry_of, others))
        return list(shapely.relate_pattern(self.geometry, shapes, "2********"))

    def holds(self, xy: Floats) -> Bools:
        return np.asarray(shapely.intersects_xy(self._prepared(), *xy.T))

    def distance(self, x: float, y: float) -> float:
        return float(self.geometry.distance(shapely.Point(x, y)))

    def inner_circle(self, tolerance: float) -> tuple[float, float, float]:
        largest = max(shapely.get_parts(self.geometry), key=shapely.area)
        middle = polylabel(largest, tolerance)
        return middle.x, middle.y, largest.boundary.distance(middle)

    def _prepared(self) -> shapely.Geometry:
        """A copy, since preparing takes memory for good, and the geometry may be the user's."""
        prepared = copy.copy(self.geometry)
        shapely.prepare(prepared)
        return prepared


def polygons_of(geometry: shapely.Geometry | None) -> Shape | None:
    """The geometry without the lines and points that repairs and overlays leave."""
    if geometry is None or geometry.is_empty:
        return None
    if geometry.geom_type == "GeometryCollection":
        return union(map(polygons_of, geometry.geoms))
    return ShapelyShape(geometry) if geometry.geom_type.endswith("Polygon") else None


def geometry_of(shape: Shape) -> shapely.Geometry:
    """The geometry of a shape that this front end has made."""
    return cast(ShapelyShape, shape).geometry


def _overlaid(operation: Callable[..., Any], *geometries: Any) -> Shape | None:
    """Apply a shapely operation and keep the polygons. A GEOS failure becomes a clear error."""
    try:
        return polygons_of(operation(*geometries))
    except shapely.errors.GEOSException as error:
        message = tr("Polygons could not be overlaid ({}). Repair them with make_valid().")
        raise KrigingError(message.format(error)) from None
