"""Design-based estimates of blocks from a sample, over the areas that kriging covers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..errors import KrigingError
from ..fitting.checks import count_warnings, drift_warnings
from ..kriging.prediction import Prediction
from ..model.covariance import Covariance
from ..model.places import constant
from ..progress import SILENT, Progress
from ..sampling.design import Strata
from ..sampling.designbased import SampledVariable, design_based, design_based_ratio
from ..status import Status
from ..targets.base import Integrands
from ..targets.blocks import Blocks
from .sample import TwoPhaseSample

# With fewer, a regression's residuals understate the error by over 5%.
_PLOTS_PER_TERM = 10


def classical_estimates(
    sample: TwoPhaseSample,
    blocks: Blocks,
    members: Sequence[Ints],
    *,
    denominator: TwoPhaseSample | None = None,
    clusters: Ints | None = None,
    strata: Strata | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """Each block's design-based estimate from the points that `members` lists for it.

    A regression is by least squares on all plots.
    """
    rows, areas = _map_means(sample, blocks, progress.between(0, 0.8))
    design = {"clusters": clusters, "strata": strata, "areas": areas}
    return _estimate(
        sample, denominator, members, rows, progress=progress.between(0.8, 1), **design
    )


def classical_mean(
    sample: TwoPhaseSample,
    denominator: TwoPhaseSample | None,
    clusters: Ints | None,
    strata: Strata | None,
) -> Prediction:
    """One design-based estimate from all points. The sample's prediction may not be a map."""
    members, no_map = [np.arange(len(sample))], np.zeros((1, 0))
    return _estimate(sample, denominator, members, no_map, clusters=clusters, strata=strata)


def _estimate(
    sample: TwoPhaseSample,
    denominator: TwoPhaseSample | None,
    members: Sequence[Ints],
    rows: Floats,
    **design: Any,
) -> Prediction:
    """The blocks' estimates, given their mean `rows` of the maps' drift."""
    mapped = sample.on_the_map()
    members = [index[mapped[index]] for index in members]
    unmatched = [i for i, index in enumerate(members) if not sample.predictable[index].all()]
    for block in unmatched:
        members[block] = members[block][:0]
    top = _variable(sample, rows)
    if denominator is None:
        estimates = design_based(top, members, **design)
    else:
        estimates = design_based_ratio(top, _variable(denominator, rows), members, **design)
    remarks = dict.fromkeys(unmatched, Status.HOLDS_UNMATCHED_POINTS)
    return replace(estimates, remarks={**estimates.remarks, **remarks})


def describe_classical(sample: TwoPhaseSample) -> tuple[str, list[str]]:
    """The estimator in a sentence, and warnings about its regression."""
    plots, few = sample.plots, count_warnings(sample.plots)
    if not sample.has_prediction:
        return f"Each block gets the mean of its own plots, out of {len(plots):,}.", few
    if sample.is_mapped and plots.drift.names == [sample.strata]:
        return f"Each block gets the stratified mean of its own plots, out of {len(plots):,}.", few
    source = "a complete map" if sample.is_mapped else f"{sample.predictable.sum():,} points"
    summary = f"Each block gets the regression estimate from {source} and {len(plots):,} plots."
    terms = plots.design.shape[1]
    if sample.has_regression and len(plots) <= terms:
        raise KrigingError(
            f"The regression has {terms} coefficients and fits the {len(plots)} plots exactly, "
            "which leaves nothing to estimate the error from. Use fewer terms or more plots."
        )
    warnings = few + drift_warnings(plots)
    if sample.has_regression and len(plots) < _PLOTS_PER_TERM * terms:
        warnings.append(
            f"The regression fits {terms} coefficients to only {len(plots)} plots, so its "
            "residuals, and with them the errors, come out too small. Use fewer terms."
        )
    return summary, warnings


def _variable(sample: TwoPhaseSample, rows: Floats) -> SampledVariable:
    """A sample's values, predictions and any block means, for the design-based estimators."""
    if not sample.has_prediction:
        return SampledVariable(sample.values)
    # Points with no prediction are in no block's list.
    predictions = np.nan_to_num(sample.predictions)
    if not sample.is_mapped:
        return SampledVariable(sample.values, predictions)
    means = rows @ sample.plots.ols_coefficients + sample.plots.centre
    return SampledVariable(sample.values, predictions, means)


def _map_means(sample: TwoPhaseSample, blocks: Blocks, progress: Progress) -> tuple[Floats, Floats]:
    """Each block's mean row of the maps' drift, and the area for which there is one."""
    drift = sample.map_drift
    integrands = Integrands(drift.rows, constant, [Covariance(nugget=1.0)], 0.0, np.inf)
    rows, areas = np.full((len(blocks), len(drift.kept)), np.nan), np.zeros(len(blocks))
    for chunk in chunks(len(blocks), blocks.batch_size):
        stretch = progress.between(chunk.start / len(blocks), chunk.stop / len(blocks))
        known, supports = blocks.resolve(chunk, integrands, stretch)
        if len(known):
            rows[chunk.start + known], areas[chunk.start + known] = supports.rows, supports.area
    return rows, areas
