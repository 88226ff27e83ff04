"""What is to be estimated: points, blocks and a map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core import Sites
from ...core.arrays import Bools
from ...core.cluster import DaskCluster
from ..job import Job, Surface
from ..layers.blocks import BlockMap, overlay_blocks, stands_as_blocks
from ..layers.points import point_places
from ..specification import Estimator
from ..tables.table import Table
from ..wording import tr
from .design import is_design_given
from .landscape import Landscape
from .levels import LevelRows, read_levels
from .map_area import MapArea, read_map_area
from .survey import Survey


@dataclass(frozen=True, eq=False)
class TargetPoints:
    """`sites` are those of the rows that are `located`."""

    table: Table
    located: Bools
    sites: Sites


@dataclass(frozen=True, eq=False)
class WantedTargets:
    """What is to be estimated; None for what is not asked for.

    `levels` are the rows of the blocks and of any larger units. `scheduler` is the address of a
    Dask cluster that has been found ready, or empty. An inventory's table `has_design_row` if it
    comes from trees, or if the user gave the sample's design.
    """

    area: MapArea | None
    blocks: BlockMap | None
    levels: Sequence[LevelRows]
    points: TargetPoints | None
    scheduler: str
    has_design_row: bool


def read_targets(job: Job, survey: Survey, bands: Mapping[Surface, int]) -> WantedTargets:
    """Read the map's area, the blocks and the points. Each raster will have so many `bands`."""
    landscape, wanted = survey.landscape, job.wanted
    area = read_map_area(job, survey, bands) if wanted.rasters else None
    blocks = None
    if wanted.blocks or wanted.table or (wanted.report and not landscape.unmapped):
        blocks = read_blocks(job, landscape)
    if blocks and wanted.blocks and (hint := stand_map_hint(job, blocks)):
        job.log.info(hint)
    levels = read_levels(job, blocks, landscape) if blocks else []
    points = _read_points(job, landscape) if wanted.targets else None
    scheduler = _checked_scheduler(job, is_of_use=bool(area or blocks))
    has_design_row = job.spec.for_tree_lists or is_design_given(job)
    return WantedTargets(area, blocks, levels, points, scheduler, has_design_row)


def read_blocks(job: Job, landscape: Landscape) -> BlockMap | None:
    """The layer of blocks cut along the stands; without one, the stands; without those, None."""
    if job.given("blocks", "stands"):
        landscape.require_mapped()
    group, stands = job.spec.block_group, landscape.stands
    if job.sources.blocks:
        table = job.table("blocks")
        return overlay_blocks(table, group, landscape.working, stands, job.log.step(0.02))
    return stands_as_blocks(stands, group) if stands else None


def stand_map_hint(job: Job, blocks: BlockMap) -> str:
    """Advice for blocks that would have a stand effect if they were the stand map; else empty."""
    is_settled = job.given("stands", "variogram", "model", "stand_effect")
    if is_settled or job.spec.estimator is Estimator.DESIGN_BASED or len(blocks) < 2:
        return ""
    return tr(
        "If the blocks are stands or management units, give them as {} too. Each then gets a "
        "mean of its own from its plots; without that, estimates are smoothed across borders, and "
        "their errors can be too small."
    ).format(job.label("stands"))


def _read_points(job: Job, landscape: Landscape) -> TargetPoints:
    """Locate the target points, and look up the drift's variables at them."""
    table = job.table("targets")
    xy = point_places(table, landscape.working)
    located = ~np.isnan(xy[:, 0])
    return TargetPoints(table, located, landscape.describe(xy[located], table[located]))


def _checked_scheduler(job: Job, *, is_of_use: bool) -> str:
    """The Dask scheduler's address after a test connection; empty if none is given or needed."""
    address = job.spec.scheduler.strip()
    if address and not is_of_use:
        job.log.info("With no rasters and no blocks, the Dask scheduler is not used.")
        return ""
    if address:
        job.log.step(0, "Checking the cluster")
        with DaskCluster(address, job.log.progress) as cluster:
            threads = cluster.threads()
            job.log.warn(*cluster.check())
        message = tr("The Dask cluster has {} worker[|s] with {} thread[|s] in all.")
        job.log.info(message.format(len(threads), sum(threads.values())))
    return address
