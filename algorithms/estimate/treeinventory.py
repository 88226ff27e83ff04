"""Inventory from a tree list: from the crew's tally to a tree list and a table for every stand."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...core.trees import BASAL_AREA
from ...job.specification import Estimator
from ...job.trees.columns import tree_block_columns, tree_list_columns, tree_table_columns
from ...job.trees.inventory import tree_inventory
from ...job.trees.specification import DEFAULT_MAX_SPECIES
from ..base import Algorithm
from ..jobs import read_job, read_tally_specification
from ..parameters import declare, design, drift, estimates, inventory, maps, phases, tally
from ..parameters.estimates import BLOCKS, OUTPUT_BLOCKS
from ..parameters.inventory import OUTPUT_TABLE
from ..parameters.proposals import with_proposals
from ..run.loading import LayerLook
from ..run.run import Run
from ..write.documents import write_documents
from ..write.estimates import present_maps, require_rows_fit, require_table_fits, write_blocks
from ..write.vectors import write_rows

OUTPUT_TREES = "OUTPUT_TREES"
OUTPUT_PLOTS = "OUTPUT_PLOTS"
BLOCK_NAME_FIELD = "BLOCK_NAME_FIELD"
BLOCK_LEVEL_FIELDS = "BLOCK_LEVEL_FIELDS"
# All other inputs are in the dialog's advanced section.
_BASIC = (
    *("INPUT", "TREES", "DIAMETER_FIELD", "HEIGHT_FIELD", "SPECIES_FIELD", "STATUS_FIELD"),
    *("PLOT_AREA", "STANDS", "STAND_FIELDS", "LEVEL_FIELDS", "COVARIATES"),
)


class TreeInventoryAlgorithm(Algorithm):
    ID = "treeinventory"
    GROUP = "estimate"
    TITLE = "Inventory from a tree list"
    HELP = (
        "Goes from the crew's tally to stems, basal area and volume for every stand. Start here.",
        "Give the plots, their trees, the stand map and any rasters. Trees without a height get "
        "one from a height curve, and their volume from an equation.",
        "The totals, the species and the diameter classes are kriged. Each stand then gets a list "
        "of trees that meets them, and every figure is a sum over that list. So the table of "
        "species by diameter class adds up in every direction, and agrees with the mean diameter, "
        "the mean height and the top height.",
        "Every figure has an error, which includes that of the height curves. The error of the "
        "equations cannot be seen in the plots. It is assumed, and shown beside the other.",
        "With two visits and the trees' numbers, it also gives growth, ingrowth, mortality and "
        "harvest per year. The whole forest gets a design-based figure too, as auditors ask.",
        "Other plot designs, units and equations are among the advanced parameters.",
    )
    EXAMPLE = (
        "run 'Example forest', and open this dialog. It proposes plots, tally and stands. Tick "
        "stage and mixture as the stand classes, add lidar_metrics, and run."
    )
    KEYWORDS = (
        "tally,trees,stand and stock table,height curve,biomass,carbon,top height,owner,growth"
    )

    def declare(self) -> list[declare.Definition]:
        inputs = [
            *tally.join_parameters(required=False),
            *tally.tree_parameters(),
            *tally.row_parameters(),
            *tally.design_parameters(),
            *tally.equation_parameters(),
            declare.number(
                "MAX_SPECIES",
                "Most species to show",
                "Those with less basal area form the group 'other'.",
                default=DEFAULT_MAX_SPECIES,
                minimum=1,
                integer=True,
            ),
            *declare.without(drift.parameters(), drift.COVARIATES),
            *_unit_parameters(),
            *(x for x in drift.parameters() if x.name() == drift.COVARIATES),
            declare.flag(
                "EDGE_OF_STANDS",
                "Correct plots at the edge of the stand map",
                "Takes the stand map as the forest. For crews that tallied only trees within it.",
            ),
            *tally.edge_parameters(),
            *design.weight_parameters(),
            design.cluster_parameter(),
            *phases.parameters(),
            *maps.parameters(),
        ]
        declare.advanced(*(each for each in inputs if each.name() not in _BASIC))
        return [
            *with_proposals(inputs),
            maps.scheduler_parameter(),
            *inventory.report_parameters(),
            inventory.table_output(),
            *estimates.block_outputs(),
            declare.vector_output(
                OUTPUT_TREES,
                "Tree lists",
                "Each block's trees per hectare, with their species, diameter and height.",
                declare.TABLE,
                by_default=False,
            ),
            declare.vector_output(
                OUTPUT_PLOTS,
                "Plot values",
                "Every plot with its own sums and means.",
                declare.POINTS,
                by_default=False,
            ),
            *inventory.report_and_raster_outputs(),
        ]

    def execute(self, run: Run) -> None:
        job = read_job(run, Estimator.INVENTORY)
        spec = replace(
            job.spec,
            name_field=run.text(BLOCK_NAME_FIELD) or job.spec.name_field,
            level_fields=tuple(run.texts(BLOCK_LEVEL_FIELDS)) or job.spec.level_fields,
        )
        wanted = replace(job.wanted, table=job.wanted.table or run.given(OUTPUT_TREES))
        job = replace(job, spec=spec, wanted=wanted)
        results = tree_inventory(
            job, read_tally_specification(run), partial(require_table_fits, run)
        )
        listed, values = results.listed, results.plots
        look = LayerLook("Plot values", "The sums and means of each plot's own trees.")
        rows, columns = results.trees.tally.plots, [*values.sums, *values.others]
        write_rows(run, OUTPUT_PLOTS, rows, columns, look, colour_by=BASAL_AREA)
        if run.given(OUTPUT_TABLE):
            look = LayerLook("Inventory table", "Every figure in every block, level and the whole.")
            write_rows(run, OUTPUT_TABLE, None, tree_table_columns(results), look, prefixed=False)
        if run.given(OUTPUT_TREES):
            look = LayerLook("Tree lists", "The trees that each block's figures are sums over.")
            columns = tree_list_columns(results)
            require_rows_fit(run, OUTPUT_TREES, len(columns[0].values))
            write_rows(run, OUTPUT_TREES, None, columns, look, prefixed=False)
        if listed.targets.blocks and run.given(OUTPUT_BLOCKS):
            write_blocks(run, listed, tree_block_columns(results))
        present_maps(run, results.kriged, maps.SURFACES)
        write_documents(run, results)


def _unit_parameters() -> list[declare.Parameter]:
    """The names and larger units of the stands, and then other blocks with their own.

    A dialog lists the fields of one layer only, so the blocks need parameters of their own.
    """
    names, levels = "What each is called in the tables.", "Each value gets its rows in the tables."
    return [
        declare.fields(
            "LEVEL_FIELDS", "Larger units", f"Such as compartment and owner. {levels}", drift.STANDS
        ),
        declare.field(estimates.NAME_FIELD, "Names of the stands", names, drift.STANDS),
        *declare.without(estimates.block_parameters(), estimates.NAME_FIELD),
        declare.field(BLOCK_NAME_FIELD, "Names of the blocks", names, BLOCKS),
        declare.fields(BLOCK_LEVEL_FIELDS, "Larger units of the blocks", levels, BLOCKS),
    ]
