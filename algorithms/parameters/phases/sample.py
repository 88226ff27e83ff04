"""Reading the two-phase sample: its points, their values and their predictions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from ....core.data.sites import Sites
from ....core.diagnostics.extrapolation import is_beyond_chance, is_extrapolated
from ....core.errors import KrigingError
from ....core.progress import Progress
from ....core.twophase.sample import TwoPhaseSample
from ...compat import tr
from ...layers.columns.names import unused_name
from ...layers.columns.table import Table
from ...run.inputs import Inputs
from ...run.log import Log, first_few
from ..doubts import join_revisits, warn_of_outliers
from ..drift import COVARIATES, STAND_FIELDS, STAND_NUMERIC_FIELDS, TREND, Landscape
from ..estimates import Reporting
from ..extrapolation import explanation
from ..model import MEAN
from ..plots import (
    FIELD,
    Survey,
    place_points,
    read_logarithm,
    read_plot_area,
    read_survey,
)
from .fields import (
    CLUSTER_FIELD,
    DENOMINATOR_FIELD,
    DENOMINATOR_PREDICTION_FIELD,
    PHASE1,
    POINT_FIELDS,
    POINT_NUMERIC_FIELDS,
    PREDICTION_FIELD,
)
from .points import BothLayers

_AT_POINTS = (PREDICTION_FIELD, POINT_FIELDS, POINT_NUMERIC_FIELDS)


@dataclass(frozen=True, eq=False)
class Phases:
    """`denominator` and `clusters` are for the points of `sample`, if their fields are given."""

    landscape: Landscape
    plot_table: Table
    sample: TwoPhaseSample
    denominator: TwoPhaseSample | None
    clusters: Ints | None

    @property
    def plot_xy(self) -> Floats:
        return self.sample.sites.xy[self.sample.measured]

    @property
    def plot_predictions(self) -> Floats | None:
        """The external prediction at the plots, if there is one."""
        external = self.sample.external
        return None if external is None else external[self.sample.measured]

    def reporting(self, inputs: Inputs) -> Reporting:
        if self.denominator is None:
            return Reporting.read(inputs, self.sample.values)
        own = Reporting.read(inputs, np.append(self.sample.values, self.denominator.values))
        return replace(own, variable=f"{own.variable} / {inputs.text(DENOMINATOR_FIELD)}")

    def required_denominator(self) -> TwoPhaseSample:
        if self.denominator is None:
            raise KrigingError(tr("A ratio needs a denominator. Choose its field."))
        return self.denominator


def read_phases(inputs: Inputs, progress: Progress, *, allow_one_phase: bool) -> Phases:
    """Read `INPUT`, `PHASE1`, the drift and the predictions."""
    has_prediction = _check_sources(inputs, allow_one_phase)
    survey = read_survey(inputs, progress, keep_unmeasured=has_prediction)
    layers = BothLayers(survey, _read_first_phase(inputs, survey))
    values, below = layers.padded(survey.values), None
    if inputs.given(DENOMINATOR_FIELD):
        below = layers.padded(survey.table.required_numbers(inputs.text(DENOMINATOR_FIELD)))
        field = inputs.text(DENOMINATOR_FIELD)
        warn_of_outliers(survey.table, field, below[: len(survey)], survey.sites)
        _keep_pairs(inputs, layers, values, below)
    measured = ~np.isnan(values)
    if not measured.any():
        raise KrigingError(
            tr(
                "No plot of '{}' can be used: none of the points that remain has all its measured "
                "values. See the warnings, and check the fields."
            ).format(survey.table.name)
        )
    known = _Predictors.read(inputs, layers)
    used = known.usable(layers, measured, inputs.log) & (measured | has_prediction)
    if measured[used].all() and any(map(inputs.given, _AT_POINTS)):
        known = _without_first_phase(inputs, layers, allow_one_phase)
    errors = survey.error_variance
    sample = TwoPhaseSample(
        known.sites[used],
        values[used],
        external=known.external(PREDICTION_FIELD, used),
        point_variables=known.point_variables,
        error_variance=None if errors is None else layers.padded(errors)[used],
        area=read_plot_area(inputs),
        trend=survey.landscape.trend,
        logarithm=read_logarithm(inputs, survey),
        known_mean=inputs.optional_number(MEAN),
    )
    _comment_on(replace(sample, known_mean=None), survey.landscape, layers, used)
    external = known.external(DENOMINATOR_PREDICTION_FIELD, used)
    denominator = None if below is None else replace(sample, values=below[used], external=external)
    plot_table, clusters = (
        survey.table[measured[: len(survey)]],
        _read_clusters(inputs, layers, used),
    )
    if inputs.has(CLUSTER_FIELD):
        which = partial(_which, layers, used)
        clusters = join_revisits(sample.sites.xy, clusters, which, inputs.log)
    landscape = _sampled(inputs, survey.landscape, sample, denominator)
    _warn_of_far_points(landscape, layers, used)
    return Phases(landscape, plot_table, sample, denominator, clusters)


def _sampled(
    inputs: Inputs, landscape: Landscape, sample: TwoPhaseSample, denominator: TwoPhaseSample | None
) -> Landscape:
    """With the plots' span, in which an external prediction counts as a number."""
    sites = sample.sites[:]
    for name, part in ((PREDICTION_FIELD, sample), (DENOMINATOR_PREDICTION_FIELD, denominator)):
        if part is not None and part.external is not None:
            sites.numbers[unused_name(inputs.text(name), list(sites.numbers))] = part.external
    is_mapped = replace(sample, known_mean=None).is_mapped
    return landscape.sampled_by(sites[sample.measured], None if is_mapped else sites)


