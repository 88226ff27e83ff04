"""Valid, flat polygons from whatever a layer holds, and the core's regions from those."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...core import KrigingError, Region
from ...core.arrays import Floats
from ..sources import GeometryKind, Shape
from ..tables.table import Table
from ..wording import tr
from .crs import WorkingCrs

_WKB_POLYGON = 3
_WKB_HEADER = struct.Struct("=BII")


def read_polygons(table: Table, working: WorkingCrs) -> list[Shape | None]:
    """Each row's polygon in the working CRS, repaired; None where it has no area."""
    table.require_geometry(GeometryKind.POLYGONS)
    reprojection = working.reprojection_from(table.features.crs, table.name)
    shapes, invalid = [], np.zeros(len(table), dtype=bool)
    for index, row in enumerate(table.rows):
        table.log.stop_if_cancelled()
        try:
            shape = table.features.shape(row, reprojection)
        except ValueError:
            message = tr("Feature {} of '{}' cannot be transformed. Check the layer's CRS.")
            raise KrigingError(message.format(table.features.ids[row], table.name)) from None
        if shape and not shape.is_valid():
            shape, invalid[index] = repaired(shape), True
        shapes.append(shape)
    if invalid.any():
        message = tr("{} [is an invalid polygon|are invalid polygons], and [was|were] repaired.")
        table.log.warn(message.format(table.which(invalid)))
    corners = np.reshape([shape.bounds for shape in shapes if shape], (-1, 2))
    working.warn_if_apart(f"'{table.name}'", corners)
    return shapes


def repaired(shape: Shape) -> Shape | None:
    """A valid shape. Where two of its polygons overlap there is area, and not a hole."""
    return union(shape.valid_polygons())


def union(shapes: Iterable[Shape | None]) -> Shape | None:
    """The area that any of the shapes covers."""
    present = [shape for shape in shapes if shape]
    return present[0].union(present[1:]) if present[1:] else next(iter(present), None)


def without(shape: Shape, others: Sequence[Shape]) -> Shape | None:
    """The area of a shape that none of the others covers."""
    covered = union(others)
    return shape.difference(covered) if covered else shape


def area(shape: Shape | None) -> float:
    """The shape's area, which is 0 for None."""
    return shape.area if shape else 0.0


def to_region(shape: Shape | None, stand: int = -1) -> Region:
    """A valid shape as the core's region in a stand."""
    return Region.from_polygons(list(_rings(shape.wkb())) if shape else [], stand)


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
