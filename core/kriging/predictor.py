"""What turns targets into estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ..arrays import Floats, Ints
from ..model.covariance import Covariance
from ..model.places import Places
from ..parallel import run_batches
from ..progress import SILENT, Progress
from ..targets.base import Integrands, Supports, Targets
from ..targets.blocks import Blocks
from .prediction import Prediction


class Predictor(Protocol):
    """Turns targets into estimates. It can be sent to a worker, and called from several threads."""

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        """Estimate the targets, with their error variances.

        `intervals=False` takes the model as known, which is much faster for a map.
        """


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
    resolve: Callable[[Any, Integrands, Progress], tuple[Ints, Any]],
    integrands: Integrands,
    solve: Callable[[Any, Progress], Prediction],
    progress: Progress,
) -> Prediction:
    """Predict the targets batch by batch: `resolve` prepares a batch, and `solve` estimates it."""
    index = np.arange(len(targets))

    def work(batch: Any, stretch: Progress) -> tuple[Ints, Prediction] | None:
        known, resolved = resolve(batch, integrands, stretch.between(0, 0.3))
        return (
            (index[batch][known], solve(resolved, stretch.between(0.3, 1))) if len(known) else None
        )

    pieces = run_batches(work, targets.batches(), progress, threads=targets.wants_threads)
    return Prediction.assembled(len(targets), list(filter(None, pieces)))


def predict_all(
    predictors: Sequence[Predictor],
    targets: Targets,
    intervals: Sequence[bool],
    progress: Progress = SILENT,
) -> list[Prediction]:
    """Each predictor's estimates, with or without its `intervals`. Blocks are cut once for all."""
    if not isinstance(targets, Blocks):
        return [
            predictor.predict(targets, intervals=wanted, progress=stretch)
            for (predictor, stretch), wanted in zip(progress.split(predictors), intervals)
        ]

    def work(batch: Ints, stretch: Progress) -> list[Prediction]:
        return predict_all(predictors, targets.batch(batch), intervals, stretch)

    batches = targets.batches()
    return gathered(len(predictors), batches, run_batches(work, batches, progress))


def gathered(
    predictors: int, batches: Sequence[Ints], results: Sequence[Sequence[Prediction]]
) -> list[Prediction]:
    """Each predictor's estimates for all targets, from those for each of their `batches`."""
    return [
        Prediction.assembled(
            sum(map(len, batches)), [(x, y[index]) for x, y in zip(batches, results)]
        )
        for index in range(predictors)
    ]
