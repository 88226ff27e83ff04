"""A raster file as a job's `Pixels`, read through rasterio."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.vrt import WarpedVRT

from ..core import KrigingError
from ..core.arrays import Bools, Floats
from ..job.sources import Band, Legend
from ..job.wording import first_few, tr
from .gis import described_crs


class FilePixels:
    """A raster, named after its file. `Pixels` describes the methods."""

    def __init__(self, path: str, label: str) -> None:
        try:
            self._source = source = rasterio.open(path)
        except rasterio.errors.RasterioIOError as error:
            message = tr("'{}' cannot be opened as {}: {}")
            raise KrigingError(message.format(path, label, error)) from None
        if not source.count:
            message = tr("'{}' holds several rasters. Give one of them as {}: {}.")
            raise KrigingError(message.format(path, label, first_few(source.subdatasets)))
        self.name, self.files = Path(path).stem, list(source.files)
        self.is_resampled = bool(source.gcps[0] or source.rpcs) and source.transform.is_identity
        self._file = file = source
        if self.is_resampled:
            crs = source.gcps[1] or "EPSG:4326"
            self._file = file = WarpedVRT(source, src_crs=crs, dtype="float64", nodata=np.nan)
        self.crs, self.size = described_crs(file.crs), (file.width, file.height)
        self.affine, self.metadata = file.transform.to_gdal(), source.tags()
        self.bands: Mapping[int, Band] = {number: self._band(number - 1) for number in file.indexes}

    def read(self, bands: Sequence[int], box: Sequence[int]) -> Floats:
        window = rasterio.windows.Window(*box)
        if len(set(self._file.dtypes)) > 1:  # rasterio reads only bands of one type together.
            return np.array([self._file.read(band, window=window) for band in bands], dtype=float)
        return np.asarray(self._file.read(list(bands), window=window, out_dtype="float64"))

    def mask(self, band: int, box: Sequence[int]) -> Bools:
        return np.asarray(self._file.read_masks(band, window=rasterio.windows.Window(*box)) == 0)

    def legend(self) -> Legend | None:
        """How the first band names its classes, if it does.

        rasterio has no access to most legends, but GDAL writes them into a virtual raster.
        """
        with rasterio.MemoryFile(ext=".vrt") as file:
            rasterio.shutil.copy(self._source, file.name, driver="VRT")
            band = file.read().decode(errors="replace").partition("</VRTRasterBand>")[0]
        signs = {
            Legend.PALETTE: "<ColorTable",
            Legend.CATEGORY_NAMES: "<Category>[^<]",
            Legend.ATTRIBUTE_TABLE: "<Type[^>]*>2</Type>",  # A column of text.
        }
        return next((legend for legend, sign in signs.items() if re.search(sign, band)), None)

    def _band(self, index: int) -> Band:
        """Describe one band of the file: its name, scale, offset and how it marks missing data."""
        source, flags = self._source, set(self._file.mask_flag_enums[index])
        has_mask = not flags & {MaskFlags.all_valid, MaskFlags.alpha}
        if MaskFlags.nodata in flags:
            has_mask = not math.isnan(self._file.nodatavals[index] or 0)
        return Band(
            source.descriptions[index] or "",
            source.scales[index] or 1,
            source.offsets[index],
            source.nodatavals[index],
            has_mask,
            source.colorinterp[index] == ColorInterp.alpha,
        )
