"""The plots' parameters, and the points that can be used."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import QgsWkbTypes

from ...core.arrays import Bools, Floats
from ...core.data.sites import Sites
from ...core.errors import KrigingError
from ...core.plots import Plots
from ...core.progress import SILENT, Progress
from ..compat import tr
from ..layers.columns.numbers import warn_of_totals_row
from ..layers.columns.table import Table
from ..layers.frame import NEARBY, Frame
from ..layers.points import point_places
from ..run.inputs import Inputs
from . import declare
from .doubts import warn_of_outliers
from .drift import Landscape, read_landscape
from .model import MEAN

INPUT = "INPUT"
FIELD = "FIELD"
PLOT_AREA = "PLOT_AREA"
ERROR_FIELD = "ERROR_FIELD"
TRANSFORM = "TRANSFORM"
NON_NEGATIVE = "NON_NEGATIVE"
DEFAULT_PLOT_AREA = 300.0
# A point is a stray at so many times the distance within which nine in ten lie.
_STRAY = 20


def plot_parameters(*, optional: bool = False) -> list[declare.Definition]:
    return [
        declare.layer(
            INPUT,
            tr("Plots"),
            tr("A point for each sample plot."),
            declare.POINTS,
            optional=optional,
        ),
        declare.field(
            FIELD,
            tr("Variable"),
            tr("The measured value: numbers, or text that holds numbers. Per hectare for totals."),
            INPUT,
            optional=optional,
        ),
        *declare.advanced(
            declare.number(
                PLOT_AREA,
                tr("Plot area (m²)"),
                tr("Sets how much of the plots' own scatter is left in a block. 0 leaves none."),
                default=DEFAULT_PLOT_AREA,
                minimum=0,
            ),
            declare.field(
                ERROR_FIELD,
                tr("Known error variance"),
                tr("The variance of each plot's measurement error, in the variable's units²."),
                INPUT,
                optional=True,
            ),
            declare.choice(
                TRANSFORM,
                tr("Transformation"),
                tr("The logarithm suits skewed, positive values. Results keep the field's units."),
                [tr("None"), tr("Logarithm")],
            ),
            declare.choice(
                NON_NEGATIVE,
                tr("The variable is never negative"),
                tr("Raises negative bounds of intervals to 0. Estimates are never changed."),
                [tr("If no plot is negative"), tr("No"), tr("Yes")],
            ),
        ),
    ]


@dataclass(frozen=True, eq=False)
class Survey:
    """Usable points: each one's row, site and value. `table` gives any further field of theirs."""

    landscape: Landscape
    table: Table
    sites: Sites
    values: Floats
    error_variance: Floats | None = None

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Any) -> Survey:
        errors = None if self.error_variance is None else self.error_variance[rows]
        return Survey(self.landscape, self.table[rows], self.sites[rows], self.values[rows], errors)

    @property
    def measured(self) -> Bools:
        return ~np.isnan(self.values)

    def without(self, rows: Bools, fault: str, remedy: str = "") -> Survey:
        """Leave rows out with a warning. `fault` completes "they …", as in "have no geometry"."""
        _announce_left_out(self.table, rows, fault, remedy)
        return self[~rows] if rows.any() else self


def read_survey(
    inputs: Inputs, progress: Progress = SILENT, *, keep_unmeasured: bool = False
) -> Survey:
    """Read `INPUT` and the drift. `keep_unmeasured` keeps first-phase points, with NaN values."""
    inputs.log.step(tr("Reading the plots"))
    table = Table.read(inputs, INPUT)
    table.require_geometry(QgsWkbTypes.GeometryType.PointGeometry)
    field, error_field = inputs.text(FIELD), inputs.text(ERROR_FIELD)
    values = table.required_numbers(field)
    errors = _error_variances(table, error_field) if error_field else None
    landscape = read_landscape(inputs, Frame.around(table, inputs), progress)
    survey = place_points(table, landscape, values, errors)
    if not keep_unmeasured:
        survey = survey.without(~survey.measured, tr("have no value in '{}'").format(field))
    if survey.error_variance is not None:
        unknown = survey.measured & np.isnan(survey.error_variance)
        survey = survey.without(unknown, tr("have no value in '{}'").format(error_field))
    warn_of_totals_row(survey.values, table.column_name(field), inputs.log)
    logarithm = inputs.choice(TRANSFORM) == 1
    warn_of_outliers(survey.table, field, survey.values, survey.sites, logarithm=logarithm)
    if keep_unmeasured:
        return survey
    return replace(survey, landscape=landscape.sampled_by(survey.sites))


