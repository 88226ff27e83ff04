"""The whole inventory in one run: many variables, for blocks, larger units and the whole."""

from __future__ import annotations

from ...core import KrigingError
from ..base import Algorithm
from ..compat import tr
from ..compute.inventory import estimate_rows, fit_variables
from ..layers.blocks import BlockMap
from ..parameters import declare
from ..parameters.drift import STANDS, drift_parameters
from ..parameters.estimates import (
    BLOCKS,
    NAME_FIELD,
    OUTPUT_BLOCKS,
    OUTPUT_REPORT,
    block_outputs,
    block_parameters,
)
from ..parameters.inventory import (
    OUTPUT_TABLE,
    level_parameters,
    table_output,
    variable_parameters,
)
from ..parameters.map import (
    OUTPUT_ERROR,
    OUTPUT_PREDICTION,
    map_parameters,
    map_rasters,
    scheduler_parameter,
)
from ..parameters.phases import phase_parameters
from ..parameters.plots import FIELD, plot_parameters
from ..read.landscape import Landscape
from ..read.levels import read_levels
from ..read.targets import read_blocks, read_wanted
from ..read.variables import read_variables
from ..report.owner.report import report_inventory
from ..report.owner.verdicts import with_verdicts
from ..run.run import Run
from ..write.inventory import require_room, write_bands, write_block_fields, write_table
from ..write.levels import tabulate


class InventoryAlgorithm(Algorithm):
    ID = "inventory"
    GROUP = "estimate"

    def displayName(self) -> str:
        return tr("Whole inventory")

    def explanation(self) -> list[str]:
        return [
            tr("Estimates many variables for every stand, every larger unit and the whole forest."),
            tr(
                "Each variable gets the automatic model of Universal kriging, or of Double kriging "
                "if you give a first phase. One that cannot be fitted gets a status, and does not "
                "stop the rest."
            ),
            tr(
                "Variables that sum to another on every plot, such as species or diameter classes, "
                "are its parts. The log names them. Their estimates are held at 0 or more and "
                "scaled to the total, which stays as it is."
            ),
            tr(
                "Larger units, such as compartments and owners, are the sums of their blocks, so "
                "the table adds up both ways. Errors do not add: each row has its own."
            ),
        ]

    def example(self) -> str:
        return tr(
            "choose the result of 'Plot values from trees' and all its sums, the stand map with "
            "its classes, the stand map again as the blocks, and the compartment as a larger unit."
        )

    def keywords(self) -> str:
        return tr("management plan,owner,species,diameter class,stand table,compartment,totals")

    def declare(self) -> list[declare.Definition]:
        plots, *assumptions = declare.without(plot_parameters(), FIELD)
        blocks, *grouping = declare.without(block_parameters(), NAME_FIELD)
        rasters = [(name, map_rasters()[name]) for name in (OUTPUT_PREDICTION, OUTPUT_ERROR)]
        each = tr("A band for each variable.")
        return [
            plots,
            *variable_parameters(),
            *assumptions,
            *drift_parameters(),
            blocks,
            *level_parameters(),
            *grouping,
            *declare.advanced(*phase_parameters(), *map_parameters()),
            scheduler_parameter(),
            table_output(),
            *block_outputs(),
            declare.file_output(
                OUTPUT_REPORT,
                tr("Owner's report"),
                tr("Tables, maps and a verdict on the errors, to read and to print on A4."),
                tr("HTML files (*.html)"),
            ),
            *(
                declare.raster_output(name, x.label, f"{x.meaning} {each}", by_default=False)
                for name, x in rasters
            ),
        ]

    def execute(self, run: Run) -> None:
        variables = read_variables(run)
        wanted = read_wanted(run, variables.widest, len(variables.names), has_tables=True)
        blocks = wanted.blocks or _blocks_for_tables(run, variables.widest.landscape)
        levels = read_levels(run, blocks, variables.widest.landscape) if blocks else []
        if blocks:
            require_room(run, blocks, levels, len(variables.names))
        fit = fit_variables(run, variables)
        if wanted.area:
            write_bands(run, wanted.area, fit, variables)
        if blocks is None:
            return
        predictions = estimate_rows(run, variables, fit, blocks, levels, wanted.scheduler)
        results = tabulate(variables, fit, blocks, levels, predictions)
        if run.given(OUTPUT_TABLE):
            write_table(run, results)
        if run.given(OUTPUT_BLOCKS):
            write_block_fields(run, results, blocks, variables)
        if wanted.report:
            results = with_verdicts(run, results, variables)
            report_inventory(run, results, blocks, variables.plot_xy)


def _blocks_for_tables(run: Run, landscape: Landscape) -> BlockMap | None:
    """The blocks, if the table or the report is asked for."""
    if not run.given(OUTPUT_TABLE, OUTPUT_REPORT):
        return None
    if not run.given(STANDS, BLOCKS):
        raise KrigingError(
            tr(
                "The table and the report have nothing to estimate. Give {} or {}, such as the "
                "forest's outline, or ask for the rasters alone."
            ).format(run.label(STANDS), run.label(BLOCKS))
        )
    return read_blocks(run, landscape)
