"""The one way from predictors to estimates for points and blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core import Blocks, Points
from ...core.arrays import Ints
from ...core.diagnostics import blocks_excess
from ...core.kriging import Prediction, Predictor, predict_all
from ...core.progress import Progress
from ..compat import tr
from ..layers.blocks import BlockMap
from ..read.survey import Survey
from ..read.targets import TargetPoints, Wanted
from ..run.run import Run
from ..screening.extrapolation import extrapolated, extrapolation_warning, with_remarks


@dataclass(frozen=True, eq=False)
class Result:
    """A variable's survey and predictor, and its estimates for the wanted `points` and `blocks`."""

    survey: Survey
    predictor: Predictor
    points: Prediction | None = None
    blocks: Prediction | None = None


def estimate(run: Run, wanted: Wanted, predictors: Mapping[Survey, Predictor]) -> list[Result]:
    """A result for each survey. The maps are computed later, while they are written."""
    results = [Result(*pair) for pair in predictors.items()]
    if wanted.points:
        progress = run.step(0.1, tr("Estimating the target points"))
        results = [_at_points(wanted.points, *pair) for pair in progress.parts(results)]
    if wanted.blocks:
        progress = run.step(0.3 if wanted.area else 0.7, tr("Estimating the blocks"))
        targets = Blocks(wanted.blocks.pieces, results[0].survey.landscape.ground)
        kriged = predict_all(list(predictors.values()), targets, [True] * len(results), progress)
        results = [
            replace(result, blocks=mark_blocks(run, wanted.blocks, result.survey, prediction))
            for result, prediction in zip(results, kriged)
        ]
    return results


def mark_blocks(
    run: Run,
    blocks: BlockMap,
    survey: Survey,
    prediction: Prediction,
    members: Sequence[Ints] | None = None,
) -> Prediction:
    """With remarks on the blocks that the plots do not carry, and a warning.

    `members` are each block's first-phase points, where its estimate rests on those alone.
    """
    landscape, progress = survey.landscape, run.step(0.1)
    span, without_plot = landscape.span, landscape.stands_without_plot
    no_plot = np.array([any(without_plot[p.stand] for p in each) for each in blocks.pieces], bool)
    if span.points is not None and (lacking := span.has_no_plot(span.points)).any():
        no_plot |= blocks.counts(span.points.xy[lacking]) > 0
    if span.points is None or members is None:
        excess, extremes = blocks_excess(span, Blocks(blocks.pieces, landscape.ground), progress)
    else:
        sums = [span.points_excess[rows].sum(axis=0) / max(len(rows), 1) for rows in members]
        excess, extremes = np.array(sums), span.extremes(span.points)
    prediction = with_remarks(prediction, excess, no_plot)
    if (marked := extrapolated(prediction)).any():
        blocks.table.log.warn(extrapolation_warning(blocks.table.which(marked), span, extremes))
    return prediction


def _at_points(targets: TargetPoints, result: Result, progress: Progress) -> Result:
    sites, span = targets.sites, result.survey.landscape.span
    prediction = result.predictor.predict(Points(sites), progress=progress)
    prediction = with_remarks(prediction, span.excess(sites), span.rests_on_no_plot(sites))
    if (marked := extrapolated(prediction)).any():
        subject = targets.table[targets.located].which(marked)
        targets.table.log.warn(extrapolation_warning(subject, span, span.extremes(sites[marked])))
    return replace(result, points=prediction)
