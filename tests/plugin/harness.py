"""Making layers, running algorithms through `processing.run`, and reading what they wrote."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsGeometry,
    QgsProcessingFeedback,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from forestkriging.algorithms.compat import new_field, plain
from forestkriging.algorithms.run.outputs import python_value

CRS = "EPSG:32632"
MEMORY = "TEMPORARY_OUTPUT"
# No log and no report may hold "feature(s)" or 1.2641e+07.
CLUMSY = re.compile(r"\w+\(e?s\)|\b[\d.]+e\+0\d\b")


class Feedback(QgsProcessingFeedback):
    def __init__(self):
        super().__init__(False)
        self.notes, self.warnings = [], []

    def pushInfo(self, text):
        self.notes.append(text)
        super().pushInfo(text)

    def pushWarning(self, text):
        self.warnings.append(text)
        super().pushWarning(text)


class Results(dict):
    """An algorithm's results, with its `log` and its `warnings` as text."""

    log = warnings = ""


def run(algorithm, feedback=None, **parameters):
    """Run one of our algorithms, given by its id or as an instance."""
    import processing

    feedback = feedback or Feedback()
    values = {key: str(v) if isinstance(v, Path) else v for key, v in parameters.items()}
    name = f"forestkriging:{algorithm}" if isinstance(algorithm, str) else algorithm
    results = Results(processing.run(name, values, feedback=feedback))
    results.log, results.warnings = "\n".join(feedback.notes), "\n".join(feedback.warnings)
    assert not CLUMSY.findall(f"{results.log} {results.warnings}")
    return results


def qgis_process_program():
    """None if it is not installed. Debian 12's own wrapper of it fails."""
    names = os.environ.get("QGIS_PROCESS", ""), "qgis_process.bin", "qgis_process"
    return next(filter(None, map(shutil.which, names)), None)


def layer(kind, shapes, crs=CRS, name="layer", **columns):
    """A memory layer from WKT or None for each feature. A column's first value gives its type."""
    made = QgsVectorLayer(kind, name, "memory")
    made.setCrs(QgsCoordinateReferenceSystem(crs or ""))
    columns = {key: [v.item() if isinstance(v, np.generic) else v for v in values]
               for key, values in columns.items()}  # fmt: skip
    for key, values in columns.items():
        first = next((value for value in values if value is not None), 0.0)
        made.dataProvider().addAttributes([new_field(key, type(first))])
    made.updateFields()
    features = []
    for index, shape in enumerate(shapes):
        features.append(QgsFeature(made.fields()))
        features[-1].setAttributes([values[index] for values in columns.values()])
        if shape is not None:
            features[-1].setGeometry(QgsGeometry.fromWkt(shape))
    assert made.dataProvider().addFeatures(features)[0]
    return made


def points(xy, crs=CRS, name="plots", **columns):
    return layer("Point", [f"POINT({float(x)} {float(y)})" for x, y in xy], crs, name, **columns)


def polygons(shapes, crs=CRS, name="stands", **columns):
    return layer("MultiPolygon", shapes, crs, name, **columns)


def box(left, bottom, right, top):
    ring = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
    return "POLYGON(({}))".format(",".join(f"{x} {y}" for x, y in ring))


def save(vector, path):
    """Write a layer to a file in the format of its extension, and return the path as text."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = QgsVectorFileWriter.driverForExtension(path.suffix[1:])
    options.fileEncoding = "UTF-8"
    context = QgsCoordinateTransformContext()
    outcome = QgsVectorFileWriter.writeAsVectorFormatV3(vector, str(path), context, options)
    assert outcome[0] == QgsVectorFileWriter.WriterError.NoError, outcome
    return str(path)


def raster(path, values, left, top, cell, crs=CRS, nodata=None, scale=1.0, offset=0.0):
    """Write a GeoTIFF from a 2-D array, or from several by name, and return the path as text."""
    bands = values if isinstance(values, dict) else {"": values}
    height, width = next(iter(bands.values())).shape
    driver = gdal.GetDriverByName("GTiff")
    data = driver.Create(str(path), width, height, len(bands), gdal.GDT_Float64)
    data.SetGeoTransform([left, cell, 0, top, 0, -cell])
    if crs:
        data.SetProjection(QgsCoordinateReferenceSystem(crs).toWkt())
    for number, (name, array) in enumerate(bands.items(), 1):
        band = data.GetRasterBand(number)
        band.WriteRaster(0, 0, width, height, array.astype(float).tobytes())
        band.SetDescription(name)
        band.SetScale(scale)
        band.SetOffset(offset)
        if nodata is not None:
            band.SetNoDataValue(nodata)
    data.FlushCache()
    return str(path)


def opened(vector):
    return vector if isinstance(vector, QgsVectorLayer) else QgsVectorLayer(str(vector))


def rows(vector):
    """The attributes of a layer or file, as a dict for each feature."""
    vector = opened(vector)
    assert vector.isValid()
    names = vector.fields().names()
    return [
        {name: python_value(plain(value)) for name, value in zip(names, feature.attributes())}
        for feature in vector.getFeatures()
    ]


def column(vector, name):
    """A numeric field as an array, with NaN for NULL."""
    return np.array([row[name] for row in rows(vector)], dtype=float)


def cells(path, band=1):
    """A raster band as an array, with NaN for no data."""
    data = gdal.Open(str(path))
    source = data.GetRasterBand(band)
    values = np.frombuffer(source.ReadRaster(buf_type=gdal.GDT_Float64))
    values = np.where(values == source.GetNoDataValue(), np.nan, values)
    return values.reshape(data.RasterYSize, data.RasterXSize)
