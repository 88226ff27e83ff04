"""Conditional simulation: maps that the plots allow, and the chance of passing a threshold."""

from __future__ import annotations

from qgis.core import QgsProcessing

from ...core import KrigingError
from ...job.columns import block_columns
from ...job.job import Surface
from ...job.tasks.simulation import Draws, simulate
from ...job.wording import tr
from ...report.runs import simulation_report
from ..base import Algorithm
from ..jobs import read_job, read_specification
from ..parameters import declare, drift, estimates, maps, model, plots
from ..run.run import Run
from ..write.estimates import present_maps, write_blocks, write_report
from ..write.model import write_model

REALISATIONS = "REALISATIONS"
THRESHOLD = "THRESHOLD"
OUTPUT = "OUTPUT"
OUTPUT_PROBABILITY = "OUTPUT_PROBABILITY"


class SimulateAlgorithm(Algorithm):
    ID = "simulate"
    GROUP = "plan"
    TITLE = "Simulate, and the chance of exceeding a threshold"
    HELP = (
        "Draws maps that the plots allow, and gives the chance of exceeding a threshold.",
        "A kriged map is smoother than the forest. Each realisation varies as the forest "
        "does, and all are equally likely. Their mean is the kriged map, and their scatter "
        "is its error. The same seed gives the same realisations.",
        "The probability raster is the share of realisations above the threshold: good "
        "to about 0.05 with 100 of them, and to 0.016 with 1,000. By default a cell is a "
        "single new plot, which varies much more than a stand's mean.",
        "Each block gets its estimate, its interval and the chance that its mean is above "
        "the threshold (p_exceed). These come straight from kriging, so they do not depend "
        "on the seed or on the number of realisations.",
    )
    EXAMPLE = (
        "to find the stands that are due for thinning, choose basal area, the stand map with "
        "its classes and a threshold of 35, and look for a p_exceed above 0.9."
    )
    KEYWORDS = "simulation,conditional,realisation,probability,threshold,risk,Monte Carlo"

    def declare(self) -> list[declare.Definition]:
        return [
            *plots.parameters(),
            *drift.parameters(),
            *estimates.block_parameters(),
            estimates.units_parameter(),
            *_simulation_parameters(),
            *maps.parameters(),
            *model.parameters(),
            declare.raster_output(OUTPUT, "Realisations", "A band for each realisation."),
            declare.raster_output(
                OUTPUT_PROBABILITY,
                "Probability of exceeding",
                "The share of realisations above the threshold, from 0 to 1.",
            ),
            *estimates.block_outputs(),
            estimates.report_output(),
            *model.outputs(),
        ]

    def execute(self, run: Run) -> None:
        draws = read_specification(run, Draws)
        rasters = {OUTPUT: Surface.REALISATIONS, OUTPUT_PROBABILITY: Surface.PROBABILITY}
        if draws.threshold is None and run.given(OUTPUT_PROBABILITY):
            message = tr("{} needs {}.").format(run.label(OUTPUT_PROBABILITY), run.label(THRESHOLD))
            # The dialog asks for a temporary one by default.
            if run.raw(OUTPUT_PROBABILITY) != QgsProcessing.TEMPORARY_OUTPUT:
                raise KrigingError(message)
            run.log.info(message)
            del rasters[OUTPUT_PROBABILITY]
        simulated = simulate(read_job(run, rasters=rasters), draws)
        write_model(run, simulated.results.fitted)
        present_maps(run, simulated.results, rasters)
        if simulated.results.targets.blocks:
            *numbers, status = block_columns(simulated.results)
            shown = None if draws.threshold is None else simulated.chances
            write_blocks(run, simulated.results, [*numbers, simulated.chances, status], shown)
        write_report(run, simulation_report, simulated)


def _simulation_parameters() -> list[declare.Parameter]:
    """The dialog's parameters for the threshold, the number of realisations and the seed."""
    return [
        declare.number(
            THRESHOLD,
            "Threshold",
            "In the variable's units. Cells and blocks get their chance of lying above it.",
            minimum=None,
        ),
        declare.number(
            REALISATIONS,
            "Realisations",
            "How many maps to draw. More take longer and more disk, but no more memory.",
            default=100,
            minimum=1,
            integer=True,
        ),
        *declare.advanced(
            declare.number(
                "SEED",
                "Seed",
                "The same seed, input and map give the same realisations.",
                default=1,
                integer=True,
            )
        ),
    ]
