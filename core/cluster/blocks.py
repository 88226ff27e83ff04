"""Blocks on a cluster, in the same batches as on one computer, and so with the same numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing

from ..kriging.prediction import Prediction
from ..kriging.predictor import Predictor, gathered
from ..parallel import run_parts
from ..progress import SILENT, Progress
from ..targets.block_batch import BlockBatch
from ..targets.blocks import Blocks
from .client import DaskCluster
from .jobs import BlocksJob


def predict_on_cluster(
    cluster: DaskCluster,
    predictors: Sequence[Predictor],
    blocks: Blocks,
    intervals: Sequence[bool],
    progress: Progress = SILENT,
) -> list[Prediction]:
    """As `predict_all`. The rasters are read here, and workers get their means by parcel.

    A block with too many parcels to send is computed here, which reads it strip by strip.
    """
    job, parts, results = BlocksJob(predictors, intervals), blocks.parts(), {}

    def batches() -> Iterator[tuple[int, BlockBatch]]:
        for number, part in enumerate(parts):
            if (batch := blocks.batch(part).detached(progress.part(0, 0))) is not None:
                yield number, batch

    with closing(cluster.compute(job, batches())) as computed:
        for number, result in computed:
            results[number] = result
            progress.update(len(results) / len(parts))

    def here(number: int, stretch: Progress) -> None:
        results[number] = job.compute(blocks.batch(parts[number]), stretch)

    left = [number for number in range(len(parts)) if number not in results]
    run_parts(here, left, progress.part(len(results) / max(len(parts), 1), 1))
    predictions = [[Prediction(**each) for each in results[n]] for n in range(len(parts))]
    return gathered(len(predictors), parts, predictions)
