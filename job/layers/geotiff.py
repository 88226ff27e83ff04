"""Tiled, compressed GeoTIFF, written tile by tile in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...core.arrays import Floats
from ...core.data import Grid, Window
from ..sources import Crs, Gis, TiffLayout, TileWriter

TILE = 512
BYTES_PER_CELL = 4
_NO_DATA = float(np.finfo(np.float32).min)
_SOFTWARE = "Forest Kriging"
_OPTIONS = {
    "TILED": "YES",
    "INTERLEAVE": "BAND",
    "COMPRESS": "DEFLATE",
    "ZLEVEL": "1",
    "PREDICTOR": "3",
    "NUM_THREADS": "ALL_CPUS",
    "BIGTIFF": "IF_SAFER",
}


class GeoTiff:
    """An open file. `ranges` has the least and the greatest value written to each band so far."""

    def __init__(self, writer: TileWriter, bands: int) -> None:
        self._writer = writer
        self.ranges = [(math.inf, -math.inf)] * bands

    def write(self, window: Window, values: Floats, band: int = 0) -> None:
        """Write all of a window's cells, row by row, with NaN for no data. Bands count from 0."""
        cells = values.astype(np.float32).reshape(window.grid.rows, -1)
        known, (low, high) = np.isfinite(cells), self.ranges[band]
        if len(finite := cells[known]):
            self.ranges[band] = min(low, float(finite.min())), max(high, float(finite.max()))
        cells[~known] = _NO_DATA
        self._writer(window, cells, band + 1)


@contextmanager
def new_geotiff(
    gis: Gis, path: Path, grid: Grid, crs: Crs | None, bands: Sequence[str], description: str = ""
) -> Iterator[GeoTiff]:
    """Create a file with bands of these names, and close it at the end of the context."""
    # A small map gets small tiles, or each of its bands would be mostly padding.
    width, height = (min(TILE, 16 * math.ceil(side / 16)) for side in (grid.columns, grid.rows))
    options = {**_OPTIONS, "BLOCKXSIZE": str(width), "BLOCKYSIZE": str(height)}
    tags = {"TIFFTAG_SOFTWARE": _SOFTWARE, "TIFFTAG_IMAGEDESCRIPTION": description}
    with gis.geotiff(path, TiffLayout(grid, crs, bands, _NO_DATA, tags, options)) as writer:
        yield GeoTiff(writer, len(bands))


def is_result(metadata: Mapping[str, str]) -> bool:
    """Whether a raster with these tags is a map of ours. The example's lidar has no description."""
    is_ours = metadata.get("TIFFTAG_SOFTWARE") == _SOFTWARE
    return is_ours and bool(metadata.get("TIFFTAG_IMAGEDESCRIPTION"))
