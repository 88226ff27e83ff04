"""One pass over the blocks: on this computer, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...core import Blocks
from ...core.arrays import Floats
from ...core.cluster import DaskCluster, predict_on_cluster
from ...core.diagnostics import ExcessPredictor, Extremes, GapPredictor, RasterGaps, Span
from ...core.kriging import Prediction, Predictor, predict_all
from ...core.progress import Progress


class BlockFindings(NamedTuple):
    """What a span does not carry: each block's excess, the extremes among them, and their gaps."""

    excess: Floats
    extremes: Extremes
    gaps: RasterGaps


class BlockPass:
    """Estimates blocks, and checks them against the `spans` while the rasters are at hand."""

    def __init__(self, scheduler: str, spans: Iterable[Span]) -> None:
        self._scheduler = scheduler
        self._spans = list(dict.fromkeys(spans))
        self._checks: dict[Span, tuple[ExcessPredictor, GapPredictor]] = {}
        self._checked: dict[Predictor, Prediction] = {}

    def predict_all(
        self,
        predictors: Sequence[Predictor],
        blocks: Blocks,
        intervals: Sequence[bool],
        progress: Progress,
    ) -> list[Prediction]:
        """As the core's function of that name."""
        for span in self._spans:
            # With a first phase, the maps are read at its points alone.
            ground = blocks.ground if span.points is None else None
            self._checks[span] = ExcessPredictor(span), GapPredictor.of(span.plots, ground)
        checks: list[Predictor] = [check for pair in self._checks.values() for check in pair]
        job = [*predictors, *checks], blocks, [*intervals, *[False] * len(checks)], progress
        if self._scheduler:
            with DaskCluster(self._scheduler, progress.part(0, 0)) as cluster:
                predictions = predict_on_cluster(cluster, *job)
        else:
            predictions = predict_all(*job)
        self._checked = dict(zip(checks, predictions[len(predictors) :]))
        return predictions[: len(predictors)]

    def findings(self, span: Span, count: int) -> BlockFindings:
        """Those of the first `count` blocks."""
        beyond, gaps = self._checks[span]
        excess, extremes = beyond.findings(self._checked[beyond], count)
        return BlockFindings(excess, extremes, gaps.findings(self._checked[gaps], count))
