"""Raster layers as the drift's numbers and classes."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats
from ...core.data import Raster, Window
from ..sources import Pixels
from ..tables.names import unused_name
from ..wording import quoted, tr
from .class_signs import sign_of_classes
from .crs import WorkingCrs
from .geotiff import is_result
from .raster_file import RasterFile
from .raster_masks import HUGE

# Classes are listed from so many pixels a side. A rarer code that they miss counts as `_OTHER`.
_LISTING, _OTHER = 2048, "other"
# The largest legends of land cover have about so many.
_MOST_CLASSES = 255
_NO_DATA_CODES = (-9999, -99999, -32767, -32768)
# What programs call a band that was given no name. To GDAL, any in a GeoPackage is a height.
_UNNAMED = re.compile(r"(?i:band|layer|lyr)[ _.]?\d+$|^Height$")


def open_rasters(
    sources: Sequence[Pixels],
    working: WorkingCrs,
    taken: Collection[str],
    *,
    all_bands: bool = False,
    wanted: Collection[str] = (),
) -> list[Raster]:
    """Rasters of numbers, with the first band or with all, and with any of a `wanted` name.

    A name that is `taken` gets a suffix.
    """
    rasters: list[Raster] = []
    names = list(taken)
    for file in (RasterFile(source, working) for source in sources):
        bands, renamed = {}, []
        for number, name in _band_names(file, all_bands, wanted).items():
            names.append(unused_name(name, names))
            bands[names[-1]] = number
            if names[-1] != name:
                renamed.append(names[-1])
        if renamed:
            message = tr("Bands of '{}' have names that are taken, and are called {} here.")
            file.log.warn(message.format(file.name, quoted(renamed)))
        if is_result(file.source.metadata):
            message = tr(
                "The covariate '{}' is a result of kriging. If it was made from these plots, it "
                "holds their own values, and the errors come out too small: leave it out."
            )
            file.log.alert(message.format(file.name))
        if len(bands) == 1:
            _warn_of_classes(file)
        rasters.append(_Numbers(file, bands))
    return rasters


def open_class_rasters(
    sources: Sequence[Pixels], working: WorkingCrs, taken: Collection[str]
) -> list[Raster]:
    """Rasters whose first band holds classes. Each is named after its layer."""
    rasters: list[Raster] = []
    for file in (RasterFile(source, working) for source in sources):
        names = [*taken, *(raster.names[0] for raster in rasters)]
        rasters.append(_Classes(file, unused_name(_band_names(file, False)[1], names), working))
    return rasters


class _Numbers(Raster):
    """Some bands of a file, by their names."""

    def __init__(self, file: RasterFile, bands: Mapping[str, int]) -> None:
        self.grid, self.names, self.is_askew = file.grid, list(bands), file.is_askew
        self._file, self._bands = file, bands

    @property
    def pixel_area(self) -> float:
        return self._file.pixel_area

    def only(self, names: Sequence[str]) -> Raster:
        return _Numbers(self._file, {name: self._bands[name] for name in names})

    def sample(self, xy: Floats) -> Floats:
        return self._decoded(self._file.sample(list(self._bands.values()), xy))

    def read(self, window: Window) -> Floats:
        return self._decoded(self._file.read(list(self._bands.values()), window))

    def _decoded(self, values: Floats) -> Floats:
        """Check the pixels' values for an undeclared no-data code.

        Exports often lose the no-data value. One such pixel spoils a fit or a block.
        """
        for (name, number), band in zip(self._bands.items(), values):
            _, scale, offset, *_ = self._file.source.bands[number]
            ends = [extreme.reduce(band, None, initial=offset) for extreme in (np.fmin, np.fmax)]
            for value in ends:
                stored = (value - offset) / scale
                if np.isclose(stored, _NO_DATA_CODES, 1e-12).any() or abs(stored) > HUGE:
                    # QGIS compares a layer's no-data value with the scaled values.
                    message = tr(
                        "The covariate '{}' holds {:.9g}. That is likely a code for no data, but "
                        "it was used as a number: if so, set it as the layer's no-data value."
                    )
                    self._file.log.alert(message.format(name, value))
        return values


class _Classes(_Numbers):
    """A file's first band, as indices into the codes that it has in and around the forest."""

    def __init__(self, file: RasterFile, name: str, working: WorkingCrs) -> None:
        super().__init__(file, {name: 1})
        pixels = file.pixels([1], file.around_plots(_LISTING // 2), _LISTING)
        if working.plots is not None:
            pixels = np.append(pixels, file.sample([1], working.plots))
        self._codes = np.unique(pixels[~np.isnan(pixels)])
        if len(self._codes) > _MOST_CLASSES:
            message = tr(
                "The class raster '{}' has {:,} different codes, and {} are the most. If they "
                "are amounts, give it as {}. Else merge its classes; for stand numbers, give "
                "the polygons as the stand map."
            )
            raise KrigingError(
                message.format(
                    file.name, len(self._codes), _MOST_CLASSES, file.log.label("covariates")
                )
            )
        if (self._codes % 1).any():
            message = tr(
                "The class raster '{}' holds fractions, and each of its {} values was taken as a "
                "class. If they are amounts, give it as {}."
            )
            file.log.warn(message.format(file.name, len(self._codes), file.log.label("covariates")))
        is_complete = pixels.size >= file.size.prod() and file.size.max() <= _LISTING
        labels = [f"{code:.15g}" for code in self._codes]
        self.labels = tuple(labels if is_complete and labels else [*labels, _OTHER])

    def only(self, names: Sequence[str]) -> Raster:
        return self

    def _decoded(self, values: Floats) -> Floats:
        index = np.searchsorted(self._codes, values)
        is_listed = np.append(self._codes, np.nan)[index] == values
        return np.where(is_listed, index, len(self._codes)) + 0 * values


def _band_names(file: RasterFile, all_bands: bool, wanted: Collection[str] = ()) -> dict[int, str]:
    """The bands that are used, by their descriptions.

    The first alone, as the fixed drift takes it, is named after the layer. So is a single band
    that has no telling description, or that is `wanted` by the layer's name.
    """
    layer = file.name or "raster"
    bands = {
        number: band for number, band in file.source.bands.items() if number not in file.alphas
    }
    names = {n: b.description.strip() or f"{layer} band {n}" for n, b in bands.items()}
    spelling = {name.casefold(): name for name in wanted}
    matched = {n: spelling[x.casefold()] for n, x in names.items() if x.casefold() in spelling}
    is_telling = layer.casefold() not in spelling and not _UNNAMED.search(names.get(1, ""))
    if all_bands and (len(bands) > 1 or is_telling):
        return {**names, **matched}
    used = {1: spelling.get(layer.casefold(), layer), **matched}
    if len(bands) > len(used):
        message = tr("Only the first band of '{}' is used.").format(file.name)
        if len(used) > 1:
            message += " So are those that a field names."
        file.log.warn(f"{message} Only the learned drift takes all bands of a covariate.")
    return used


def _warn_of_classes(file: RasterFile) -> None:
    """Warn if a raster that was given as amounts seems to hold class codes."""
    if sign := sign_of_classes(file.source.legend(), file.glance(1)):
        message = tr(
            "The covariate '{}' looks like classes: it has {}. Its codes were used as "
            "amounts, as if 90 were nine times 10. If they are classes, give it as {}."
        )
        file.log.alert(message.format(file.name, sign, file.log.label("class_rasters")))
