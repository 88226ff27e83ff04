"""Design-based estimates of blocks from a sample, over the areas that kriging covers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..errors import KrigingError
from ..fitting.checks import drift_warnings
from ..inventory.designbased import Variable, design_based, design_based_ratio
from ..kriging.engine import even
from ..kriging.prediction import Prediction
from ..model.covariance import Covariance
from ..progress import SILENT, Progress
from ..targets.base import Frame
from ..targets.blocks import Blocks
from .sample import Sample

_PLOTS_PER_TERM = 10
_UNMATCHED = "no estimate: holds points of a class without plots"


def classical_estimates(
    sample: Sample,
    blocks: Blocks,
    members: Sequence[Ints],
    *,
    denominator: Sample | None = None,
    clusters: Ints | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """`members` lists each block's points. A regression is by least squares on all plots."""
    rows, areas = _map_means(sample, blocks, progress.part(0, 0.8))
    mapped = sample.on_the_map()
    members = [index[mapped[index]] for index in members]
    unmatched = [
        block for block, index in enumerate(members) if not sample.predictable[index].all()
    ]
    for block in unmatched:
        members[block] = members[block][:0]
    top, rest = _variable(sample, rows), progress.part(0.8, 1)
    if denominator is None:
        found = design_based(top, members, clusters=clusters, areas=areas, progress=rest)
    else:
        bottom = _variable(denominator, rows)
        found = design_based_ratio(
            top, bottom, members, clusters=clusters, areas=areas, progress=rest
        )
    return replace(found, remarks={**found.remarks, **dict.fromkeys(unmatched, _UNMATCHED)})


def describe_classical(sample: Sample) -> tuple[str, list[str]]:
    """The estimator in a sentence, and warnings about its regression."""
    plots = sample.plots
    if not sample.has_prediction:
        return f"Each block gets the mean of its own plots, out of {len(plots):,}.", []
    source = "a complete map" if sample.is_mapped else f"{sample.predictable.sum():,} points"
    summary = f"Each block gets the regression estimate from {source} and {len(plots):,} plots."
    terms = plots.design.shape[1]
    if sample.has_regression and len(plots) <= terms:
        raise KrigingError(
            f"The regression has {terms} coefficients and fits the {len(plots)} plots exactly, "
            "which leaves nothing to estimate the error from. Use fewer terms or more plots."
        )
    warnings = drift_warnings(plots)
    if sample.has_regression and len(plots) < _PLOTS_PER_TERM * terms:
        warnings.append(
            f"The regression fits {terms} coefficients to only {len(plots)} plots, so its "
            "residuals, and with them the errors, come out too small. Use fewer terms."
        )
    return summary, warnings


def _variable(sample: Sample, rows: Floats) -> Variable:
    if not sample.has_prediction:
        return Variable(sample.values)
    # Points with no prediction are in no block's list.
    predictions = np.nan_to_num(sample.predictions)
    if not sample.is_mapped:
        return Variable(sample.values, predictions)
    means = rows @ sample.plots.ols_coefficients + sample.plots.centre
    return Variable(sample.values, predictions, means)


def _map_means(sample: Sample, blocks: Blocks, progress: Progress) -> tuple[Floats, Floats]:
    """Each block's mean row of the maps' drift, and the area for which there is one."""
    drift = sample.map_drift
    frame = Frame(drift.rows, even, [Covariance(nugget=1.0)], 0.0, np.inf)
    rows, areas = np.full((len(blocks), len(drift.kept)), np.nan), np.zeros(len(blocks))
    for part in chunks(len(blocks), blocks.batch_size):
        stretch = progress.part(part.start / len(blocks), part.stop / len(blocks))
        known, supports = blocks.resolve(part, frame, stretch)
        if len(known):
            rows[part.start + known], areas[part.start + known] = supports.rows, supports.area
    return rows, areas
