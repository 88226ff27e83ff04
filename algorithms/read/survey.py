"""One variable, as it was measured on the plots."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats, Ints
from ...core.fitting import is_rare
from ...core.plots import Measurements
from ...core.twophase import TwoPhaseSample
from ..compat import tr
from ..parameters.estimates import CONFIDENCE, DEFAULT_CONFIDENCE, UNITS
from ..parameters.model import MEAN
from ..parameters.plots import (
    ERROR_FIELD,
    FIELD,
    NON_NEGATIVE,
    TRANSFORM,
)
from ..run.run import Run
from ..screening.doubts import warn_of_outliers
from ..tables.numbers import warn_of_totals_row
from ..tables.table import Table
from ..wording import predicate
from .drift_model import read_plot_area
from .landscape import Landscape
from .points import LocatedPoints, read_points


@dataclass(frozen=True)
class Reporting:
    """How estimates of a variable are named and bounded. It `is_rare` if few plots have any."""

    variable: str
    confidence: float
    non_negative: bool
    unit: str = ""
    is_rare: bool = False


@dataclass(frozen=True, eq=False)
class Survey:
    """A variable's `sample` of one phase or two, and the `points` of `INPUT` that are its plots.

    A ratio has a `denominator` at the same points. `clusters` are those of the sample's points.
    """

    points: LocatedPoints
    sample: TwoPhaseSample
    reporting: Reporting
    denominator: TwoPhaseSample | None = None
    clusters: Ints | None = None

    @property
    def landscape(self) -> Landscape:
        """With what the plots span of it."""
        return self.points.landscape

    @property
    def plot_xy(self) -> Floats:
        return self.points.sites.xy


def read_survey(run: Run, field: str = "", points: LocatedPoints | None = None) -> Survey:
    """One phase of a `field`, by default `FIELD`. Several fields can share their `points`."""
    field = field or run.text(FIELD)
    points, sample = read_measurements(run, points or read_points(run, field), field)
    points = replace(points, landscape=points.landscape.sampled_by(points.sites))
    return Survey(points, sample, read_reporting(run, field, sample.values))


def read_measurements(
    run: Run, points: LocatedPoints, field: str, *, keep_unmeasured: bool = False
) -> tuple[LocatedPoints, TwoPhaseSample]:
    """The points that can be used, and their values. Those of a first phase have NaN."""
    values, errors = points.table.required_numbers(field), None
    gaps = {field: np.isnan(values) & (not keep_unmeasured)}
    if error_field := run.text(ERROR_FIELD):
        errors = _error_variances(points.table, error_field)
        gaps[error_field] = np.isnan(errors) & ~np.isnan(values) | gaps.get(error_field, False)
    # One variable of an inventory must not stop the rest.
    logarithm = run.choice(TRANSFORM) == 1 and (run.has(FIELD) or not (values <= 0).any())
    assumed = read_plot_area(run), points.landscape.trend, logarithm
    measurements = Measurements(points.sites, values, errors, *assumed, run.optional_number(MEAN))
    kept = np.ones(len(points), dtype=bool)
    for name, gap in gaps.items():
        points = points.without(gap[kept], predicate(tr("[has|have] no value in '{}'"), name))
        kept &= ~gap
    sample, table = measurements.recast(TwoPhaseSample, kept), points.table
    warn_of_totals_row(sample.values, table.column_name(field), run.log)
    warn_of_outliers(table, field, sample.values, sample.sites, logarithm=sample.logarithm)
    if sample.logarithm and (sample.values <= 0).any():
        raise KrigingError(
            tr(
                "{} [is|are] zero or negative in '{}', and [has|have] no logarithm. Set the "
                "transformation to none; unequal variance suits such values."
            ).format(table.which(sample.values <= 0), field)
        )
    return points, sample


def read_reporting(run: Run, variable: str, values: Floats) -> Reporting:
    """For a variable with these measured values."""
    non_negative = _read_non_negative(run, values)
    unit = run.text(UNITS).strip() if run.has(FIELD) else ""
    return Reporting(variable, read_confidence(run), non_negative, unit, is_rare(values))


def read_confidence(run: Run) -> float:
    """As a share."""
    percent = run.number(CONFIDENCE) if run.has(CONFIDENCE) else DEFAULT_CONFIDENCE
    if not 1 <= percent < 100:
        raise KrigingError(
            tr("{} is in per cent, from 1 to below 100, such as 95.").format(run.label(CONFIDENCE))
        )
    return percent / 100


def _read_non_negative(run: Run, values: Floats) -> bool:
    negatives = int((values < 0).sum())
    non_negative = (not negatives, False, True)[run.choice(NON_NEGATIVE)]
    if non_negative and negatives:
        run.log.warn(
            tr(
                "{} is set to yes, but {:,} plot [value is|values are] negative. The setting won "
                "for the intervals, which end at 0; the values were used as they are. Correct "
                "them, or set it to no."
            ).format(run.label(NON_NEGATIVE), negatives)
        )
    return non_negative


def _error_variances(table: Table, field: str) -> Floats:
    variances = table.numbers(field)
    if (variances < 0).any():
        raise KrigingError(
            tr("{} [has|have] a negative error variance in '{}'. Correct [it|them].").format(
                table.which(variances < 0), field
            )
        )
    return variances
