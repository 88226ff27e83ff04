"""One variable over the whole area: its estimate as one block, and its small maps."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull

from ...core import Blocks, Points, Region, Sites
from ...core.arrays import Bools
from ...core.cluster import BlocksJob, TileJob, estimate_blocks
from ...core.data import Grid
from ...core.diagnostics import ExcessCheck, is_extrapolated
from ...core.progress import Progress
from ...core.status import Status
from ..compute.maps import reduced_size
from ..compute.tiles import read_tile
from ..estimates import WHOLLY
from ..findings import ExtrapolationMap, Outline, Overview, WholeArea
from ..job import Surface
from ..layers.polygon_index import rectangle
from ..layers.polygons import read_polygons, union
from ..layers.stands import pieces_of
from ..read.map_area import read_overview_area
from ..results import Results
from ..screening.extrapolation import explanation
from ..specification import Support
from ..status import status_reasons

_SIDE = 160


def estimate_wholes(results: Results, progress: Progress) -> list[WholeArea]:
    """Krige all blocks together, and the stand map. With neither: the mask, or the plots' hull."""
    outlines, landscape = _outlines(results), results.survey.landscape
    if not outlines:
        return []
    check, targets = ExcessCheck(landscape.span), Blocks([*outlines.values()], landscape.ground)
    work = BlocksJob(results.fitted.predictor.predictors, [check])
    [prediction], [figures] = estimate_blocks(work, targets, progress)
    excess, extremes = check.findings(figures)
    bounds = prediction.interval(results.confidence, non_negative=results.variables[0].non_negative)
    values = np.column_stack([prediction.estimate, *bounds, prediction.std_error])
    beyond, wholes = is_extrapolated(excess) & ~np.isnan(prediction.estimate), []
    for row, (outline, pieces) in enumerate(outlines.items()):
        areas = sum(piece.area for piece in pieces), float(np.asarray(prediction.area)[row])
        remark = "; ".join(status_reasons(prediction.remarks.get(row, Status.OK)))
        cause = explanation(landscape.span, extremes) if beyond[row] else ""
        wholes.append(WholeArea(outline, values[row], *areas, remark, cause))
    return wholes


def overview(results: Results, progress: Progress) -> Overview:
    """Small maps of the prediction and its error: from the rasters, or else on a coarse grid."""
    area, survey = results.targets.area, results.survey
    written = [results.maps.get(surface) for surface in (Surface.ESTIMATE, Surface.STD_ERROR)]
    if area and all(written):
        estimate, error = (np.asarray(each.thumbnail) for each in filter(None, written))
        return Overview(area.grid, area.support, estimate, error)
    area = area or read_overview_area(results.job, survey.landscape, survey.plot_xy, _SIDE)
    (columns, rows), box = reduced_size(area.grid, _SIDE), rectangle(area.grid)
    grid = Grid(box.left, box.top, box.sides[0] / columns, box.sides[1] / rows, columns, rows)
    # The mean of a larger cell would have a smaller error than the rasters show.
    support = Support.SIGNAL if area.support is Support.CELL_MEAN else area.support
    tile = read_tile(replace(area, grid=grid, support=support), grid.window(0, 0, columns, rows))
    names = "estimate", "std_error"
    [values] = TileJob(results.fitted.predictor, names).compute(tile.targets, progress) or [{}]
    estimate, error = (tile.filled(values.get(x)).reshape(rows, -1).astype(float) for x in names)
    return Overview(grid, support, estimate, error)


def map_extrapolation(results: Results) -> ExtrapolationMap | None:
    """Where the maps go beyond the plots. None if the drift has no variable, or no map."""
    landscape, xy = results.survey.landscape, results.survey.sample.sites.xy
    span = landscape.span
    if landscape.unmapped or not (span.is_limited or span.plots.classes):
        return None
    area = replace(read_overview_area(results.job, landscape, xy, _SIDE), support=Support.NEW_PLOT)
    tile = read_tile(area, area.grid.window(0, 0, area.grid.columns, area.grid.rows))
    if not isinstance(tile.targets, Points) or not (known := _is_known(tile.targets.sites)).any():
        return None
    sites = tile.targets.sites[known]
    beyond = is_extrapolated(span.excess(sites))
    cause = explanation(span, span.extremes(sites[beyond])) if beyond.any() else ""
    return ExtrapolationMap(
        area.grid, tile.index[known], beyond, span.rests_on_no_plot(sites), cause
    )


def _is_known(sites: Sites) -> Bools:
    """Which sites have a value for every drift variable."""
    columns = [np.isfinite(values) for values in sites.numbers.values()]
    columns += [classes.codes >= 0 for classes in sites.classes.values()]
    return np.all([np.ones(len(sites), dtype=bool), *columns], axis=0)


def _outlines(results: Results) -> dict[Outline, list[Region]]:
    """The outlines that could stand for the whole forest, each cut into regions by the stands."""
    job, blocks, landscape = results.job, results.targets.blocks, results.survey.landscape
    stands, outlines = landscape.stands, {}
    if blocks and job.sources.blocks:
        outlines[Outline.BLOCKS] = pieces_of(union(blocks.polygons.shapes), stands)
    elif job.sources.mask and not stands:
        mask = union(read_polygons(job.table("mask"), landscape.working))
        outlines[Outline.MASK] = pieces_of(mask, None)
    elif not stands:
        xy = results.survey.sample.sites.xy
        with suppress(RuntimeError):  # Plots on one line enclose no area.
            hull = xy[ConvexHull(xy - xy[0]).vertices]
            outlines[Outline.HULL] = [Region.from_polygons([[hull]])]
    if stands:
        inside = sum(piece.area for piece in outlines.get(Outline.BLOCKS, ()) if piece.stand >= 0)
        if inside < WHOLLY * stands.areas.sum():
            outlines[Outline.STAND_MAP] = [region for region in stands.regions if region.area]
    return {outline: pieces for outline, pieces in outlines.items() if pieces}
