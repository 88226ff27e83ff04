"""The report on block estimates against known values."""

from __future__ import annotations

import numpy as np

from ..job.facts import BlockValidation, Bools, Floats, Verdict
from ..job.findings import Tone
from ..job.tables.table import Table
from ..job.tasks.truth import TruthResults
from ..job.wording import tr
from .document.figures import GREEN, GREY, RED, Axes, diagonal, dots, figure, thinned, thinning_note
from .document.markup import Html, note, number, p_value, percent, side_by_side, table
from .document.page import Report
from .document.settings import Provenance
from .validation import judgement, normal_plot, real_against_stated, z_histogram

_WORST = 10
_MOST_INTERVALS = 200


def truth_report(results: TruthResults, provenance: Provenance) -> str:
    """The page on block estimates against known values."""
    field, validation, calibration, blocks, log = results
    report = Report(field, log, provenance)
    message = tr("The estimates of {:,} blocks of '{}' are compared with their known '{}'.")
    report.say(message.format(len(blocks), blocks.name, report.subject))
    bias = tr("On average the estimates were {} too high.")
    if validation.mean_error > 0:
        bias = tr("On average the estimates were {} too low.")
    report.box(
        Tone.RESULT,
        tr("A block's estimate was typically off by {}").format(number(validation.rmse, 3)),
        tr("That is the root mean square; the known values average {}.").format(
            number(validation.truth.mean(), 3)
        ),
        bias.format(number(abs(validation.mean_error), 2)),
    )
    tone, headline = judgement(
        calibration.verdict, "Checked against the known values: the errors are realistic"
    )
    doubt = (
        "Before you widen the intervals, check the known values: their own errors count here "
        "too. Neighbouring blocks also err together, so chance reaches further than these limits."
    )
    short = calibration.verdict in (Verdict.TOO_SMALL, Verdict.HEAVY_TAILS, Verdict.OUTLIERS)
    report.box(tone, headline, real_against_stated(calibration), doubt if short else None)
    report.section(
        "Estimates against known values",
        side_by_side(_scatter(validation), _intervals(validation)),
        side_by_side(z_histogram(validation.z_score), normal_plot(validation.z_score)),
        _measures(validation, calibration.confidence),
        note("The p-value takes the blocks' errors as independent, so it is only a guide."),
    )
    report.section("The blocks furthest off", _worst(validation, blocks))
    return report.html()


def _measures(validation: BlockValidation, confidence: float) -> Html:
    """A table of how well the estimates match the known values, beside the ideal figures."""
    count = len(validation.truth)
    rows = [
        ("Mean error, truth less estimate", number(validation.mean_error, 3), "0"),
        ("Root mean square error", number(validation.rmse, 3), "low"),
        ("R², the squared correlation", number(validation.r_squared, 3), "near 1"),
        ("Index: mean squared error over mean variance", number(validation.index, 3), "1"),
        ("χ², the sum of the squared z-scores", number(validation.chi_square), f"{count:,}"),
        ("Its p-value", p_value(validation.p_value), "> 0.05"),
        ("Coverage", percent(validation.coverage, 1), f"{100 * confidence:g}%"),
        ("Interval score: width, plus misses", number(validation.interval_score), "low"),
    ]
    return table(["Measure", "Value", "Ideal"], rows)


def _worst(validation: BlockValidation, blocks: Table) -> Html:
    """A table of the blocks whose known values are furthest off, in standard errors."""
    columns = (validation.truth, validation.estimate, validation.lower, validation.upper)
    rows = [
        (
            str(blocks.ids[row]),
            *(number(column[row]) for column in columns),
            f"{validation.z_score[row]:.1f}",
        )
        for row in np.argsort(-np.abs(validation.z_score), kind="stable")[:_WORST]
    ]
    header = ["Feature id", "Known", "Estimate", "Lower bound", "Upper bound"]
    return table([*header, "z-score"], rows)


def _scatter(validation: BlockValidation) -> Html:
    """A scatter plot of the known values against the estimates."""
    shown = thinned(len(validation.truth))

    def draw(axes: Axes) -> None:
        diagonal(axes, validation.estimate[shown], validation.truth[shown])
        _mark(axes, validation.estimate[shown], validation.truth[shown], validation.covered[shown])

    caption = "Perfect estimates lie on the line. Red crosses are outside their interval."
    caption += thinning_note(len(validation.truth))
    return figure(draw, caption, x="Estimate", y="Known value")


def _intervals(validation: BlockValidation) -> Html:
    """A figure of the blocks' intervals in the order of their estimates, with the known values."""
    order = np.argsort(validation.estimate, kind="stable")
    step = -(-len(order) // _MOST_INTERVALS)
    ranks, shown = np.arange(1, len(order) + 1)[::step], order[::step]

    def draw(axes: Axes) -> None:
        ends = np.column_stack([validation.lower[shown], validation.upper[shown], ranks * np.nan])
        axes.plot(np.repeat(ranks, 3), ends.ravel(), color=GREY, lw=0.8, alpha=0.7)
        _mark(axes, ranks, validation.truth[shown], validation.covered[shown])
        axes.locator_params(axis="x", integer=True)

    caption = "Each block's interval, and its known value."
    caption += " " + tr("One block in {} is drawn.").format(step) if step > 1 else ""
    return figure(draw, caption, x="Blocks, by rising estimate", y="Known value")


def _mark(axes: Axes, x: Floats, y: Floats, covered: Bools) -> None:
    """Plot points as green dots where their interval covers them, and as red crosses elsewhere."""
    dots(axes, x[covered], y[covered], GREEN, ms=3.5)
    axes.plot(x[~covered], y[~covered], "x", color=RED, ms=4.5)
