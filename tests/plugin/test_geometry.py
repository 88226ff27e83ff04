"""Stand numbers, overlays, covariates and raster files, each against plain arithmetic."""

import numpy as np
import pytest
from harness import CRS, cells, polygons, raster
from osgeo import gdal
from qgis.core import (
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsGeometry,
    QgsPointXY,
    QgsRasterLayer,
    QgsRasterRange,
)
from smallforest import BOTTOM, LEFT, ORIGIN, SQUARES, XY, square, stand_of

from forestkriging.algorithms.layers.features import LayerFeatures
from forestkriging.algorithms.layers.gis import QgisGis
from forestkriging.algorithms.layers.pixels import LayerPixels
from forestkriging.algorithms.layers.shapes import QgisShape
from forestkriging.core.data.grid import Grid
from forestkriging.core.progress import SILENT
from forestkriging.job.layers.covariates import open_rasters
from forestkriging.job.layers.crs import WorkingCrs
from forestkriging.job.layers.geotiff import TILE, new_geotiff
from forestkriging.job.layers.stands import StandMap
from forestkriging.job.log import Log
from forestkriging.job.tables.table import Table


@pytest.fixture
def frame():
    gis = QgisGis(QgsCoordinateTransformContext())
    crs = gis.crs(int(CRS.removeprefix("EPSG:")))
    return WorkingCrs(crs, crs, XY[0], gis, Log())


def stand_map(shapes, frame):
    layer = polygons(shapes)
    features = list(layer.getFeatures())
    rows = LayerFeatures("stands", layer.fields(), layer.wkbType(), layer.crs(), features)
    return StandMap(Table.of(rows, frame.log), frame, SILENT)


def discs(seed):
    random = np.random.default_rng(seed)
    return [
        QgsGeometry.fromPointXY(QgsPointXY(*map(float, centre))).buffer(float(radius), 3).asWkt()
        for centre, radius in zip(XY[:25], random.uniform(20, 90, 25))
    ]


@pytest.mark.parametrize("seed", [None, 1, 2])
def test_cells_and_points_get_the_same_stand_even_on_borders(seed, frame):
    stands = stand_map(discs(seed) if seed else SQUARES, frame)
    grid = Grid(LEFT - 15, BOTTOM + 315, 10, 10, 43, 33)
    located = stands.polygons.locate(grid.centres())
    np.testing.assert_array_equal(stands.polygons.rasterise(grid), located)
    if not seed:
        assert (located >= 0).sum() == 41 * 31
        assert sum(map(len, stands.polygons.members(grid.centres()))) == 41 * 31


def test_the_index_finds_every_polygon_whose_box_meets_another(frame):
    index = stand_map(discs(4), frame).drawn
    for box in (shape.bounds for shape in index.shapes):
        apart = [
            (box[:2] > np.array(x.bounds[2:])) | (box[2:] < np.array(x.bounds[:2]))
            for x in index.shapes
        ]
        assert index.near(box) == np.flatnonzero(~np.any(apart, axis=1)).tolist()
    assert stand_map(SQUARES, frame).polygons.locate(XY).tolist() == list(stand_of(XY))


def test_overlaps_count_once_whatever_the_order_of_rows(frame):
    shapes = discs(3)
    stands, backwards = stand_map(shapes, frame), stand_map(shapes[::-1], frame)
    whole = QgsGeometry.unaryUnion([QgsGeometry.fromWkt(shape) for shape in shapes])
    assert stands.areas.sum() == pytest.approx(whole.area())
    assert stands.areas == pytest.approx(backwards.areas[::-1])
    assert [region.area for region in stands.regions] == pytest.approx(stands.areas)
    assert "overlap other stands" in frame.log.warnings[0]


def test_slivers_and_hairline_gaps_pass_without_a_warning(frame):
    shapes = [square(0, 0, 100.001, 100), square(100, 0, 199.998, 100), square(200, 0, 300, 100)]
    stands = stand_map(shapes, frame)
    assert stands.areas.sum() == pytest.approx(299.998 * 100, abs=1e-4)
    assert stands.polygons.locate(ORIGIN + np.array([[199.999, 50], [301, 50]])).tolist() == [1, -1]
    assert frame.log.warnings == []


