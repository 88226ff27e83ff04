"""A job's results as layers, styled rasters and a report."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar, cast

from ...core import KrigingError
from ...job.columns import Column, block_columns, point_columns, table_columns
from ...job.job import Surface
from ...job.layers.blocks import BlockMap
from ...job.read.targets import WantedTargets
from ...job.results import Results
from ...job.specification import Estimator
from ...job.wording import tr
from ...report.colours import ERROR_COLOURS, SIGNED_COLOURS, VALUE_COLOURS
from ...report.document.settings import Provenance
from ..parameters.estimates import OUTPUT_BLOCKS, OUTPUT_REPORT, OUTPUT_TARGETS
from ..parameters.inventory import OUTPUT_TABLE
from ..parameters.maps import SURFACES
from ..parameters.model import OUTPUT_MODEL
from ..run.loading import LayerLook
from ..run.provenance import provenance_of
from ..run.run import Run
from .model import write_model
from .styles import LayerLegend, raster_style
from .vectors import block_rows, write_rows

Shown = TypeVar("Shown")
_COLOURS = {Surface.STD_ERROR: ERROR_COLOURS, Surface.RANDOM: SIGNED_COLOURS}
# A sheet of Excel or LibreOffice, less the header.
_MOST_ROWS = 2**20 - 1


def require_rows_fit(run: Run, name: str, rows: int) -> None:
    """Refuse a spreadsheet as the output `name` if it cannot hold so many rows."""
    if rows > _MOST_ROWS and run.outputs.suffix(name) in (".xlsx", ".ods"):
        message = tr("{} would have {:,} rows, more than a sheet holds. End its name with .gpkg.")
        raise KrigingError(message.format(run.label(name), rows))


def require_table_fits(run: Run, variables: int, targets: WantedTargets) -> None:
    """Refuse a spreadsheet that cannot hold a row for each variable in every block and level."""
    rows = sum(len(level.names) for level in targets.levels) + targets.has_design_row
    require_rows_fit(run, OUTPUT_TABLE, variables * rows)


def write_results(run: Run, results: Results) -> None:
    """Write the layers and the model of an estimator, as far as they are asked for."""
    if run.has(OUTPUT_MODEL):
        write_model(run, results.fitted)
    variable, points = results.variables[0], results.targets.points
    if points and results.points:
        title = tr("{}: point estimates").format(variable.name)
        look = LayerLook(title, tr("What a new plot would measure of '{}'.").format(variable.name))
        columns = point_columns(results.points, results.confidence, variable.unit)
        write_rows(run, OUTPUT_TARGETS, points.table, columns, look, colour_by="estimate")
    if run.given(OUTPUT_TABLE):
        abstract = "Every variable in every block, level and the whole."
        look = LayerLook("Inventory table", abstract)
        write_rows(run, OUTPUT_TABLE, None, table_columns(results), look, prefixed=False)
    if results.targets.blocks and run.given(OUTPUT_BLOCKS):
        write_blocks(run, results, block_columns(results))
    elif results.levels and not results.targets.blocks:
        look = LayerLook(
            f"{variable.name}: estimate", "The mean over all that the plots stand for."
        )
        write_rows(run, OUTPUT_BLOCKS, None, block_columns(results), look)
    present_maps(run, results, SURFACES)


def write_blocks(
    run: Run, results: Results, columns: Sequence[Column], shown: Column | None = None
) -> None:
    """The blocks with these columns. They are coloured by the one `shown`, else by the estimate."""
    variable, blocks = results.variables[results.leading_variable], results.targets.blocks
    name, legend = variable.name, LayerLegend(variable.unit, results.job.spec.name_field)
    title, colour_by = tr("{}: block estimates").format(name), "estimate"
    abstract = tr("The estimated mean of '{}' over each block, with its error.").format(name)
    if shown:
        title, colour_by, legend = f"{title} ({shown.alias})", shown.name, legend._replace(unit="")
    elif results.job.spec.estimator is Estimator.INVENTORY:
        abstract, colour_by = "Every variable's mean in each block.", name
    rows, look = block_rows(cast(BlockMap, blocks)), LayerLook(title, abstract)
    legend = legend._replace(name_field=cast(BlockMap, blocks).group_field or legend.name_field)
    write_rows(run, OUTPUT_BLOCKS, rows, columns, look, colour_by=colour_by, legend=legend)


def present_maps(run: Run, results: Results, rasters: Mapping[str, Surface]) -> None:
    """Name and style the raster outputs that the job has written."""
    for name, surface in rasters.items():
        if each := results.maps.get(surface):
            style = raster_style(
                _COLOURS.get(surface, VALUE_COLOURS), each.low, each.high, each.band
            )
            run.outputs.present(name, LayerLook(each.title, each.meaning, style))


def write_report(run: Run, render: Callable[[Shown, Provenance], str], results: Shown) -> None:
    """Render the results as the report, if it is asked for. Call it last: it lists the warnings."""
    if run.given(OUTPUT_REPORT):
        run.log.begin("Writing the report")
        provenance = provenance_of(run, [*run.outputs.written, OUTPUT_REPORT])
        run.outputs.write_text(OUTPUT_REPORT, render(results, provenance))
