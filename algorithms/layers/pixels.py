"""A raster layer's file as a job's `Pixels`, read through a GDAL handle of our own."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from osgeo import gdal
from qgis.core import QgsProviderRegistry, QgsRasterDataProvider, QgsRasterLayer

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...job.sources import Band, Legend
from ...job.wording import tr
from ..gdal_errors import gdal_errors
from .gis import known_crs

# In bytes. Left to itself, GDAL keeps all that it has read, up to a twentieth of the memory.
_CACHED = 2**27
_WARP = "-of VRT -ot Float64 -dstnodata nan -nosrcalpha -setci"


class LayerPixels:
    """The file, with the layer's own CRS and no-data settings. `Pixels` describes the methods."""

    def __init__(self, layer: QgsRasterLayer) -> None:
        self.name: str = layer.name()
        self.crs = known_crs(layer.crs())
        if layer.providerType() != "gdal":
            message = tr("The covariate '{}' is not a raster file. Export it as a GeoTIFF.")
            raise KrigingError(message.format(self.name))
        with gdal_errors():
            self._source = source = _open(
                layer
            )  # It must outlive a dataset that is warped from it.
            has_points = bool(source.GetGCPCount() or source.GetMetadata("RPC"))
            self.is_resampled = has_points and not source.GetGeoTransform(can_return_null=True)
            self._dataset = gdal.Warp("", source, options=_WARP) if self.is_resampled else source
            numbers = range(1, self._dataset.RasterCount + 1)
            self.bands: Mapping[int, Band] = {
                number: self._band(number, layer.dataProvider()) for number in numbers
            }
            self.size = self._dataset.GetRasterBand(1).XSize, self._dataset.GetRasterBand(1).YSize
        self.affine, self.metadata = self._dataset.GetGeoTransform(), source.GetMetadata()
        self._cache_used = gdal.GetCacheUsed()

    def read(self, bands: Sequence[int], box: Sequence[int]) -> Floats:
        with gdal_errors():
            if gdal.GetCacheUsed() > self._cache_used + _CACHED:
                for number in (number for number, band in self.bands.items() if band.has_mask):
                    self._dataset.GetRasterBand(number).GetMaskBand().FlushCache()
                self._dataset.FlushCache()
                self._cache_used = gdal.GetCacheUsed()
            data = self._dataset.ReadRaster(*box, *box[2:], gdal.GDT_Float64, list(bands))
            values = np.frombuffer(data).reshape(len(bands), box[3], box[2])
        return values if values.flags.writeable else values.copy()

    def mask(self, band: int, box: Sequence[int]) -> Bools:
        with gdal_errors():
            mask = self._dataset.GetRasterBand(band).GetMaskBand()
            data = mask.ReadRaster(*box, buf_type=gdal.GDT_Byte)
            return np.frombuffer(data, dtype=np.uint8).reshape(box[3], box[2]) == 0

    def legend(self) -> Legend | None:
        with gdal_errors():
            band = self._dataset.GetRasterBand(1)
            if band.GetColorTable() is not None:
                return Legend.PALETTE
            if any(band.GetCategoryNames() or ()):
                return Legend.CATEGORY_NAMES
            # Some programs give every integer raster a table of its values and their counts.
            table = band.GetDefaultRAT()
            kinds = map(table.GetTypeOfCol, range(table.GetColumnCount())) if table else ()
            return Legend.ATTRIBUTE_TABLE if gdal.GFT_String in kinds else None

    def _band(self, number: int, provider: QgsRasterDataProvider) -> Band:
        """The user may have unticked the file's own no-data value, such as a height of 0."""
        band, is_used = self._dataset.GetRasterBand(number), provider.useSourceNoDataValue(number)
        has_mask = not band.GetMaskFlags() & (gdal.GMF_ALL_VALID | gdal.GMF_ALPHA)
        if band.GetMaskFlags() & gdal.GMF_NODATA:
            has_mask = is_used and not math.isnan(band.GetNoDataValue() or 0)
        return Band(
            band.GetDescription(),
            band.GetScale() or 1,
            band.GetOffset() or 0,
            self._source.GetRasterBand(number).GetNoDataValue() if is_used else None,
            has_mask,
            band.GetColorInterpretation() == gdal.GCI_AlphaBand,
            [(span.min(), span.max()) for span in provider.userNoDataValues(number)],
        )


def _open(layer: QgsRasterLayer) -> gdal.Dataset:
    """Open a raster layer with GDAL as QGIS did: within any archive, and with its options."""
    registry, source = QgsProviderRegistry.instance(), layer.dataProvider().dataSourceUri()
    uri = registry.decodeUri("gdal", source)
    options = uri.pop("openOptions", None) or []
    if options:
        source = registry.encodeUri("gdal", uri)
    return gdal.OpenEx(source, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, open_options=options)
