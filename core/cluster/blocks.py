"""One pass over blocks, here or on a cluster. The batches, and so the numbers, are the same."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ..arrays import Floats
from ..kriging.prediction import Prediction
from ..kriging.predictor import gathered
from ..parallel import run_batches
from ..progress import SILENT, Progress
from ..targets.block_batch import BlockBatch
from ..targets.blocks import Blocks
from .client import DaskCluster
from .jobs import BlocksJob


def estimate_blocks(
    job: BlocksJob, blocks: Blocks, progress: Progress = SILENT, cluster: DaskCluster | None = None
) -> tuple[list[Prediction], list[Floats]]:
    """Each predictor's estimates and each check's figures, for all the blocks.

    With a `cluster`, the rasters are read here and the workers get their means by parcel. A block
    with too many parcels to send is computed here, which reads it strip by strip.
    """
    batches, results = blocks.batches(), {}

    def detached() -> Iterator[tuple[int, BlockBatch]]:
        for number, members in enumerate(batches):
            if (batch := blocks.batch(members).detached(progress.between(0, 0))) is not None:
                yield number, batch

    if cluster is not None:
        with closing(cluster.compute(job, detached())) as computed:
            for number, result in computed:
                results[number] = result
                progress.update(len(results) / len(batches))

    def here(number: int, stretch: Progress) -> None:
        results[number] = job.compute(blocks.batch(batches[number]), stretch)

    left = [number for number in range(len(batches)) if number not in results]
    run_batches(here, left, progress.between(len(results) / max(len(batches), 1), 1))
    count, rows = len(job.predictors), [results[number] for number in range(len(batches))]
    predictions = gathered(count, batches, [[Prediction(**x) for x in row[:count]] for row in rows])
    order = np.argsort(np.concatenate(batches))
    return predictions, [np.vstack(figures)[order] for figures in list(zip(*rows))[count:]]
