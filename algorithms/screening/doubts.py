"""Warnings of plots and models that would spoil the estimates without a sign."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core import Plots, Sites
from ...core.arrays import Bools, Floats, Ints
from ...core.diagnostics import Bias, clusters_by_place, gross_outliers, model_bias
from ...core.fitting import Fit, gross_misfit
from ...core.model import Model
from ...core.wording import written_out
from ..compat import tr
from ..log import Log, first_few
from ..tables.table import Table


def warn_of_outliers(
    table: Table, field: str, values: Floats, sites: Sites, *, logarithm: bool = False
) -> None:
    """`values` and `sites` are those of the table's rows; NaN is not measured."""
    measured = ~np.isnan(values)
    if not measured.any():
        return
    values, outlying = values[measured], measured.copy()
    gross = gross_outliers(values, sites[measured], logarithm=logarithm and values.min() > 0)
    outlying[measured] = gross
    if gross.any():
        listed = first_few(written_out(value) for value in values[gross])
        table.log.alert(
            tr(
                "{} [has|have] {} in '{}', where all other plots have {:.4g} to {:.4g}. Such an "
                "outlier shifts the estimates and widens their errors. It was used as it is: if it "
                "is a slip, correct it or filter it out."
            ).format(
                table.which(outlying), listed, field, values[~gross].min(), values[~gross].max()
            )
        )


def join_revisits(
    xy: Floats, clusters: Ints | None, which: Callable[[Bools], str], log: Log
) -> Ints | None:
    """The clusters, with the points at one place in one. `which` names rows for the warning."""
    clusters, joining = clusters_by_place(xy, clusters)
    if joining.any():
        log.warn(
            tr(
                "{} lie[s|] at the same place as another. Those at one place count as one cluster "
                "when errors are checked or taken from the sample. If they are visits of different "
                "years, filter the layer to one visit of each plot."
            ).format(which(joining))
        )
    return clusters


def warn_of_given_variogram(log: Log, fit: Fit) -> None:
    """Of one that was not fitted to these plots, and is far from them."""
    if (ratio := gross_misfit(fit)) is not None:
        log.alert(
            tr(
                "The plots scatter {:.3g} times as much as the given variogram says, so the errors "
                "are far too {}. Check that it belongs to this variable and its units, or let it "
                "be fitted."
            ).format(ratio, tr("small") if ratio > 1 else tr("large"))
        )


def warn_of_bias(log: Log, plots: Plots, model: Model, external: Floats | None = None) -> None:
    """The arguments are those of `model_bias`."""
    bias = model_bias(plots, model, external)
    if bias is not None:
        log.alert(f"{bias_finding(bias)} {bias_remedy(plots)}")


def bias_finding(bias: Bias) -> str:
    return tr(
        "Do not use these estimates: the model expects a mean of {:.4g} where the plots lie, but "
        "they average {:.4g}."
    ).format(*bias)


def bias_remedy(plots: Plots) -> str:
    if plots.known_mean is not None:
        scale = tr("It must be the mean of the logarithms.") if plots.logarithm else ""
        return f"{tr('Correct the known mean, or leave it empty.')} {scale}".strip()
    if plots.logarithm:
        return tr(
            "The logarithms are far from normal, as when a small number stands in for 0, or do "
            "not suit a given variogram. Set the transformation to none."
        )
    return tr(
        "Look for wrong values among the plots. If there are none, set unequal variance to no; "
        "'Whole inventory' lacks that setting, so there estimate this variable by itself."
    )