def _warn_of_far_points(landscape: Landscape, layers: BothLayers, used: Bools) -> None:
    span = landscape.span
    far = is_extrapolated(span.points_excess)
    if span.points is not None and is_beyond_chance(far.mean(), span.points_excess.max()):
        landscape.frame.log.warn(
            tr("{} are first-phase points whose prediction is extrapolated. {}").format(
                _which(layers, used, far), explanation(span, span.extremes(span.points))
            )
        )


def _which(layers: BothLayers, used: Bools, rows: Bools) -> str:
    """`rows` are of the `used` points."""
    picked = used.copy()
    picked[used] = rows
    return layers.which(picked)


def _read_first_phase(inputs: Inputs, plots: Survey) -> Survey | None:
    if not inputs.given(PHASE1):
        return None
    points = place_points(Table.read(inputs, PHASE1), plots.landscape)
    if not plots.measured.all():
        inputs.log.warn(
            tr("{} have no value in '{}', and count as first-phase points.").format(
                plots.table.which(~plots.measured), inputs.text(FIELD)
            )
        )
    return points


def _check_sources(inputs: Inputs, allow_one_phase: bool) -> bool:
    """Whether there is anything to predict from."""
    given, label = inputs.given, inputs.label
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
    sources = *_AT_POINTS, STAND_FIELDS, STAND_NUMERIC_FIELDS, COVARIATES
    if any(map(given, sources)) or inputs.choice(TREND):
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
class _Predictors:
    """`predictions` are by their parameter's name, and `gaps` by their field's."""

    sites: Sites
    point_variables: tuple[str, ...]
    predictions: dict[str, Floats]
    gaps: dict[str, Bools]

    @classmethod
    def read(cls, inputs: Inputs, layers: BothLayers) -> _Predictors:
        sites, names, gaps, predictions = layers.sites(), [], {}, {}
        for field in inputs.texts(POINT_FIELDS):
            names.append(unused_name(field, [*sites.classes, *sites.numbers]))
            sites.classes[names[-1]] = layers.classes(field)
            gaps[field] = sites.classes[names[-1]].codes < 0
        for field in inputs.texts(POINT_NUMERIC_FIELDS):
            names.append(unused_name(field, [*sites.classes, *sites.numbers]))
            sites.numbers[names[-1]] = layers.numbers(field)
            gaps[field] = np.isnan(sites.numbers[names[-1]])
        for parameter in filter(inputs.given, (PREDICTION_FIELD, DENOMINATOR_PREDICTION_FIELD)):
            predictions[parameter] = layers.numbers(inputs.text(parameter))
            gaps[inputs.text(parameter)] = np.isnan(predictions[parameter])
        return cls(sites, tuple(names), predictions, gaps)

    def usable(self, layers: BothLayers, measured: Bools, log: Log) -> Bools:
        """A plot must have a prediction. Any other point without one is left out."""
        usable = np.ones(len(measured), dtype=bool)
        for field, gap in self.gaps.items():
            if (gap & measured).any():
                raise KrigingError(
                    tr(
                        "{} are plots with no value in '{}', and so with no prediction. Fill it "
                        "in, or filter these plots out."
                    ).format(layers.which(gap & measured), field)
                )
            if (gap & usable).any():
                fault = tr("{} have no value in '{}', and were left out.")
                log.warn(fault.format(layers.which(gap & usable), field))
            usable &= ~gap
        return usable

    def external(self, parameter: str, used: Bools) -> Floats | None:
        return self.predictions[parameter][used] if parameter in self.predictions else None


