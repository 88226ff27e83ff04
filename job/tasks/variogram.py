"""The empirical variogram of one variable, or the cross-variogram of two."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core import KrigingError, Plots
from ...core.diagnostics import (
    EmpiricalVariogram,
    GearyRatio,
    Lags,
    empirical_variogram,
    geary_ratio,
)
from ...core.fitting import plot_warnings, require_enough
from ...core.twophase import TwoPhaseSample
from ..job import Job
from ..log import Log
from ..read.points import read_points
from ..read.survey import read_measurements
from ..wording import predicate, tr


@dataclass(frozen=True)
class VariogramSpecification:
    """The classes of distance in metres, the `directions` in degrees, and any second variable."""

    lag: float | None = None
    max_distance: float | None = None
    directions: tuple[float, ...] = ()
    robust: bool = False
    cross_field: str = ""


class VariogramResults(NamedTuple):
    """The `variogram` of what least squares leaves of the `plots`, and its level at any distance.

    One variable has the `likeness` of neighbouring plots, and two have their `correlation`.
    """

    subject: str
    variogram: EmpiricalVariogram
    plots: Plots
    is_robust: bool
    overall: float
    likeness: GearyRatio | None
    correlation: float
    log: Log


def describe_variogram(job: Job, asked: VariogramSpecification) -> VariogramResults:
    """Read the plots and compare all their pairs, class by class of distance."""
    plots, second = _read_variables(job, asked.cross_field)
    xy, first = plots.sites.xy, plots.ols_residuals
    cross = None if second is None else second.ols_residuals
    lags = Lags.suited_to(xy, asked.lag, asked.max_distance, asked.directions)
    progress = job.log.step(0.9, "Comparing the pairs of plots")
    variogram = empirical_variogram(
        xy, first, lags, cross=cross, robust=asked.robust, progress=progress
    )
    _log(job, variogram, lags, len(plots))
    subject = " × ".join(filter(None, [*job.spec.fields, asked.cross_field]))
    other = first if cross is None else cross
    overall, correlation = float(first @ other) / (len(plots) - 1), np.corrcoef(first, other)[0, 1]
    likeness = geary_ratio(xy, first) if job.wanted.report and cross is None else None
    return VariogramResults(
        subject, variogram, plots, asked.robust, overall, likeness, correlation, job.log
    )


def _read_variables(job: Job, field: str) -> tuple[Plots, Plots | None]:
    """The plots with the variable, and the same plots with the second one."""
    name = job.spec.fields[0]
    points, sample = read_measurements(job, read_points(job, name), name)
    second = None
    if field:
        has_both = ~np.isnan(points.table.required_numbers(field))
        points = points.without(~has_both, predicate(tr("[has|have] no value in '{}'"), field))
        sample, second = (
            sample.recast(TwoPhaseSample, has_both),
            read_measurements(job, points, field)[1].plots,
        )
    plots = sample.plots
    require_enough(plots, 1)
    if second is not None:
        try:
            require_enough(second, 1)
        except KrigingError as error:
            raise KrigingError(f"{job.label('cross_field')}: {error}") from None
    job.log.warn(*plot_warnings(plots, len(plots)))
    return plots, second


def _log(job: Job, variogram: EmpiricalVariogram, lags: Lags, count: int) -> None:
    """Log the variogram's distance classes, and any pairs that were left out."""
    message = tr("{:,} plots were compared in classes of {:.4g} m, up to {:.5g} m.")
    job.log.info(message.format(count, lags.width, lags.max_distance))
    if variogram.coincident_pairs:
        message = tr(
            "{:,} [pair of plots lies|pairs of plots lie] at one place, and so [is|are] in no "
            "class."
        )
        job.log.warn(message.format(variogram.coincident_pairs))
    if variogram.plots.min() < count:
        message = tr(
            "From about {:.4g} m on, the pairs are so many that a random sample of the plots "
            "was used, of {:,} at the least."
        )
        job.log.info(
            message.format(variogram.distance[variogram.plots < count].min(), variogram.plots.min())
        )
