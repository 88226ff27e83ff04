"""Conditional simulation: maps that the plots allow, and the chance of passing a threshold."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsProcessing

from ...core.errors import KrigingError
from ...core.kriging.prediction import Prediction
from ...core.kriging.universal import UniversalKriging
from ...core.progress import Progress
from ...core.simulation.conditional import require_drawable
from ...core.simulation.exceedance import exceedance_probability
from ..base import Algorithm
from ..compat import tr
from ..layers.vectors import Column
from ..parameters import declare
from ..parameters.blocks import (
    block_columns,
    block_outputs,
    block_parameters,
    predict_blocks,
    read_wanted_blocks,
    write_blocks,
)
from ..parameters.drift import drift_parameters
from ..parameters.estimates import Reporting
from ..parameters.map_area import MapArea, map_parameters, read_map_area
from ..parameters.model import fit_plots, model_outputs, model_parameters, write_model
from ..parameters.plots import Survey, plot_parameters, read_plots, read_survey
from ..report.document.page import OUTPUT_REPORT, RESULT, Report, report_output, share_for_report
from ..report.runs import report_kriging
from ..run.inputs import Inputs
from ..run.outputs import Outputs
from .realisations import OUTPUT, OUTPUT_PROBABILITY, Draws, write_realisations

REALISATIONS = "REALISATIONS"
SEED = "SEED"
THRESHOLD = "THRESHOLD"
_MOST_BANDS = 65_535
_LIKELY = 0.9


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

    def execute(self, inputs: Inputs, outputs: Outputs, progress: Progress) -> None:
        progress, closing = share_for_report(outputs, progress, 0.1)
        draws = _read_draws(inputs, outputs)
        survey = read_survey(inputs, progress.part(0, 0.02))
        landscape, xy = survey.landscape, survey.sites.xy
        reporting = Reporting.read(inputs, survey.values)
        area = _read_area(inputs, outputs, survey, draws)
        blocks = read_wanted_blocks(inputs, outputs, landscape, progress.part(0.02, 0.03))

        plots, found = read_plots(inputs, survey), None
        fit = fit_plots(inputs, plots, progress.part(0.03, 0.2))
        write_model(outputs, fit)
        landscape.warn_of_gaps(survey.sites)
        drawn = 0.9 if area else 0.2
        if area:
            write_realisations(outputs, area, fit, draws, reporting, progress.part(0.2, drawn))
        if not (blocks or outputs.wanted(OUTPUT_REPORT)):
            return
        kriging = UniversalKriging(fit.plots, fit.model, fit.solver, progress.part(drawn, drawn))
        if blocks:
            found = predict_blocks(blocks, landscape, kriging, progress.part(drawn, 1))
            *numbers, status = block_columns(blocks, found, reporting, xy)
            columns = [*numbers, _chances(found, draws.threshold), status]
            shown = "estimate" if draws.threshold is None else "p_exceed"
            write_blocks(outputs, blocks, columns, reporting, colour_by=shown)
        if outputs.wanted(OUTPUT_REPORT):
            report = Report(inputs, outputs, reporting.variable)
            if found is not None and draws.threshold is not None:
                _report_chances(report, found, draws.threshold)
            report_kriging(
                report, survey, plots, fit, kriging, reporting, area, blocks, found, closing
            )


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


def _read_draws(inputs: Inputs, outputs: Outputs) -> Draws:
    draws = Draws(
        inputs.integer(REALISATIONS), inputs.integer(SEED), inputs.optional_number(THRESHOLD)
    )
    if draws.threshold is None and outputs.wanted(OUTPUT_PROBABILITY):
        message = tr("{} needs {}.").format(
            inputs.label(OUTPUT_PROBABILITY), inputs.label(THRESHOLD)
        )
        # The dialog asks for a temporary one by default.
        if inputs.raw(OUTPUT_PROBABILITY) != QgsProcessing.TEMPORARY_OUTPUT:
            raise KrigingError(message)
        inputs.log.info(message)
    if draws.count > _MOST_BANDS and outputs.wanted(OUTPUT):
        raise KrigingError(
            tr("A GeoTIFF holds at most {:,} bands. Lower {}, or leave out {}.").format(
                _MOST_BANDS, inputs.label(REALISATIONS), inputs.label(OUTPUT)
            )
        )
    return draws


def _read_area(inputs: Inputs, outputs: Outputs, survey: Survey, draws: Draws) -> MapArea | None:
    bands = {OUTPUT: draws.count}
    if draws.threshold is not None:
        bands[OUTPUT_PROBABILITY] = 1
    if not outputs.wanted(*bands):
        return None
    area = read_map_area(inputs, outputs, survey.landscape, survey.sites.xy, bands)
    require_drawable(area.grid)
    return area


def _chances(found: Prediction, threshold: float | None) -> Column:
    if threshold is None:
        return Column("p_exceed", tr("Chance of exceeding"), np.full(len(found.estimate), np.nan))
    alias = tr("Chance of exceeding {:g}").format(threshold)
    limits = (0, 1 - _LIKELY, 0.4, 0.6, _LIKELY, 1)
    return Column("p_exceed", alias, exceedance_probability(found, threshold), limits=limits)


def _report_chances(report: Report, found: Prediction, threshold: float) -> None:
    chances = _chances(found, threshold).values
    chances = chances[~np.isnan(chances)]
    above, below = int((chances >= _LIKELY).sum()), int((chances <= 1 - _LIKELY).sum())
    report.box(
        RESULT,
        tr("{:,} of {:,} blocks are very likely above {:g}").format(above, len(chances), threshold),
        tr(
            "Their chance is {:.0%} or more. Another {:,} are just as surely below it, and for "
            "{:,} the plots cannot tell. The field p_exceed has each block's chance."
        ).format(_LIKELY, below, len(chances) - above - below),
    )
