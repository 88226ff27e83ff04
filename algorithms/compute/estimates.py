"""The one way from predictors to estimates for points and blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core import Blocks, Points
from ...core.arrays import Ints
from ...core.diagnostics import RasterGaps
from ...core.kriging import Prediction, Predictor
from ...core.progress import Progress
from ..compat import tr
from ..layers.blocks import BlockMap
from ..read.survey import Survey
from ..read.targets import TargetPoints, WantedTargets
from ..run.run import Run
from ..screening.extrapolation import extrapolated, extrapolation_warning, with_remarks
from ..screening.gaps import warn_of_raster_gaps
from .blocks import BlockFindings, BlockPass


@dataclass(frozen=True, eq=False)
class Result:
    """A variable's survey and predictor, and its estimates for the wanted `points` and `blocks`."""

    survey: Survey
    predictor: Predictor
    points: Prediction | None = None
    blocks: Prediction | None = None


def estimate(
    run: Run, wanted: WantedTargets, predictors: Mapping[Survey, Predictor]
) -> list[Result]:
    """A result for each survey. The maps are computed later, while they are written."""
    results = [Result(*pair) for pair in predictors.items()]
    if wanted.points:
        progress = run.step(0.1, tr("Estimating the target points"))
        results = [_at_points(wanted.points, *pair) for pair in progress.parts(results)]
    if wanted.blocks:
        progress = run.step(0.4 if wanted.area else 0.8, tr("Estimating the blocks"))
        targets = Blocks(wanted.blocks.pieces, results[0].survey.landscape.ground)
        work = BlockPass(wanted.scheduler, (survey.landscape.span for survey in predictors))
        kriged = work.predict_all([*predictors.values()], targets, [True] * len(results), progress)
        for index, (survey, prediction) in enumerate(zip(predictors, kriged)):
            findings = work.findings(survey.landscape.span, len(targets))
            marked = mark_blocks(wanted.blocks, survey, prediction, findings)
            results[index] = replace(results[index], blocks=marked)
    return results


def mark_blocks(
    blocks: BlockMap, survey: Survey, prediction: Prediction, findings: BlockFindings
) -> Prediction:
    """With remarks on the blocks that the plots do not carry, and a warning."""
    span, without_plot = survey.landscape.span, survey.landscape.stands_without_plot
    no_plot = np.array([any(without_plot[p.stand] for p in each) for each in blocks.pieces], bool)
    excess, extremes, gaps = findings
    no_plot |= warn_of_raster_gaps(blocks, gaps, is_learned=survey.landscape.drift.is_learned)
    if span.points is not None and (lacking := span.has_no_plot(span.points)).any():
        no_plot |= blocks.counts(span.points.xy[lacking]) > 0
    prediction = with_remarks(prediction, excess, no_plot)
    if (marked := extrapolated(prediction)).any():
        blocks.table.log.warn(extrapolation_warning(blocks.table.which(marked), span, extremes))
    return prediction


def sampled_findings(
    run: Run, blocks: BlockMap, survey: Survey, members: Sequence[Ints]
) -> BlockFindings:
    """The findings for design-based estimates, which rest on maps or on each block's `members`."""
    span, ground = survey.landscape.span, survey.landscape.ground
    if span.points is None:
        work = BlockPass("", [span])
        work.predict_all([], Blocks(blocks.pieces, ground), [], run.step(0.1))
        return work.findings(span, len(blocks))
    sums = [span.points_excess[rows].sum(axis=0) / max(len(rows), 1) for rows in members]
    return BlockFindings(np.array(sums), span.extremes(span.points), RasterGaps({}, {}))


def _at_points(targets: TargetPoints, result: Result, progress: Progress) -> Result:
    sites, span = targets.sites, result.survey.landscape.span
    prediction = result.predictor.predict(Points(sites), progress=progress)
    prediction = with_remarks(prediction, span.excess(sites), span.rests_on_no_plot(sites))
    if (marked := extrapolated(prediction)).any():
        subject = targets.table[targets.located].which(marked)
        targets.table.log.warn(extrapolation_warning(subject, span, span.extremes(sites[marked])))
    return replace(result, points=prediction)
