"""Where more plots should go, and how many are needed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ...core import Blocks, KrigingError, Sites
from ...core.arrays import Floats
from ...core.data import IDENTITY, LOGARITHM
from ...core.planning import (
    GridDesigns,
    Plan,
    Planner,
    PlanningBaseline,
    model_from_settings,
    require_goal,
)
from ...core.plots import Measurements
from ..compute.estimators import Fitted, fit_variables
from ..job import Job
from ..layers.blocks import BlockMap
from ..layers.crs import reprojected
from ..log import Log
from ..read.drift_model import read_plot_area
from ..read.fieldwork import Fieldwork, read_fieldwork
from ..read.landscape import Landscape, read_landscape
from ..read.settings import read_saved_model, read_settings
from ..read.targets import read_blocks
from ..sources import Crs
from ..wording import tr

_SLIVERS_SHARE = 0.1


@dataclass(frozen=True)
class PlanSpecification:
    """How many plots to add, or which error to reach, in per cent of the (expected) mean."""

    count: int | None = None
    target_error: float | None = None
    expected_mean: float | None = None


class PlanResults(NamedTuple):
    """The `plan` for these `blocks`, with the new plots' places `xy` in the layers' own `crs`.

    `fitted` is None for a first inventory, and `variable` is then empty. `target` is a share of
    the mean. `grids` are regular designs to compare with, which only a report needs.
    """

    variable: str
    fitted: Fitted | None
    baseline: PlanningBaseline
    blocks: BlockMap
    plan: Plan
    xy: Floats
    crs: Crs | None
    target: float | None
    grids: GridDesigns | None
    log: Log

    @property
    def grid_equivalent(self) -> tuple[float, bool] | None:
        """The plots that a regular grid needs for the plan's error, and whether it needs even more.

        None if the plan is no better than the coarsest grid.
        """
        if self.grids is None or not len(self.plan.sites):
            return None
        known = np.isfinite(self.grids.errors) & (self.grids.counts > 0)
        reached = self.plan.errors[-1]
        counts, errors = self.grids.counts[known], np.minimum.accumulate(self.grids.errors[known])
        if not (len(errors) and reached < errors[0]):
            return None
        return float(np.exp(np.interp(-reached, -errors, np.log(counts)))), reached < errors[-1]


def plan_plots(job: Job, asked: PlanSpecification) -> PlanResults:
    """Choose new plots one by one, each where it lowers the blocks' errors most."""
    target = _read_target(job, asked)
    if not job.given("stands", "blocks"):
        message = tr("A plan needs the area that it is for. Give {} or {}.")
        raise KrigingError(message.format(job.label("stands"), job.label("blocks")))
    fieldwork, landscape = _read_start(job)
    blocks = cast(BlockMap, read_blocks(job, landscape))
    if fieldwork:
        fitted = fit_variables(job, fieldwork)
        baseline = PlanningBaseline(fitted.only_fit.model, fitted.only_fit.plots)
    else:
        fitted, baseline = None, _first_baseline(job)
    progress = job.log.step(0.7, "Placing the plots")
    planner = Planner(
        baseline,
        Blocks(blocks.pieces, landscape.ground),
        has_stands=landscape.stands is not None,
        expected_mean=asked.expected_mean,
        stands=landscape.stands.regions if landscape.stands else (),
    )
    plan = planner.plan(asked.count, target, progress)
    _log_plan(job.log, plan, target)
    _log_limits(job, baseline, plan, blocks)
    if fitted and asked.expected_mean is not None:
        message = tr("{} was not used: the plots give the mean.")
        job.log.warn(message.format(job.label("expected_mean")))
    grids = planner.grids(len(plan.sites), job.log.step(0.9)) if job.wanted.report else None
    crs, variable = landscape.working.assumed, job.spec.fields[0] if fitted else ""
    xy = reprojected(plan.sites.xy, landscape.working.reprojection_to(crs))
    return PlanResults(variable, fitted, baseline, blocks, plan, xy, crs, target, grids, job.log)


def _read_target(job: Job, asked: PlanSpecification) -> float | None:
    """The target error as a share of the mean, after checking that the plan has a goal."""
    target = None if asked.target_error is None else asked.target_error / 100
    try:
        require_goal(asked.count, target, has_mean=bool(job.sources.plots or asked.expected_mean))
    except KrigingError as error:
        labels = map(job.label, ("count", "target_error", "expected_mean"))
        raise KrigingError(tr("{} See {}, {} and {}.").format(error, *labels)) from None
    return target


