"""Covariate rasters, read window by window."""

from __future__ import annotations

import math
import threading
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateTransform, QgsProviderRegistry, QgsRasterLayer, QgsUnitTypes

from ...core import KrigingError
from ...core.arrays import Floats, Ints
from ...core.data import Grid
from ..compat import tr
from ..gdal_errors import gdal_errors
from ..tables.names import unused_name
from .class_signs import sign_of_classes
from .crs import WorkingCrs, transformed

_WINDOW = 1024
_WINDOWS_CACHED = 16
# To look for classes, so many pixels a side are sampled from at most two windows' width.
_GLANCE = 256
_HALF_OF_ANY_AREA = 5e6
_NO_DATA_CODES = (-9999, -99999, -32767, -32768)


class CovariateRasters:
    """The core's `Covariates`. Each is named after its layer, with a suffix if that is `taken`."""

    def __init__(
        self, layers: Sequence[QgsRasterLayer], working: WorkingCrs, taken: Collection[str]
    ) -> None:
        self._rasters: dict[str, _Raster] = {}
        for layer in layers:
            name = unused_name(layer.name() or "raster", [*taken, *self._rasters])
            self._rasters[name] = _Raster(layer, working)
        grids = [raster.grid for raster in self._rasters.values()]
        self.grid = min(grids, key=lambda grid: grid.cell_width * grid.cell_height)

    def sample(self, xy: Floats) -> dict[str, Floats]:
        return {name: raster.sample(xy) for name, raster in self._rasters.items()}