def test_block_is_cut_along_the_stands(frame):
    pieces = stand_map(SQUARES, frame).pieces(
        QgisShape(QgsGeometry.fromWkt(square(-10, 0, 130, 100)))
    )
    assert {piece.stand: piece.area for piece in pieces} == {0: 10_000, 1: 3000, -1: 1000}


def test_covariate_pixels_with_scale_offset_and_no_data(frame, tmp_path):
    values = np.arange(1500 * 1100.0).reshape(1100, 1500)
    path = raster(tmp_path / "a.tif", values, LEFT, BOTTOM + 110, 0.1, CRS, 0, scale=0.5, offset=7)
    layer = QgsRasterLayer(path, "stage")
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(7.5, 7.5)])
    (covariates,) = open_rasters([LayerPixels(layer)], frame, ["stage"])
    assert covariates.names == ["stage_2"]
    assert covariates.grid == Grid(LEFT, BOTTOM + 110, 0.1, 0.1, 1500, 1100)

    random = np.random.default_rng(0)
    pixels = np.vstack([[[0, 0], [1, 0], [-1, 5], [5, 1101]], random.integers(2, 1100, (500, 2))])
    within = random.choice([0, 0.5, 0.99], pixels.shape)
    sampled = covariates.sample((LEFT, BOTTOM + 110) + (pixels + within) * (0.1, -0.1))[0]
    assert np.isnan(sampled[:4]).all()
    np.testing.assert_array_equal(sampled[4:], values[pixels[4:, 1], pixels[4:, 0]] * 0.5 + 7)


def test_covariate_in_another_crs(frame, tmp_path):
    values = np.random.default_rng(0).normal(size=(100, 100))
    layer = QgsRasterLayer(raster(tmp_path / "a.tif", values, 8.998, 47.41, 1e-4, "EPSG:4326"), "a")
    to_degrees = QgsCoordinateTransform(
        frame.crs.native, layer.crs(), QgsCoordinateTransformContext()
    )
    expected = [layer.dataProvider().sample(to_degrees.transform(*xy), 1)[0] for xy in XY.tolist()]
    (covariates,) = open_rasters([LayerPixels(layer)], frame, [])
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(covariates.sample(XY)[0], expected)
    assert covariates.pixel_area == pytest.approx(7.55 * 11.12, rel=0.01)


def test_a_point_that_cannot_be_transformed_spoils_no_other(frame):
    xy = np.array([[9, 0], [9, 500], [9, 0.0]])
    moved = frame.gis.reprojection(frame.gis.crs(4326), frame.crs)(xy)
    np.testing.assert_allclose(moved[:, 0], [500_000, np.nan, 500_000])


def test_geotiff_of_several_tiles_and_bands(frame, tmp_path):
    grid = Grid(LEFT, BOTTOM, 2, 2, 700, 530)
    values = np.random.default_rng(0).normal(size=(2, 530, 700)).astype(np.float32)
    values[:, 5] = np.nan
    cached = gdal.GetCacheUsed()
    with new_geotiff(frame.gis, tmp_path / "a.tif", grid, frame.crs, ["one", "two"]) as file:
        for window in grid.windows(TILE):
            for band in (0, 1):
                part = values[band, window.row :, window.column :][:TILE, :TILE]
                file.write(window, part, band)
        assert gdal.GetCacheUsed() <= cached
    np.testing.assert_array_equal([cells(tmp_path / "a.tif", band) for band in (1, 2)], values)
    assert file.ranges == [(np.nanmin(band), np.nanmax(band)) for band in values]
    written = gdal.Open(str(tmp_path / "a.tif"))
    assert written.GetGeoTransform() == (LEFT, 2, 0, BOTTOM, 0, -2)
    assert written.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    assert written.GetRasterBand(1).GetBlockSize() == [TILE, TILE]
    assert QgsRasterLayer(str(tmp_path / "a.tif")).crs() == frame.crs.native