def _keep_pairs(inputs: Inputs, layers: BothLayers, values: Floats, below: Floats) -> None:
    halves = np.isnan(values) != np.isnan(below)
    if halves.any():
        inputs.log.warn(
            tr("{} have a value in only one of '{}' and '{}', and do not count as plots.").format(
                layers.which(halves), inputs.text(FIELD), inputs.text(DENOMINATOR_FIELD)
            )
        )
    values[halves] = below[halves] = np.nan


def _without_first_phase(inputs: Inputs, layers: BothLayers, allow_one_phase: bool) -> _Predictors:
    unused = ", ".join(map(inputs.label, filter(inputs.given, _AT_POINTS)))
    problem = tr("There is no first phase: every point is a plot, so {} adds nothing.").format(
        unused
    )
    if not allow_one_phase:
        remedy = tr("Give {}, or a layer that also holds the points with no value in '{}'.")
        raise KrigingError(f"{problem} {remedy.format(inputs.label(PHASE1), inputs.text(FIELD))}")
    inputs.log.warn(f"{problem} {tr('It was not used.')}")
    return _Predictors(layers.sites(), (), {}, {})


def _comment_on(
    sample: TwoPhaseSample, landscape: Landscape, layers: BothLayers, used: Bools
) -> None:
    """`used` are the rows of `layers` that are in the sample."""
    log = landscape.frame.log
    landscape.warn_of_gaps(sample.plots.sites)
    unmatched = sample.on_the_map() & ~sample.predictable
    if unmatched.any():
        new = [
            f"{name}: '{column.labels[code]}'"
            for name, column in sample.sites.classes.items()
            for code in np.setdiff1d(column.codes[unmatched], column.codes[sample.measured])
        ]
        log.warn(
            tr(
                "{} first-phase point(s) are of a kind that no plot has ({}). They have no "
                "prediction, and the area around them gets no estimate. Merge each such class "
                "with a similar one, or measure a plot in it."
            ).format(unmatched.sum(), first_few(new, 20) or tr("a new combination of the terms"))
        )
    others = sample.predictable & ~sample.measured
    if others.any() and sample.external is None and not sample.point_variables:
        # A few such points are more likely plots whose value is missing.
        (log.warn if others.sum() < len(sample.plots) else log.info)(
            tr(
                "{} have no value and were taken as a first phase, so the maps are read at the "
                "points only. Filter them out, and the maps are used in full."
            ).format(_which(layers, used, others))
        )


def _read_clusters(inputs: Inputs, layers: BothLayers, used: Bools) -> Ints | None:
    if not inputs.given(CLUSTER_FIELD):
        return None
    field = inputs.text(CLUSTER_FIELD)
    codes = layers.classes(field).codes
    if (used & (codes < 0)).any():
        inputs.log.warn(
            tr("{} have no value in '{}'. Each counts as a cluster of its own.").format(
                layers.which(used & (codes < 0)), field
            )
        )
    return codes[used]
