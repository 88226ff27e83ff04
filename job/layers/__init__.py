"""Geometry and rasters in the working CRS. Untidy layers are repaired here."""
