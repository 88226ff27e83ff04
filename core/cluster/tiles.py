"""The function that computes a tile of a map, here or on a worker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays import Floats
from ..kriging.predictor import Predictor
from ..progress import SILENT, Progress
from ..targets.base import Targets
from .package import import_dask

TileValues = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class TileJob:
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

    def compute_packed(self, packed: bytes) -> TileValues:
        """`compute`, on a worker, for targets that come from `WorkerPackage.pack`."""
        return self.compute(import_dask("distributed.protocol").deserialize_bytes(packed))
