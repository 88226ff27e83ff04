"""The stand map: one stand for each place."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
from qgis.core import QgsGeometry, QgsRectangle

from ...core import KrigingError, Region
from ...core.arrays import Floats
from ...core.data import with_unshared_edges
from ...core.progress import Progress
from ..compat import tr
from ..tables.table import Table
from .crs import WorkingCrs
from .polygon_index import PolygonIndex
from .polygons import area, overlay_result, read_polygons, to_region, union

# Below these shares of a polygon, an overlay's piece is rounding and an overlap is a sliver.
_ROUNDING = 1e-9
_SLIVER = 5e-4


class StandMap:
    """Stands are numbered by their row. Where they overlap, the smaller one has the place.

    `polygons`, `regions` and `areas` are without the overlaps; `drawn` is with them.
    """

    def __init__(self, table: Table, working: WorkingCrs, progress: Progress) -> None:
        self.table = table
        self.drawn = PolygonIndex(read_polygons(table, working), table.log)
        drawn_areas = np.array([area(shape) for shape in self.drawn.shapes])
        if not drawn_areas.any():
            raise KrigingError(tr("No stand of '{}' has an area.").format(table.name))
        outlines = [to_region(shape, stand) for stand, shape in enumerate(self.drawn.shapes)]
        overlaps = _overlaps(self.drawn, outlines, progress)
        self.polygons = _without_overlaps(self.drawn, drawn_areas, overlaps, table)
        self.regions = [
            outline if shape is self.drawn.shapes[stand] else to_region(shape, stand)
            for stand, (shape, outline) in enumerate(zip(self.polygons.shapes, outlines))
        ]
        self.areas: Floats = np.array([area(shape) for shape in self.polygons.shapes])
        lost = drawn_areas - self.areas
        if (lost > _SLIVER * drawn_areas).any():
            table.log.warn(
                tr(
                    "{} overlap[s|] other stands, on {:.4g} ha in all. Each such place was given "
                    "to the smaller stand alone."
                ).format(table.which(lost > _SLIVER * drawn_areas), lost.sum() / 1e4)
            )

    def regions_near(self, box: QgsRectangle) -> list[Region]:
        return [self.regions[stand] for stand in self.polygons.near(box)]

    def pieces(self, shape: QgsGeometry) -> list[Region]:
        """A polygon's part in each stand, and its part outside them all."""
        if shape.isNull():
            return []
        engine = QgsGeometry.createGeometryEngine(shape.constGet())
        engine.prepareGeometry()
        box, whole, shapes = shape.boundingBox(), area(shape), self.polygons.shapes
        # With the likeliest stands first, the search can end as soon as the polygon is covered.
        near = sorted(self.polygons.near(box), key=lambda n: -_likeness(box, shapes[n]))
        pieces, met, left = [], [], whole
        for stand in near:
            self.table.log.stop_if_cancelled()
            other = shapes[stand]
            if box.contains(other.boundingBox()) and engine.contains(other.constGet()):
                pieces.append(self.regions[stand])
            elif engine.intersects(other.constGet()):
                pieces.append(to_region(overlay_result(shape.intersection(other)), stand))
            else:
                continue
            met.append(other)
            left -= pieces[-1].area
            if left <= _ROUNDING * whole:
                break
        else:
            pieces.append(to_region(overlay_result(shape.difference(union(met))) if met else shape))
        return [piece for piece in pieces if piece.area > _ROUNDING * whole]


def _likeness(box: QgsRectangle, shape: QgsGeometry) -> float:
    """The share of two bounding boxes' joint area that they have in common."""
    other = shape.boundingBox()
    common = box.intersect(other).area()
    return float(common / (box.area() + other.area() - common))


def _without_overlaps(
    drawn: PolygonIndex, areas: Floats, overlaps: Iterator[tuple[int, list[int]]], table: Table
) -> PolygonIndex:
    # Equal areas are ranked by place, so that the order of the rows does not matter.
    boxes = [shape.boundingBox() for shape in drawn.shapes]
    rank = [
        (float(f"{size:.6g}"), box.xMinimum(), box.yMinimum(), stand)
        for stand, (size, box) in enumerate(zip(areas, boxes))
    ]
    shapes = list(drawn.shapes)
    for stand, others in overlaps:
        if ahead := [drawn.shapes[other] for other in others if rank[other] < rank[stand]]:
            rest = overlay_result(shapes[stand].difference(union(ahead)))
            shapes[stand] = rest if area(rest) > _ROUNDING * areas[stand] else QgsGeometry()
    unchanged = all(new is old for new, old in zip(shapes, drawn.shapes))
    return drawn if unchanged else PolygonIndex(shapes, table.log)


def _overlaps(
    drawn: PolygonIndex, outlines: list[Region], progress: Progress
) -> Iterator[tuple[int, list[int]]]:
    """Each stand that overlaps others, with those.

    Ground that is covered twice ends at edges that no neighbour shares. So the search starts from
    the stands with such edges, which are few in a clean map, and spreads as far as overlaps do.
    """
    boxes = [shape.boundingBox() for shape in drawn.shapes]

    @cache
    def overlap(first: int, second: int) -> bool:
        if boxes[first].intersect(boxes[second]).isEmpty():
            return False
        engine, other = drawn.engine(first), drawn.shapes[second].constGet()
        return bool(engine.intersects(other) and engine.relatePattern(other, "2********"))

    queue = with_unshared_edges(outlines).tolist()
    seen = set(queue)
    for done, stand in enumerate(queue):  # It grows meanwhile.
        progress.update(done / len(boxes))
        near = [other for other in drawn.near(boxes[stand]) if other != stand]
        if others := [other for other in near if overlap(*sorted((stand, other)))]:
            yield stand, others
            queue += [other for other in near if other not in seen]
            seen.update(near)
