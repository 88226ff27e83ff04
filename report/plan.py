"""The report of a plan: what the plots gain, against their number and against a regular grid."""

from __future__ import annotations

from typing import cast

import numpy as np

from ..job.facts import GridDesigns, Plan, PlanningBaseline
from ..job.findings import Tone
from ..job.layers.blocks import BlockMap
from ..job.tasks.plan import PlanResults
from ..job.wording import tr
from ..report.document import figures
from ..report.document.figures import BLUE, GREEN, GREY, ORANGE, RED, Axes, figure
from ..report.document.markup import Html, note, number, percent, side_by_side, table
from .document.page import Report
from .document.settings import Provenance

_LABELLED_PLOTS = 30
_MOST_EDGES = 30_000


def plan_report(results: PlanResults, provenance: Provenance) -> str:
    """The page on a plan of new plots."""
    baseline, blocks, plan, target = results.baseline, results.blocks, results.plan, results.target
    report = Report(results.variable or blocks.table.name, results.log, provenance)
    grids = cast(GridDesigns, results.grids)
    basis = tr("It adds to {:,} plot[|s].").format(len(baseline))
    report.say(
        tr("This plan is for the {:,} block[|s] of '{}'.").format(len(blocks), blocks.table.name),
        basis if len(baseline) else "It is a first inventory, under the given variogram.",
        "'The error' is the blocks' typical standard error: their root mean square.",
    )
    report.box(Tone.RESULT, *_outcome(plan))
    if equivalent := results.grid_equivalent:
        _compare_with_grids(report, *equivalent)
    goal = target * abs(plan.mean) if target and plan.mean else None
    report.section(
        "What more plots gain",
        side_by_side(_by_count(plan, grids, goal), _by_spacing(plan, grids, goal)),
        _grid_table(plan, grids),
        note(
            "Each grid is square, covers the blocks, and is added to any plots that exist. "
            "One that misses a class with no plot has no error here. All errors hold if the "
            "variogram does; a model fitted anew will give somewhat different ones."
        ),
    )
    if len(plan.sites):
        report.section("Where they go", side_by_side(_map(baseline, blocks, plan), _by_block(plan)))
    return report.html()


def _with_share(error: float, mean: float | None) -> str:
    """An error as text, followed by its percentage of the mean."""
    if not mean or np.isnan(error):
        return number(error, 3)
    return tr("{} ({} of the mean)").format(number(error, 3), percent(error / abs(mean), 1))


def _outcome(plan: Plan) -> list[str]:
    """The headline and sentences on what the planned plots achieve."""
    count, (first, last) = len(plan.sites), plan.errors[[0, -1]]
    reached = _with_share(last, plan.mean)
    if not count:
        return ["No more plots are needed", tr("The error is {} as it is.").format(reached)]
    if np.isnan(last):
        return ["These plots are too few", "No block would get an estimate from them."]
    words = [tr("With {:,} new plot[|s] the error is {}").format(count, reached)]
    if np.isfinite(first):
        words.append(tr("Without them it is {}.").format(_with_share(first, plan.mean)))
        if plan.first_in_class:
            founding = tr("The first {:,} give an estimate to area that has none so far.")
            words.append(founding.format(plan.first_in_class))
    worst = np.nanmax(plan.after)
    words.append(tr("The worst block is left with {}.").format(_with_share(worst, plan.mean)))
    return [*words, "Measure them by rank: any first part of the list is a plan of its own."]


def _compare_with_grids(report: Report, count: float, needs_more: bool) -> None:
    """Add a box that says how many plots a regular grid would need for the same error."""
    headline = tr("A regular grid would need {} {:,.0f} plots for the same error")
    amount = ("over", count) if needs_more else ("about", float(f"{count:.2g}"))
    advice = (
        "The planned plots serve these blocks, each counting the same, and this variable. A grid "
        "also serves other variables and design-based estimates."
    )
    report.box(Tone.NEUTRAL, headline.format(*amount), advice)


def _target_line(axes: Axes, goal: float | None) -> None:
    """Draw the target error as a dashed line, if there is one."""
    if goal is not None:
        axes.axhline(goal, color=RED, lw=1, ls="--", label="Target")