class _Raster:
    """The first band of a layer, through a GDAL handle of our own."""

    def __init__(self, layer: QgsRasterLayer, working: WorkingCrs) -> None:
        if layer.providerType() != "gdal":
            raise KrigingError(
                tr("The covariate '{}' is not a raster file. Export it as a GeoTIFF.").format(
                    layer.name()
                )
            )
        with gdal_errors():
            self._dataset = _open(layer)
            self._band = self._dataset.GetRasterBand(1)
            self._size = np.array([self._band.XSize, self._band.YSize])
        if self._dataset.RasterCount > 1:
            working.log.warn(tr("Only the first band of '{}' is used.").format(layer.name()))
        affine = np.reshape(self._dataset.GetGeoTransform(), (2, 3))
        self._origin, self._axes = affine[:, 0], affine[:, 1:]
        provider = layer.dataProvider()
        self._no_data = [(r.min(), r.max()) for r in provider.userNoDataValues(1)]
        # The user may have unticked the file's own no-data value, such as a height of 0.
        self._is_masked = provider.useSourceNoDataValue(1) or not (
            self._band.GetMaskFlags() & gdal.GMF_NODATA
        )
        self._to_raster = None
        self._in_degrees = False
        forward = working.transform_from(layer.crs(), layer.name())
        if forward is not None:
            self._to_raster = QgsCoordinateTransform(
                working.crs, forward.sourceCrs(), working.context
            )
            units = forward.sourceCrs().mapUnits()
            self._in_degrees = units == QgsUnitTypes.DistanceUnit.DistanceDegrees
        self._log, self._name = working.log, layer.name()
        self._lock = threading.Lock()
        self._reads = 0
        self.grid = self._working_grid(working.centre)
        self._warn_of_classes(working.centre[None] if working.plots is None else working.plots)

    def sample(self, xy: Floats) -> Floats:
        values = np.full(len(xy), np.nan)
        with self._lock:
            position = self._position(xy)
            inside = (position > -1e-6) & (position < self._size + 1e-6)
            points = np.flatnonzero(inside[:, 0] & inside[:, 1])
            # A place on the edge between two pixels must not depend on rounding.
            pixels = np.minimum((position[points] + 1e-6).astype(np.intp), self._size - 1)
            for group in _by_window(pixels):
                self._log.stop_if_cancelled()
                values[points[group]] = self._read(*pixels[group].T)
        return values

    def _position(self, xy: Floats, longitude: float | None = None) -> Floats:
        """Fractional columns and rows.

        A raster in degrees may pass 180° or run from 0° to 360°, so longitudes are taken within
        half a turn of `longitude`, by default that of its middle.
        """
        places = transformed(xy, self._to_raster)
        if self._in_degrees:
            if longitude is None:
                longitude = (self._origin + self._axes @ self._size / 2)[0]
            places = places - np.outer(np.round((places[:, 0] - longitude) / 360), [360, 0])
        return (places - self._origin) @ np.linalg.inv(self._axes).T

    def _read(self, columns: Ints, rows: Ints) -> Floats:
        left, top = int(columns.min()), int(rows.min())
        window = (left, top, int(columns.max()) - left + 1, int(rows.max()) - top + 1)
        raw = self._stored(window, window[2:], (rows - top) * window[2] + (columns - left))
        values = self._scaled(raw)
        self._warn_of_codes(raw[~np.isnan(values)])
        return values

    def _stored(self, window: Sequence[int], size: Sequence[int], picked: Ints | slice) -> Floats:
        """Some of a window's pixels, read at `size`, as the file has them; NaN for its no-data."""
        with gdal_errors():
            data = self._band.ReadRaster(*window, *size, buf_type=gdal.GDT_Float64)
            raw = np.frombuffer(data)[picked]
            valid = np.isfinite(raw)
            if self._is_masked:
                mask = self._band.GetMaskBand().ReadRaster(*window, *size, buf_type=gdal.GDT_Byte)
                valid &= np.frombuffer(mask, dtype=np.uint8)[picked] > 0
            self._reads += 1
            if self._reads % _WINDOWS_CACHED == 0:
                # Else GDAL keeps all that it has read, up to a twentieth of the memory.
                self._band.GetMaskBand().FlushCache()
                self._dataset.FlushCache()
        return np.where(valid, raw, np.nan)

    def _scaled(self, raw: Floats) -> Floats:
        """With scale and offset, and NaN for what the layer's settings call no data."""
        values = raw * (self._band.GetScale() or 1) + (self._band.GetOffset() or 0)
        for low, high in self._no_data:
            values[~((values < low) | (values > high))] = np.nan
        return values

    def _warn_of_classes(self, plots: Floats) -> None:
        positions = self._position(plots)
        positions = positions[((positions >= 0) & (positions < self._size)).all(axis=1)]
        if not len(positions):
            return
        reach = np.clip(np.ptp(positions, axis=0), _GLANCE, _WINDOW)
        middle = np.median(positions, axis=0)
        start = np.maximum(middle - reach, 0).astype(int)
        sides = np.minimum(middle + reach, self._size).astype(int) - start
        size = np.minimum(sides, _GLANCE).tolist()
        pixels = self._scaled(self._stored([*start.tolist(), *sides.tolist()], size, slice(None)))
        with gdal_errors():
            sign = sign_of_classes(self._band, pixels.reshape(size[::-1]))
        if sign:
            self._log.warn(
                tr(
                    "The covariate '{}' looks like classes: it has {}. Its codes were used as "
                    "amounts, as if 90 were nine times 10. If they are classes, give it as "
                    "'Class rasters' (CLASS_RASTERS)."
                ).format(self._name, sign)
            )

    def _warn_of_codes(self, raw: Floats) -> None:
        """Exports often lose the no-data value. One such pixel spoils a fit or a block."""
        codes = raw[np.isin(raw, _NO_DATA_CODES) | (np.abs(raw) > 1e30)]
        if len(codes):
            self._log.warn(
                tr(
                    "The covariate '{}' holds {:g}. That is likely a code for no data, but it was "
                    "used as a number: if so, set it as the layer's no-data value."
                ).format(self._name, codes.min())
            )

    def _working_grid(self, centre: Floats) -> Grid:
        """The pixels themselves if they are upright in the working CRS, else a grid as fine."""
        (width, skew), (shear, height) = self._axes
        if self._to_raster is None and skew == shear == 0:
            corners = np.array([self._origin, self._origin + self._axes @ self._size])
            left, top = corners[:, 0].min(), corners[:, 1].max()
            return Grid(left, top, abs(width), abs(height), *self._size.tolist())
        longitude = transformed(centre[None], self._to_raster)[0, 0]
        at, *steps = self._position(centre + np.array([[0, 0], [1, 0], [0, 1]]), longitude)
        side = 1 / np.hypot(*(np.array(steps) - at)).max()
        if not math.isfinite(side):
            raise KrigingError(
                tr("The CRS of the covariate '{}' does not reach the plots. Check it.").format(
                    self._name
                )
            )
        count = math.ceil(2 * _HALF_OF_ANY_AREA / side)
        left, top = centre[0] - _HALF_OF_ANY_AREA, centre[1] + _HALF_OF_ANY_AREA
        return Grid(left, top, side, side, count, count)


def _open(layer: QgsRasterLayer) -> gdal.Dataset:
    """With the open options that QGIS appends to a layer's source."""
    registry, source = QgsProviderRegistry.instance(), layer.source()
    parts = registry.decodeUri("gdal", source)
    options = parts.pop("openOptions", None) or []
    if options:
        source = registry.encodeUri("gdal", parts)
    return gdal.OpenEx(source, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, open_options=options)


def _by_window(pixels: Ints) -> Iterator[Ints | slice]:
    """Groups of pixels that lie close enough together to be read at once."""
    if not len(pixels):
        return
    if max(np.ptp(pixels[:, 0]), np.ptp(pixels[:, 1])) < _WINDOW:
        yield slice(None)
        return
    column, row = (pixels // _WINDOW).T
    window = row * (column.max() + 1) + column
    order = np.argsort(window, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(window[order])) + 1)
