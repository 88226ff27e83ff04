"""The cells of the map: its grid and its mask."""

from __future__ import annotations

import math
import shutil
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from qgis.core import QgsCsException, QgsRectangle

from ...core import KrigingError
from ...core.arrays import Floats
from ...core.data import Grid
from ..compat import tr
from ..layers.crs import corners
from ..layers.geotiff import BYTES_PER_CELL
from ..layers.polygon_index import PolygonIndex
from ..layers.polygons import area, read_polygons
from ..parameters.estimates import BLOCKS
from ..parameters.map import CELL_SIZE, EXTENT, MASK, SUPPORT
from ..run.run import Run
from .landscape import Landscape
from .survey import Survey
from .tables import read_table

MAX_CELLS = 2_000_000_000
# A default grid has about so many cells: a sharp map that takes seconds.
_USUAL_CELLS = 250_000
# A forest in one piece fills more than this share of its bounding box.
_COMPACT = 0.25
# The empty cells between scattered woods cost little, but not nothing.
_MOST_DEFAULT_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class MapArea:
    """The cells to estimate: those of `grid` whose centre lies in `mask`, if there is one."""

    landscape: Landscape
    grid: Grid
    mask: PolygonIndex | None
    support: int
    scheduler: str = ""


def read_map_area(run: Run, survey: Survey, bands: Mapping[str, int]) -> MapArea:
    """`bands` counts each raster output's bands. Rasters that cannot be made are refused."""
    landscape, plot_xy = survey.landscape, survey.sample.sites.xy
    landscape.require_mapped()
    bands = {name: count for name, count in bands.items() if run.given(name)}
    for name in bands:
        if run.outputs.suffix(name) not in (".tif", ".tiff"):
            raise KrigingError(
                tr("{} is a GeoTIFF. End its name with .tif.").format(run.label(name))
            )
    mask, box = _read_outline(run, landscape, plot_xy)
    filled = min(1, sum(map(area, mask.shapes)) / box.area()) if mask else 1
    cell = run.optional_number(CELL_SIZE)
    if cell is None:
        cell = _default_cell_size(box, filled)
    elif cell < 1e-3:
        raise KrigingError(
            tr("{} is in metres, and too small. Leave it empty, or try {:g}.").format(
                run.label(CELL_SIZE), _default_cell_size(box, filled)
            )
        )
    grid = _grid(box, cell)
    _refuse_too_large(grid, box, filled, run, bands)
    run.log.info(tr("The map has {} by {} cells of {:g} m.").format(grid.columns, grid.rows, cell))
    return MapArea(landscape, grid, mask, run.choice(SUPPORT))


def read_overview_area(run: Run, landscape: Landscape, plot_xy: Floats, side: int) -> MapArea:
    """The same ground in a grid with `side` cells along its longer side, for a small picture."""
    mask, box = _read_outline(run, landscape, plot_xy)
    grid = _grid(box, max(box.width(), box.height()) / side)
    return MapArea(landscape, grid, mask, run.choice(SUPPORT))


def _read_outline(
    run: Run, landscape: Landscape, plot_xy: Floats
) -> tuple[PolygonIndex | None, QgsRectangle]:
    mask = _read_mask(run, landscape)
    if run.given(EXTENT):
        return mask, _read_extent(run, landscape)
    return mask, mask.bounds if mask else _surroundings(plot_xy)


def _read_mask(run: Run, landscape: Landscape) -> PolygonIndex | None:
    if not run.given(MASK):
        if run.given(EXTENT):
            return None
        if landscape.stands:
            return landscape.stands.polygons
        if not run.given(BLOCKS):
            return None
    table = read_table(run, MASK if run.given(MASK) else BLOCKS)
    shapes = read_polygons(table, landscape.working)
    if not any(map(area, shapes)):
        raise KrigingError(tr("No polygon of '{}' has an area to map.").format(table.name))
    return PolygonIndex(shapes, run.log)


def _read_extent(run: Run, landscape: Landscape) -> QgsRectangle:
    box, crs = run.extent(EXTENT)
    working = landscape.working
    crs = crs if crs.isValid() else working.assumed
    transform = working.transform_from(crs, EXTENT) if crs.isValid() else None
    try:
        box = transform.transformBoundingBox(box) if transform else box
    except QgsCsException:
        box = QgsRectangle()
    if box.isEmpty() or not box.isFinite():
        raise KrigingError(
            tr("{} has no area in the working CRS. Give it as xmin,xmax,ymin,ymax [CRS].").format(
                run.label(EXTENT)
            )
        )
    working.warn_if_apart(run.label(EXTENT), corners([box]))
    return box


def _surroundings(xy: Floats) -> QgsRectangle:
    """The plots' bounding box, widened by about half of their spacing."""
    margin = max(np.ptp(xy, axis=0).max() / math.sqrt(len(xy)) / 2, 10)
    return QgsRectangle(*(xy.min(axis=0) - margin).tolist(), *(xy.max(axis=0) + margin).tolist())


def _grid(box: QgsRectangle, cell: float) -> Grid:
    # Rounding must not add a row to a whole number of cells.
    columns, rows = (max(1, math.ceil(side / cell - 1e-6)) for side in (box.width(), box.height()))
    return Grid(box.xMinimum(), box.yMaximum(), cell, cell, columns, rows)


def _round_up(size: float) -> float:
    """The next of 1, 2, 5, 10, 20, …"""
    power = 10.0 ** math.floor(math.log10(size))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= size * (1 - 1e-9))


def _default_cell_size(box: QgsRectangle, filled: float) -> float:
    """Suits the box, or the forest's own area where that is only a small share, `filled`, of it."""
    ground = box.area() * min(1, filled / _COMPACT)
    return max(
        _round_up(math.sqrt(ground / _USUAL_CELLS)), _cell_size_for(box, _MOST_DEFAULT_CELLS)
    )


def _cell_size_for(box: QgsRectangle, cells: float) -> float:
    cell = _round_up(math.sqrt(box.area() / max(cells, 1)))
    while _grid(box, cell).size > max(cells, 1):
        cell = _round_up(1.5 * cell)
    return cell


def _refuse_too_large(
    grid: Grid, box: QgsRectangle, filled: float, run: Run, bands: Mapping[str, int]
) -> None:
    most, reason = float(MAX_CELLS), tr("the limit is {:,}").format(MAX_CELLS)
    folders = {name: run.outputs.final_path(name).parent for name in bands}
    for folder in folders.values():
        disk = folder.stat().st_dev
        on_disk = sum(bands[name] for name in bands if folders[name].stat().st_dev == disk)
        # Cells with no data compress to almost nothing, and the others hardly at all.
        room = shutil.disk_usage(folder).free / (on_disk * BYTES_PER_CELL * max(filled, 0.01))
        if room < most:
            most = room
            reason = tr("the disk of '{}' has room for {:,.0f} a band, with {} band[|s]").format(
                folder, room, on_disk
            )
    if grid.size > most:
        message = tr("Cells of {:g} m make {:,} cells, and {}. A cell size of {:g} m would do.")
        message = message.format(grid.cell_width, grid.size, reason, _cell_size_for(box, most))
        fewer = int(max(bands.values(), default=1) * most / grid.size) - 1
        if fewer > 0 and grid.size <= MAX_CELLS:
            message += " " + tr("So would {:,} realisations.").format(fewer)
        raise KrigingError(message)
