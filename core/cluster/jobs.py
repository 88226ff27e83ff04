"""What a worker is given to do: the tiles of a map, or batches of blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ..arrays import Floats
from ..inventory.predictor import InventoryPredictor
from ..kriging.predictor import Predictor, predict_all
from ..progress import SILENT, Progress
from ..targets.base import Targets
from ..targets.block_batch import BlockBatch
from .package import import_dask

TileValues = list[dict[str, Floats]]


class ClusterJob:
    """What all pieces of a run share. It is sent once, and its results hold none of our classes."""

    def compute(self, targets: Any, progress: Progress = SILENT) -> Any:
        """The result for one piece."""
        raise NotImplementedError

    def compute_packed(self, packed: bytes) -> Any:
        """`compute`, on a worker, for targets that come from `WorkerPackage.pack`."""
        return self.compute(import_dask("distributed.protocol").deserialize_bytes(packed))


class BlockCheck(Protocol):
    """A measurement of blocks that is made while their rasters are read for the estimates."""

    def measure(self, batch: BlockBatch, progress: Progress) -> Floats:
        """A row of figures for each block of the batch."""


@dataclass(frozen=True, eq=False)
class TileJob(ClusterJob):
    """A predictor, and the `attributes` of its `Prediction`s that the maps show."""

    predictor: InventoryPredictor
    attributes: Sequence[str]

    def compute(self, targets: Targets | None, progress: Progress = SILENT) -> TileValues:
        """Estimate one tile: for each variable, the wanted arrays by name.

        Empty with no targets.
        """
        predictions = [] if targets is None else self.predictor.predict(targets, False, progress)
        return [{name: getattr(each, name) for name in self.attributes} for each in predictions]


@dataclass(frozen=True, eq=False)
class BlocksJob(ClusterJob):
    """Predictors and checks that share the cutting of each batch of blocks."""

    predictors: Sequence[Predictor]
    checks: Sequence[BlockCheck]

    def compute(self, targets: BlockBatch, progress: Progress = SILENT) -> list[Any]:
        """Estimate a batch of blocks: each predictor's `Prediction` as a dict, then each check's
        figures.
        """
        intervals, results = [True] * len(self.predictors), []
        for each in predict_all(self.predictors, targets, intervals, progress.between(0, 0.9)):
            remarks = {row: int(flag) for row, flag in each.remarks.items()}
            results.append({**vars(each), "remarks": remarks})
        stretches = progress.between(0.9, 1).split(self.checks)
        return [*results, *(check.measure(targets, stretch) for check, stretch in stretches)]
