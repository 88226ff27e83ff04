"""The example forest as tables and a raster in a GeoPackage, and its lidar as GeoTIFFs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr, osr
from qgis.core import (
    QgsCoordinateTransformContext,
    QgsGeometry,
    QgsPointXY,
)

from ...core.arrays import Floats, Ints
from ...core.data import Classes, Grid
from ...core.example import Forest, SimulatedSurvey
from ...core.progress import Progress
from ...job.layers.geotiff import TILE, new_geotiff
from ..gdal_errors import gdal_errors
from ..layers.gis import QgisGis
from ..run.outputs import python_value

# The forest is invented, but a map needs a place: this one is in UTM zone 32 north.
EPSG = 32632
ORIGIN = np.array([500_000.0, 5_300_000.0])
RASTER = "canopy_height"
_FIELD_TYPES = {"f": ogr.OFTReal, "i": ogr.OFTInteger, "U": ogr.OFTString}


@dataclass(frozen=True)
class NewLayer:
    """A layer of points or polygons, or with no `shapes` a plain table."""

    name: str
    columns: Mapping[str, Any]
    shapes: Sequence[QgsGeometry] = ()


def polygon_layers(forest: Forest) -> Iterator[NewLayer]:
    stands, compartment = forest.stands, forest.map.compartment
    faces = _stand_faces(forest)

    def blocks(name: str, block: Ints, columns: dict[str, Any]) -> NewLayer:
        """Stands joined into blocks, given each stand's block."""
        areas = np.bincount(block, [region.area for region in forest.map.regions])
        truth = forest.true_values(block[forest.trees.stand], areas)
        shapes = [
            QgsGeometry.unaryUnion(
                [face for s in map(int, np.flatnonzero(block == b)) for face in faces[s]]
            )
            for b in range(len(areas))
        ]
        return NewLayer(name, {**columns, **_rounded(truth, "true_")}, shapes)

    each = np.arange(len(forest.map))
    numbers, first_stand = np.unique(compartment, return_index=True)
    yield blocks(
        "stands",
        each,
        {
            "stand": each + 1,
            "compartment": compartment + 1,
            "stage": _labels(stands.stage),
            "mixture": _labels(stands.mixture),
            "age": stands.age.astype(int),
            "owner": _labels(stands.owner),
        },
    )
    owners = _labels(stands.owner[first_stand])
    yield blocks("compartments", compartment, {"compartment": numbers + 1, "owner": owners})
    yield blocks("forest", np.zeros_like(each), {"name": np.array(["Example forest"])})


def survey_layers(forest: Forest, survey: SimulatedSurvey) -> Iterator[NewLayer]:
    number = np.arange(1, len(survey.xy) + 1)
    shared = {
        "cluster": survey.cluster + 1,
        **_rounded(survey.values),
        "photo_stage": _labels(survey.stage),
        "photo_mixture": _labels(survey.mixture),
        **_rounded(survey.predictions, "predicted_"),
    }
    plots = np.flatnonzero(survey.is_plot)
    measured = {"plot": number[plots], **{name: values[plots] for name, values in shared.items()}}
    yield NewLayer("plots", measured, _points(survey.xy[plots]))
    yield NewLayer("points", {"point": number, **shared}, _points(survey.xy))

    plot, tree = forest.tally(survey.xy[plots])
    trees = forest.trees
    east, north = (trees.xy[tree] - survey.xy[plots][plot]).T
    columns = {
        "plot": number[plots][plot],
        "species": _labels(trees.species[tree]),
        "diameter": trees.diameter[tree],
        "height": trees.height[tree],
        "volume": trees.volume[tree],
        **_rounded(
            {
                "distance": np.hypot(east, north),
                "azimuth": np.degrees(np.arctan2(east, north)) % 360,
            }
        ),
    }
    yield NewLayer("trees", columns)


def write_geopackage(
    path: Path, tables: Sequence[NewLayer], canopy: tuple[Grid, Floats], progress: Progress
) -> None:
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(EPSG)
    with gdal_errors():
        _write_raster(path, crs, *canopy)
    with gdal_errors():
        package = ogr.Open(str(path), update=1)
        try:
            package.StartTransaction()
            for table in progress.each(tables):
                _write_table(package, crs, table)
            package.CommitTransaction()
        finally:
            package = None  # Closes the file.


def write_lidar(path: Path, grid: Grid, bands: Mapping[str, Floats], progress: Progress) -> None:
    placed = replace(grid, left=grid.left + ORIGIN[0], top=grid.top + ORIGIN[1])
    gis = QgisGis(QgsCoordinateTransformContext())
    with new_geotiff(gis, path, placed, gis.crs(EPSG), list(bands)) as file:
        for window in progress.each(placed.windows(TILE)):
            for number, values in enumerate(bands.values()):
                cells = values[window.row :, window.column :][:TILE, :TILE]
                file.write(window, cells.round(1), number)


def _stand_faces(forest: Forest) -> dict[int, list[QgsGeometry]]:
    lines = [
        QgsGeometry.fromPolylineXY([QgsPointXY(*start), QgsPointXY(*end)])
        for start, end in (forest.map.borders.reshape(-1, 2, 2) + ORIGIN).tolist()
    ]
    faces = defaultdict(list)
    for face in QgsGeometry.polygonize(lines).asGeometryCollection():
        inner = face.pointOnSurface().asPoint()
        faces[int(forest.map.stand_at(np.array([[inner.x(), inner.y()]]) - ORIGIN)[0])].append(face)
    return faces


def _points(xy: Floats) -> list[QgsGeometry]:
    return [QgsGeometry.fromPointXY(QgsPointXY(x, y)) for x, y in (xy + ORIGIN).tolist()]


def _labels(classes: Classes) -> np.ndarray:
    return np.array(classes.labels)[classes.codes]


def _rounded(columns: Mapping[str, Floats], prefix: str = "") -> dict[str, Floats]:
    return {prefix + name: values.round(2) for name, values in columns.items()}


def _write_raster(path: Path, crs: osr.SpatialReference, grid: Grid, heights: Floats) -> None:
    raster = gdal.GetDriverByName("GPKG").Create(
        str(path), grid.columns, grid.rows, 1, gdal.GDT_Float32, [f"RASTER_TABLE={RASTER}"]
    )
    left, top = (ORIGIN + np.array([grid.left, grid.top])).tolist()
    raster.SetGeoTransform([left, grid.cell_width, 0, top, 0, -grid.cell_height])
    raster.SetSpatialRef(crs)
    cells = heights.round(1).astype(np.float32).tobytes()
    raster.WriteRaster(0, 0, grid.columns, grid.rows, cells)


def _write_table(package: ogr.DataSource, crs: osr.SpatialReference, table: NewLayer) -> None:
    shapes = [ogr.CreateGeometryFromWkb(bytes(shape.asWkb())) for shape in table.shapes]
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
