"""Conditional simulation: maps that the plots allow, and the chance of passing a threshold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qgis.core import QgsProcessing

from ...core import KrigingError, UniversalKriging
from ...core.kriging import Prediction
from ...core.simulation import LIKELY, classify_chances, exceedance_probability, require_drawable
from ..base import Algorithm
from ..compat import tr
from ..compute.estimates import estimate
from ..compute.fit import fit_plots
from ..parameters import declare
from ..parameters.drift import drift_parameters
from ..parameters.estimates import block_outputs, block_parameters, report_output, units_parameter
from ..parameters.map import map_parameters
from ..parameters.model import model_outputs, model_parameters
from ..parameters.plots import plot_parameters
from ..read.map_area import MapArea, read_map_area
from ..read.survey import Survey, read_survey
from ..read.targets import read_wanted
from ..report.document.page import RESULT, Report
from ..report.runs import report_kriging
from ..run.run import Run
from ..write.estimates import block_columns, write_blocks
from ..write.model import write_model
from ..write.vectors import Column
from .realisations import OUTPUT, OUTPUT_PROBABILITY, Draws, write_realisations

REALISATIONS = "REALISATIONS"
SEED = "SEED"
THRESHOLD = "THRESHOLD"
_MOST_BANDS = 65_535


class SimulateAlgorithm(Algorithm):
    ID = "simulate"
    GROUP = "plan"

    def displayName(self) -> str:
        return tr("Simulate, and the chance of exceeding a threshold")

    def explanation(self) -> list[str]:
        return [
            tr("Draws maps that the plots allow, and gives the chance of exceeding a threshold."),
            tr(
                "A kriged map is smoother than the forest. Each realisation varies as the forest "
                "does, and all are equally likely. Their mean is the kriged map, and their spread "
                "is its error. The same seed gives the same realisations."
            ),
            tr(
                "The probability raster is the share of realisations above the threshold: good "
                "to about 0.05 with 100 of them, and to 0.016 with 1,000. By default a cell is a "
                "single new plot, which varies much more than a stand's mean."
            ),
            tr(
                "Each block gets its estimate, its interval and the chance that its mean is above "
                "the threshold (p_exceed). These come straight from kriging, so they do not depend "
                "on the seed or on the number of realisations."
            ),
        ]

    def example(self) -> str:
        return tr(
            "to find the stands that are due for thinning, choose basal area, the stand map with "
            "its classes and a threshold of 35, and look for a p_exceed above 0.9."
        )

    def keywords(self) -> str:
        return tr("simulation,conditional,realisation,probability,threshold,risk,Monte Carlo")

    def declare(self) -> list[declare.Definition]:
        return [
            *plot_parameters(),
            *drift_parameters(),
            *block_parameters(),
            units_parameter(),
            *_simulation_parameters(),
            *map_parameters(),
            *model_parameters(),
            declare.raster_output(OUTPUT, tr("Realisations"), tr("A band for each realisation.")),
            declare.raster_output(
                OUTPUT_PROBABILITY,
                tr("Probability of exceeding"),
                tr("The share of realisations above the threshold, from 0 to 1."),
            ),
            *block_outputs(),
            report_output(),
            *model_outputs(),
        ]

    def execute(self, run: Run) -> None:
        draws = _read_draws(run)
        survey = read_survey(run)
        area, wanted = _read_area(run, survey, draws), read_wanted(run, survey)
        fit = fit_plots(run, survey)
        write_model(run, fit)
        survey.landscape.warn_of_gaps(survey.points.sites)
        if area:
            write_realisations(run, area, fit, draws, survey.reporting)
        if not wanted:
            return
        kriging = UniversalKriging(fit.plots, fit.model, fit.solver, run.step(0.05))
        [result] = estimate(run, wanted, {survey: kriging})
        if wanted.blocks and result.blocks:
            *numbers, status = block_columns(wanted.blocks, survey, result.blocks)
            columns = [*numbers, _chances(result.blocks, draws.threshold), status]
            shown = "estimate" if draws.threshold is None else "p_exceed"
            write_blocks(run, wanted.blocks, columns, survey.reporting, shown)
        if wanted.report:
            report = Report(run, survey.reporting.variable)
            if result.blocks and draws.threshold is not None:
                _report_chances(report, result.blocks, draws.threshold)
            report_kriging(report, replace(wanted, area=area), result, fit, kriging.engine)


def _simulation_parameters() -> list[declare.Parameter]:
    return [
        declare.number(
            THRESHOLD,
            tr("Threshold"),
            tr("In the variable's units. Cells and blocks get their chance of lying above it."),
        ),
        declare.number(
            REALISATIONS,
            tr("Realisations"),
            tr("How many maps to draw. More take longer and more disk, but no more memory."),
            default=100,
            minimum=1,
            integer=True,
        ),
        *declare.advanced(
            declare.number(
                SEED,
                tr("Seed"),
                tr("The same seed, input and map give the same realisations."),
                default=1,
                minimum=0,
                integer=True,
            )
        ),
    ]


def _read_draws(run: Run) -> Draws:
    draws = Draws(run.integer(REALISATIONS), run.integer(SEED), run.optional_number(THRESHOLD))
    if draws.threshold is None and run.given(OUTPUT_PROBABILITY):
        message = tr("{} needs {}.").format(run.label(OUTPUT_PROBABILITY), run.label(THRESHOLD))
        # The dialog asks for a temporary one by default.
        if run.raw(OUTPUT_PROBABILITY) != QgsProcessing.TEMPORARY_OUTPUT:
            raise KrigingError(message)
        run.log.info(message)
    if draws.count > _MOST_BANDS and run.given(OUTPUT):
        raise KrigingError(
            tr("A GeoTIFF holds at most {:,} bands. Lower {}, or leave out {}.").format(
                _MOST_BANDS, run.label(REALISATIONS), run.label(OUTPUT)
            )
        )
    return draws


def _read_area(run: Run, survey: Survey, draws: Draws) -> MapArea | None:
    bands = {OUTPUT: draws.count}
    if draws.threshold is not None:
        bands[OUTPUT_PROBABILITY] = 1
    if not run.given(*bands):
        return None
    area = read_map_area(run, survey, bands)
    require_drawable(area.grid)
    return area


def _chances(prediction: Prediction, threshold: float | None) -> Column:
    if threshold is None:
        return Column(
            "p_exceed", tr("Chance of exceeding"), np.full(len(prediction.estimate), np.nan)
        )
    alias = tr("Chance of exceeding {:g}").format(threshold)
    limits = (0, 1 - LIKELY, 0.4, 0.6, LIKELY, 1)
    return Column("p_exceed", alias, exceedance_probability(prediction, threshold), limits=limits)


def _report_chances(report: Report, prediction: Prediction, threshold: float) -> None:
    above, below, open_ = classify_chances(exceedance_probability(prediction, threshold))
    report.box(
        RESULT,
        tr("{:,} of {:,} [block is|blocks are] very likely above {:g}").format(
            above, above + below + open_, threshold
        ),
        tr(
            "Their chance is {:.0%} or more. Another {:,} are just as surely below it, and for "
            "{:,} the plots cannot tell. The field p_exceed has each block's chance."
        ).format(LIKELY, below, open_),
    )