def _by_count(plan: Plan, grids: GridDesigns, goal: float | None) -> Html:
    """A figure of the error against the number of new plots, for the plan and for grids."""

    def draw(axes: Axes) -> None:
        marker = "o" if len(plan.errors) < 12 else ""
        axes.plot(plan.errors, color=GREEN, marker=marker, label="This plan")
        shown = grids.counts <= max(2.2 * len(plan.sites), grids.counts[:3].max())
        points = grids.counts[shown], grids.errors[shown]
        axes.plot(*points, "s", color=BLUE, ms=4, label="Regular grids")
        _target_line(axes, goal)
        axes.locator_params(axis="x", integer=True)

    caption = "The error against the number of new plots."
    return figure(draw, caption, x="New plots", y="Error")


def _by_spacing(plan: Plan, grids: GridDesigns, goal: float | None) -> Html:
    """A figure of the error against the spacing of a regular grid."""

    def draw(axes: Axes) -> None:
        axes.plot(grids.spacings, grids.errors, "s-", color=BLUE, ms=4, label="Regular grids")
        if np.isfinite(plan.errors[-1]):
            axes.axhline(plan.errors[-1], color=GREEN, lw=1, label="This plan")
        _target_line(axes, goal)

    caption = "The error against the spacing of a regular grid of new plots."
    return figure(draw, caption, x="Grid spacing (m)", y="Error")


def _grid_table(plan: Plan, grids: GridDesigns) -> Html:
    """A table that compares the plan's plot count and error with those of regular grids."""
    rows = [
        [tr("Grid of {:,.10g} m").format(spacing), f"{count:,}", _with_share(error, plan.mean)]
        for spacing, count, error in zip(grids.spacings, grids.counts, grids.errors)
    ]
    own = ["This plan", f"{len(plan.sites):,}", _with_share(plan.errors[-1], plan.mean)]
    return table(["Design", "New plots", "Error"], [own, *rows])


def _map(baseline: PlanningBaseline, blocks: BlockMap, plan: Plan) -> Html:
    """A map of the blocks with the planned plots and the existing ones."""
    edges = np.concatenate([region.edges for block in blocks.pieces for region in block])
    low, high = edges[:, :2].min(axis=0), edges[:, :2].max(axis=0)

    def draw(axes: Axes) -> None:
        lines = np.column_stack([edges, np.full((len(edges), 2), np.nan)]).reshape(-1, 2)
        axes.plot(*lines.T, color=GREY, lw=0.3, rasterized=len(edges) > _MOST_EDGES)
        if baseline.plots is not None:
            x, y = baseline.plots.sites.xy[figures.thinned(len(baseline))].T
            figures.dots(axes, x, y, "black", ms=1.8)
        figures.dots(axes, plan.sites.xy[:, 0], plan.sites.xy[:, 1], ORANGE, alpha=1)
        for rank, place in enumerate(plan.sites.xy[:_LABELLED_PLOTS], start=1):
            axes.annotate(str(rank), place, (2, 2), textcoords="offset points", size=7, color=RED)
        figures.as_map(axes, low, high)
        axes.set_position((0.01, 0.02, 0.98, 0.96))

    caption = "The new plots in orange, the first with their ranks."
    if baseline.plots is not None:
        caption += " Existing plots are black." + figures.thinning_note(len(baseline))
    return figure(draw, caption, height=3.6)


def _by_block(plan: Plan) -> Html:
    """A figure of the blocks' sorted standard errors, before and after the new plots."""

    def draw(axes: Axes) -> None:
        for errors, colour, label in (
            (plan.before, GREY, "Now"),
            (plan.after, GREEN, "With the new plots"),
        ):
            ordered = np.sort(errors[np.isfinite(errors)])[::-1]
            if len(ordered):
                marker = "o" if len(ordered) < 30 else ""
                axes.plot(
                    np.arange(len(ordered)) + 1, ordered, marker=marker, c=colour, label=label
                )
        axes.set_ylim(bottom=0)
        axes.locator_params(axis="x", integer=True)

    caption = "Every block's standard error, from the largest to the smallest."
    return figure(draw, caption, x="Blocks", y="Standard error", height=3.6)
