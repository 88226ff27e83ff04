"""What a worker is given to do: the tiles of a map, or batches of blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Floats
from ..kriging.predictor import Predictor, predict_all
from ..progress import SILENT, Progress
from ..targets.base import Targets
from .package import import_dask

TileValues = dict[str, Floats]


class ClusterJob:
    """What all pieces of a run share. It is sent once, and its results hold none of our classes."""

    def compute(self, targets: Any, progress: Progress = SILENT) -> Any:
        """The result for one piece."""
        raise NotImplementedError

    def compute_packed(self, packed: bytes) -> Any:
        """`compute`, on a worker, for targets that come from `WorkerPackage.pack`."""
        return self.compute(import_dask("distributed.protocol").deserialize_bytes(packed))


@dataclass(frozen=True, eq=False)
class TileJob(ClusterJob):
    """A predictor, and the `parts` (attributes of its `Prediction`) that a map needs."""

    predictor: Predictor
    parts: Sequence[str]

    def compute(self, targets: Targets | None, progress: Progress = SILENT) -> TileValues:
        """Each part that the predictor gives, shape (targets,); nothing if there are no targets."""
        if targets is None:
            return {}
        prediction = self.predictor.predict(targets, intervals=False, progress=progress)
        wanted = {part: getattr(prediction, part) for part in self.parts}
        return {part: values for part, values in wanted.items() if values is not None}


@dataclass(frozen=True, eq=False)
class BlocksJob(ClusterJob):
    """Predictors, each with or without its `intervals`."""

    predictors: Sequence[Predictor]
    intervals: Sequence[bool]

    def compute(self, targets: Targets, progress: Progress = SILENT) -> list[dict[str, Any]]:
        """The attributes of each one's `Prediction` for a batch of blocks."""
        return list(map(vars, predict_all(self.predictors, targets, self.intervals, progress)))
