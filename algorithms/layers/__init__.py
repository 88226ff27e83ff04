"""QGIS layers and GDAL rasters as the sources that a job reads."""
