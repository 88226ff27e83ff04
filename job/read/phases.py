"""Reading the two-phase sample: its points, their values and their predictions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core import KrigingError, Sites
from ...core.arrays import Bools, Floats, Ints
from ...core.diagnostics import is_beyond_chance, is_extrapolated
from ...core.twophase import TwoPhaseSample
from ..job import Job
from ..log import Log
from ..screening.doubts import join_revisits, warn_of_outliers
from ..screening.extrapolation import explanation
from ..specification import Estimator
from ..tables.names import unused_name
from ..wording import first_few, tr
from .both_layers import BothLayers
from .design import LONE_POINTS
from .drift_model import FixedDrift
from .landscape import Landscape
from .points import LocatedPoints, locate
from .survey import Survey, read_measurements, read_variable

_AT_POINTS = "prediction_field", "point_fields", "point_numeric_fields"
_MAPS = "stand_fields", "stand_numeric_fields", "covariates", "class_rasters", "covariate_fields"


def has_phases(job: Job) -> bool:
    """Whether the estimator reads its points with `read_phases`. Refuses contradictory sources."""
    if job.spec.estimator is Estimator.INVENTORY:
        is_read = bool(job.given("phase1", *_AT_POINTS))
    else:
        is_read = job.spec.estimator not in (Estimator.KRIGING, Estimator.NONE)
    if is_read:
        _check_sources(job)
    return is_read


def read_phases(job: Job, field: str, points: LocatedPoints) -> Survey:
    """Read a field of the points with any first phase, predictions, denominator and clusters."""
    has_prediction = bool(job.given(*_AT_POINTS, *_MAPS, "trend"))
    points, main = read_measurements(job, points, field, keep_unmeasured=has_prediction)
    layers = BothLayers(points, _read_first_phase(job, points, ~main.measured, field))
    values, below = layers.padded(main.values), None
    if divisor := job.spec.denominator_field:
        below = layers.padded(points.table.required_numbers(divisor))
        warn_of_outliers(points.table, divisor, below[: len(points)], points.sites)
        _keep_pairs(job, layers, field, values, below)
    measured = ~np.isnan(values)
    if not measured.any():
        message = tr(
            "No plot of '{}' can be used: none of the points that remain has all its measured "
            "values. See the warnings, and check the fields."
        )
        raise KrigingError(message.format(points.table.name))
    drift = points.landscape.drift
    known = _PointVariables.read(job, layers, drift)
    used = known.usable(layers, measured, job.log) & (measured | has_prediction)
    if measured[used].all() and job.given(*_AT_POINTS):
        known = _without_first_phase(job, layers, field)
    unmapped = [] if measured[used].all() else points.landscape.unmapped
    sample = main.replaced(
        sites=known.sites[used],
        values=values[used],
        error_variance=None
        if main.error_variance is None
        else layers.padded(main.error_variance)[used],
        external=known.external(job.spec.prediction_field, used),
        point_variables=(*known.point_variables, *unmapped),
        is_learned=drift.shrinks,
    )
    _comment_on(replace(sample, known_mean=None), points.landscape, layers, used)
    denominator, clusters = None, None
    if below is not None:
        external = known.external(job.spec.denominator_prediction_field, used)
        denominator = replace(sample, values=below[used], external=external)
        field, values = f"{field} / {divisor}", np.append(values, below)
    if job.spec.estimator is Estimator.DESIGN_BASED:
        clusters = _read_clusters(job, layers, used)
        clusters = join_revisits(sample.sites.xy, clusters, partial(_which, layers, used), job.log)
    landscape = _sampled(job, points.landscape, sample, denominator)
    _warn_of_far_points(landscape, layers, used)
    plots = replace(points[measured[: len(points)]], landscape=landscape)
    variable = read_variable(job, field, values)
    return Survey(plots, sample, variable, denominator, clusters, layers.is_point[used])


def _sampled(
    job: Job, landscape: Landscape, sample: TwoPhaseSample, denominator: TwoPhaseSample | None
) -> Landscape:
    """The landscape with the plots' span, in which an external prediction counts as a number."""
    sites = sample.sites[:]
    fields = job.spec.prediction_field, job.spec.denominator_prediction_field
    for field, each in zip(fields, (sample, denominator)):
        if each is not None and each.external is not None:
            sites.numbers[unused_name(field, list(sites.numbers))] = each.external
    is_mapped = replace(sample, known_mean=None).is_mapped
    return landscape.sampled_by(sites[sample.measured], None if is_mapped else sites)


