"""What is to be estimated: points, blocks and a map."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core import Sites
from ...core.arrays import Bools
from ...core.cluster import DaskCluster
from ..compat import tr
from ..layers.blocks import BlockMap, overlay_blocks, stands_as_blocks
from ..layers.points import point_places
from ..parameters.drift import STANDS
from ..parameters.estimates import (
    BLOCK_GROUP,
    BLOCKS,
    OUTPUT_BLOCKS,
    OUTPUT_REPORT,
    OUTPUT_TARGETS,
    TARGETS,
)
from ..parameters.map import SCHEDULER, map_rasters
from ..parameters.model import MODEL, STAND_EFFECT, VARIOGRAM
from ..run.run import Run
from ..tables.table import Table
from .landscape import Landscape
from .map_area import MapArea, read_map_area
from .survey import Survey
from .tables import read_table


@dataclass(frozen=True, eq=False)
class TargetPoints:
    """`sites` are those of the rows that are `located`."""

    table: Table
    located: Bools
    sites: Sites


@dataclass(frozen=True, eq=False)
class WantedTargets:
    """The targets of the outputs that are asked for; None for those that are not."""

    area: MapArea | None
    blocks: BlockMap | None
    points: TargetPoints | None
    report: bool
    scheduler: str = ""

    def __bool__(self) -> bool:
        return bool(self.area or self.blocks or self.points or self.report)


def read_wanted(
    run: Run, survey: Survey, bands: int = 1, *, has_tables: bool = False
) -> WantedTargets:
    """Read before the fit, so that bad input costs no time. Each raster has so many `bands`.

    A run that `has_tables` estimates blocks for them, whichever outputs are asked for.
    """
    landscape, area = survey.landscape, None
    if run.given(*map_rasters()):
        area = read_map_area(run, survey, dict.fromkeys(map_rasters(), bands))
    blocks, points = _read_wanted_blocks(run, landscape), _read_points(run, landscape)
    scheduler = _read_scheduler(run, is_of_use=bool(area or blocks or has_tables))
    area = area and replace(area, scheduler=scheduler)
    return WantedTargets(area, blocks, points, run.given(OUTPUT_REPORT), scheduler)


def read_blocks(run: Run, landscape: Landscape) -> BlockMap | None:
    """`BLOCKS`, else the stands, else None."""
    if run.given(BLOCKS, STANDS):
        landscape.require_mapped()
    group_field = run.text(BLOCK_GROUP)
    if run.given(BLOCKS):
        table = read_table(run, BLOCKS)
        return overlay_blocks(
            table, group_field, landscape.working, landscape.stands, run.step(0.02)
        )
    return stands_as_blocks(landscape.stands, group_field) if landscape.stands else None


def stand_map_hint(run: Run, blocks: BlockMap) -> str:
    """For blocks that would have a stand effect, were they the stand map; else empty."""
    settled = run.given(VARIOGRAM) or run.choice(MODEL) or run.choice(STAND_EFFECT)
    if run.given(STANDS) or not run.has(STAND_EFFECT) or settled or len(blocks) < 2:
        return ""
    return tr(
        "If the blocks are stands or management units, give them as {} too. Each then gets a "
        "level of its own from its plots; without that, estimates are smoothed across borders, and "
        "their errors can be too small."
    ).format(run.label(STANDS))


def _read_wanted_blocks(run: Run, landscape: Landscape) -> BlockMap | None:
    """The blocks, if there are any, and `OUTPUT_BLOCKS` or a report can show them."""
    if not run.given(OUTPUT_BLOCKS):
        is_reported = run.given(OUTPUT_REPORT) and not landscape.unmapped
        return read_blocks(run, landscape) if is_reported else None
    blocks = read_blocks(run, landscape)
    if blocks is None:
        run.outputs.skip(OUTPUT_BLOCKS, tr("this output needs blocks or a stand map."))
    elif hint := stand_map_hint(run, blocks):
        run.log.info(hint)
    return blocks


def _read_points(run: Run, landscape: Landscape) -> TargetPoints | None:
    """None if there is nothing to estimate."""
    if not run.given(OUTPUT_TARGETS):
        if run.given(TARGETS):
            run.log.warn(
                tr("The target points were not used: {} is not set.").format(
                    run.label(OUTPUT_TARGETS)
                )
            )
        return None
    if not run.given(TARGETS):
        run.outputs.skip(OUTPUT_TARGETS, tr("this output needs target points."))
        return None
    table = read_table(run, TARGETS)
    xy = point_places(table, landscape.working)
    located = ~np.isnan(xy[:, 0])
    return TargetPoints(table, located, landscape.describe(xy[located], table[located]))


def _read_scheduler(run: Run, *, is_of_use: bool) -> str:
    """The address of a cluster that has been found ready, or "" if none is given."""
    address = run.text(SCHEDULER).strip() if run.given(SCHEDULER) else ""
    if address and not is_of_use:
        run.log.info(tr("With no rasters and no blocks, the Dask scheduler is not used."))
        return ""
    if address:
        run.step(0, tr("Checking the cluster"))
        with DaskCluster(address, run.log.progress) as cluster:
            threads = cluster.threads()
            run.log.warn(*cluster.check())
        run.log.info(
            tr("The Dask cluster has {} worker[|s] with {} thread[|s] in all.").format(
                len(threads), sum(threads.values())
            )
        )
    return address
