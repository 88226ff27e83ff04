"""The stand map: one stand for each place."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...core import KrigingError, Region
from ...core.data import with_unshared_edges
from ...core.progress import Progress
from ..sources import Box, Shape
from ..tables.table import Table
from ..wording import tr
from .crs import WorkingCrs
from .polygon_index import PolygonIndex
from .polygons import area, read_polygons, to_region, without

# Below these shares of a polygon, an overlay's piece is rounding and an overlap is a sliver.
_ROUNDING = 1e-9
_SLIVER = 5e-4


class StandMap:
    """Stands are numbered by their row. Where they overlap, the smaller one has the place.

    `polygons`, `regions` and `areas` are without the overlaps; `drawn` is with them.
    """

    def __init__(self, table: Table, working: WorkingCrs, progress: Progress) -> None:
        self.table = table
        self.drawn = drawn = PolygonIndex(read_polygons(table, working), working)
        if not drawn.areas.any():
            raise KrigingError(tr("No stand of '{}' has an area.").format(table.name))
        outlines = [to_region(shape, stand) for stand, shape in enumerate(drawn.shapes)]
        self.polygons = _without_overlaps(drawn, _overlaps(drawn, outlines, progress))
        self.regions = [
            outline if shape is drawn.shapes[stand] else to_region(shape, stand)
            for stand, (shape, outline) in enumerate(zip(self.polygons.shapes, outlines))
        ]
        self.areas = self.polygons.areas
        lost = drawn.areas - self.areas
        if (losers := lost > _SLIVER * drawn.areas).any():
            message = tr(
                "{} overlap[s|] other stands, on {:.4g} ha in all. Each such place was given to "
                "the smaller stand alone."
            )
            table.log.warn(message.format(table.which(losers), lost.sum() / 1e4))

    def regions_near(self, box: Box) -> list[Region]:
        """The stands whose bounding boxes meet `box`."""
        return [self.regions[stand] for stand in self.polygons.near(box)]

    def pieces(self, shape: Shape) -> list[Region]:
        """Cut a polygon into its piece in each stand, and the piece outside them all."""
        shapes, box = self.polygons.present, shape.bounds
        # With the likeliest stands first, the search can end as soon as the polygon is covered.
        near = sorted(self.polygons.near(box), key=lambda n: -_likeness(box, shapes[n].bounds))
        pieces, met, left = [], [], shape.area
        for stand, piece in zip(near, shape.clip(shapes[stand] for stand in near)):
            self.table.log.stop_if_cancelled()
            if piece:
                is_whole = piece is shapes[stand]
                pieces.append(self.regions[stand] if is_whole else to_region(piece, stand))
                met.append(shapes[stand])
                left -= pieces[-1].area
                if left <= _ROUNDING * shape.area:
                    break
        else:
            pieces.append(to_region(without(shape, met)))
        return [piece for piece in pieces if piece.area > _ROUNDING * shape.area]


def pieces_of(shape: Shape | None, stands: StandMap | None) -> list[Region]:
    """A polygon as the regions of a block: cut along the stands, if there is a stand map."""
    if shape is None or not shape.area:
        return []
    return stands.pieces(shape) if stands else [to_region(shape)]


def _likeness(box: Box, other: Box) -> float:
    """The share of two boxes' joint area that they have in common."""
    width = min(box.right, other.right) - max(box.left, other.left)
    common = width * (min(box.top, other.top) - max(box.bottom, other.bottom))
    return common / (math.prod(box.sides) + math.prod(other.sides) - common)


def _without_overlaps(
    drawn: PolygonIndex, overlaps: Iterator[tuple[int, list[int]]]
) -> PolygonIndex:
    """The stands with each overlap given to the smaller stand."""

    def rank(stand: int) -> tuple[float, ...]:
        """Equal areas are ranked by place, so that the order of the rows does not matter."""
        return float(f"{drawn.areas[stand]:.6g}"), *drawn.present[stand].bounds[:2], stand

    shapes = list(drawn.shapes)
    for stand, others in overlaps:
        if ahead := [drawn.present[other] for other in others if rank(other) < rank(stand)]:
            rest = without(drawn.present[stand], ahead)
            shapes[stand] = rest if area(rest) > _ROUNDING * drawn.areas[stand] else None
    unchanged = all(new is old for new, old in zip(shapes, drawn.shapes))
    return drawn if unchanged else PolygonIndex(shapes, drawn.working)


def _overlaps(
    drawn: PolygonIndex, outlines: list[Region], progress: Progress
) -> Iterator[tuple[int, list[int]]]:
    """Each stand that overlaps others, with those.

    Ground that is covered twice ends at edges that no neighbour shares. So the search starts from
    the stands with such edges, which are few in a clean map, and goes on as far as overlaps do.
    """
    shapes, queue = drawn.present, with_unshared_edges(outlines).tolist()
    seen, tested = set(queue), {}
    for done, stand in enumerate(queue):  # It grows meanwhile.
        progress.update(done / len(outlines))
        box = shapes[stand].bounds
        near = [other for other in drawn.near(box) if other != stand]
        new = [x for x in near if (stand, x) not in tested and _likeness(box, shapes[x].bounds)]
        for other, overlaps in zip(new, shapes[stand].overlaps([shapes[x] for x in new])):
            tested[stand, other] = tested[other, stand] = overlaps
        if others := [other for other in near if tested.get((stand, other))]:
            yield stand, others
            queue += [other for other in near if other not in seen]
            seen.update(near)