def _warn_of_far_points(landscape: Landscape, layers: BothLayers, used: Bools) -> None:
    """Warn of first-phase points whose variables lie beyond those of the plots."""
    span = landscape.span
    far = is_extrapolated(span.points_excess)
    if span.points is not None and is_beyond_chance(far.mean(), span.points_excess.max()):
        message = tr(
            "{} [is a first-phase point|are first-phase points] whose prediction is "
            "extrapolated. {}"
        )
        landscape.working.log.warn(
            message.format(_which(layers, used, far), explanation(span, span.extremes(span.points)))
        )


def _which(layers: BothLayers, used: Bools, rows: Bools) -> str:
    """Name some of the `used` points for a message. `rows` selects among those."""
    picked = used.copy()
    picked[used] = rows
    return layers.which(picked)


def _read_first_phase(
    job: Job, plots: LocatedPoints, empty: Bools, field: str
) -> LocatedPoints | None:
    """Locate the separate layer of first-phase points, if there is one."""
    if not job.sources.phase1:
        return None
    points = locate(job.table("phase1"), plots.landscape)
    if empty.any():
        message = tr(
            "{} [has|have] no value in '{}', and [counts as a first-phase point|count as "
            "first-phase points]."
        )
        job.log.warn(message.format(plots.table.which(empty), field))
    return points


def _check_sources(job: Job) -> None:
    """Raise an error unless the first phase's predictions have exactly one kind of source."""
    spec, label = job.spec, job.label
    if spec.prediction_field and (spec.point_fields or spec.point_numeric_fields):
        message = tr(
            "Give either {} or the points' classes and numbers. To use both in one regression, add "
            "the prediction to {}."
        )
        raise KrigingError(message.format(label("prediction_field"), label("point_numeric_fields")))
    if bool(spec.denominator_prediction_field) != all(
        [spec.prediction_field, spec.denominator_field]
    ):
        names = label("prediction_field", "denominator_field", "denominator_prediction_field")
        raise KrigingError(tr("A ratio from predictions needs all of {}.").format(names))
    needs_prediction = job.sources.phase1 or spec.estimator is Estimator.DOUBLE_KRIGING
    if needs_prediction and not job.given(*_AT_POINTS, *_MAPS, "trend"):
        message = tr(
            "Two phases need something to predict the variable from. Give first-phase points with "
            "{} or {}, or a stand map with {}, or {}. For plots alone, use Universal kriging."
        )
        sources = "prediction_field", "point_fields", "stand_fields", "covariates"
        raise KrigingError(message.format(*map(label, sources)))


@dataclass(frozen=True, eq=False)
class _PointVariables:
    """What is known at every point. `predictions` and `gaps` are by their fields' names."""

    sites: Sites
    point_variables: tuple[str, ...]
    predictions: dict[str, Floats]
    gaps: dict[str, Bools]

    @classmethod
    def read(cls, job: Job, layers: BothLayers, drift: FixedDrift) -> _PointVariables:
        """Read the classes, numbers and predictions that are known at every point."""
        sites, names, predictions = layers.sites(), {}, {}
        for field in job.spec.point_fields:
            name = unused_name(field, [*sites.classes, *sites.numbers])
            sites.classes[name] = classes = layers.classes(field)
            names[name] = field, classes.codes < 0
        numbers = {field: layers.numbers(field) for field in job.spec.point_numeric_fields}
        for field in drift.useless(numbers, job.log, of_plots=False):
            del numbers[field]
        for field, values in numbers.items():
            name = unused_name(field, [*sites.classes, *sites.numbers])
            sites.numbers[name], names[name] = values, (field, np.isnan(values))
        for name in drift.unused(list(names), job.log):
            del names[name], (sites.classes if name in sites.classes else sites.numbers)[name]
        gaps = dict(names.values())
        for field in filter(
            None, [job.spec.prediction_field, job.spec.denominator_prediction_field]
        ):
            predictions[field] = layers.numbers(field)
            gaps[field] = np.isnan(predictions[field])
        return cls(sites, tuple(names), predictions, gaps)

    def usable(self, layers: BothLayers, measured: Bools, log: Log) -> Bools:
        """A plot must have a prediction. Any other point without one is left out."""
        usable = np.ones(len(measured), dtype=bool)
        for field, gap in self.gaps.items():
            if (gap & measured).any():
                message = tr(
                    "{} [is a plot|are plots] with no value in '{}', and so with no "
                    "prediction. Fill it in, leave the field out, or filter [it|them] out."
                )
                raise KrigingError(message.format(layers.which(gap & measured), field))
            if (gap & usable).any():
                fault = tr("{} [has|have] no value in '{}', and [was|were] left out.")
                log.warn(fault.format(layers.which(gap & usable), field))
            usable &= ~gap
        return usable

    def external(self, field: str, used: Bools) -> Floats | None:
        return self.predictions[field][used] if field in self.predictions else None


