"""One variable, as it was measured on the plots."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats, Ints
from ...core.fitting import is_rare
from ...core.plots import Measurements
from ...core.twophase import TwoPhaseSample
from ..job import Job
from ..screening.doubts import warn_of_outliers
from ..specification import Estimator, Specification
from ..tables.numbers import warn_of_totals_row
from ..tables.table import Table
from ..variables import Variable, VariableKind
from ..wording import predicate, tr
from .drift_model import read_plot_area
from .landscape import Landscape
from .points import LocatedPoints


@dataclass(frozen=True, eq=False)
class Survey:
    """A variable's `sample` of one phase or two, and the `points` that are its plots.

    A ratio has a `denominator` at the same points. `clusters` are those of the sample's points.
    If the first phase has a layer of its own, `is_point` is False for the plots that are not in it.
    """

    points: LocatedPoints
    sample: TwoPhaseSample
    variable: Variable
    denominator: TwoPhaseSample | None = None
    clusters: Ints | None = None
    is_point: Bools | None = None

    @property
    def landscape(self) -> Landscape:
        """The maps, with the range that these plots cover of them."""
        return self.points.landscape

    @property
    def plot_xy(self) -> Floats:
        """The plots' places, (plots, 2)."""
        return self.points.sites.xy


def read_survey(job: Job, field: str, points: LocatedPoints) -> Survey:
    """Read a field of the points as a sample of one phase."""
    points, sample = read_measurements(job, points, field)
    points = replace(points, landscape=points.landscape.sampled_by(points.sites))
    return Survey(points, sample, read_variable(job, field, sample.values))


def read_measurements(
    job: Job, points: LocatedPoints, field: str, *, keep_unmeasured: bool = False
) -> tuple[LocatedPoints, TwoPhaseSample]:
    """The points that can be used, and their values. Those of a first phase have NaN."""
    values, errors = points.table.required_numbers(field), None
    gaps = {field: np.isnan(values) & (not keep_unmeasured)}
    if error_field := job.spec.error_field:
        errors = _error_variances(points.table, error_field)
        gaps[error_field] = np.isnan(errors) & ~np.isnan(values) | gaps.get(error_field, False)
    assumed = read_plot_area(job), points.landscape.trend, takes_logarithm(job.spec, values)
    strata = points.landscape.strata
    measurements = Measurements(
        points.sites, values, errors, *assumed, job.spec.mean, strata=strata
    )
    kept = np.ones(len(points), dtype=bool)
    for name, gap in gaps.items():
        points = points.without(gap[kept], predicate(tr("[has|have] no value in '{}'"), name))
        kept &= ~gap
    sample, table = measurements.recast(TwoPhaseSample, kept), points.table
    warn_of_totals_row(sample.values, table.column_name(field), job.log)
    warn_of_outliers(table, field, sample.values, sample.sites, logarithm=sample.logarithm)
    if sample.logarithm and (sample.values <= 0).any():
        message = tr(
            "{} [is|are] zero or negative in '{}', and [has|have] no logarithm. Set the "
            "transformation to none; unequal variance suits such values."
        )
        raise KrigingError(message.format(table.which(sample.values <= 0), field))
    return points, sample


def takes_logarithm(spec: Specification, values: Floats) -> bool:
    """Whether a variable with these values is modelled by its logarithms."""
    is_exempt = spec.estimator is Estimator.INVENTORY and (values <= 0).any()
    return spec.transform == "logarithm" and not is_exempt


def read_variable(job: Job, name: str, values: Floats) -> Variable:
    """What the measured values and the settings say about a variable, apart from its unit."""
    kind = VariableKind.RATIO if job.spec.denominator_field else VariableKind.DENSITY
    return Variable(
        name, kind, non_negative=_read_non_negative(job, values), is_rare=is_rare(values)
    )


def read_confidence(job: Job) -> float:
    """The confidence of the intervals, as a share between 0 and 1."""
    percent = job.spec.confidence
    if not 1 <= percent < 100:
        message = tr("{} is in per cent, from 1 to below 100, such as 95.")
        raise KrigingError(message.format(job.label("confidence")))
    return percent / 100


def _read_non_negative(job: Job, values: Floats) -> bool:
    """Whether intervals stop at 0: as the user says, or else if no plot is negative."""
    negatives = int((values < 0).sum())
    non_negative = not negatives if job.spec.non_negative is None else job.spec.non_negative
    if non_negative and negatives:
        message = tr(
            "{} is set to yes, but {:,} plot [value is|values are] negative. The setting won "
            "for the intervals, which end at 0; the values were used as they are. Correct "
            "them, or set it to no."
        )
        job.log.warn(message.format(job.label("non_negative"), negatives))
    return non_negative


def _error_variances(table: Table, field: str) -> Floats:
    """Read the plots' known error variances, and refuse negative ones."""
    variances = table.numbers(field)
    if (variances < 0).any():
        message = tr("{} [has|have] a negative error variance in '{}'. Correct [it|them].")
        raise KrigingError(message.format(table.which(variances < 0), field))
    return variances
