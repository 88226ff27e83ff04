"""Where more plots should go, and how many are needed."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform

from ...core import Blocks, KrigingError
from ...core.planning import Plan, Planner, PlanningBaseline, require_goal
from ..base import Algorithm
from ..compat import tr
from ..layers.blocks import BlockMap
from ..layers.crs import transformed
from ..log import Log
from ..parameters import declare
from ..parameters.drift import STANDS, drift_parameters
from ..parameters.estimates import (
    BLOCKS,
    CONFIDENCE,
    OUTPUT_REPORT,
    block_parameters,
    report_output,
)
from ..parameters.model import model_outputs, model_parameters
from ..parameters.plots import INPUT, NON_NEGATIVE, plot_parameters
from ..read.targets import read_blocks
from ..report.document.page import Report
from ..run.loading import LayerLook
from ..run.run import Run
from ..write.vectors import Column, point_rows, write_rows
from .plan_report import report_plan
from .start import PlanStart, read_start

COUNT = "COUNT"
TARGET_ERROR = "TARGET_ERROR"
EXPECTED_MEAN = "EXPECTED_MEAN"
OUTPUT = "OUTPUT"
_SLIVERS_SHARE = 0.1


class PlanPlotsAlgorithm(Algorithm):
    ID = "planplots"
    GROUP = "plan"

    def displayName(self) -> str:
        return tr("Plan more plots")

    def explanation(self) -> list[str]:
        return [
            tr(
                "Finds where more plots would lower the stands' errors most, and how many it takes."
            ),
            tr(
                "Give a number of plots, or a target error. Plots are ranked, so the first ten of "
                "thirty are the plan for ten. A class with no plot comes first. The field mean_se "
                "is the blocks' root mean square error once that plot and those before it are in."
            ),
            tr(
                "Errors do not depend on the values that will be measured. Save the model: with it "
                "and the new plots, universal kriging gives the errors that were promised."
            ),
            tr(
                "To plan a first inventory, leave the plots empty, and give a saved model from a "
                "similar forest or type a variogram in the advanced parameters."
            ),
            tr(
                "The new plots are chosen, not drawn at random. They suit kriging, but must be "
                "left out of design-based estimates."
            ),
        ]

    def example(self) -> str:
        return tr(
            "choose your plots, basal area and the stand map with its classes, ask for 30 new "
            "plots, and see in the report what they gain over a regular grid."
        )

    def keywords(self) -> str:
        return tr("sampling,design,survey,sample size,new plots,grid spacing,optimise,precision")

    def declare(self) -> list[declare.Definition]:
        return [
            *declare.without(plot_parameters(optional=True), NON_NEGATIVE),
            *drift_parameters(),
            *declare.without(block_parameters(), CONFIDENCE),
            *_goal_parameters(),
            *model_parameters(),
            declare.vector_output(
                OUTPUT,
                tr("New plots"),
                tr("The planned plots by rank, each with the error that is left once it is in."),
                declare.POINTS,
            ),
            report_output(),
            *model_outputs(),
        ]

    def execute(self, run: Run) -> None:
        count, target = _read_goal(run)
        start = read_start(run)
        landscape = start.landscape
        blocks = read_blocks(run, landscape)
        if blocks is None:
            raise KrigingError(
                tr("A plan needs the area that it is for. Give {} or {}.").format(
                    run.label(STANDS), run.label(BLOCKS)
                )
            )
        baseline = start.baseline(run)
        progress = run.step(0.7, tr("Placing the plots"))
        planner = Planner(
            baseline,
            Blocks(blocks.pieces, landscape.ground),
            has_stands=landscape.stands is not None,
            expected_mean=run.optional_number(EXPECTED_MEAN),
            stands=landscape.stands.regions if landscape.stands else (),
        )
        plan = planner.plan(count, target, progress)
        _log_plan(run.log, plan, target)
        _log_limits(run, baseline, plan, blocks)
        if run.given(OUTPUT):
            _write_plots(run, start, plan)
        if run.given(OUTPUT_REPORT):
            report = Report(run, start.variable or blocks.table.name)
            grids = planner.grids(len(plan.sites), run.step(0.9))
            report_plan(report, baseline, blocks, plan, grids, target)


def _goal_parameters() -> list[declare.Parameter]:
    return [
        declare.number(
            COUNT,
            tr("Number of new plots"),
            tr("Leave it empty to add as many as the target needs. With a target, it is the most."),
            minimum=1,
            integer=True,
        ),
        declare.number(
            TARGET_ERROR,
            tr("Target error (% of the mean)"),
            tr("The blocks' root mean square standard error, in per cent of their overall mean."),
            minimum=0,
        ),
        declare.number(
            EXPECTED_MEAN,
            tr("Expected mean (with no plots)"),
            tr("What a target error is a share of in a first inventory, in the variable's units."),
        ),
    ]


def _read_goal(run: Run) -> tuple[int | None, float | None]:
    """The count, and the target as a share."""
    count = run.integer(COUNT) if run.given(COUNT) else None
    target = run.number(TARGET_ERROR) / 100 if run.given(TARGET_ERROR) else None
    has_mean = run.given(INPUT) or bool(run.optional_number(EXPECTED_MEAN))
    try:
        require_goal(count, target, has_mean=has_mean)
    except KrigingError as error:
        labels = [run.label(name) for name in (COUNT, TARGET_ERROR, EXPECTED_MEAN)]
        raise KrigingError(tr("{} See {}, {} and {}.").format(error, *labels)) from None
    return count, target


def _log_plan(log: Log, plan: Plan, target: float | None) -> None:
    first, last = plan.errors[[0, -1]]
    if not len(plan.sites):
        log.info(tr("No more plots are needed: the blocks' error is {:.4g} as it is.").format(last))
        return
    log.info(
        tr("With {:,} new plot[|s] the blocks' error is {:.4g}.").format(len(plan.sites), last)
    )
    if np.isfinite(first):
        log.info(tr("Without them it is {:.4g}.").format(first))
        if plan.first_in_class:
            log.info(
                tr("The first {} give an estimate to area that has none so far.").format(
                    plan.first_in_class
                )
            )
    if target is not None and plan.mean and not last <= target * abs(plan.mean):
        log.warn(
            tr(
                "These plots leave an error of {:.3g}%, above the target of {:g}%. Leave the "
                "number of plots empty to see how many the target needs."
            ).format(100 * last / abs(plan.mean), 100 * target)
        )


def _log_limits(run: Run, baseline: PlanningBaseline, plan: Plan, blocks: BlockMap) -> None:
    log, missing = run.log, np.isnan(plan.after)
    if missing.any():
        log.warn(
            tr(
                "{} will still have no estimate, and [does|do] not count in the errors: [it "
                "has|they have] no area, [its|their] drift is unknown, or [its|their] class needs "
                "a plot of its own."
            ).format(blocks.table.which(missing))
        )
    _warn_of_slivers(log, baseline, plan, blocks)
    if not baseline.model.transform.is_linear:
        log.info(
            tr(
                "Under the logarithm, errors depend on the values that will be measured. Those "
                "given here are approximate, and suppose that each block keeps its estimate."
            )
        )
    level = baseline.model.relative_mean
    if level is not None and level.stands is not None:
        log.info(
            tr(
                "The variance follows each stand's own level, which new plots will revise. The "
                "errors given here suppose that each stand keeps the level that it has now."
            )
        )
    if plan.plots_used < len(baseline):
        log.info(
            tr(
                "The plan allows for {:,} of the {:,} plots, mainly those nearest to the blocks. "
                "The errors with all of them will be a little smaller."
            ).format(plan.plots_used, len(baseline))
        )
    if baseline.plots is not None and baseline.plots.noise.any():
        log.info(tr("A new plot is taken to have the mean of the known error variances."))
    if baseline.plots is not None and run.given(EXPECTED_MEAN):
        log.warn(tr("{} was not used: the plots give the mean.").format(run.label(EXPECTED_MEAN)))


def _warn_of_slivers(log: Log, baseline: PlanningBaseline, plan: Plan, blocks: BlockMap) -> None:
    variances = np.nan_to_num(plan.after**2)
    small = (blocks.areas < baseline.measurements.area) & (variances > 0)
    if small.any() and variances[small].sum() > _SLIVERS_SHARE * variances.sum():
        log.warn(
            tr(
                "{} [is|are] smaller than a plot, so no plot can lower [its|their] error much. [It "
                "makes|They make] up {:.0%} of the blocks' variance. If [it is a sliver|they are "
                "slivers], merge [it|them] or leave [it|them] out."
            ).format(blocks.table.which(small), variances[small].sum() / variances.sum())
        )


def _write_plots(run: Run, start: PlanStart, plan: Plan) -> None:
    working, xy = start.landscape.working, plan.sites.xy
    crs: QgsCoordinateReferenceSystem = working.assumed
    if crs.isValid() and crs != working.crs:
        xy = transformed(xy, QgsCoordinateTransform(working.crs, crs, working.context))
    columns = [
        Column("rank", tr("Rank"), np.arange(len(xy)) + 1, int),
        Column("mean_se", tr("Blocks' error once it is in"), plan.errors[1:]),
    ]
    write_rows(
        run,
        OUTPUT,
        point_rows(xy, crs, run.log),
        columns,
        LayerLook(
            tr("{}: new plots").format(start.variable) if start.variable else tr("New plots"),
            tr("Planned plots, in the order in which they lower the blocks' errors most."),
        ),
        colour_by="rank",
    )
