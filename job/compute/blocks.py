"""One pass over the blocks, which estimates them and checks them against the plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core import Blocks
from ...core.arrays import Floats, Ints
from ...core.cluster import BlocksJob, DaskCluster, estimate_blocks
from ...core.diagnostics import ExcessCheck, Extremes, GapCheck, RasterGaps, Span
from ...core.kriging import Prediction, Predictor
from ...core.progress import Progress
from ..layers.blocks import BlockMap
from ..read.survey import Survey


class BlockFindings(NamedTuple):
    """Each block's excess beyond the plots, the extreme values behind it, and the rasters' gaps."""

    excess: Floats
    extremes: Extremes
    gaps: RasterGaps


class BlockPass:
    """Estimates `blocks`. Afterwards `findings` has them checked against each survey's span."""

    def __init__(self, blocks: BlockMap, surveys: Sequence[Survey], scheduler: str) -> None:
        self.blocks, self.surveys = blocks, surveys
        self.targets = Blocks(blocks.pieces, surveys[0].landscape.ground)
        self.findings: dict[Span, BlockFindings] = {}
        self._scheduler = scheduler

    def estimate(
        self, predictors: Sequence[Predictor], targets: Blocks, progress: Progress
    ) -> list[Prediction]:
        """Each predictor's estimates for the `targets`, which start with this pass's blocks."""
        spans = list(dict.fromkeys(survey.landscape.span for survey in self.surveys))
        beyond = [ExcessCheck(span) for span in spans]
        # With a first phase, the maps are read at its points alone.
        gaps = [GapCheck.of(x.plots, targets.ground if x.points is None else None) for x in spans]
        work = BlocksJob(predictors, [*beyond, *gaps])
        if self._scheduler:
            with DaskCluster(self._scheduler, progress.between(0, 0)) as cluster:
                predictions, figures = estimate_blocks(work, targets, progress, cluster)
        else:
            predictions, figures = estimate_blocks(work, targets, progress)
        figures = [rows[: len(self.blocks)] for rows in figures]
        for index, span in enumerate(spans):
            found = gaps[index].findings(figures[len(spans) + index])
            self.findings[span] = BlockFindings(*beyond[index].findings(figures[index]), found)
        return predictions

    def check_sample(self, members: Sequence[Ints], progress: Progress) -> None:
        """Check the blocks for extrapolation without kriging them, from maps or their points."""
        span = self.surveys[0].landscape.span
        if span.points is None:
            self.estimate([], self.targets, progress)
            return
        means = [span.points_excess[rows].sum(axis=0) / max(len(rows), 1) for rows in members]
        extremes = span.extremes(span.points)
        self.findings[span] = BlockFindings(np.array(means), extremes, RasterGaps({}, {}))
