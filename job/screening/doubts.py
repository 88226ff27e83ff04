"""Warnings of plots and models that would spoil the estimates without a sign."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core import Plots, Sites
from ...core.arrays import Bools, Floats, Ints
from ...core.diagnostics import Bias, clusters_by_place, gross_outliers, model_bias
from ...core.fitting import Fit, gross_misfit
from ...core.model import Model
from ...core.twophase import TwoPhaseSample
from ...core.wording import written_out
from ..log import Log
from ..tables.table import Table
from ..terms import bias_finding
from ..wording import first_few, tr


def warn_of_outliers(
    table: Table, field: str, values: Floats, sites: Sites, *, logarithm: bool = False
) -> None:
    """Warn of values far beyond all others. There is one for each row, with NaN for none."""
    measured = ~np.isnan(values)
    if not measured.any():
        return
    values, outlying = values[measured], measured.copy()
    gross = gross_outliers(values, sites[measured], logarithm=logarithm and values.min() > 0)
    outlying[measured] = gross
    if gross.any():
        listed = first_few(written_out(value) for value in values[gross])
        message = tr(
            "{} [has|have] {} in '{}', where all other plots have {:.4g} to {:.4g}. Such an "
            "outlier shifts the estimates and widens their errors. It was used as it is: if it "
            "is a slip, correct it or filter it out."
        )
        table.log.alert(
            message.format(
                table.which(outlying), listed, field, values[~gross].min(), values[~gross].max()
            ),
            variables=[field],
        )


def join_revisits(
    xy: Floats, clusters: Ints | None, which: Callable[[Bools], str], log: Log
) -> Ints | None:
    """The clusters, with the points at one place in one. `which` names rows for the warning."""
    clusters, joining = clusters_by_place(xy, clusters)
    if joining.any():
        message = tr(
            "{} lie[s|] at the same place as another. Those at one place count as one cluster "
            "when errors are checked or taken from the sample. If they are visits of different "
            "years, filter the layer to one visit of each plot."
        )
        log.warn(message.format(which(joining)))
    return clusters


def warn_of_given_variogram(log: Log, fit: Fit) -> None:
    """Warn if a variogram that was given, and not fitted, is far from these plots' scatter."""
    if (ratio := gross_misfit(fit)) is not None:
        message = tr(
            "The plots scatter {:.3g} times as much as the given variogram says, so the errors "
            "are far too {}. Check that it belongs to this variable and its units, or let it "
            "be fitted."
        )
        log.alert(message.format(ratio, "small" if ratio > 1 else "large"))


def warn_of_bias(log: Log, sample: TwoPhaseSample, model: Model) -> Bias | None:
    """Warn if the model expects another mean than the plots have, and return both means."""
    bias = model_bias(sample.plots, model, sample.external_at_plots)
    if bias is not None:
        log.alert(f"{bias_finding(bias)} {bias_remedy(sample.plots)}")
    return bias


def bias_remedy(plots: Plots) -> str:
    """What to change if the model of these plots is biased."""
    if plots.known_mean is not None:
        scale = "It must be the mean of the logarithms." if plots.logarithm else ""
        return f"Correct the known mean, or leave it empty. {scale}".strip()
    if plots.logarithm:
        return (
            "The logarithms are far from normal, as when a small number stands in for 0, or do "
            "not suit a given variogram. Set the transformation to none."
        )
    return (
        "Look for wrong values among the plots. If there are none, set unequal variance to no; "
        "'Whole inventory' lacks that setting, so there estimate this variable by itself."
    )
