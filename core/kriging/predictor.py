"""What turns targets into estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..model.covariance import Covariance
from ..model.places import Places
from ..progress import SILENT, Progress
from ..targets.base import Integrands, Supports, Targets
from .prediction import Prediction


class Predictor(Protocol):
    """Turns targets into estimates. It can be sent to a worker, and called from several threads."""

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        """`intervals=False` takes the model as known, which is much faster for a map."""


class LinearPredictor:
    """A `Predictor` whose estimates are weighted sums of the values on the model's scale.

    It says what to average over the targets, and solves for those averages. That is all that a sum
    or a transform needs in order to wrap it. `covariance` is that of the variable it predicts.
    """

    covariance: Covariance

    def integrands(self, *, intervals: bool = False) -> Integrands:
        """What it needs of each target."""
        raise NotImplementedError

    def solve(self, supports: Supports, progress: Progress = SILENT) -> Prediction:
        """The estimates for targets that were resolved under its `integrands`."""
        raise NotImplementedError

    def explained(self, places: Places, rows: Floats) -> Floats:
        """What it takes off the covariance between m points, (m, m); 0 where that is too dear."""
        return np.zeros((len(places), len(places)))

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        """Resolve and solve the targets, batch by batch."""
        integrands = self.integrands(intervals=intervals)
        return in_batches(targets, targets.resolve, integrands, self.solve, progress)


def in_batches(
    targets: Targets,
    resolve: Callable[[slice, Integrands, Progress], tuple[Ints, Any]],
    integrands: Integrands,
    solve: Callable[[Any, Progress], Prediction],
    progress: Progress,
) -> Prediction:
    """`solve` for what `resolve` makes of each batch of the targets."""
    count, pieces = len(targets), []
    for part in chunks(count, targets.batch_size):
        stretch = progress.part(part.start / count, part.stop / count)
        known, resolved = resolve(part, integrands, stretch.part(0, 0.3))
        if len(known):
            pieces.append((part.start + known, solve(resolved, stretch.part(0.3, 1))))
    return Prediction.assembled(count, pieces)


def predict_all(
    predictors: Sequence[Predictor],
    targets: Targets,
    intervals: Sequence[bool],
    progress: Progress = SILENT,
) -> list[Prediction]:
    """Each predictor's estimates, with or without its `intervals`. Blocks are cut once for all."""
    count = len(targets)
    pieces: list[list[tuple[Ints, Prediction]]] = [[] for _ in predictors]
    for part, batch in targets.batches():
        stretch = progress.part(part.start / (count or 1), part.stop / (count or 1))
        for number, predictor in enumerate(predictors):
            share = stretch.part(number / len(predictors), (number + 1) / len(predictors))
            prediction = predictor.predict(batch, intervals=intervals[number], progress=share)
            pieces[number].append((np.arange(part.start, part.stop), prediction))
    return [Prediction.assembled(count, batches) for batches in pieces]
