"""Blocks: the polygons to estimate, grouped, and cut along the stands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core import Region
from ...core.arrays import Floats
from ...core.progress import Progress
from ..sources import Shape
from ..tables.table import Table
from .crs import WorkingCrs
from .polygon_index import PolygonIndex
from .polygons import area, read_polygons, repaired, union
from .stands import StandMap, pieces_of


@dataclass(frozen=True, eq=False)
class BlockMap:
    """The blocks, each of which is a group of rows of the `source` layer.

    `table` has each group's first row. If there is a `group_field`, outputs keep only that field.
    `pieces` are for the core's `Blocks`. `drawn_areas`, in m², are larger than `areas` where the
    blocks are the stands, and one has lost an overlap to another.
    """

    table: Table
    source: Table
    groups: list[list[int]]
    group_field: str
    polygons: PolygonIndex
    pieces: list[list[Region]]
    drawn_areas: Floats

    def __len__(self) -> int:
        return len(self.table)

    @property
    def areas(self) -> Floats:
        """The area of each block, in m²."""
        return self.polygons.areas

    def outlines(self) -> list[Shape | None]:
        """Each group's polygons joined into one shape, in the layer's own CRS."""
        shapes = map(self.source.features.shape, self.source.rows)
        return _dissolved(
            [x if not x or x.is_valid() else repaired(x) for x in shapes], self.groups
        )


def overlay_blocks(
    table: Table, group_field: str, working: WorkingCrs, stands: StandMap | None, progress: Progress
) -> BlockMap:
    """Blocks from a layer of their own, cut along any stands."""
    rows, groups = _grouped(table, group_field)
    polygons = PolygonIndex(_dissolved(read_polygons(table, working), groups), working)
    pieces = [pieces_of(shape, stands) for shape in progress.each(polygons.shapes)]
    return BlockMap(rows, table, groups, group_field, polygons, pieces, polygons.areas)


def stands_as_blocks(stands: StandMap, group_field: str) -> BlockMap:
    """The stands as blocks, each alone or grouped by a field."""
    rows, groups = _grouped(stands.table, group_field)
    pieces = [[stands.regions[stand] for stand in group if stands.areas[stand]] for group in groups]
    polygons = stands.polygons
    if group_field:
        polygons = PolygonIndex(_dissolved(polygons.shapes, groups), polygons.working)
    drawn_areas = polygons.areas
    if stands.polygons is not stands.drawn:
        drawn_areas = np.array(list(map(area, _dissolved(stands.drawn.shapes, groups))))
    return BlockMap(rows, stands.table, groups, group_field, polygons, pieces, drawn_areas)


def _grouped(table: Table, field: str) -> tuple[Table, list[list[int]]]:
    """Each group's first row, and all its rows. A row without a value is a group of its own."""
    if not field:
        return table, [[row] for row in range(len(table))]
    by_value: dict[int, list[int]] = {}
    for row, code in enumerate(table.classes(field).codes.tolist()):
        by_value.setdefault(code if code >= 0 else -1 - row, []).append(row)
    groups, names = list(by_value.values()), table.names
    rows = table[[group[0] for group in groups]]
    has_names = table.labels and all(len({names[row] for row in group}) == 1 for group in groups)
    return rows if has_names else rows.named_by(field), groups


def _dissolved(shapes: Sequence[Shape | None], groups: list[list[int]]) -> list[Shape | None]:
    return [union(shapes[row] for row in group) for group in groups]
