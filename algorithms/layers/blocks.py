"""Blocks: the polygons to estimate, grouped, and cut along the stands."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from qgis.core import QgsFeature, QgsFields, QgsGeometry, QgsWkbTypes

from ...core import Region
from ...core.arrays import Floats, Ints
from ...core.progress import Progress
from ..tables.table import Table
from .crs import WorkingCrs
from .polygon_index import PolygonIndex
from .polygons import area, flattened, read_polygons, repaired, to_region, union
from .stands import StandMap


@dataclass(frozen=True, eq=False)
class BlockMap:
    """One item for each row of the output, which `table` holds.

    `pieces` are for the core's `Blocks`. `areas` are their sums, in m². `drawn_areas` are larger
    where the blocks are the stands, and one has lost an overlap to another.
    """

    table: Table
    polygons: PolygonIndex
    pieces: list[list[Region]]
    areas: Floats
    drawn_areas: Floats

    def __len__(self) -> int:
        return len(self.table)

    def counts(self, xy: Floats) -> Ints:
        """How many points each block holds. One on a shared border counts once."""
        return np.array([len(points) for points in self.polygons.members(xy)])


def overlay_blocks(
    table: Table, group_field: str, working: WorkingCrs, stands: StandMap | None, progress: Progress
) -> BlockMap:
    rows, groups = _grouped(table, group_field)
    shapes = _dissolved(read_polygons(table, working), groups)
    pieces = [
        stands.pieces(shape) if stands else [to_region(shape)] * (area(shape) > 0)
        for shape in progress.each(shapes)
    ]
    areas = _areas(shapes)
    return BlockMap(rows, PolygonIndex(shapes, table.log), pieces, areas, areas)


def stands_as_blocks(stands: StandMap, group_field: str) -> BlockMap:
    rows, groups = _grouped(stands.table, group_field)
    pieces = [[stands.regions[stand] for stand in group if stands.areas[stand]] for group in groups]
    polygons = stands.polygons
    if group_field:
        polygons = PolygonIndex(_dissolved(polygons.shapes, groups), rows.log)
    areas = drawn_areas = _areas(polygons.shapes)
    if stands.polygons is not stands.drawn:
        drawn_areas = _areas(_dissolved(stands.drawn.shapes, groups))
    return BlockMap(rows, polygons, pieces, areas, drawn_areas)


def _grouped(table: Table, field: str) -> tuple[Table, list[list[int]]]:
    """The output's rows, and for each the input rows that it joins."""
    if not field:
        return table, [[row] for row in range(len(table))]
    by_value: dict[int, list[int]] = {}
    for row, code in enumerate(table.classes(field).codes.tolist()):
        by_value.setdefault(code if code >= 0 else -1 - row, []).append(row)
    groups = list(by_value.values())
    fields, values = QgsFields(), table.values(field)
    fields.append(table.fields.at(table.field_index(field)))
    shapes = [flattened(feature.geometry()) for feature in table.features]
    shapes = [shape if shape.isGeosValid() else repaired(shape) for shape in shapes]
    features = []
    for group, shape in zip(groups, _dissolved(shapes, groups)):
        shape.convertToMultiType()  # noqa: QGS201 (it fails only for no geometry)
        features.append(QgsFeature(fields, table.features[group[0]].id()))
        features[-1].setAttributes([values[group[0]]])
        features[-1].setGeometry(shape)
    wkb_type = QgsWkbTypes.Type.MultiPolygon
    rows, names = replace(table, fields=fields, wkb_type=wkb_type, features=features), table.names
    has_names = table.labels and all(len({names[row] for row in group}) == 1 for group in groups)
    return rows if has_names else rows.named_by(field), groups


def _dissolved(shapes: list[QgsGeometry], groups: list[list[int]]) -> list[QgsGeometry]:
    return [union([shapes[row] for row in group]) for group in groups]


def _areas(shapes: list[QgsGeometry]) -> Floats:
    return np.array([area(shape) for shape in shapes])
