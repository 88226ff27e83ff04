"""Geometry and rasters in the working CRS. Untidy input is mended here, once."""
