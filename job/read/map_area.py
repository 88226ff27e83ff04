"""The cells of the map: its grid and its mask."""

from __future__ import annotations

import math
import shutil
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats
from ...core.data import Grid
from ..job import Job, Surface
from ..layers.crs import WorkingCrs
from ..layers.geotiff import BYTES_PER_CELL
from ..layers.polygon_index import PolygonIndex
from ..layers.polygons import area, read_polygons
from ..sources import Box, Crs
from ..specification import Support
from ..wording import tr
from .landscape import Landscape
from .survey import Survey

MAX_CELLS = 2_000_000_000
# A default grid has about so many cells: a sharp map that takes seconds.
_USUAL_CELLS = 250_000
# A forest in one piece fills more than this share of its bounding box.
_COMPACT = 0.25
# The empty cells between scattered woods cost little, but not nothing.
_MOST_DEFAULT_CELLS = 50_000_000
_EXTENT_POINTS = 33


@dataclass(frozen=True, eq=False)
class MapArea:
    """The cells to estimate: those of `grid` whose centre lies in `mask`, if there is one."""

    landscape: Landscape
    grid: Grid
    mask: PolygonIndex | None
    support: Support


def read_map_area(job: Job, survey: Survey, bands: Mapping[Surface, int]) -> MapArea:
    """The map's grid and mask. Refuses rasters that, with so many `bands`, would be too large."""
    landscape, plot_xy = survey.landscape, survey.sample.sites.xy
    landscape.require_mapped()
    mask, box = _read_outline(job, landscape, plot_xy)
    filled = min(1, mask.areas.sum() / math.prod(box.sides)) if mask else 1
    cell = job.spec.cell_size
    if cell is None:
        cell = _default_cell_size(box, filled)
    elif cell < 1e-3:
        message = tr("{} is in metres, and too small. Leave it empty, or try {:g}.")
        raise KrigingError(message.format(job.label("cell_size"), _default_cell_size(box, filled)))
    grid = _grid(box, cell)
    _refuse_too_large(grid, box, filled, job, bands)
    job.log.info(tr("The map has {} by {} cells of {:g} m.").format(grid.columns, grid.rows, cell))
    return MapArea(landscape, grid, mask, job.spec.support)


def read_overview_area(job: Job, landscape: Landscape, plot_xy: Floats, side: int) -> MapArea:
    """The same ground in a grid with `side` cells along its longer side, for a small picture."""
    mask, box = _read_outline(job, landscape, plot_xy)
    grid = _grid(box, max(box.sides) / side)
    return MapArea(landscape, grid, mask, job.spec.support)


def _read_outline(
    job: Job, landscape: Landscape, plot_xy: Floats
) -> tuple[PolygonIndex | None, Box]:
    """The polygons that mask the map, if any, and the box that the map covers."""
    mask = _read_mask(job, landscape)
    if job.sources.extent:
        return mask, _read_extent(job, landscape.working, *job.sources.extent)
    return mask, mask.bounds if mask else _surroundings(plot_xy)


def _read_mask(job: Job, landscape: Landscape) -> PolygonIndex | None:
    """The polygons to map within: the mask, or without an extent the stands or the blocks."""
    if not job.sources.mask:
        if job.sources.extent:
            return None
        if landscape.stands:
            return landscape.stands.polygons
        if not job.sources.blocks:
            return None
    table = job.table("mask" if job.sources.mask else "blocks")
    shapes = read_polygons(table, landscape.working)
    if not any(map(area, shapes)):
        raise KrigingError(tr("No polygon of '{}' has an area to map.").format(table.name))
    return PolygonIndex(shapes, landscape.working)


def _read_extent(job: Job, working: WorkingCrs, box: Box, crs: Crs | None) -> Box:
    """The user's extent as a box in the working CRS, checked against the data's location."""
    crs, is_upright = crs or working.assumed, min(box.sides) > 0
    if crs and (reprojection := working.reprojection_from(crs, "extent")):
        # The sides bend in another CRS, so points all over the box are moved.
        x, y = np.meshgrid(*np.linspace(box[:2], box[2:], _EXTENT_POINTS).T)
        box = Box.around(reprojection(np.column_stack([x.ravel(), y.ravel()])))
    if not (is_upright and np.isfinite(box).all()):
        message = tr(
            "{} has no area in the working CRS. Check the order of its numbers, and its CRS."
        )
        raise KrigingError(message.format(job.label("extent")))
    working.warn_if_apart(job.label("extent"), box.corners)
    return box


def _surroundings(xy: Floats) -> Box:
    """The plots' bounding box, widened by about half of their spacing."""
    margin = max(np.ptp(xy, axis=0).max() / math.sqrt(len(xy)) / 2, 10)
    return Box.around(xy, margin)


def _grid(box: Box, cell: float) -> Grid:
    """The grid of square cells that starts at the box's top left corner and covers it."""
    # Rounding must not add a row to a whole number of cells.
    columns, rows = (max(1, math.ceil(side / cell - 1e-6)) for side in box.sides)
    return Grid(box.left, box.top, cell, cell, columns, rows)


def _round_up(size: float) -> float:
    """The next of 1, 2, 5, 10, 20, …"""
    power = 10.0 ** math.floor(math.log10(size))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= size * (1 - 1e-9))


def _default_cell_size(box: Box, filled: float) -> float:
    """A round cell size for the box, or for the forest if that fills only a small share of it."""
    ground = math.prod(box.sides) * min(1, filled / _COMPACT)
    return max(
        _round_up(math.sqrt(ground / _USUAL_CELLS)), _cell_size_for(box, _MOST_DEFAULT_CELLS)
    )


def _cell_size_for(box: Box, cells: float) -> float:
    """A round cell size at which the box has no more than this many `cells`."""
    cell = _round_up(math.sqrt(math.prod(box.sides) / max(cells, 1)))
    while _grid(box, cell).size > max(cells, 1):
        cell = _round_up(1.5 * cell)
    return cell


def _refuse_too_large(
    grid: Grid, box: Box, filled: float, job: Job, bands: Mapping[Surface, int]
) -> None:
    """Raise an error, with a cell size that would do, if the rasters are too large."""
    most, reason = float(MAX_CELLS), tr("the limit is {:,}").format(MAX_CELLS)
    folders = {name: file.final.parent for name, file in job.wanted.rasters.items()}
    for folder in folders.values():
        disk = folder.stat().st_dev
        on_disk = sum(bands[name] for name in folders if folders[name].stat().st_dev == disk)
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
        fewer = int(bands.get(Surface.REALISATIONS, 0) * most / grid.size) - 1
        if fewer > 0 and grid.size <= MAX_CELLS:
            message += tr(" So would {:,} realisations.").format(fewer)
        raise KrigingError(message)
