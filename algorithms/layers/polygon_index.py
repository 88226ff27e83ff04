"""Which polygon holds a point or a cell's centre, by one rule for both."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from osgeo import gdal, ogr, osr
from qgis.core import QgsGeometry, QgsGeometryEngine, QgsPoint, QgsRectangle, QgsSpatialIndex

from ...core import KrigingError
from ...core.arrays import Floats, Ints
from ...core.data import Grid, z_order
from ..compat import tr
from ..gdal_errors import gdal_errors
from ..log import Log

# A place on a border goes to the polygon a hair's breadth to its north-east, or, on an outer
# border, in the next of these directions. They are askew so as to run along no usual border.
_NUDGES = ((1e-4, 0.618e-4), (-1e-4, -0.618e-4), (-0.618e-4, 1e-4), (0.618e-4, -1e-4))
# A point this near to a polygon, in metres, is at its sharp corner or in a hairline gap.
_REACH = 0.01
# A prepared polygon takes several times the memory of its outline, so only the latest are kept.
_KEPT_ENGINES = 1000


class PolygonIndex:
    """Valid polygons in the working CRS, numbered from 0. Null geometries hold nothing."""

    def __init__(self, shapes: Sequence[QgsGeometry], log: Log) -> None:
        self.shapes = list(shapes)
        boxes = [shape.boundingBox() for shape in self.shapes if not shape.isNull()]
        self.bounds = QgsRectangle(boxes[0]) if boxes else QgsRectangle()
        for box in boxes:
            self.bounds.combineExtentWith(box)
        self._log = log
        self._index = QgsSpatialIndex()
        self._engines: dict[int, QgsGeometryEngine] = {}
        for number, shape in enumerate(self.shapes):
            if not (shape.isNull() or self._index.addFeature(number, shape.boundingBox())):
                raise KrigingError(tr("A polygon could not be indexed. Check its coordinates."))

    def near(self, box: QgsRectangle) -> list[int]:
        """The polygons whose bounding boxes meet `box`."""
        return sorted(self._index.intersects(box))

    def engine(self, number: int) -> QgsGeometryEngine:
        """The polygon, prepared for repeated tests."""
        engine = self._engines.pop(number, None)
        if engine is None:
            engine = QgsGeometry.createGeometryEngine(self.shapes[number].constGet())
            engine.prepareGeometry()
        if len(self._engines) >= _KEPT_ENGINES:
            del self._engines[next(iter(self._engines))]
        self._engines[number] = engine
        return engine

    def locate(self, xy: Floats) -> Ints:
        """For each point the first polygon that holds it, or −1."""
        return np.array([min(holders, default=-1) for holders in self._holders(xy)], dtype=np.intp)

    def members(self, xy: Floats) -> list[Ints]:
        """For each polygon the indices of its points. Overlapping polygons share points."""
        members: list[list[int]] = [[] for _ in self.shapes]
        for point, holders in enumerate(self._holders(xy)):
            for number in holders:
                members[number].append(point)
        return [np.array(points, dtype=np.intp) for points in members]

    def rasterise(self, grid: Grid) -> Ints:
        """For each cell, row by row, a polygon that holds its centre, or −1."""
        numbers = np.full(grid.size, -1, dtype=np.intp)
        if self.near(rectangle(grid)):
            for nudge in _NUDGES:
                outside = numbers < 0
                if outside.any():
                    np.copyto(numbers, self._burn(grid, *nudge), where=outside)
        return numbers

    def _holders(self, xy: Floats) -> list[list[int]]:
        holders: list[list[int]] = [[]] * len(xy)
        # Neighbours in a row find their polygons prepared.
        for count, point in enumerate(map(int, z_order(np.nan_to_num(xy, posinf=0, neginf=0)))):
            if count % 1000 == 0:
                self._log.stop_if_cancelled()
            holders[point] = self._holders_of(*map(float, xy[point]))
        return holders

    def _holders_of(self, x: float, y: float) -> list[int]:
        near = self.near(QgsRectangle(x - _REACH, y - _REACH, x + _REACH, y + _REACH))
        for east, north in _NUDGES:
            point = QgsPoint(x + east, y + north)
            holders = [number for number in near if self.engine(number).intersects(point)]
            if holders or not near:
                return holders
        around = QgsGeometry.fromRect(QgsRectangle(x - _REACH, y - _REACH, x + _REACH, y + _REACH))
        return [number for number in near if self.engine(number).intersects(around.constGet())][:1]

    def _burn(self, grid: Grid, east: float, north: float) -> Ints:
        layer = self._ogr_source.GetLayer(0)
        with gdal_errors():
            canvas = gdal.GetDriverByName("MEM").Create(
                "", grid.columns, grid.rows, 1, gdal.GDT_Int32
            )
            canvas.SetGeoTransform(
                [grid.left + east, grid.cell_width, 0, grid.top + north, 0, -grid.cell_height]
            )
            layer.SetSpatialFilterRect(grid.left, grid.bottom, grid.right, grid.top)
            gdal.RasterizeLayer(canvas, [1], layer, options=["ATTRIBUTE=count"])
            return np.frombuffer(canvas.ReadRaster(), dtype=np.int32) - 1

    @cached_property
    def _ogr_source(self) -> ogr.DataSource:
        with gdal_errors():
            driver = gdal.GetDriverByName("MEM")
            if not driver.GetMetadataItem(gdal.DCAP_VECTOR):  # Before GDAL 3.11.
                driver = gdal.GetDriverByName("Memory")
            source = driver.Create("", 0, 0, 0, gdal.GDT_Unknown)
            layer = source.CreateLayer("polygons", osr.SpatialReference('LOCAL_CS["working"]'))
            layer.CreateField(ogr.FieldDefn("count", ogr.OFTInteger))
            for number, shape in enumerate(self.shapes):
                if not shape.isNull():
                    feature = ogr.Feature(layer.GetLayerDefn())
                    feature.SetField(0, number + 1)
                    feature.SetGeometry(ogr.CreateGeometryFromWkb(bytes(shape.asWkb())))
                    layer.CreateFeature(feature)
        return source


def rectangle(grid: Grid) -> QgsRectangle:
    return QgsRectangle(grid.left, grid.bottom, grid.right, grid.top)
