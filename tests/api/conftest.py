"""These tests need the extra 'geo' and no QGIS. `scripts/test` runs them in .venv-geo."""

from importlib.util import find_spec

if not all(map(find_spec, ("geopandas", "rasterio"))):
    collect_ignore_glob = ["*"]
