"""The rasters of the estimates, written tile by tile with a band for each variable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.cluster import TileJob
from ...core.data import Grid, Window
from ...core.inventory import parts_of
from ..job import Job, Surface
from ..layers.geotiff import GeoTiff, new_geotiff
from ..layers.raster_file import evenly_spaced
from ..read.fieldwork import Fieldwork
from ..read.map_area import MapArea
from ..specification import Estimator
from ..variables import Variable
from .estimators import Fitted
from .tiles import CellTally, compute_tiles, read_tiles

# Each surface's title, and what its cells mean.
SURFACE_WORDS = {
    Surface.ESTIMATE: ("Prediction", "The predicted value of each cell."),
    Surface.STD_ERROR: (
        "Standard error",
        "The prediction's standard error, in the variable's units.",
    ),
    Surface.TREND: (
        "Drift part",
        "What the drift alone predicts; a logarithm if the model is of logarithms.",
    ),
    Surface.RANDOM: (
        "Kriged rest",
        "What kriging adds to the drift; a logarithm if the model is of logarithms.",
    ),
}
_THUMBNAIL_SIDE = 320


class WrittenMap(NamedTuple):
    """A finished raster's title and meaning, and the band to show, with its range of values.

    `thumbnail` is a sample of that band's cells, (rows, columns), for a report.
    """

    title: str
    meaning: str
    low: float
    high: float
    band: int = 0
    thumbnail: Floats | None = None


def write_maps(
    job: Job, fieldwork: Fieldwork, fitted: Fitted, area: MapArea, scheduler: str
) -> dict[Surface, WrittenMap]:
    """Write the wanted rasters. A tile holds all variables, since parts are scaled cell by cell."""
    surfaces = [surface for surface in SURFACE_WORDS if surface in job.wanted.rasters]
    if not surfaces:
        return {}
    count = len(fieldwork.variables) - len(job.spec.supporting_fields)
    grid, variables, shown = area.grid, fieldwork.variables[:count], shown_variable(fitted)
    predictor = replace(fitted.predictor, predictors=fitted.predictor.predictors[:count])
    work = TileJob(predictor, sorted({"estimate", *(each.value for each in surfaces)}))
    tallies = {index: CellTally() for index in range(count) if fitted.variables[index].fit}
    held = [i for i, each in enumerate(variables) if job.spec.for_tree_lists and each.non_negative]
    thumbnails = {surface: _Thumbnail(grid) for surface in surfaces}
    with ExitStack() as stack:
        files = {x: stack.enter_context(_new_file(job, area, x, variables)) for x in surfaces}
        tiles = stack.enter_context(closing(read_tiles(area, job.log.step(0.85, "Mapping"))))
        computed = compute_tiles(work, tiles, scheduler, job.log)
        for tile, values in stack.enter_context(closing(computed)):
            for index in held if values else ():
                values[index]["estimate"] = np.maximum(values[index]["estimate"], 0)
            for number, (index, tally) in enumerate(tallies.items() if values else ()):
                # One variable is enough to tell which cells are extrapolated.
                tally.add(replace(tile, sites=None) if number else tile, values[index]["estimate"])
            for (surface, file), band in product(files.items(), range(len(variables))):
                cells = tile.filled(values[band][surface.value] if values else None)
                file.write(tile.window, cells, band)
                if band == shown:
                    thumbnails[surface].add(tile.window, cells)
    for index, tally in tallies.items():
        tally.warn(job.log, area, variables[index])
    written = {}
    for surface, file in files.items():
        (label, meaning), (low, high) = SURFACE_WORDS[surface], file.ranges[shown]
        title, cells = f"{variables[shown].name}: {label}", thumbnails[surface].cells
        written[surface] = WrittenMap(title, meaning, low, high, shown, cells)
    return written


def shown_variable(fitted: Fitted) -> int:
    """The index of the variable that colours a layer: the first with a model that is no part."""
    parts, variables = parts_of(fitted.partitions), fitted.variables
    return min(range(len(variables)), key=lambda i: (variables[i].fit is None, i in parts))


def open_raster(
    job: Job, area: MapArea, surface: Surface, bands: Sequence[str], meaning: str
) -> AbstractContextManager[GeoTiff]:
    """Create the file of a wanted raster, with bands of these names."""
    path, crs = job.wanted.rasters[surface].path, area.landscape.working.crs
    return new_geotiff(job.sources.gis, path, area.grid, crs, bands, meaning)


def reduced_size(grid: Grid, side: int) -> tuple[int, int]:
    """The grid's columns and rows, reduced in proportion so that neither exceeds `side`."""
    step = max(1, max(grid.columns, grid.rows) / side)
    return math.ceil(grid.columns / step), math.ceil(grid.rows / step)


def _new_file(
    job: Job, area: MapArea, surface: Surface, variables: Sequence[Variable]
) -> AbstractContextManager[GeoTiff]:
    """Open the GeoTIFF for one surface, with a named band for each variable."""
    label, meaning = SURFACE_WORDS[surface]
    ending = "" if job.spec.estimator is Estimator.INVENTORY else f": {label}"
    return open_raster(job, area, surface, [each.name + ending for each in variables], meaning)


class _Thumbnail:
    """Evenly spaced cells of a raster, picked from its tiles as they pass."""

    def __init__(self, grid: Grid) -> None:
        columns, rows = reduced_size(grid, _THUMBNAIL_SIDE)
        self._columns = evenly_spaced(grid.columns, columns)
        self._rows = evenly_spaced(grid.rows, rows)
        self.cells = np.full((len(self._rows), len(self._columns)), np.nan)

    def add(self, window: Window, cells: Floats) -> None:
        """Copy the cells of one tile that fall on the thumbnail's coarser grid."""
        x, y, grid = self._columns - window.column, self._rows - window.row, window.grid
        across, down = (x >= 0) & (x < grid.columns), (y >= 0) & (y < grid.rows)
        self.cells[np.ix_(down, across)] = cells.reshape(grid.rows, -1)[np.ix_(y[down], x[across])]
