"""Empirical variograms."""

from __future__ import annotations

import re

import numpy as np

from ...core import KrigingError, Plots
from ...core.diagnostics import EmpiricalVariogram, Lags, empirical_variogram
from ...core.fitting import plot_warnings, require_enough
from ...core.twophase import TwoPhaseSample
from ..base import Algorithm
from ..compat import tr
from ..parameters import declare
from ..parameters.declare import Definition
from ..parameters.drift import drift_parameters
from ..parameters.estimates import OUTPUT_REPORT, report_output
from ..parameters.plots import ERROR_FIELD, FIELD, INPUT, NON_NEGATIVE, plot_parameters
from ..read.points import read_points
from ..read.survey import read_measurements
from ..report.document.page import Report
from ..report.empirical import report_variogram
from ..run.loading import LayerLook
from ..run.run import Run
from ..wording import predicate
from ..write.vectors import Column, blank_rows, write_rows

LAG = "LAG"
MAX_DISTANCE = "MAX_DISTANCE"
DIRECTIONS = "DIRECTIONS"
ROBUST = "ROBUST"
CROSS_FIELD = "CROSS_FIELD"
OUTPUT = "OUTPUT"
_MOST_DIRECTIONS = 12


class VariogramAlgorithm(Algorithm):
    ID = "variogram"
    GROUP = "model"

    def displayName(self) -> str:
        return tr("Empirical variogram")

    def explanation(self) -> list[str]:
        return [
            tr("Shows how much plots differ by their distance, before any model is fitted."),
            tr(
                "For each class of distances, gamma is half the mean squared difference between "
                "two plots. If it rises with distance, nearby plots are alike and kriging gains "
                "from them. With a drift, it is computed from what least squares leaves."
            ),
            tr(
                "Kriging does not need this step: it fits its model to the plots themselves. Use "
                "it to look for a trend, for a direction of greater likeness, or for outliers."
            ),
        ]

    def example(self) -> str:
        return tr(
            "choose basal area and 4 directions. If one direction rises more slowly than the "
            "others, try anisotropy in the model."
        )

    def keywords(self) -> str:
        return tr("variogram,semivariogram,semivariance,cross,robust,direction,autocorrelation")

    def declare(self) -> list[Definition]:
        return [
            *declare.without(plot_parameters(), ERROR_FIELD, NON_NEGATIVE),
            *drift_parameters(fixed=True),
            *_lag_parameters(),
            declare.vector_output(
                OUTPUT,
                tr("Variogram"),
                tr("A table with a row for each class of distances, and for each direction."),
                declare.TABLE,
            ),
            report_output(),
        ]

    def execute(self, run: Run) -> None:
        directions = _read_directions(run)
        plots, second = _read_variables(run)
        width, farthest = run.optional_number(LAG), run.optional_number(MAX_DISTANCE)
        lags = Lags.suited_to(plots.sites.xy, width, farthest, directions)
        variogram = empirical_variogram(
            plots.sites.xy,
            plots.ols_residuals,
            lags,
            cross=None if second is None else second.ols_residuals,
            robust=run.flag(ROBUST),
            progress=run.step(0.9, tr("Comparing the pairs of plots")),
        )
        _log(run, variogram, lags, len(plots))
        subject = " × ".join(filter(None, [run.text(FIELD), run.text(CROSS_FIELD)]))
        if run.given(OUTPUT):
            _write_table(run, variogram, subject)
        if run.given(OUTPUT_REPORT):
            report_variogram(
                Report(run, subject), variogram, plots, second, robust=run.flag(ROBUST)
            )


