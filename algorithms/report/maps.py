"""Small maps of the prediction and its error."""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import replace

import numpy as np
from osgeo import gdal

from ...core.arrays import Floats
from ...core.data import Grid
from ...core.kriging import Predictor
from ...core.progress import SILENT, Progress
from ..compat import tr
from ..compute.tiles import read_tiles
from ..gdal_errors import gdal_errors
from ..layers.geotiff import NO_DATA
from ..parameters.map import CELL_MEAN, NEW_PLOT, OUTPUT_ERROR, OUTPUT_PREDICTION, SIGNAL
from ..read.map_area import MapArea, read_overview_area
from ..read.survey import Survey
from ..write.styles import ERROR_COLOURS, VALUE_COLOURS, Colours
from .blocks.quantity import variable_of
from .document import figures
from .document.figures import MOST_POINTS, Axes, figure
from .document.markup import Html, side_by_side
from .document.page import Report

_READ_SIDE = 320
_COMPUTED_SIDE = 160


def add_maps(
    report: Report,
    survey: Survey,
    predictor: Predictor,
    area: MapArea | None = None,
    progress: Progress = SILENT,
) -> None:
    """From the rasters, if `write_map` has written both for `area`; else from a coarse grid."""
    landscape, plot_xy, quantity = survey.landscape, survey.plot_xy, variable_of(survey)
    names = (OUTPUT_PREDICTION, OUTPUT_ERROR)
    if area is not None and all(name in report.run.outputs.results for name in names):
        estimate, error = (_read(str(report.run.outputs.path(name)), area.grid) for name in names)
    else:
        area = area or read_overview_area(report.run, landscape, plot_xy, _COMPUTED_SIDE)
        area = _coarse(area)
        estimate, error = _compute(area, predictor, progress)
    if np.isnan(estimate + error).all():
        return
    meaning = {
        NEW_PLOT: tr("The standard error for one new plot. That of a stand's mean is far smaller."),
        SIGNAL: tr("The standard error of the signal, without the nugget."),
        CELL_MEAN: tr("The standard error of a cell's mean."),
    }[area.support]
    marked = plot_xy if len(plot_xy) <= MOST_POINTS else plot_xy[:0]
    meaning += " " + tr("Dots are plots.") if len(marked) else ""
    predicted = tr("The prediction of {}.").format(quantity.title)
    report.section(
        tr("Maps"),
        side_by_side(
            _map(estimate, area.grid, VALUE_COLOURS, predicted, plot_xy[:0]),
            _map(error, area.grid, ERROR_COLOURS, meaning, marked),
        ),
    )


def _shape(grid: Grid, side: int) -> tuple[int, int]:
    step = max(1, max(grid.columns, grid.rows) / side)
    return math.ceil(grid.columns / step), math.ceil(grid.rows / step)


def _read(path: str, grid: Grid) -> Floats:
    columns, rows = _shape(grid, _READ_SIDE)
    with gdal_errors():
        dataset = gdal.Open(path)
        data = dataset.ReadRaster(buf_xsize=columns, buf_ysize=rows)
    cells = np.frombuffer(data, np.float32).reshape(rows, columns)
    return np.where(cells == NO_DATA, np.nan, cells.astype(float))


def _coarse(area: MapArea) -> MapArea:
    grid = area.grid
    columns, rows = _shape(grid, _COMPUTED_SIDE)
    width, height = (grid.right - grid.left) / columns, (grid.top - grid.bottom) / rows
    # The mean of a larger cell would have a smaller error than the rasters show.
    support = SIGNAL if area.support == CELL_MEAN else area.support
    return replace(
        area, grid=Grid(grid.left, grid.top, width, height, columns, rows), support=support
    )


def _compute(area: MapArea, predictor: Predictor, progress: Progress) -> Floats:
    """A coarse grid is a single tile."""
    with closing(read_tiles(area, progress)) as tiles:
        tile, stretch = next(tiles)
    parts: list[Floats | None] = [None, None]
    if tile.targets is not None:
        prediction = predictor.predict(tile.targets, intervals=False, progress=stretch)
        parts = [prediction.estimate, prediction.std_error]
    return np.reshape([tile.spread(part) for part in parts], (2, area.grid.rows, -1)).astype(float)


def _map(cells: Floats, grid: Grid, colours: Colours, caption: str, plot_xy: Floats) -> Html:
    low, high = float(np.nanmin(cells)), float(np.nanmax(cells))
    if high - low <= 1e-5 * abs(high):
        low, high = low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)

    def draw(axes: Axes) -> None:
        extent = (grid.left, grid.right, grid.bottom, grid.top)
        shades = figures.ramp(colours)((cells - low) / (high - low), bytes=True)
        axes.imshow(shades, extent=extent, interpolation="none")
        figures.dots(
            axes, plot_xy[:, 0], plot_xy[:, 1], "black", ms=2, alpha=1, mec="white", mew=0.3
        )
        figures.as_map(axes, np.array(extent[::2]), np.array(extent[1::2]))
        figures.colour_bar(axes, colours, low, high)

    aspect = (grid.top - grid.bottom) / (grid.right - grid.left)
    return figure(draw, caption, height=float(np.clip(3.5 * aspect + 0.4, 1.8, 3.6)))
