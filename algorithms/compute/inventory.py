"""A whole inventory: every variable fitted, and estimated for every row of the table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core import Blocks
from ...core.arrays import Floats
from ...core.inventory import InventoryFit, LargerUnit, fit_inventory, parts_of
from ...core.kriging import Prediction
from ..compat import tr
from ..layers.blocks import BlockMap
from ..log import quoted
from ..read.landscape import Landscape
from ..read.levels import LevelRows
from ..read.settings import read_settings
from ..read.variables import Variables
from ..run.run import Run
from ..screening.doubts import warn_of_bias
from ..screening.extrapolation import NO_PLOT, with_remarks
from .blocks import BlockPass
from .estimates import mark_blocks
from .fit import check_maps

# Where this share of a larger unit's area is in a class with no plot, its status says so.
_MUCH = 0.2


def fit_variables(run: Run, variables: Variables) -> InventoryFit:
    """Every variable's model. What several have to say is logged once."""
    samples = {name: x.sample if x else None for name, x in zip(variables.names, variables.surveys)}
    settings, progress = read_settings(run), run.step(0.4, tr("Fitting the models"))
    fit = fit_inventory(samples, variables.values, variables.partitions, settings, progress)
    subjects: dict[str, list[str]] = {}
    parts = parts_of(fit.partitions)
    for index, (variable, survey) in enumerate(zip(fit.variables, variables.surveys)):
        if variable.fit and survey:
            if index not in parts:
                run.log.info(f"'{variable.name}': {' '.join(variable.description)}")
                with run.log.about([variable.name]):
                    check_maps(run, survey, variable.fit.plots)
            external = survey.sample.external_at_plots
            with run.log.about([variable.name]):
                warn_of_bias(run.log, survey.sample.plots, variable.fit.model, external)
        status = [tr("The status is '{}'.").format(variable.status)] * bool(variable.status)
        for warning in [" ".join([*variable.warnings, *status])] if status else variable.warnings:
            subjects.setdefault(warning, []).append(variable.name)
    if count := sum(fit.variables[part].fit is not None for part in parts):
        run.log.info(
            tr("{} [part has a model of its|parts have models of their] own.").format(count)
        )
    for warning, names in subjects.items():
        is_general = len(names) == len(samples) > 1
        run.log.warn(warning if is_general else f"{quoted(names)}: {warning}")
    _warn_of_gaps(run, variables, fit)
    described = [replace(each, unit=unit) for each, unit in zip(fit.variables, variables.units)]
    return replace(fit, variables=described)


def _warn_of_gaps(run: Run, variables: Variables, fit: InventoryFit) -> None:
    """Of the classes with no plot, and then of those that only some variables lack."""
    variables.widest.landscape.warn_of_gaps(variables.widest.points.sites)
    fitted = [(each.name, x) for each, x in zip(fit.variables, variables.surveys) if each.fit and x]
    for landscape, survey in {survey.landscape: survey for _, survey in fitted}.items():
        with run.log.about([name for name, x in fitted if x.landscape is landscape]):
            landscape.warn_of_gaps(survey.points.sites)


def estimate_rows(
    run: Run,
    variables: Variables,
    fit: InventoryFit,
    blocks: BlockMap,
    levels: Sequence[LevelRows],
    scheduler: str,
) -> list[Prediction]:
    """Each variable's estimates for the rows of all `levels`, with remarks on the doubtful ones."""
    widest, units = variables.widest, [unit for level in levels[1:] for unit in level.units]
    targets = Blocks(blocks.pieces, widest.landscape.ground)
    progress = run.step(0.6, tr("Estimating the blocks"))
    work = BlockPass(scheduler, ((survey or widest).landscape.span for survey in variables.surveys))
    predictions = fit.predictor.predict_units(targets, units, progress, work.predict_all)
    # Any estimate will do: it only tells the blocks that have none.
    anywhere = np.fmax.reduce([prediction.estimate[: len(blocks)] for prediction in predictions])
    marks: dict[Landscape, dict[int, str]] = {}
    for index, (variable, prediction) in enumerate(zip(fit.variables, predictions)):
        survey = variables.surveys[index] or widest
        if survey.landscape not in marks:
            findings = work.findings(survey.landscape.span, len(blocks))
            marked = mark_blocks(blocks, survey, Prediction(anywhere, anywhere), findings)
            marks[survey.landscape] = _with_units(marked, findings.excess, blocks, units)
        sources = marks[survey.landscape], prediction.remarks
        remarks = {
            row: "; ".join([*(each.get(row, "") for each in sources), variable.status * known])
            for row, known in enumerate(np.isfinite(prediction.estimate).tolist())
        }
        predictions[index] = replace(prediction, remarks=remarks)
    return predictions


def _with_units(
    marked: Prediction, excess: Floats, blocks: BlockMap, units: Sequence[LargerUnit]
) -> dict[int, str]:
    """The `marked` blocks' remarks, and after them each unit's.

    A unit is judged as a block is, by its mean `excess`: one wild stand can spoil a whole total.
    """
    areas = blocks.areas * np.isfinite(marked.estimate)
    lacking = [NO_PLOT in marked.remarks.get(row, "") for row in range(len(blocks))]
    columns = np.column_stack([excess, lacking])
    sizes = np.array([areas[unit.members].sum() or np.nan for unit in units])
    means = np.array([areas[unit.members] @ columns[unit.members] for unit in units])
    means /= sizes[:, None]
    remarks = with_remarks(Prediction(sizes, sizes), means[:, :-1], means[:, -1] >= _MUCH).remarks
    return {**marked.remarks, **{len(blocks) + row: text for row, text in remarks.items()}}