def _read_start(job: Job) -> tuple[Fieldwork | None, Landscape]:
    """Read the existing plots, if there are any, and the landscape to plan in."""
    if not job.sources.plots:
        outline = job.table(job.given("stands", "blocks")[0])
        return None, read_landscape(job, outline, job.log.step(0.03))
    if not job.spec.fields:
        message = tr("Choose {}, or leave {} empty to plan a first inventory.")
        raise KrigingError(message.format(job.label("fields"), job.label("plots")))
    fieldwork = read_fieldwork(job)
    return fieldwork, fieldwork.widest.landscape


def _first_baseline(job: Job) -> PlanningBaseline:
    """The starting point of a first inventory: no plots, and a saved or typed model."""
    transform = LOGARITHM if job.spec.transform == "logarithm" else IDENTITY
    model = read_saved_model(job) or model_from_settings(read_settings(job), transform)
    if not transform.is_linear:
        model.require_transform(transform)
    job.log.info("There are no plots yet: this is a first inventory.")
    assumed = read_plot_area(job), job.spec.trend, False, job.spec.mean
    return PlanningBaseline(
        model, Measurements(Sites(np.zeros((0, 2))), np.zeros(0), None, *assumed)
    )


def _log_plan(log: Log, plan: Plan, target: float | None) -> None:
    """Log the error that the plan reaches, and warn if it misses the target."""
    first, last = plan.errors[[0, -1]]
    if not len(plan.sites):
        log.info(tr("No more plots are needed: the blocks' error is {:.4g} as it is.").format(last))
        return
    message = tr("With {:,} new plot[|s] the blocks' error is {:.4g}.")
    log.info(message.format(len(plan.sites), last))
    if np.isfinite(first):
        log.info(tr("Without them it is {:.4g}.").format(first))
        if plan.first_in_class:
            message = tr("The first {} give an estimate to area that has none so far.")
            log.info(message.format(plan.first_in_class))
    if target is not None and plan.mean and not last <= target * abs(plan.mean):
        message = tr(
            "These plots leave an error of {:.3g}%, above the target of {:g}%. Leave the "
            "number of plots empty to see how many the target needs."
        )
        log.warn(message.format(100 * last / abs(plan.mean), 100 * target))


def _log_limits(job: Job, baseline: PlanningBaseline, plan: Plan, blocks: BlockMap) -> None:
    """Log what the plan's errors leave out or assume, such as blocks with no estimate."""
    log, missing = job.log, np.isnan(plan.after)
    if missing.any():
        message = tr(
            "{} will still have no estimate, and [does|do] not count in the errors: [it "
            "has|they have] no area, [its|their] drift is unknown, or [its|their] class needs "
            "a plot of its own."
        )
        log.warn(message.format(blocks.table.which(missing)))
    _warn_of_slivers(log, baseline, plan, blocks)
    if not baseline.model.transform.is_linear:
        log.info(
            "Under the logarithm, errors depend on the values that will be measured. Those "
            "given here are approximate, and suppose that each block keeps its estimate."
        )
    mean = baseline.model.relative_mean
    if mean is not None and mean.stands is not None:
        log.info(
            "The variance follows each stand's own mean, which new plots will revise. The "
            "errors given here suppose that each stand keeps the level that it has now."
        )
    if plan.plots_used < len(baseline):
        message = tr(
            "The plan allows for {:,} of the {:,} plots, mainly those nearest to the blocks. "
            "The errors with all of them will be a little smaller."
        )
        log.info(message.format(plan.plots_used, len(baseline)))
    if baseline.plots is not None and baseline.plots.noise.any():
        log.info("A new plot is taken to have the mean of the known error variances.")


def _warn_of_slivers(log: Log, baseline: PlanningBaseline, plan: Plan, blocks: BlockMap) -> None:
    """Warn if blocks that are smaller than a plot dominate the planned error."""
    variances = np.nan_to_num(plan.after**2)
    small = (blocks.areas < baseline.measurements.area) & (variances > 0)
    if small.any() and variances[small].sum() > _SLIVERS_SHARE * variances.sum():
        message = tr(
            "{} [is|are] smaller than a plot, so no plot can lower [its|their] error much. [It "
            "makes|They make] up {:.0%} of the blocks' variance. If [it is a sliver|they are "
            "slivers], merge [it|them] or leave [it|them] out."
        )
        log.warn(
            message.format(blocks.table.which(small), variances[small].sum() / variances.sum())
        )
