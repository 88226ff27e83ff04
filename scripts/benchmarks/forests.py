"""The files of the whole runs: Romeo Malette, once or tiled, and layers of plots."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from checkout import ROOT
from osgeo import gdal, ogr, osr
from scipy import ndimage

gdal.UseExceptions()
ogr.UseExceptions()

EPSG = 26917
CORNER = np.array([431_100.0, 5_337_700.0])  # Romeo Malette's south-west one.
PIXEL = 20
VARIABLES = ["volume", *(f"other{number}" for number in range(1, 10))]


class MissingData(Exception):
    """A data set that is not part of the project is absent."""


def shared(name):
    """The folder of a data set that is not part of the project."""
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.is_dir():
        raise MissingData(f"the data are not in ../shared/data/{name}.")
    return folder


def write_points(path, xy, fields):
    rows = np.column_stack(list(fields.values())).tolist()
    shapes = (ogr.CreateGeometryFromWkt(f"POINT({x} {y})") for x, y in xy.tolist())
    _write_layer(path, ogr.wkbPoint, dict.fromkeys(fields, ogr.OFTReal), zip(shapes, rows))


def romeo_malette(folder: Path, plot_count, across=1, down=1):
    """Write `stands.gpkg`, `lidar.tif` and `plots.gpkg`: so many copies side by side."""
    source = gdal.Open(str(shared("romeo_malette") / "lidar_20m.tif"))
    bands = source.ReadAsArray()
    names = [source.GetRasterBand(band + 1).GetDescription() for band in range(len(bands))]
    size = PIXEL * np.array(bands.shape[:0:-1])
    _tile_stands(folder / "stands.gpkg", [size * (i, j) for i, j in np.ndindex(across, down)])
    bands = np.tile(bands, (1, down, across))
    _write_raster(folder / "lidar.tif", bands, names, PIXEL)
    rng = np.random.default_rng(plot_count)
    rows, columns = rng.choice(np.argwhere(np.isfinite(bands).all(axis=0)), plot_count, False).T
    within = rng.uniform(0.1, 0.9, (plot_count, 2))
    xy = CORNER + PIXEL * (np.column_stack([columns, bands.shape[1] - 1 - rows]) + within)
    height, cover, _ = bands[:, rows, columns]
    fields = {}
    for name, power in zip(VARIABLES, np.linspace(1.5, 0.5, len(VARIABLES))):
        # The forest has no field plots. These follow the lidar, a field that it misses, and noise.
        smooth = ndimage.gaussian_filter(rng.normal(size=np.array(bands.shape[1:]) // 5 + 1), 2)
        unseen = smooth[rows // 5, columns // 5] / smooth.std() + rng.normal(size=plot_count)
        fields[name] = 4 * height**power * cover / 100 * np.exp(0.15 * unseen)
    write_points(folder / "plots.gpkg", xy, fields)


def tally(folder, trees_per_plot):
    """Write `tally.csv` for the plots of `romeo_malette`: six species, and every sixth height."""
    source, rng = ogr.Open(str(folder / "plots.gpkg")), np.random.default_rng(0)
    plots = np.array([(x.GetFID(), x[VARIABLES[0]]) for x in source.GetLayer(0)])
    stocking = plots[:, 1] / plots[:, 1].mean()
    plot = np.repeat(np.arange(len(plots)), rng.poisson(trees_per_plot * stocking**0.4))
    diameters = 7 + rng.gamma(3, 4 * stocking[plot] ** 0.3)
    heights = (1.3 + (diameters / (1.5 + 0.18 * diameters)) ** 2) * rng.normal(1, 0.07, len(plot))
    mixtures = rng.dirichlet([2, 1.5, 1, 0.7, 0.5, 0.3], len(plots)).cumsum(axis=1)
    species = (rng.random(len(plot))[:, None] > mixtures[plot]).sum(axis=1)
    lines = [
        f"{plots[at, 0]:.0f},s{code},{diameter:.1f},{'' if row % 6 else round(height, 1)}"
        for row, (at, code, diameter, height) in enumerate(zip(plot, species, diameters, heights))
    ]
    (folder / "tally.csv").write_text("\n".join(["plot,species,diameter,height", *lines]))
    return folder / "tally.csv"


def canopy(path):
    """Romeo Malette's heights in 41 million pixels of 1 m, with noise for the crowns."""
    heights = gdal.Open(str(shared("romeo_malette") / "lidar_20m.tif")).ReadAsArray()[0]
    fine = np.kron(heights, np.ones((PIXEL, PIXEL), np.float32))
    fine *= 0.5 + np.random.default_rng(0).random(fine.shape, np.float32)
    _write_raster(path, fine.round(2)[None], ["canopy"], 1)


def _crs():
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(EPSG)
    return crs


def _tile_stands(path, shifts):
    source = ogr.Open(str(shared("romeo_malette") / "stands.gpkg"))
    kinds = {field.name: field.type for field in source.GetLayer(0).schema}
    stands = [
        (_rings(stand.geometry()), [stand[name] for name in kinds]) for stand in source.GetLayer(0)
    ]
    rows = ((_shifted(rings, shift), values) for shift in shifts for rings, values in stands)
    _write_layer(path, ogr.wkbMultiPolygon, kinds, rows)


def _rings(multipolygon):
    return [[np.array(ring.GetPoints())[:, :2] for ring in part] for part in multipolygon]


def _shifted(polygons, shift):
    def counted(*numbers):
        return np.array(numbers, "<u4").tobytes()

    wkb = [b"\1", counted(ogr.wkbMultiPolygon, len(polygons))]
    for rings in polygons:
        wkb += [b"\1", counted(ogr.wkbPolygon, len(rings))]
        wkb += [counted(len(ring)) + (ring + shift).astype("<f8").tobytes() for ring in rings]
    return ogr.CreateGeometryFromWkb(b"".join(wkb))


def _write_layer(path, shape_kind, kinds, rows):
    source = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = source.CreateLayer(path.stem, _crs(), shape_kind)
    layer.CreateFields([ogr.FieldDefn(*field) for field in kinds.items()])
    layer.StartTransaction()
    for shape, values in rows:
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(shape)
        for index, value in enumerate(values):
            if value is not None:
                feature.SetField(index, value)
        layer.CreateFeature(feature)
    layer.CommitTransaction()


def _write_raster(path, bands, names, pixel):
    options = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1"]
    count, rows, columns = bands.shape
    driver = gdal.GetDriverByName("GTiff")
    raster = driver.Create(str(path), columns, rows, count, gdal.GDT_Float32, options)
    raster.SetGeoTransform([CORNER[0], pixel, 0, CORNER[1] + pixel * rows, 0, -pixel])
    raster.SetSpatialRef(_crs())
    for number, name in enumerate(names, start=1):
        raster.GetRasterBand(number).SetDescription(name)
        raster.GetRasterBand(number).SetNoDataValue(np.nan)
    raster.WriteRaster(0, 0, columns, rows, bands.tobytes())
