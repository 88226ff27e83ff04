"""One pass over the blocks: on this computer, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ...core import Blocks
from ...core.arrays import Floats
from ...core.cluster import DaskCluster, predict_on_cluster
from ...core.diagnostics import ExcessCheck, Extremes, Span
from ...core.kriging import Prediction, Predictor, predict_all
from ...core.progress import Progress


class BlockPass:
    """Estimates blocks, and finds their excess beyond the `spans` while the rasters are at hand."""

    def __init__(self, scheduler: str, spans: Iterable[Span]) -> None:
        self._scheduler = scheduler
        self._checks = {span: ExcessCheck(span) for span in spans}
        self._checked: dict[Span, Prediction] = {}

    def predict_all(
        self,
        predictors: Sequence[Predictor],
        blocks: Blocks,
        intervals: Sequence[bool],
        progress: Progress,
    ) -> list[Prediction]:
        """As the core's function of that name."""
        checks = list(self._checks.values())
        job = [*predictors, *checks], blocks, [*intervals, *[False] * len(checks)], progress
        if self._scheduler:
            with DaskCluster(self._scheduler, progress.part(0, 0)) as cluster:
                predictions = predict_on_cluster(cluster, *job)
        else:
            predictions = predict_all(*job)
        self._checked = dict(zip(self._checks, predictions[len(predictors) :]))
        return predictions[: len(predictors)]

    def findings(self, span: Span, count: int) -> tuple[Floats, Extremes]:
        """The excess of the first `count` blocks, and the extremes among them."""
        return self._checks[span].findings(self._checked[span], count)
