"""Empirical variograms."""

from __future__ import annotations

import re

import numpy as np

from ...core import KrigingError
from ...job.columns import Column
from ...job.specification import Estimator
from ...job.tasks.variogram import VariogramSpecification, describe_variogram
from ...job.wording import tr
from ...report.empirical import variogram_report
from ..base import Algorithm
from ..jobs import read_job, read_specification
from ..parameters import declare, drift, estimates, plots
from ..run.loading import LayerLook
from ..run.run import Run
from ..write.estimates import write_report
from ..write.vectors import write_rows

DIRECTIONS = "DIRECTIONS"
OUTPUT = "OUTPUT"
_MOST_DIRECTIONS = 12


class VariogramAlgorithm(Algorithm):
    ID = "variogram"
    GROUP = "model"
    TITLE = "Empirical variogram"
    HELP = (
        "Shows how much plots differ by their distance, before any model is fitted.",
        "For each class of distances, gamma is half the mean squared difference between "
        "two plots. If it rises with distance, nearby plots are alike and kriging gains "
        "from them. With a drift, it is computed from what least squares leaves.",
        "Kriging does not need this step: it fits its model to the plots themselves. Use "
        "it to look for a trend, for a direction of greater likeness, or for outliers.",
    )
    EXAMPLE = (
        "choose basal area and 4 directions. If one direction rises more slowly than the "
        "others, try anisotropy in the model."
    )
    KEYWORDS = "variogram,semivariogram,semivariance,cross,robust,direction,autocorrelation"

    def declare(self) -> list[declare.Definition]:
        return [
            *declare.without(plots.parameters(), plots.ERROR_FIELD, plots.NON_NEGATIVE),
            *drift.parameters(fixed=True),
            *_lag_parameters(),
            declare.vector_output(
                OUTPUT,
                "Variogram",
                "A table with a row for each class of distances, and for each direction.",
                declare.TABLE,
            ),
            estimates.report_output(),
        ]

    def execute(self, run: Run) -> None:
        asked = read_specification(run, VariogramSpecification, directions=_read_directions(run))
        results = describe_variogram(read_job(run, Estimator.NONE), asked)
        columns = [
            Column("direction", "Direction (° from north)", results.variogram.direction),
            Column("distance", "Mean distance (m)", results.variogram.distance),
            Column("gamma", "Semivariance", results.variogram.gamma),
            Column("n_pairs", "Pairs", results.variogram.pairs, int),
        ]
        title = tr("{}: variogram").format(results.subject)
        abstract = "The empirical variogram. Rows with no direction are for all directions."
        write_rows(run, OUTPUT, None, columns, LayerLook(title, abstract))
        write_report(run, variogram_report, results)


def _lag_parameters() -> list[declare.Definition]:
    """The dialog's parameters for the variogram's distance classes, directions and estimator."""
    return [
        declare.number(
            "LAG", "Lag (m)", "The width of each class of distances. Leave it empty for 15 classes."
        ),
        declare.number(
            "MAX_DISTANCE",
            "Greatest distance (m)",
            "Leave it empty for a third of the diagonal of the plots' extent.",
        ),
        *declare.advanced(
            declare.text(
                DIRECTIONS,
                "Directions",
                "Their count, such as 4, or a list in degrees clockwise from north, such as "
                "30;120. Each takes the pairs within 90° divided by the count.",
            ),
            declare.flag(
                "ROBUST",
                "Robust to outliers",
                "Cressie and Hawkins's estimator, on which a few extreme plots weigh less.",
            ),
            declare.field(
                "CROSS_FIELD",
                "Second variable",
                "Gives the cross-variogram. The drift and the transformation apply to both.",
            ),
        ),
    ]


def _read_directions(run: Run) -> tuple[float, ...]:
    """Parse the directions that the user typed into angles in degrees."""
    given = run.raw(DIRECTIONS)
    text = ";".join(map(str, given)) if isinstance(given, list) else str(given or 0)
    words = re.findall(r"[^;,\s°]+", text.replace(",", ".") if ";" in text else text) or ["0"]
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = [np.nan]
    if len(numbers) == 1 and numbers[0] in range(_MOST_DIRECTIONS + 1):
        count = int(numbers[0])
        return tuple(180 * step / count for step in range(count)) if count > 1 else ()
    angles = tuple(dict.fromkeys(number % 180 for number in numbers))
    if not (2 <= len(angles) <= _MOST_DIRECTIONS and np.isfinite(angles).all()):
        message = tr(
            "{} must be a count up to {}, such as 4, or that many different angles, such as "
            "30;120, but not '{}'."
        )
        raise KrigingError(message.format(run.label(DIRECTIONS), _MOST_DIRECTIONS, text))
    return angles
