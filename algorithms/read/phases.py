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
from ..compat import tr
from ..log import Log, first_few
from ..parameters.drift import COVARIATES, STAND_FIELDS, TREND, VARIABLES
from ..parameters.phases import (
    CLUSTER_FIELD,
    DENOMINATOR_FIELD,
    DENOMINATOR_PREDICTION_FIELD,
    PHASE1,
    POINT_FIELDS,
    POINT_NUMERIC_FIELDS,
    PREDICTION_FIELD,
)
from ..parameters.plots import FIELD
from ..run.run import Run
from ..screening.doubts import join_revisits, warn_of_outliers
from ..screening.extrapolation import explanation
from ..screening.metrics import useless_numbers
from ..tables.names import unused_name
from .both_layers import BothLayers
from .drift_model import DriftModel
from .landscape import Landscape
from .points import LocatedPoints, locate, read_points
from .survey import Survey, read_measurements, read_reporting
from .tables import read_table

_AT_POINTS = (PREDICTION_FIELD, POINT_FIELDS, POINT_NUMERIC_FIELDS)


def read_phases(
    run: Run, field: str = "", points: LocatedPoints | None = None, *, allow_one_phase: bool = True
) -> Survey:
    """As `read_survey`, with `PHASE1`, the predictions, and any denominator and clusters."""
    has_prediction, field = _check_sources(run, allow_one_phase), field or run.text(FIELD)
    points = points or read_points(run, field)
    points, main = read_measurements(run, points, field, keep_unmeasured=has_prediction)
    layers = BothLayers(points, _read_first_phase(run, points, ~main.measured, field))
    values, below = layers.padded(main.values), None
    if divisor := run.text(DENOMINATOR_FIELD):
        below = layers.padded(points.table.required_numbers(divisor))
        warn_of_outliers(points.table, divisor, below[: len(points)], points.sites)
        _keep_pairs(run, layers, values, below)
    measured = ~np.isnan(values)
    if not measured.any():
        raise KrigingError(
            tr(
                "No plot of '{}' can be used: none of the points that remain has all its measured "
                "values. See the warnings, and check the fields."
            ).format(points.table.name)
        )
    drift = points.landscape.drift
    known = _PointVariables.read(run, layers, drift)
    used = known.usable(layers, measured, run.log) & (measured | has_prediction)
    if measured[used].all() and run.given(*_AT_POINTS):
        known = _without_first_phase(run, layers, field, allow_one_phase)
    unmapped = [] if measured[used].all() else points.landscape.unmapped
    sample = main.replaced(
        sites=known.sites[used],
        values=values[used],
        error_variance=None
        if main.error_variance is None
        else layers.padded(main.error_variance)[used],
        external=known.external(PREDICTION_FIELD, used),
        point_variables=(*known.point_variables, *unmapped),
        is_learned=drift.is_learned,
    )
    _comment_on(replace(sample, known_mean=None), points.landscape, layers, used)
    denominator, clusters = None, _read_clusters(run, layers, used)
    if below is not None:
        external = known.external(DENOMINATOR_PREDICTION_FIELD, used)
        denominator = replace(sample, values=below[used], external=external)
        field, values = f"{field} / {divisor}", np.append(values, below)
    if run.has(CLUSTER_FIELD):
        clusters = join_revisits(sample.sites.xy, clusters, partial(_which, layers, used), run.log)
    landscape = _sampled(run, points.landscape, sample, denominator)
    _warn_of_far_points(landscape, layers, used)
    plots = replace(points[measured[: len(points)]], landscape=landscape)
    return Survey(plots, sample, read_reporting(run, field, values), denominator, clusters)


def _sampled(
    run: Run, landscape: Landscape, sample: TwoPhaseSample, denominator: TwoPhaseSample | None
) -> Landscape:
    """With the plots' span, in which an external prediction counts as a number."""
    sites = sample.sites[:]
    for name, part in ((PREDICTION_FIELD, sample), (DENOMINATOR_PREDICTION_FIELD, denominator)):
        if part is not None and part.external is not None:
            sites.numbers[unused_name(run.text(name), list(sites.numbers))] = part.external
    is_mapped = replace(sample, known_mean=None).is_mapped
    return landscape.sampled_by(sites[sample.measured], None if is_mapped else sites)


