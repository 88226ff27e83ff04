"""The checks that rest on the sample's design: its evenness, and the design-based figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...core import Plots
from ...core.arrays import Floats
from ...core.diagnostics import apparent_clusters
from ..compute.design import WholeSample
from ..layers.blocks import BlockMap
from ..read.design import is_design_given
from ..read.survey import Survey
from ..results import Results
from ..screening.density import DensityCheck
from ..specification import Estimator
from ..wording import quoted, tr


def warn_of_density(results: Results, variables: Sequence[int]) -> None:
    """Alert if the plots' density follows these variables, and the run does not allow for it."""
    job, landscape, blocks = results.job, results.survey.landscape, results.targets.blocks
    is_design_based = job.spec.estimator is Estimator.DESIGN_BASED
    outline = landscape.stands.polygons if landscape.stands else blocks and blocks.polygons
    if landscape.strata or (is_design_based and is_design_given(job)):
        return
    if not outline or not outline.areas.any():
        return
    by_plots: dict[bytes, dict[str, Plots]] = {}
    for index in variables:
        survey, fit = results.fieldwork.surveys[index], results.fitted.variables[index].fit
        if survey and (fit or is_design_based):
            plots = fit.plots if fit else _contrast(survey)
            by_plots.setdefault(plots.sites.xy.tobytes(), {})[survey.variable.name] = plots
    fits = [each.fit for each in results.fitted.variables if each.fit]
    has_stand_effect = any(fit.model.covariance.stand_variance for fit in fits)
    for named in by_plots.values():
        check = DensityCheck(job, next(iter(named.values())).sites, landscape.stands, outline)
        check.allow_for(landscape.ground.stand_classes, is_design_based=is_design_based)
        if not (has_stand_effect and check.covers_each_stand):
            check.warn_of_values(named)


def whole_sample(results: Results) -> WholeSample:
    """The design-based estimator for the whole forest of an inventory that has a table."""
    blocks, whole = cast(BlockMap, results.targets.blocks), results.targets.levels[-1]
    return WholeSample(results.job, results.fieldwork.draw, blocks, whole)


def with_design_based(results: Results, values: Floats) -> Results:
    """The results with the design-based row for `values`, (plots, variables). Warns of doubts."""
    job, sample = results.job, whole_sample(results)
    row = sample.row(
        list(map(sample.mean, values.T)), values, results.variables, results.levels[-1]
    )
    draw, area = results.fieldwork.draw, float(results.targets.levels[-1].areas[0])
    unnamed = draw.clusters is None and apparent_clusters(draw.points.sites.xy, area) is not None
    results = replace(results, design_based=row, ignores_clusters=unnamed)
    sample.warn_of_weights()
    if unnamed:
        message = tr(
            "The plots seem to lie in clusters. The design-based errors take them as independent, "
            "and so are too small. Give {}."
        )
        job.log.info(message.format(job.label("cluster_field")))
    if names := [results.variables[x].name for x in results.main_variables if results.disagrees[x]]:
        message = tr(
            "For the whole forest, the kriged and the design-based estimate of {} differ by more "
            "than their errors explain. Check that the plots are spread evenly, or as {} says."
        )
        job.log.warn(message.format(quoted(names), job.label("stratum_field")))
    return results


def _contrast(survey: Survey) -> Plots:
    """The plots of a design-based estimate. A ratio's have the values whose mean is its error."""
    plots = survey.sample.plots
    if survey.denominator is None:
        return plots
    top, bottom = (x.values[x.measured].mean() for x in (survey.sample, survey.denominator))
    ratio = float(np.nan_to_num(top / bottom))
    return plots.replaced(values=plots.values - ratio * survey.denominator.plots.values)