def _keep_pairs(job: Job, layers: BothLayers, field: str, values: Floats, below: Floats) -> None:
    """Blank both values, with a warning, where only the numerator or the denominator is known."""
    halves = np.isnan(values) != np.isnan(below)
    if halves.any():
        message = tr(
            "{} [has|have] a value in only one of '{}' and '{}', and [does not count as a "
            "plot|do not count as plots]."
        )
        job.log.warn(message.format(layers.which(halves), field, job.spec.denominator_field))
    values[halves] = below[halves] = np.nan


def _without_first_phase(job: Job, layers: BothLayers, field: str) -> _PointVariables:
    """Handle a sample that has only plots: an error for double kriging, else a warning."""
    unused = job.label(*job.given(*_AT_POINTS))
    problem = tr("There is no first phase: every point is a plot, so {} adds nothing.").format(
        unused
    )
    if job.spec.estimator is Estimator.DOUBLE_KRIGING:
        remedy = tr("Give {}, or a layer that also holds the points with no value in '{}'.")
        raise KrigingError(f"{problem} {remedy.format(job.label('phase1'), field)}")
    job.log.warn(f"{problem} It was not used.")
    return _PointVariables(layers.sites(), (), {}, {})


def _comment_on(
    sample: TwoPhaseSample, landscape: Landscape, layers: BothLayers, used: Bools
) -> None:
    """Warn of classes and points that the two-phase sample cannot predict.

    `used` are the rows of `layers` that are in the sample.
    """
    log = landscape.working.log
    landscape.warn_of_gaps(sample.plots.sites)
    unmatched = sample.on_the_map() & ~sample.predictable
    if unmatched.any():
        new = _classes_without_plots(sample, unmatched, sample.sites.classes)
        message = tr(
            "{} first-phase [point is|points are] of a kind that no plot has ({}). [It "
            "has|They have] no prediction, and the area around [it|them] gets no estimate. "
            "Merge each such class with a similar one, or measure a plot in it."
        )
        log.warn(
            message.format(unmatched.sum(), first_few(new, 20) or "a new combination of the terms")
        )
    others = sample.predictable & ~sample.measured
    # Those of the stand map are named with its gaps.
    names = [name for name in sample.sites.classes if name not in landscape.ground.stand_classes]
    if landscape.drift.shrinks and (new := _classes_without_plots(sample, others, names)):
        message = tr(
            "The first phase has {} class[|es] with no plot. Each is estimated as an average "
            "class, with a wider error, and the status says so: {}."
        )
        log.warn(message.format(len(new), first_few(new, 20)))
    if others.any() and sample.external is None and not sample.point_variables:
        # A few such points are more likely plots whose value is missing.
        message = tr(
            "{} [has|have] no value and [was|were] taken as a first phase, so the maps are "
            "read at the points only. Filter [it|them] out, and the maps are used in full."
        )
        (log.warn if others.sum() < len(sample.plots) else log.info)(
            message.format(_which(layers, used, others))
        )


def _classes_without_plots(sample: TwoPhaseSample, rows: Bools, names: Iterable[str]) -> list[str]:
    """Name the classes without plots that these rows have, in the variables with these `names`."""
    columns = {name: sample.sites.classes[name] for name in names}
    return [
        f"{name}: '{column.labels[code]}'"
        for name, column in columns.items()
        for code in np.setdiff1d(column.codes[rows], column.codes[sample.measured])
    ]


def _read_clusters(job: Job, layers: BothLayers, used: Bools) -> Ints | None:
    """The cluster code of each used point, or None if there is no cluster field."""
    if not job.spec.cluster_field:
        return None
    field = job.spec.cluster_field
    codes = layers.classes(field).codes
    if (used & (codes < 0)).any():
        job.log.warn(LONE_POINTS.format(layers.which(used & (codes < 0)), field))
    return codes[used]
