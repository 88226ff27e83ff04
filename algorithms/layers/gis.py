"""QGIS's projections, and GDAL's rasterising and GeoTIFFs, as a job's `Gis`."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
from osgeo import gdal, ogr, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsDatumTransform,
    QgsGeometry,
    QgsPointXY,
    QgsUnitTypes,
)

from ...core.arrays import Floats, Ints
from ...core.data import Grid, Window
from ...job.layers.polygon_index import rectangle
from ...job.sources import Crs, DatumShift, Reprojection, Shape, TiffLayout, TileWriter
from ..gdal_errors import gdal_errors

_LINE_HEADER = struct.Struct("<BII")


class QgisReprojection:
    """Moves many points at once, as the vertices of one line; NaN for those that PROJ refuses."""

    def __init__(self, transform: QgsCoordinateTransform) -> None:
        self.transform = transform

    def __call__(self, xy: Floats) -> Floats:
        line = QgsGeometry()
        line.fromWkb(_LINE_HEADER.pack(1, 2, len(xy)) + xy.astype("<f8").tobytes())
        try:
            line.transform(self.transform)  # noqa: QGS201 (it raises)
        except QgsCsException:
            if len(xy) == 1:
                return np.full((1, 2), np.nan)
            return np.vstack([self(half) for half in np.array_split(xy, 2)])
        moved = np.frombuffer(bytes(line.asWkb()), offset=_LINE_HEADER.size).reshape(-1, 2)
        return np.where(np.isfinite(moved), moved, np.nan)


class QgisGis:
    """`context` holds the datum shifts that the project has chosen. `Gis` describes the methods."""

    def __init__(self, context: QgsCoordinateTransformContext) -> None:
        self._context = context

    def crs(self, epsg: int) -> Crs:
        return cast(Crs, known_crs(QgsCoordinateReferenceSystem(f"EPSG:{epsg}")))

    def reprojection(self, source: Crs, target: Crs) -> Reprojection | None:
        transform = QgsCoordinateTransform(source.native, target.native, self._context)
        return QgisReprojection(transform) if transform.isValid() else None

    def datum_shifts(self, source: Crs, target: Crs, place: Floats) -> list[DatumShift]:
        point = QgsPointXY(*place.tolist())
        return [
            DatumShift(each.proj, each.accuracy)
            for each in QgsDatumTransform.operations(source.native, target.native)
            if each.isAvailable and each.accuracy >= 0 and each.bounds.contains(point)
        ]

    def use_shift(self, source: Crs, target: Crs, shift: DatumShift) -> bool:
        ends = source.native, target.native
        is_free = not self._context.hasTransform(*ends)
        return is_free and self._context.addCoordinateOperation(*ends, shift.pipeline)

    def painter(self, shapes: Sequence[Shape | None]) -> Callable[[Grid], Ints]:
        with gdal_errors():
            driver = gdal.GetDriverByName("MEM")
            if not driver.GetMetadataItem(gdal.DCAP_VECTOR):  # Before GDAL 3.11.
                driver = gdal.GetDriverByName("Memory")
            source = driver.Create("", 0, 0, 0, gdal.GDT_Unknown)
            layer = source.CreateLayer("polygons", osr.SpatialReference('LOCAL_CS["working"]'))
            layer.CreateField(ogr.FieldDefn("count", ogr.OFTInteger))
            for count, shape in enumerate(shapes, start=1):
                if shape:
                    feature = ogr.Feature(layer.GetLayerDefn())
                    feature.SetField(0, count)
                    feature.SetGeometry(ogr.CreateGeometryFromWkb(shape.wkb()))
                    layer.CreateFeature(feature)
        return partial(_paint, source)

    @contextmanager
    def geotiff(self, path: Path, layout: TiffLayout) -> Iterator[TileWriter]:
        options = [f"{key}={value}" for key, value in layout.options.items()]
        with gdal_errors():
            files = [_create("GTiff", str(path), layout.grid, len(layout.bands), options)]
            if crs := layout.crs and layout.crs.native:
                files[0].SetProjection(crs.toWkt(crs.WktVariant.WKT_PREFERRED_GDAL))
            files[0].SetMetadata(layout.tags)
            for number, name in enumerate(layout.bands, start=1):
                files[0].GetRasterBand(number).SetDescription(name)
                files[0].GetRasterBand(number).SetNoDataValue(layout.no_data)

        def write(window: Window, cells: Floats, number: int) -> None:
            with gdal_errors():
                band = files[0].GetRasterBand(number)
                band.WriteRaster(window.column, window.row, *cells.shape[::-1], cells.tobytes())
                band.FlushCache()  # Hands the tile to the compressing threads, and frees the cache.

        try:
            yield write
            with gdal_errors():
                # The last tiles are written now, and a destructor could not raise their failure.
                getattr(files[0], "Close", files[0].FlushCache)()
        finally:
            # Closing a file that is to be thrown away must not hide why it is.
            with suppress(OSError), gdal_errors():
                files.clear()


def known_crs(crs: QgsCoordinateReferenceSystem) -> Crs | None:
    """Convert a QGIS CRS to the job's `Crs`, or None if it is missing.

    A GeoPackage marks a missing one by the name "Undefined … SRS".
    """
    if not crs.isValid() or '["undefined ' in crs.toWkt()[:40].lower():
        return None
    units, kinds = crs.mapUnits(), QgsUnitTypes.DistanceUnit
    names = crs.userFriendlyIdentifier(), crs.geographicCrsAuthId()
    return Crs(crs, *names, units == kinds.DistanceMeters, units == kinds.DistanceDegrees)


def _create(driver: str, path: str, grid: Grid, bands: int, options: list[str]) -> gdal.Dataset:
    """Create a GDAL raster on the grid: floats in a file, or with no `path` integers in memory."""
    kind = gdal.GDT_Float32 if path else gdal.GDT_Int32
    raster = gdal.GetDriverByName(driver).Create(
        path, grid.columns, grid.rows, bands, kind, options
    )
    raster.SetGeoTransform([grid.left, grid.cell_width, 0, grid.top, 0, -grid.cell_height])
    return raster


def _paint(source: ogr.DataSource, grid: Grid) -> Ints:
    """The index of the polygon at each cell's centre, or −1, by GDAL's rasteriser."""
    with gdal_errors():
        canvas, layer = _create("MEM", "", grid, 1, []), source.GetLayer(0)
        layer.SetSpatialFilterRect(*rectangle(grid))
        gdal.RasterizeLayer(canvas, [1], layer, options=["ATTRIBUTE=count"])
        return np.frombuffer(canvas.ReadRaster(), dtype=np.int32) - 1
