"""Forest Kriging, a QGIS Processing plugin."""
