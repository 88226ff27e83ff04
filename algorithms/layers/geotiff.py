"""Tiled, compressed GeoTIFF, written tile by tile in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem

from ...core.arrays import Floats
from ...core.data import Grid, Window
from ..gdal_errors import gdal_errors

TILE = 512
BYTES_PER_CELL = 4
NO_DATA = float(np.finfo(np.float32).min)
_SOFTWARE = "Forest Kriging"
_OPTIONS = (
    "TILED=YES",
    "INTERLEAVE=BAND",
    "COMPRESS=DEFLATE",
    "ZLEVEL=1",
    "PREDICTOR=3",
    "NUM_THREADS=ALL_CPUS",
    "BIGTIFF=IF_SAFER",
)


class GeoTiff:
    """A context manager. `low` and `high` are the extremes written so far."""

    def __init__(
        self,
        path: Path,
        grid: Grid,
        crs: QgsCoordinateReferenceSystem,
        bands: list[str],
        description: str = "",
    ) -> None:
        self.low, self.high = math.inf, -math.inf
        with gdal_errors():
            self._dataset = gdal.GetDriverByName("GTiff").Create(
                str(path), grid.columns, grid.rows, len(bands), gdal.GDT_Float32, _options(grid)
            )
            self._dataset.SetGeoTransform(
                [grid.left, grid.cell_width, 0, grid.top, 0, -grid.cell_height]
            )
            if crs.isValid():
                self._dataset.SetProjection(crs.toWkt(crs.WktVariant.WKT_PREFERRED_GDAL))
            self._dataset.SetMetadata(
                {"TIFFTAG_SOFTWARE": _SOFTWARE, "TIFFTAG_IMAGEDESCRIPTION": description}
            )
            for number, name in enumerate(bands, start=1):
                self._dataset.GetRasterBand(number).SetDescription(name)
                self._dataset.GetRasterBand(number).SetNoDataValue(NO_DATA)

    def __enter__(self) -> GeoTiff:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        # Closing a file that is to be thrown away must not hide why it is.
        with suppress(*[OSError] if failure else []), gdal_errors():
            try:
                # The last tiles are written now, and a destructor could not raise their failure.
                getattr(self._dataset, "Close", self._dataset.FlushCache)()
            finally:
                self._dataset = None

    def write(self, window: Window, values: Floats, band: int = 0) -> None:
        """All of a window's cells, row by row, with NaN for no data. Bands count from 0."""
        cells = values.astype(np.float32).ravel()
        known = np.isfinite(cells)
        if known.any():
            self.low = min(self.low, float(cells[known].min()))
            self.high = max(self.high, float(cells[known].max()))
        cells[~known] = NO_DATA
        with gdal_errors():
            target = self._dataset.GetRasterBand(band + 1)
            size = window.grid.columns, window.grid.rows
            target.WriteRaster(window.column, window.row, *size, cells.tobytes())
            # Hands the tile to the compressing threads, and keeps it out of GDAL's cache.
            target.FlushCache()


def is_result(metadata: Mapping[str, str]) -> bool:
    """Whether a raster with these tags is a map of ours. The example's lidar has no description."""
    is_ours = metadata.get("TIFFTAG_SOFTWARE") == _SOFTWARE
    return is_ours and bool(metadata.get("TIFFTAG_IMAGEDESCRIPTION"))


def _options(grid: Grid) -> list[str]:
    """A small map gets small tiles, or each of its bands would be mostly padding."""
    width, height = (min(TILE, 16 * math.ceil(side / 16)) for side in (grid.columns, grid.rows))
    return [*_OPTIONS, f"BLOCKXSIZE={width}", f"BLOCKYSIZE={height}"]