def _lag_parameters() -> list[Definition]:
    return [
        declare.number(
            LAG,
            tr("Lag (m)"),
            tr("The width of each class of distances. Leave it empty for 15 classes."),
            minimum=0,
        ),
        declare.number(
            MAX_DISTANCE,
            tr("Greatest distance (m)"),
            tr("Leave it empty for a third of the diagonal of the plots' extent."),
            minimum=0,
        ),
        *declare.advanced(
            declare.text(
                DIRECTIONS,
                tr("Directions"),
                tr(
                    "Their count, such as 4, or a list in degrees clockwise from north, such as "
                    "30;120. Each takes the pairs within 90° divided by the count."
                ),
            ),
            declare.flag(
                ROBUST,
                tr("Robust to outliers"),
                tr("Cressie and Hawkins's estimator, on which a few extreme plots weigh less."),
            ),
            declare.field(
                CROSS_FIELD,
                tr("Second variable"),
                tr("Gives the cross-variogram. The drift and the transformation apply to both."),
                INPUT,
                optional=True,
            ),
        ),
    ]


def _read_directions(run: Run) -> list[float]:
    given = run.raw(DIRECTIONS)
    text = ";".join(map(str, given)) if isinstance(given, list) else str(given or 0)
    words = re.findall(r"[^;,\s°]+", text.replace(",", ".") if ";" in text else text) or ["0"]
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = [np.nan]
    if len(numbers) == 1 and numbers[0] in range(_MOST_DIRECTIONS + 1):
        count = int(numbers[0])
        return [180 * step / count for step in range(count)] if count > 1 else []
    angles = list(dict.fromkeys(number % 180 for number in numbers))
    if not (2 <= len(angles) <= _MOST_DIRECTIONS and np.isfinite(angles).all()):
        raise KrigingError(
            tr(
                "{} must be a count up to {}, such as 4, or that many different angles, such as "
                "30;120, but not '{}'."
            ).format(run.label(DIRECTIONS), _MOST_DIRECTIONS, text)
        )
    return angles


def _read_variables(run: Run) -> tuple[Plots, Plots | None]:
    """The plots with the variable, and the same plots with the second one."""
    points, sample = read_measurements(run, read_points(run, run.text(FIELD)), run.text(FIELD))
    second = None
    if field := run.text(CROSS_FIELD):
        has_both = ~np.isnan(points.table.required_numbers(field))
        points = points.without(~has_both, predicate(tr("[has|have] no value in '{}'"), field))
        sample, second = (
            sample.recast(TwoPhaseSample, has_both),
            read_measurements(run, points, field)[1].plots,
        )
    plots = sample.plots
    require_enough(plots, 1)
    if second is not None:
        try:
            require_enough(second, 1)
        except KrigingError as error:
            raise KrigingError(f"{run.label(CROSS_FIELD)}: {error}") from None
    run.log.warn(*plot_warnings(plots, len(plots)))
    return plots, second


def _log(run: Run, variogram: EmpiricalVariogram, lags: Lags, count: int) -> None:
    run.log.info(
        tr("{:,} plots were compared in classes of {:.4g} m, up to {:.5g} m.").format(
            count, lags.width, lags.max_distance
        )
    )
    if variogram.coincident_pairs:
        run.log.warn(
            tr(
                "{:,} [pair of plots lies|pairs of plots lie] at one place, and so [is|are] in no "
                "class."
            ).format(variogram.coincident_pairs)
        )
    if variogram.plots.min() < count:
        run.log.info(
            tr(
                "From about {:.4g} m on, the pairs are so many that a random sample of the plots "
                "was used, of {:,} at the least."
            ).format(variogram.distance[variogram.plots < count].min(), variogram.plots.min())
        )


def _write_table(run: Run, variogram: EmpiricalVariogram, subject: str) -> None:
    columns = [
        Column("direction", tr("Direction (° from north)"), variogram.direction),
        Column("distance", tr("Mean distance (m)"), variogram.distance),
        Column("gamma", tr("Semivariance"), variogram.gamma),
        Column("n_pairs", tr("Pairs"), variogram.pairs, int),
    ]
    write_rows(
        run,
        OUTPUT,
        blank_rows(len(variogram.gamma), run.log),
        columns,
        LayerLook(
            tr("{}: variogram").format(subject),
            tr("The empirical variogram. Rows with no direction are for all directions."),
        ),
    )
