"""The function that computes a tile of a map, here or on a worker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..arrays import Floats
from ..progress import SILENT, Progress

if TYPE_CHECKING:
    from ..kriging.prediction import Predictor
    from ..targets.base import Targets

TileValues = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class TileJob:
    """`parts` are the attributes of a `Prediction` that the map needs."""

    predictor: Predictor
    parts: Sequence[str]

    def compute(self, targets: Targets | None, progress: Progress = SILENT) -> TileValues:
        """Those of the parts that the predictor gives; none for a tile with no targets."""
        if targets is None:
            return {}
        prediction = self.predictor.predict(targets, intervals=False, progress=progress)
        found = {part: getattr(prediction, part) for part in self.parts}
        return {part: values for part, values in found.items() if values is not None}

    def compute_packed(self, packed: bytes) -> TileValues:
        """For targets that come from `Shipment.pack`."""
        from distributed.protocol import deserialize_bytes

        return self.compute(deserialize_bytes(packed))
