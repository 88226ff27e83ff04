"""The whole inventory in one run: many variables, for blocks, larger units and the whole."""

from __future__ import annotations

from functools import partial

from ...core import KrigingError
from ...job.pipeline import run_job
from ...job.read.fieldwork import Fieldwork
from ...job.read.targets import WantedTargets
from ...job.specification import Estimator
from ...job.wording import tr
from ..base import Algorithm
from ..jobs import read_job
from ..parameters import declare, design, drift, estimates, inventory, maps, phases, plots
from ..parameters.estimates import OUTPUT_BLOCKS
from ..parameters.inventory import OUTPUT_TABLE
from ..run.run import Run
from ..write.documents import write_documents
from ..write.estimates import require_table_fits, write_results

# SQLite's limit, less a GeoPackage's key and geometry. A Shapefile holds hardly more.
_MOST_FIELDS = 1998
_FIELDS_OF_A_VARIABLE, _SHARED_FIELDS = 5, 3


class InventoryAlgorithm(Algorithm):
    ID = "inventory"
    GROUP = "estimate"
    TITLE = "Whole inventory"
    HELP = (
        "Estimates many variables for every stand, every larger unit and the whole forest.",
        "Each variable gets the automatic model of Universal kriging, or of Double kriging if you "
        "give a first phase. One that cannot be fitted gets a status, and does not stop the rest.",
        "Variables that sum to another on every plot, such as species or diameter classes, "
        "are its parts. The log names them. Their estimates are held at 0 or more and "
        "scaled to the total, which stays as it is.",
        "Larger units, such as compartments and owners, are the sums of their blocks, so "
        "the table adds up both ways. Errors do not add: each row has its own.",
    )
    EXAMPLE = (
        "choose the result of 'Plot values from trees' and all its sums, the stand map with "
        "its classes, the stand map again as the blocks, and the compartment as a larger unit."
    )
    KEYWORDS = "management plan,owner,species,diameter class,stand table,compartment,totals"

    def declare(self) -> list[declare.Definition]:
        layer, *assumptions = declare.without(plots.parameters(), plots.FIELD)
        blocks, *grouping = declare.without(estimates.block_parameters(), estimates.NAME_FIELD)
        return [
            layer,
            *inventory.variable_parameters(),
            *assumptions,
            *drift.parameters(),
            blocks,
            *inventory.level_parameters(),
            *grouping,
            *design.weight_parameters(),
            *declare.advanced(design.cluster_parameter(), *phases.parameters(), *maps.parameters()),
            maps.scheduler_parameter(),
            *inventory.report_parameters(),
            inventory.table_output(),
            *estimates.block_outputs(),
            *inventory.report_and_raster_outputs(),
        ]

    def execute(self, run: Run) -> None:
        job = read_job(run, Estimator.INVENTORY)
        results = run_job(job, before_fit=partial(_require_room, run))
        write_results(run, results)
        write_documents(run, results)


def _require_room(run: Run, fieldwork: Fieldwork, targets: WantedTargets) -> None:
    """Refuse, before the fit, a format that cannot hold so many variables."""
    blocks, variables = targets.blocks, len(fieldwork.variables)
    if blocks is None:
        return
    kept = 1 if blocks.group_field else len(blocks.table.features.field_names)
    fields = kept + _FIELDS_OF_A_VARIABLE * variables + _SHARED_FIELDS
    is_limited = (
        run.outputs.is_geopackage(OUTPUT_BLOCKS) or run.outputs.suffix(OUTPUT_BLOCKS) == ".shp"
    )
    if fields > _MOST_FIELDS and is_limited:
        message = tr(
            "{} would have {:,} fields, more than its format holds. Skip it, since {} has the "
            "same numbers, or end its name with .fgb."
        )
        raise KrigingError(
            message.format(run.label(OUTPUT_BLOCKS), fields, run.label(OUTPUT_TABLE))
        )
    require_table_fits(run, variables, targets)
