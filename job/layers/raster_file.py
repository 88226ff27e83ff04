"""A raster's values at places of the working CRS, read window by window."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import RectBivariateSpline

from ...core import KrigingError
from ...core.arrays import Floats, Ints, groups
from ...core.data import WINDOW_VALUES, Grid, Window
from ..sources import Pixels, Reprojection
from ..wording import tr
from .crs import WorkingCrs, reprojected
from .raster_masks import HUGE, is_transparency, is_within

_HALF_OF_ANY_AREA = 5e6
# Pixels that lie askew are sampled four times along each side, but within these steps in metres.
_SAMPLING = (2.0, 8.0)
# In metres: a CRS that moves no place this near the plots by so much is the working one.
_FOREST_REACH, _UNMOVED = 1e5, 0.01
# Of a window's cells, only every so many along a side are transformed to the raster's CRS. The
# rest are interpolated, unless that would be off by more than this share of a pixel.
_NODE_SPACING, _NODE_ERROR = 32, 1e-3
# A glance at a band takes so many pixels a side, from a box that is at most so wide.
_GLANCE, _GLANCE_WIDTH = 256, 2048


class RasterFile:
    """Values have their scale and offset, and are NaN for no data. Bands count from 1.

    `grid` is as the core's `Raster.grid`, and `size` are the file's columns and rows. `alphas`
    are the numbers of the bands that mark where the others have data.
    """

    def __init__(self, source: Pixels, working: WorkingCrs) -> None:
        self.source, self.name, self.log = source, source.name, working.log
        self.size = np.array(source.size)
        if source.is_resampled:
            message = tr("'{}' is placed by control points, and was resampled to a regular grid.")
            self.log.info(message.format(self.name))
        affine = np.reshape(source.affine, (2, 3))
        self._origin, self._axes = affine[:, 0], affine[:, 1:]
        self._to_raster, self._in_degrees = None, False
        forward = working.reprojection_from(source.crs, self.name)
        crs = source.crs or working.assumed
        if crs and forward and _moves(forward, working):
            self._to_raster, self._in_degrees = working.reprojection_to(crs), crs.in_degrees
        self._lock = threading.RLock()
        (width, skew), (shear, height) = self._axes
        self.is_askew = self._to_raster is not None or skew != 0 or shear != 0
        self._is_upright = not self.is_askew and width > 0 > height
        self.grid, self.pixel_area = self._working_grid(working.centre)
        self._plots = working.centre[None] if working.plots is None else working.plots
        self.alphas: list[int] = []  # A band is judged before any band masks it.
        self.alphas = [number for number in source.bands if self._is_alpha(number)]

    def sample(self, bands: Sequence[int], xy: Floats) -> Floats:
        """The pixels that hold `xy`, (bands, places)."""
        return self._at(bands, self.position(xy))

    def _at(self, bands: Sequence[int], position: Floats) -> Floats:
        """The bands' values at positions in pixel coordinates, with NaN outside the raster."""
        values = np.full((len(bands), len(position)), np.nan)
        inside = (position > -1e-6) & (position < self.size + 1e-6)
        points = np.flatnonzero(inside[:, 0] & inside[:, 1])
        # A place on the edge between two pixels must not depend on rounding.
        column, row = np.minimum((position[points] + 1e-6).astype(np.intp), self.size - 1).T
        side = math.isqrt(WINDOW_VALUES // len(bands)) + 1
        for group in groups(row // side * self.size[0] + column // side):
            x, y = column[group], row[group]
            box = x.min(), y.min(), np.ptp(x) + 1, np.ptp(y) + 1
            values[:, points[group]] = self.pixels(bands, box)[:, y - box[1], x - box[0]]
        return values

    def read(self, bands: Sequence[int], window: Window) -> Floats:
        """A window of the `grid`, (bands, rows, columns). If the pixels are askew, of any grid."""
        shape = len(bands), window.grid.rows, window.grid.columns
        if not self._is_upright:
            return self._at(bands, self._cell_positions(window.grid)).reshape(shape)
        corner = np.array([window.column, window.row])
        low, high = corner.clip(0, self.size), (corner + shape[:0:-1]).clip(0, self.size)
        if (low == high).any():
            return np.full(shape, np.nan)
        values = self.pixels(bands, (*low, *(high - low)))
        if values.shape == shape:
            return values
        across, down = zip(low - corner, corner + shape[:0:-1] - high)
        return np.pad(values, ((0, 0), down, across), constant_values=np.nan)

    def pixels(self, bands: Sequence[int], box: Sequence[int], most: int = 2**31) -> Floats:
        """The file's pixels from a column and row, so many across and down: (bands, rows, columns).

        A side of over `most` pixels is thinned to that many.
        """
        self.log.stop_if_cancelled()
        box = [int(number) for number in box]
        left, top, width, height = box
        if max(width, height) > most:
            # Row by row, since GDAL would thin from overviews, whose pixels blend class codes.
            columns, rows = (evenly_spaced(side, most) for side in (width, height))
            lines = [self.pixels(bands, (left, top + row, width, 1))[..., columns] for row in rows]
            return np.concatenate(lines, axis=1)
        with self._lock:
            values = self.source.read(bands, box)
            if self.alphas:
                is_transparent = ~(self.source.read(self.alphas, box) >= 0.5).all(axis=0)
                values[:, is_transparent] = np.nan
            for number, band in zip(bands, values):
                self._clean(number, band, box)
        values[np.isinf(values)] = np.nan
        return values

    def around_plots(self, least: int, most: float = np.inf) -> list[int]:
        """A box, as `pixels` takes it, that reaches between so many pixels out from the plots."""
        positions = self.position(self._plots)
        positions = positions[((positions >= 0) & (positions < self.size)).all(axis=1)]
        if not len(positions):
            return [0, 0, 1, 1]
        reach = np.clip(np.ptp(positions, axis=0), least, most)
        middle = np.median(positions, axis=0)
        start = np.maximum(middle - reach, 0).astype(int)
        return [*start, *np.minimum(middle + reach, self.size).astype(int) - start]

    def glance(self, number: int) -> Floats:
        """Some of a band's pixels around the plots, (rows, columns), to judge what it holds."""
        return self.pixels([number], self.around_plots(_GLANCE, _GLANCE_WIDTH / 2), _GLANCE)[0]

    def position(self, xy: Floats, longitude: float | None = None) -> Floats:
        """Convert map coordinates to fractional columns and rows of the file.

        A raster in degrees may pass 180° or run from 0° to 360°, so longitudes are taken within
        half a turn of `longitude`, by default that of its middle.
        """
        with self._lock:
            places = reprojected(xy, self._to_raster)
        if self._in_degrees:
            if longitude is None:
                longitude = (self._origin + self._axes @ self.size / 2)[0]
            places = places - np.outer(np.round((places[:, 0] - longitude) / 360), [360, 0])
        return (places - self._origin) @ np.linalg.inv(self._axes).T

    def _clean(self, number: int, values: Floats, box: Sequence[int]) -> None:
        """Turn a band's stored values into real ones, in place."""
        band = self.source.bands[number]
        if band.has_mask:
            values[self.source.mask(number, box)] = np.nan
        if (band.scale, band.offset) != (1, 0):
            values[:] = values * band.scale + band.offset
        ranges = list(band.no_data)
        if band.code and HUGE < abs(band.code) < math.inf:
            ranges.append((band.code, band.code))
        if ranges:
            values[is_within(values, ranges)] = np.nan

    def _is_alpha(self, number: int) -> bool:
        """Whether a band is tagged as alpha and really holds only transparency.

        The log says which.
        """
        if not self.source.bands[number].is_tagged_alpha:
            return False
        is_alpha = is_transparency(self.glance(number))
        message = tr("Band {} of '{}' is an alpha band: it only marks where there are data.")
        if not is_alpha:
            message = tr("Band {} of '{}' is tagged as alpha, but holds data, and counts as data.")
        self.log.info(message.format(number, self.name))
        return is_alpha

    def _cell_positions(self, grid: Grid) -> Floats:
        """`position` of the grid's centres. It changes smoothly, so few need to be transformed."""
        if self._to_raster is None or min(grid.columns, grid.rows) < 3:
            return self.position(grid.centres())
        sides = grid.rows, grid.columns
        rows, columns = (np.linspace(0.5, n - 0.5, n // _NODE_SPACING + 3) for n in sides)
        x, y = np.meshgrid(
            grid.left + grid.cell_width * columns, grid.top - grid.cell_height * rows
        )
        nodes = self.position(np.column_stack([x.ravel(), y.ravel()])).T.reshape(2, *x.shape)
        # Linear interpolation is off by an eighth of the second difference. NaN fails the test.
        if not all((np.abs(np.diff(nodes, 2, axis)) / 8 < _NODE_ERROR).all() for axis in (1, 2)):
            return self.position(grid.centres())
        splines = (RectBivariateSpline(rows, columns, each, kx=1, ky=1) for each in nodes)
        centres = [np.arange(count) + 0.5 for count in sides]
        return np.column_stack([spline(*centres).ravel() for spline in splines])

    def _working_grid(self, centre: Floats) -> tuple[Grid, float]:
        """The grid in the working CRS on which the raster is read, and the area of a pixel."""
        width, height = self._axes.diagonal()
        if not self.is_askew:
            corners = np.array([self._origin, self._origin + self._axes @ self.size])
            left, top = corners[:, 0].min(), corners[:, 1].max()
            grid = Grid(left, top, abs(width), abs(height), *self.size.tolist())
            return grid, abs(width * height)
        longitude = reprojected(centre[None], self._to_raster)[0, 0]
        at, *steps = self.position(centre + np.array([[0, 0], [1, 0], [0, 1]]), longitude)
        per_metre = np.array(steps) - at
        side = 1 / np.hypot(*per_metre).max()
        if not math.isfinite(side):
            message = tr("The CRS of the covariate '{}' does not reach the plots. Check it.")
            raise KrigingError(message.format(self.name))
        side = min(side, float(np.clip(side / 4, *_SAMPLING)))
        count = math.ceil(2 * _HALF_OF_ANY_AREA / side)
        left, top = centre[0] - _HALF_OF_ANY_AREA, centre[1] + _HALF_OF_ANY_AREA
        return Grid(left, top, side, side, count, count), 1 / abs(np.linalg.det(per_metre))


def _moves(reprojection: Reprojection, working: WorkingCrs) -> bool:
    """Whether places move at all. They do not between ETRS89 and WGS 84 in one UTM zone."""
    places = working.centre + _FOREST_REACH * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    return not (np.abs(reprojection(places) - places) < _UNMOVED).all()


def evenly_spaced(count: int, most: int) -> Ints:
    """At most so many evenly spaced indices."""
    kept = min(count, most)
    return ((np.arange(kept) + 0.5) * count / kept).astype(np.intp)