def _warn_of_far_points(landscape: Landscape, layers: BothLayers, used: Bools) -> None:
    span = landscape.span
    far = is_extrapolated(span.points_excess)
    if span.points is not None and is_beyond_chance(far.mean(), span.points_excess.max()):
        landscape.working.log.warn(
            tr(
                "{} [is a first-phase point|are first-phase points] whose prediction is "
                "extrapolated. {}"
            ).format(_which(layers, used, far), explanation(span, span.extremes(span.points)))
        )


def _which(layers: BothLayers, used: Bools, rows: Bools) -> str:
    """`rows` are of the `used` points."""
    picked = used.copy()
    picked[used] = rows
    return layers.which(picked)


def _read_first_phase(
    run: Run, plots: LocatedPoints, empty: Bools, field: str
) -> LocatedPoints | None:
    if not run.given(PHASE1):
        return None
    points = locate(read_table(run, PHASE1), plots.landscape)
    if empty.any():
        run.log.warn(
            tr(
                "{} [has|have] no value in '{}', and [counts as a first-phase point|count as "
                "first-phase points]."
            ).format(plots.table.which(empty), field)
        )
    return points


def _check_sources(run: Run, allow_one_phase: bool) -> bool:
    """Whether there is anything to predict from."""
    given, label = run.given, run.label
    if given(PREDICTION_FIELD) and (given(POINT_FIELDS) or given(POINT_NUMERIC_FIELDS)):
        raise KrigingError(
            tr(
                "Give either {} or the points' classes and numbers. To use both in one regression, "
                "add the prediction to {}."
            ).format(label(PREDICTION_FIELD), label(POINT_NUMERIC_FIELDS))
        )
    if given(DENOMINATOR_PREDICTION_FIELD) != (
        given(PREDICTION_FIELD) and given(DENOMINATOR_FIELD)
    ):
        names = PREDICTION_FIELD, DENOMINATOR_FIELD, DENOMINATOR_PREDICTION_FIELD
        raise KrigingError(
            tr("A ratio from predictions needs all of {}.").format(", ".join(map(label, names)))
        )
    sources = *_AT_POINTS, *VARIABLES
    if any(map(given, sources)) or run.choice(TREND):
        return True
    if given(PHASE1) or not allow_one_phase:
        raise KrigingError(
            tr(
                "Two phases need something to predict the variable from. Give first-phase points "
                "with {} or {}, or a stand map with {}, or {}. For plots alone, use Universal "
                "kriging."
            ).format(*map(label, (PREDICTION_FIELD, POINT_FIELDS, STAND_FIELDS, COVARIATES)))
        )
    return False


@dataclass(frozen=True, eq=False)
class _PointVariables:
    """`predictions` are by their parameter's name, and `gaps` by their field's."""

    sites: Sites
    point_variables: tuple[str, ...]
    predictions: dict[str, Floats]
    gaps: dict[str, Bools]

    @classmethod
    def read(cls, run: Run, layers: BothLayers, drift: DriftModel) -> _PointVariables:
        sites, names, predictions = layers.sites(), {}, {}
        for field in run.texts(POINT_FIELDS):
            name = unused_name(field, [*sites.classes, *sites.numbers])
            sites.classes[name] = classes = layers.classes(field)
            names[name] = field, classes.codes < 0
        for field, values in _point_numbers(run, layers, drift).items():
            name = unused_name(field, [*sites.classes, *sites.numbers])
            sites.numbers[name], names[name] = values, (field, np.isnan(values))
        for name in drift.left_out(run, list(names)):
            del names[name], (sites.classes if name in sites.classes else sites.numbers)[name]
        gaps = dict(names.values())
        for parameter in filter(run.given, (PREDICTION_FIELD, DENOMINATOR_PREDICTION_FIELD)):
            predictions[parameter] = layers.numbers(run.text(parameter))
            gaps[run.text(parameter)] = np.isnan(predictions[parameter])
        return cls(sites, tuple(names), predictions, gaps)

    def usable(self, layers: BothLayers, measured: Bools, log: Log) -> Bools:
        """A plot must have a prediction. Any other point without one is left out."""
        usable = np.ones(len(measured), dtype=bool)
        for field, gap in self.gaps.items():
            if (gap & measured).any():
                raise KrigingError(
                    tr(
                        "{} [is a plot|are plots] with no value in '{}', and so with no "
                        "prediction. Fill it in, untick the field, or filter [it|them] out."
                    ).format(layers.which(gap & measured), field)
                )
            if (gap & usable).any():
                fault = tr("{} [has|have] no value in '{}', and [was|were] left out.")
                log.warn(fault.format(layers.which(gap & usable), field))
            usable &= ~gap
        return usable

    def external(self, parameter: str, used: Bools) -> Floats | None:
        return self.predictions[parameter][used] if parameter in self.predictions else None


