"""Where more plots should go, and how many are needed."""

from __future__ import annotations

import numpy as np

from ...core.twophase import RESIDUAL
from ...job.columns import Column
from ...job.tasks.plan import PlanSpecification, plan_plots
from ...job.wording import tr
from ...report.plan import plan_report
from ..base import Algorithm
from ..jobs import read_job, read_specification
from ..parameters import declare, drift, estimates, model, plots
from ..run.loading import LayerLook
from ..run.run import Run
from ..write.estimates import write_report
from ..write.model import save_models, write_model
from ..write.vectors import point_rows, write_rows

OUTPUT = "OUTPUT"


class PlanPlotsAlgorithm(Algorithm):
    ID = "planplots"
    GROUP = "plan"
    TITLE = "Plan more plots"
    HELP = (
        "Finds where more plots would lower the stands' errors most, and how many it takes.",
        "Give a number of plots, or a target error. Plots are ranked, so the first ten of "
        "thirty are the plan for ten. A class with no plot comes first. The field mean_se "
        "is the blocks' root mean square error once that plot and those before it are in.",
        "Errors do not depend on the values that will be measured. Save the model: with it "
        "and the new plots, universal kriging gives the errors that were promised.",
        "To plan a first inventory, leave the plots empty, and give a saved model from a "
        "similar forest or type a variogram in the advanced parameters.",
        "The new plots are chosen, not drawn at random. They suit kriging, but must be "
        "left out of design-based estimates.",
    )
    EXAMPLE = (
        "choose your plots, basal area and the stand map with its classes, ask for 30 new "
        "plots, and see in the report what they gain over a regular grid."
    )
    KEYWORDS = "sampling,design,survey,sample size,new plots,grid spacing,optimise,precision"

    def declare(self) -> list[declare.Definition]:
        return [
            *declare.without(plots.parameters(optional=True), plots.NON_NEGATIVE),
            *drift.parameters(),
            *declare.without(estimates.block_parameters(), estimates.CONFIDENCE),
            *_goal_parameters(),
            *model.parameters(),
            declare.vector_output(
                OUTPUT,
                "New plots",
                "The planned plots by rank, each with the error that is left once it is in.",
                declare.POINTS,
            ),
            estimates.report_output(),
            *model.outputs(),
        ]

    def execute(self, run: Run) -> None:
        results = plan_plots(read_job(run), read_specification(run, PlanSpecification))
        if results.fitted:
            write_model(run, results.fitted)
        else:
            run.outputs.set("PLOTS_USED", 0)
            save_models(run, {RESIDUAL: results.baseline.model})
        columns = [
            Column("rank", "Rank", np.arange(len(results.xy)) + 1, int),
            Column("mean_se", "Blocks' error once it is in", results.plan.errors[1:]),
        ]
        title = tr("{}: new plots").format(results.variable) if results.variable else "New plots"
        abstract = "Planned plots, in the order in which they lower the blocks' errors most."
        rows = point_rows(results.xy, results.crs, run.log)
        write_rows(run, OUTPUT, rows, columns, LayerLook(title, abstract), colour_by="rank")
        write_report(run, plan_report, results)


def _goal_parameters() -> list[declare.Parameter]:
    """The dialog's parameters for how many plots to add, or which error to reach."""
    return [
        declare.number(
            "COUNT",
            "Number of new plots",
            "Leave it empty to add as many as the target needs. With a target, it is the most.",
            minimum=1,
            integer=True,
        ),
        declare.number(
            "TARGET_ERROR",
            "Target error (% of the mean)",
            "The blocks' root mean square standard error, in per cent of their overall mean.",
        ),
        declare.number(
            "EXPECTED_MEAN",
            "Expected mean (with no plots)",
            "What a target error is a share of in a first inventory, in the variable's units.",
            minimum=None,
        ),
    ]
