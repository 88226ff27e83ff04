"""The example forest as tables and a raster in a GeoPackage."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr, osr
from qgis.core import QgsGeometry, QgsPoint, QgsPointXY

from ...core.arrays import Floats, indices_of
from ...core.data import Grid
from ...core.example import Forest, SimulatedSurvey
from ...core.progress import Progress
from ...job.tasks.example import (
    EPSG,
    ORIGIN,
    ExampleTable,
    area_tables,
    stand_borders,
    survey_tables,
    tally_table,
)
from ..gdal_errors import gdal_errors
from ..run.outputs import python_value

RASTER = "canopy_height"
_FIELD_TYPES = {"f": ogr.OFTReal, "i": ogr.OFTInteger, "U": ogr.OFTString}


def write_geopackage(
    path: Path, forest: Forest, survey: SimulatedSurvey, seed: int, progress: Progress
) -> None:
    """Write the survey's and the forest's layers, and the raster of canopy heights."""
    plots, points, trees = survey_tables(forest, survey)
    tables = [plots, points, trees, *area_tables(forest), tally_table(trees, seed)]
    faces = _stand_faces(forest)
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(EPSG)
    with gdal_errors():
        _write_raster(path, crs, *forest.canopy)
    with gdal_errors():
        package = ogr.Open(str(path), update=1)
        try:
            package.StartTransaction()
            for table in progress.each(tables):
                _write_table(package, crs, table, _shapes(table, faces))
            package.CommitTransaction()
        finally:
            package = None  # Closes the file.


def _stand_faces(forest: Forest) -> dict[int, list[QgsGeometry]]:
    """The example forest's polygons, built from its stand borders, by the index of their stand."""
    lines = [
        QgsGeometry.fromPolylineXY([QgsPointXY(*start), QgsPointXY(*end)])
        for start, end in stand_borders(forest).tolist()
    ]
    faces = defaultdict(list)
    for face in QgsGeometry.polygonize(lines).asGeometryCollection():
        inner = face.pointOnSurface().asPoint()
        faces[int(forest.map.stand_at(np.array([[inner.x(), inner.y()]]) - ORIGIN)[0])].append(face)
    return faces


def _shapes(table: ExampleTable, faces: dict[int, list[QgsGeometry]]) -> list[QgsGeometry]:
    """A geometry for each row of an example table: a point, merged stands, or none."""
    if table.block is None:
        return [] if table.xy is None else [QgsGeometry(QgsPoint(*xy)) for xy in table.xy.tolist()]
    stands = (indices_of(table.block == row) for row in range(table.block.max() + 1))
    return [QgsGeometry.unaryUnion([face for x in each for face in faces[x]]) for each in stands]


def _write_raster(path: Path, crs: osr.SpatialReference, grid: Grid, heights: Floats) -> None:
    """Write the example's canopy heights as a raster in a GeoPackage."""
    raster = gdal.GetDriverByName("GPKG").Create(
        str(path), grid.columns, grid.rows, 1, gdal.GDT_Float32, [f"RASTER_TABLE={RASTER}"]
    )
    left, top = (ORIGIN + np.array([grid.left, grid.top])).tolist()
    raster.SetGeoTransform([left, grid.cell_width, 0, top, 0, -grid.cell_height])
    raster.SetSpatialRef(crs)
    cells = heights.round(1).astype(np.float32).tobytes()
    raster.WriteRaster(0, 0, grid.columns, grid.rows, cells)


def _write_table(
    package: ogr.DataSource,
    crs: osr.SpatialReference,
    table: ExampleTable,
    geometries: list[QgsGeometry],
) -> None:
    """Write one example table, with any geometries, as a layer of the GeoPackage."""
    shapes = [ogr.CreateGeometryFromWkb(bytes(shape.asWkb())) for shape in geometries]
    kind = shapes[0].GetGeometryType() if shapes else ogr.wkbNone
    layer = package.CreateLayer(table.name, crs if shapes else None, kind)
    for name, values in table.columns.items():
        layer.CreateField(ogr.FieldDefn(name, _FIELD_TYPES[values.dtype.kind]))
    for row, values in enumerate(zip(*table.columns.values())):
        feature = ogr.Feature(layer.GetLayerDefn())
        for name, value in zip(table.columns, values):
            feature.SetField(name, python_value(value))
        if shapes:
            feature.SetGeometry(shapes[row])
        layer.CreateFeature(feature)
