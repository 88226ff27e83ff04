"""Where the tiles of a map are computed: on this computer, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from typing import Any

from ...core.cluster.client import DaskCluster
from ...core.cluster.tiles import TileJob, TileValues
from ...core.progress import Progress
from ..compat import tr
from ..run.inputs import Inputs
from ..run.log import Log
from . import declare

SCHEDULER = "SCHEDULER"


def scheduler_parameter() -> declare.Definition:
    tip = tr(
        "The address of a Dask scheduler, such as tcp://127.0.0.1:8786, whose workers then compute "
        "the rasters. It gets your plots, and can run code on this computer: use only one that "
        "you trust."
    )
    return declare.advanced(declare.text(SCHEDULER, tr("Dask scheduler"), tip))[0]


def read_scheduler(inputs: Inputs) -> str:
    """The address of a cluster that has been found ready, or "" if none is given."""
    address = inputs.text(SCHEDULER).strip()
    if address:
        inputs.log.step(tr("Checking the cluster"))
        with DaskCluster(address, inputs.log.progress) as cluster:
            threads = cluster.threads()
            inputs.log.warn(*cluster.check_packages())
        inputs.log.info(
            tr("The rasters are computed by {} Dask worker(s) with {} thread(s) in all.").format(
                len(threads), sum(threads.values())
            )
        )
    return address


def compute_tiles(
    job: TileJob, tiles: Iterable[tuple[Any, Progress]], scheduler: str, log: Log
) -> Generator[tuple[Any, TileValues], None, None]:
    """Each tile with its values, in order."""
    if scheduler:
        with DaskCluster(scheduler, log.progress) as cluster:
            yield from cluster.compute(job, ((tile, tile.targets) for tile, _ in tiles))
    else:
        for tile, stretch in tiles:
            yield tile, job.compute(tile.targets, stretch)
