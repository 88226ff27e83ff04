"""Rasters, and what a plot sees of them: a pixel, or the mean over its disc."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats, Ints, chunks, groups
from .grid import Grid, Window
from .shares import StandShares
from .sites import Classes

# So many values are read at once: 8 MB, however many bands there are.
WINDOW_VALUES = 2**20
# A disc's centre is rounded to this share of its radius, so that many discs share their weights.
_CENTRE_STEP = 1 / 256
# So many pixels of discs at a time stay in the processor's cache.
_CACHE_SIZED = 100_000
# Pixels that lie askew are sampled so many times across the area that is averaged, but no more
# than so many times across a pixel.
_SAMPLES_ACROSS_AREA, _SAMPLES_ACROSS_PIXEL = 50, 8


class Raster:
    """Bands on one grid in the working CRS, which can be read from any thread.

    `names` has one for each band. A class raster has one band, whose values index its `labels`.
    The `grid` is that of the pixels. If the raster `is_askew`, because it is rotated or has another
    CRS, it is a finer grid that samples them.
    """

    grid: Grid
    names: Sequence[str]
    labels: tuple[str, ...] = ()
    is_askew = False

    @property
    def pixel_area(self) -> float:
        """The area of one pixel, in m²."""
        return self.grid.cell_area

    @property
    def depth(self) -> int:
        """The number of its `layers`."""
        return len(self.labels or self.names)

    def sample(self, xy: Floats) -> Floats:
        """The pixels that hold `xy`, (bands, places), with NaN for no data and outside."""
        raise NotImplementedError

    def only(self, names: Sequence[str]) -> Raster:
        """A copy of the raster with only the named bands."""
        raise NotImplementedError

    def for_means_over(self, area: float) -> Raster:
        """The raster on a coarser sampling grid, if that is enough to average over `area` m².

        Only a raster that `is_askew` is sampled. Any other is returned as it is.
        """
        side, grid = math.sqrt(self.pixel_area), self.grid
        across = math.ceil(_SAMPLES_ACROSS_AREA * side / math.sqrt(area))
        step = side / min(across, _SAMPLES_ACROSS_PIXEL)
        if not self.is_askew or step <= grid.cell_width:
            return self
        coarser, count = copy.copy(self), math.ceil(grid.columns * grid.cell_width / step)
        coarser.grid = Grid(grid.left, grid.top, step, step, count, count)
        return coarser

    def read(self, window: Window) -> Floats:
        """A window of the `grid`, which may reach beyond it: (bands, rows, columns)."""
        return self.sample(window.grid.centres()).reshape(-1, window.grid.rows, window.grid.columns)

    def layers(self, values: Floats) -> Floats:
        """What is averaged of values (bands, …): they, or an indicator of each class."""
        if not self.labels:
            return values
        return np.equal.outer(np.arange(self.depth), values[0]) + 0 * values

    def variables(self, means: Floats) -> Mapping[str, Floats | Classes]:
        """The numbers or the classes of some areas, from the means of the `layers` over them."""
        if not self.labels:
            return dict(zip(self.names, means))
        code, place = np.nonzero(means > 1e-9)
        shares = StandShares.of(means.shape[1], place, code, means[code, place])
        # Of equal shares, rounding must not pick one.
        main = np.where(np.isnan(means[0]), -1, means.round(9).argmax(axis=0))
        return {self.names[0]: Classes(main, self.labels, shares)}

    def at(self, xy: Floats) -> Mapping[str, Floats | Classes]:
        """The numbers or the classes in the pixels that hold `xy`."""
        values = self.sample(xy)
        if not self.labels:
            return dict(zip(self.names, values))
        return {self.names[0]: Classes(np.nan_to_num(values[0], nan=-1).astype(int), self.labels)}


class CovariateArrays(Raster):
    """A raster held in memory: by its name, each band as an array (rows, columns)."""

    def __init__(
        self, grid: Grid, values: Mapping[str, Floats], labels: tuple[str, ...] = ()
    ) -> None:
        self.grid, self.names, self.labels = grid, list(values), labels
        self._values = values

    def sample(self, xy: Floats) -> Floats:
        """The pixels that hold `xy`, (bands, places), with NaN for no data and outside."""
        column, row = np.floor(self.grid.position(xy)).astype(np.intp).T
        inside = (column >= 0) & (column < self.grid.columns) & (row >= 0) & (row < self.grid.rows)
        bands = [band[row * inside, column * inside] for band in self._values.values()]
        return np.where(inside, bands, np.nan)

    def only(self, names: Sequence[str]) -> Raster:
        """A copy of the raster with only the named bands."""
        return CovariateArrays(self.grid, {name: self._values[name] for name in names}, self.labels)


class RasterMetadata(Raster):
    """What a raster says of itself, without its pixels."""

    def __init__(self, raster: Raster) -> None:
        self.grid, self.names, self.labels = raster.grid, list(raster.names), raster.labels


def disc_means(raster: Raster, xy: Floats, area: float) -> Floats:
    """The means of the raster's layers over discs of this `area` around `xy`, (depth, places).

    Each pixel counts by its exact overlap. No-data is left out of the mean, and a disc has no
    value only if both its centre and more than half of it have none.
    """
    grid, radius = raster.grid, np.sqrt(area / np.pi)
    size = np.array([grid.cell_width, grid.cell_height])
    reach = np.ceil(radius / size).astype(np.intp)
    steps = 2 * np.ceil(size / (2 * _CENTRE_STEP * radius)).astype(np.intp)
    pixel, offset = np.divmod(np.round(grid.position(xy) * steps).astype(np.intp), steps)
    means = np.full((raster.depth, len(xy)), np.nan)
    for members in _by_window(raster, pixel, reach):
        low, high = pixel[members].min(axis=0), pixel[members].max(axis=0)
        window = grid.window(*(low - reach), *(high - low + 2 * reach + 1))
        layers = raster.layers(raster.read(window))
        kinds, kind = np.unique(offset[members] @ [steps[1], 1], return_inverse=True)
        centres = np.column_stack(np.divmod(kinds, steps[1])) / steps
        column, row = (pixel[members] - low).T
        for chunk in chunks(len(kinds), WINDOW_VALUES // (2 * reach + 1).prod()):
            weights = _disc_weights(centres[chunk], reach, size / radius)
            some = np.flatnonzero((kind >= chunk.start) & (kind < chunk.stop))
            discs = weights, kind[some] - chunk.start, row[some], column[some]
            means[:, members[some]] = _known_means(layers, *discs)
    return means


def _by_window(raster: Raster, pixel: Ints, reach: Ints) -> Iterator[Ints]:
    """The discs that touch the raster, in groups that are read at once."""
    ends = np.array([raster.grid.columns, raster.grid.rows]) + reach
    inside = np.flatnonzero(((pixel >= -reach) & (pixel < ends)).all(axis=1))
    side = max(int(np.sqrt(WINDOW_VALUES / raster.depth)), 2 * reach.max())
    for group in groups((pixel[inside] + reach) // side @ [1, ends[0] + reach[0]]):
        members = inside[group]
        # Plots are far apart, and the pixels between them are not worth reading.
        is_sparse = np.ptp(pixel[members], axis=0).prod() > len(members) * (
            _CACHE_SIZED / 4 / raster.depth + 4 * reach.prod()
        )
        yield from members[:, None] if is_sparse else [members]


def _disc_weights(centres: Floats, reach: Ints, size: Floats) -> Floats:
    """The share of the unit disc in each pixel of this `size`: (discs, rows, columns).

    `centres`, (discs, 2), lie within the middle pixel, from 0 to 1.
    """
    x, y = (
        np.clip((np.arange(-n, n + 2) - centre[:, None]) * side, -1, 1)
        for n, centre, side in zip(reach, centres.T, size)
    )
    x, y = x[:, None, :], y[:, :, None]
    # The disc's area between its centre and each corner, signed by the quadrant.
    along_x, along_y = (np.abs(t * np.sqrt(1 - t * t) + np.arcsin(t)) / 2 for t in (x, y))
    areas = np.where(x * x + y * y <= 1, x * y, np.sign(x * y) * (along_x + along_y - np.pi / 4))
    weights = np.diff(np.diff(areas, axis=1), axis=2) / np.pi
    return np.where(weights > 1e-13, weights, 0)


def _known_means(layers: Floats, weights: Floats, kind: Ints, row: Ints, column: Ints) -> Floats:
    """The means, (depth, discs), under the `weights` of each disc's `kind`, from its top left."""

    def sums(values: Floats) -> Floats:
        views = sliding_window_view(values, (1, *weights.shape[1:]))
        result = np.empty((len(values), len(kind)))
        for chunk in chunks(len(kind), _CACHE_SIZED // weights[0].size // len(values)):
            pixels = views[:, row[chunk], column[chunk]].reshape(len(values), -1, weights[0].size)
            if len(weights) == 1:
                result[:, chunk] = pixels @ weights.ravel()
            else:
                chosen = weights[kind[chunk]].reshape(pixels.shape[1:])
                result[:, chunk] = np.einsum("bdp,dp->bd", pixels, chosen)
        return result

    missing = np.isnan(layers)
    if not missing.any():
        return sums(layers)
    patterns = missing[:1] if (missing == missing[0]).all() else missing
    share = sums(1.0 - patterns)
    has_centre = ~patterns[:, row + weights.shape[1] // 2, column + weights.shape[2] // 2]
    is_known = has_centre | (share > 0.5 - 1e-9)
    return sums(np.where(missing, 0, layers)) / np.where(is_known, share, np.nan)