def _point_numbers(run: Run, layers: BothLayers, drift: DriftModel) -> dict[str, Floats]:
    """`POINT_NUMERIC_FIELDS`, less those that a learned drift cannot use."""
    numbers = {field: layers.numbers(field) for field in run.texts(POINT_NUMERIC_FIELDS)}
    if not drift.takes_all:
        return numbers
    useless = useless_numbers(numbers, run.log, of_plots=False)
    return {field: values for field, values in numbers.items() if field not in useless}


def _keep_pairs(run: Run, layers: BothLayers, values: Floats, below: Floats) -> None:
    halves = np.isnan(values) != np.isnan(below)
    if halves.any():
        run.log.warn(
            tr(
                "{} [has|have] a value in only one of '{}' and '{}', and [does not count as a "
                "plot|do not count as plots]."
            ).format(layers.which(halves), run.text(FIELD), run.text(DENOMINATOR_FIELD))
        )
    values[halves] = below[halves] = np.nan


def _without_first_phase(
    run: Run, layers: BothLayers, field: str, allow_one_phase: bool
) -> _PointVariables:
    unused = ", ".join(map(run.label, filter(run.given, _AT_POINTS)))
    problem = tr("There is no first phase: every point is a plot, so {} adds nothing.").format(
        unused
    )
    if not allow_one_phase:
        remedy = tr("Give {}, or a layer that also holds the points with no value in '{}'.")
        raise KrigingError(f"{problem} {remedy.format(run.label(PHASE1), field)}")
    run.log.warn(f"{problem} {tr('It was not used.')}")
    return _PointVariables(layers.sites(), (), {}, {})


def _comment_on(
    sample: TwoPhaseSample, landscape: Landscape, layers: BothLayers, used: Bools
) -> None:
    """`used` are the rows of `layers` that are in the sample."""
    log = landscape.working.log
    landscape.warn_of_gaps(sample.plots.sites)
    unmatched = sample.on_the_map() & ~sample.predictable
    if unmatched.any():
        new = _classes_without_plots(sample, unmatched, sample.sites.classes)
        log.warn(
            tr(
                "{} first-phase [point is|points are] of a kind that no plot has ({}). [It "
                "has|They have] no prediction, and the area around [it|them] gets no estimate. "
                "Merge each such class with a similar one, or measure a plot in it."
            ).format(unmatched.sum(), first_few(new, 20) or tr("a new combination of the terms"))
        )
    others = sample.predictable & ~sample.measured
    # Those of the stand map are named with its gaps.
    names = [name for name in sample.sites.classes if name not in landscape.ground.stand_classes]
    if sample.is_learned and (new := _classes_without_plots(sample, others, names)):
        log.warn(
            tr(
                "The first phase has {} class[|es] with no plot. Each is estimated as an average "
                "class, with a wider error, and the status says so: {}."
            ).format(len(new), first_few(new, 20))
        )
    if others.any() and sample.external is None and not sample.point_variables:
        # A few such points are more likely plots whose value is missing.
        (log.warn if others.sum() < len(sample.plots) else log.info)(
            tr(
                "{} [has|have] no value and [was|were] taken as a first phase, so the maps are "
                "read at the points only. Filter [it|them] out, and the maps are used in full."
            ).format(_which(layers, used, others))
        )


def _classes_without_plots(sample: TwoPhaseSample, rows: Bools, names: Iterable[str]) -> list[str]:
    """Those that these rows of the sample have, in the variables with these `names`."""
    columns = {name: sample.sites.classes[name] for name in names}
    return [
        f"{name}: '{column.labels[code]}'"
        for name, column in columns.items()
        for code in np.setdiff1d(column.codes[rows], column.codes[sample.measured])
    ]


def _read_clusters(run: Run, layers: BothLayers, used: Bools) -> Ints | None:
    if not run.given(CLUSTER_FIELD):
        return None
    field = run.text(CLUSTER_FIELD)
    codes = layers.classes(field).codes
    if (used & (codes < 0)).any():
        run.log.warn(
            tr("{} [has|have] no value in '{}'. [It|Each] counts as a cluster of its own.").format(
                layers.which(used & (codes < 0)), field
            )
        )
    return codes[used]
