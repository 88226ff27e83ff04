"""The report on an empirical variogram."""

from __future__ import annotations

import numpy as np

from ..job.facts import EmpiricalVariogram, GearyRatio
from ..job.findings import Tone
from ..job.tasks.variogram import VariogramResults
from ..job.wording import tr
from .document.figures import BLUE, GREEN, GREY, ORANGE, RED, Axes, figure
from .document.markup import Html, listed, note, number, percent, side_by_side, table
from .document.page import Report
from .document.settings import Provenance

_MOST_ROWS = 60
_COLOURS = (BLUE, ORANGE, GREEN, RED)


def variogram_report(results: VariogramResults, provenance: Provenance) -> str:
    """The page on an empirical variogram or cross-variogram."""
    report = Report(results.subject, results.log, provenance)
    variogram, plots, likeness = results.variogram, results.plots, results.likeness
    terms = listed(plots.drift.names)
    report.say(
        tr("This shows how much {:,} plots differ in '{}', by their distance.").format(
            len(plots), report.subject
        ),
        tr("The effect of {} was taken out first.").format(terms) if terms else None,
        "The values are logarithms." if plots.logarithm else None,
        "The estimator is the robust one." if results.is_robust else None,
    )
    if likeness is not None:
        _say_likeness(report, likeness)
    else:
        headline = tr("At the plots, the two variables have a correlation of {:.2f}")
        meaning = "Above 0 they rise and fall together; below 0, one rises as the other falls."
        report.box(Tone.RESULT, headline.format(results.correlation), meaning)
    report.say("Next, 'Fit a model' or 'Universal kriging' fits a model to the same plots.")
    name = "Semivariance" if likeness else "Cross-semivariance"
    report.section(
        "The variogram", _figures(variogram, results.overall, name), *_table(variogram, name)
    )
    return report.html()


def _say_likeness(report: Report, near: GearyRatio) -> None:
    """Add a box that says whether neighbouring plots are more alike than chance would make them."""
    words = tr(
        "The squared differences between neighbouring plots, about {} m apart, are {} of those "
        "between any two. Chance alone gives {} or more."
    ).format(number(near.distance, 2), percent(near.ratio, 1), percent(near.least_by_chance, 1))
    if near.ratio < near.least_by_chance:
        gain = "So kriging gains from the plots near a stand."
        report.box(Tone.RESULT, "Nearby plots are more alike than distant ones", words, gain)
    else:
        little = "So kriging will add little to the mean, or to what the stand map says."
        report.box(Tone.RESULT, "Nearby plots are not clearly more alike", words, little)


def _figures(variogram: EmpiricalVariogram, overall: float, name: str) -> Html:
    """The figure of the empirical variogram, and one by direction if there are directions."""
    directions = np.unique(variogram.direction[~np.isnan(variogram.direction)])
    low, high = min(0, variogram.gamma.min(), overall), max(0, variogram.gamma.max(), overall)

    def frame(axes: Axes) -> None:
        axes.axhline(overall, color=GREY, lw=1, ls="--")
        axes.set_xlim(0, 1.04 * variogram.distance.max())
        axes.set_ylim(1.08 * low, 1.08 * high)

    def draw_all(axes: Axes) -> None:
        rows = np.isnan(variogram.direction)
        sizes = 8 + 50 * variogram.pairs[rows] / variogram.pairs.max()
        axes.scatter(variogram.distance[rows], variogram.gamma[rows], sizes, GREEN)
        frame(axes)

    def draw_directions(axes: Axes) -> None:
        for index, direction in enumerate(directions):
            rows, style = variogram.direction == direction, "osv^"[index % 4] + "-:"[index // 4 % 2]
            colour, label = _COLOURS[(index + index // 8) % 4], f"{direction:.4g}°"
            axes.plot(
                variogram.distance[rows], variogram.gamma[rows], style, c=colour, ms=3, label=label
            )
        axes.legend(ncol=4, loc="lower center" if overall > 0 else "best", columnspacing=1)
        frame(axes)

    x = "Distance (m)"
    caption = (
        "All directions. Larger dots have more pairs; the dashed line is the level of any two "
        "plots. Where the dots stop rising is about how far a plot's information reaches."
    )
    if not len(directions):
        return figure(draw_all, caption, x=x, y=name, wide=True, height=3.2)
    by_direction = (
        "By direction, clockwise from north. A line that rises more slowly than the others marks "
        "a direction of greater likeness. With fewer pairs, these lines are noisier."
    )
    return side_by_side(
        figure(draw_all, caption, x=x, y=name), figure(draw_directions, by_direction, x=x, y=name)
    )


def _table(variogram: EmpiricalVariogram, name: str) -> list[Html]:
    """A table of the variogram's distance classes, with their semivariances and pair counts."""
    shown = np.flatnonzero(np.isnan(variogram.direction))[:_MOST_ROWS]
    rows = [
        (number(variogram.distance[row]), number(variogram.gamma[row]), f"{variogram.pairs[row]:,}")
        for row in shown
    ]
    more = tr("The table output has all {:,} rows.").format(len(variogram.gamma))
    return [
        table(["Mean distance (m)", name, "Pairs"], rows, words=0),
        note(
            "A class with fewer than about 30 pairs says little.",
            more if len(shown) < len(variogram.gamma) else None,
        ),
    ]