def place_points(
    table: Table,
    landscape: Landscape,
    values: Floats | None = None,
    error_variance: Floats | None = None,
) -> Survey:
    """The points whose place and drift are known."""
    xy = point_places(table, landscape.frame)
    nowhere = np.isnan(xy[:, 0])
    _announce_left_out(table, nowhere, tr("have no usable geometry"), tr("Check the layer's CRS."))
    sites = landscape.describe(xy[~nowhere])
    values = np.full(len(table), np.nan) if values is None else values
    errors = None if error_variance is None else error_variance[~nowhere]
    survey = _with_known_drift(Survey(landscape, table[~nowhere], sites, values[~nowhere], errors))
    _warn_of_strays(survey)
    return survey


def read_plots(inputs: Inputs, survey: Survey, field: str = FIELD) -> Plots:
    """The core's plots, from a survey that has the parameter `field`'s value at every point."""
    return Plots(
        survey.sites,
        survey.values,
        error_variance=survey.error_variance,
        area=read_plot_area(inputs),
        trend=survey.landscape.trend,
        logarithm=read_logarithm(inputs, survey, field),
        known_mean=inputs.optional_number(MEAN),
    )


def read_logarithm(inputs: Inputs, survey: Survey, field: str = FIELD) -> bool:
    logarithm = inputs.choice(TRANSFORM) == 1
    if logarithm and (survey.values <= 0).any():
        raise KrigingError(
            tr(
                "{} are zero or negative in '{}', and have no logarithm. Set the transformation "
                "to none; unequal variance suits such values."
            ).format(survey.table.which(survey.values <= 0), inputs.text(field))
        )
    return logarithm


def read_plot_area(inputs: Inputs) -> float:
    area = inputs.number(PLOT_AREA) if inputs.has(PLOT_AREA) else DEFAULT_PLOT_AREA
    if 0 < area < 1:
        inputs.log.warn(
            tr("{} was taken as {:g} m². If you meant hectares, give {:g}.").format(
                inputs.label(PLOT_AREA), area, area * 1e4
            )
        )
    return area


def read_non_negative(inputs: Inputs, values: Floats) -> bool:
    negatives = int((values < 0).sum())
    non_negative = (not negatives, False, True)[inputs.choice(NON_NEGATIVE)]
    if non_negative and negatives:
        inputs.log.warn(
            tr(
                "{} is set to yes, but {:,} plot value(s) are negative. The setting won for the "
                "intervals, which end at 0; the values were used as they are. Correct them, or "
                "set it to no."
            ).format(inputs.label(NON_NEGATIVE), negatives)
        )
    return non_negative


def _error_variances(table: Table, field: str) -> Floats:
    variances = table.numbers(field)
    if (variances < 0).any():
        raise KrigingError(
            tr("{} have a negative error variance in '{}'. Correct them.").format(
                table.which(variances < 0), field
            )
        )
    return variances


def _with_known_drift(survey: Survey) -> Survey:
    check_crs = tr("Check that the layers lie over each other, and that each has its right CRS.")
    if survey.sites.stand is not None:
        survey = survey.without(survey.sites.stand < 0, tr("lie outside every stand"), check_crs)
    fault = tr("lie where '{}' has no value")
    for name in survey.sites.classes:
        survey = survey.without(survey.sites.classes[name].codes < 0, fault.format(name))
    for name in survey.sites.numbers:
        survey = survey.without(np.isnan(survey.sites.numbers[name]), fault.format(name), check_crs)
    return survey


def _warn_of_strays(survey: Survey) -> None:
    """Missing coordinates are often written as 0, and typed ones may be swapped or lose a digit."""
    distances = np.hypot(*(survey.sites.xy - np.median(survey.sites.xy, axis=0)).T)
    usual = np.sort(distances)[int(0.9 * (len(distances) - 1))]
    strays = distances > max(_STRAY * usual, NEARBY)
    if strays.any():
        survey.table.log.warn(
            tr(
                "{} lie {:,.0f} km or more from the middle of the others. They were used as they "
                "are: if their coordinates are wrong, correct them or filter them out."
            ).format(survey.table.which(strays), distances[strays].min() // 1000)
        )


def _announce_left_out(table: Table, rows: Bools, fault: str, remedy: str) -> None:
    if rows.all():
        message = tr("No point of '{}' can be used: all that remain {}. {}")
        raise KrigingError(message.format(table.name, fault, remedy).strip())
    if rows.any():
        table.log.warn(tr("{} {}, and were left out.").format(table.which(rows), fault))
