"""A whole inventory as a long table, as the blocks' fields, and as rasters with named bands."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from ...core import KrigingError
from ...core.cluster import TileJob
from ...core.inventory import NOT_FITTED, InventoryFit, InventoryResults, parts_of
from ..compat import tr
from ..compute.tiles import CellTally, compute_tiles, read_tiles
from ..layers.blocks import BlockMap
from ..layers.geotiff import GeoTiff
from ..parameters.estimates import OUTPUT_BLOCKS, PREFIX
from ..parameters.inventory import OUTPUT_TABLE
from ..parameters.map import OUTPUT_ERROR, map_rasters
from ..read.levels import LevelRows
from ..read.map_area import MapArea
from ..read.variables import Variables
from ..run.loading import LayerLook
from ..run.run import Run
from ..screening.extrapolation import EXTRAPOLATED
from ..tables.names import unused_name
from .estimates import OK, status_column
from .styles import ERROR_COLOURS, VALUE_COLOURS, raster_style
from .vectors import Column, blank_rows, write_rows

# SQLite's limit, less a GeoPackage's key and geometry. A Shapefile holds hardly more.
_MOST_FIELDS = 1998
# A sheet of Excel or LibreOffice, less the header.
_MOST_ROWS = 2**20 - 1
_FIELDS_OF_A_VARIABLE, _SHARED_FIELDS = 5, 3


def require_room(run: Run, blocks: BlockMap, levels: Sequence[LevelRows], variables: int) -> None:
    """Refuse, before the fit, a format that cannot hold so many variables."""
    fields = len(blocks.table.fields) + _FIELDS_OF_A_VARIABLE * variables + _SHARED_FIELDS
    is_limited = (
        run.outputs.is_geopackage(OUTPUT_BLOCKS) or run.outputs.suffix(OUTPUT_BLOCKS) == ".shp"
    )
    if fields > _MOST_FIELDS and is_limited:
        raise KrigingError(
            tr(
                "{} would have {:,} fields, more than its format holds. Skip it, since {} has the "
                "same numbers, or end its name with .fgb."
            ).format(run.label(OUTPUT_BLOCKS), fields, run.label(OUTPUT_TABLE))
        )
    rows = variables * sum(len(level.names) for level in levels)
    if rows > _MOST_ROWS and run.outputs.suffix(OUTPUT_TABLE) in (".xlsx", ".ods"):
        raise KrigingError(
            tr("{} would have {:,} rows, more than a sheet holds. End its name with .gpkg.").format(
                run.label(OUTPUT_TABLE), rows
            )
        )


def write_table(run: Run, results: InventoryResults) -> None:
    """`OUTPUT_TABLE`: level by level, and within each row of a level variable by variable."""
    levels, count = [results.blocks, *results.levels, results.whole], len(results.variables)
    rows = [(level.level, name or None) for level in levels for name in level.names]
    titles, names = np.repeat(np.array(rows, dtype=object), count, axis=0).T
    percent = f"{100 * results.confidence:g}"

    def gathered(name: str, alias: str, kind: type = float) -> Column:
        values = np.concatenate([getattr(level, name) for level in levels])
        return Column(name, alias, values.ravel(), kind)

    columns = [
        Column("level", tr("Level"), titles, str),
        Column("name", tr("Name"), names, str),
        Column("variable", tr("Variable"), [x.name for x in results.variables] * len(rows), str),
        gathered("estimate", tr("Estimate")),
        gathered("std_error", tr("Standard error")),
        gathered("lower", tr("Lower bound ({}%)").format(percent)),
        gathered("upper", tr("Upper bound ({}%)").format(percent)),
        gathered("area_ha", tr("Area estimated (ha)")),
        gathered("total", tr("Total")),
        gathered("total_se", tr("Standard error of the total")),
        gathered("n_plots", tr("Plots inside"), int),
        status_column([text for level in levels for row in level.statuses for text in row]),
    ]
    look = LayerLook(
        tr("Inventory table"), tr("Every variable in every block, level and the whole.")
    )
    write_rows(run, OUTPUT_TABLE, blank_rows(len(titles), run.log), columns, look, prefixed=False)


def write_block_fields(
    run: Run, results: InventoryResults, blocks: BlockMap, variables: Variables
) -> None:
    """`OUTPUT_BLOCKS`, coloured by the first main variable."""
    rows, columns = results.blocks, []
    arrays = [
        ("", "{}", rows.estimate),
        ("_se", tr("{}: standard error"), rows.std_error),
        ("_lower", tr("{}: lower bound"), rows.lower),
        ("_upper", tr("{}: upper bound"), rows.upper),
        ("_total", tr("{}: total"), rows.total),
    ]
    names = [variable.name for variable in results.variables]
    taken = [name + ending for name in names for ending, _, _ in arrays]
    for index, variable in enumerate(results.variables):
        for ending, alias, values in arrays:
            name, label = variable.name + ending, alias.format(variable.name)
            if variable.unit and not ending:
                label += f" ({variable.unit})"
            if ending and name.casefold() in map(str.casefold, names):
                taken.append(unused_name(name, taken))
                message = tr("'{}' is the name of a variable, so the field for '{}' is '{}'.")
                run.log.warn(message.format(name, label, run.text(PREFIX) + taken[-1]))
                name = taken[-1]
            columns.append(Column(name, label, values[:, index]))
    columns += [
        Column("area_ha", tr("Area estimated (ha)"), rows.area_ha.max(axis=1)),
        Column("n_plots", tr("Plots inside"), blocks.counts(variables.plot_xy), int),
        status_column(_block_statuses(results)),
    ]
    shown = results.variables[_shown(results)].name
    look = LayerLook(
        tr("{}: block estimates").format(shown), tr("Every variable's mean in each block.")
    )
    write_rows(run, OUTPUT_BLOCKS, blocks.table, columns, look, colour_by=shown)


def _shown(inventory: InventoryFit | InventoryResults) -> int:
    """The variable that colours a layer: the first with a model that is no part."""
    parts, variables = parts_of(inventory.partitions), inventory.variables
    return min(range(len(variables)), key=lambda i: (variables[i].fit is None, i in parts))


def _block_statuses(results: InventoryResults) -> list[str]:
    """The main variables' reasons. One that not all of them give names those that do."""
    main, statuses = results.main_variables, []
    estimated = {index for index in main if results.variables[index].status != NOT_FITTED}
    for row in results.blocks.statuses:
        reasons: dict[str, list[int]] = {}
        for index in main:
            for reason in row[index].split("; "):
                reasons.setdefault(reason, []).append(index)
        reasons.pop(OK, None)
        words = [
            reason
            if estimated <= set(indices)
            else f"{reason} ({', '.join(results.variables[index].name for index in indices)})"
            for reason, indices in reasons.items()
        ]
        words.sort(key=lambda text: not text.startswith(EXTRAPOLATED))
        statuses.append("; ".join(words) or OK)
    return statuses


def write_bands(run: Run, area: MapArea, fit: InventoryFit, variables: Variables) -> None:
    """The rasters. A tile holds all variables at once, since parts are scaled cell by cell."""
    progress, crs = run.step(0.5, tr("Mapping")), area.landscape.working.crs
    rasters = {name: raster for name, raster in map_rasters().items() if run.given(name)}
    job = TileJob(fit.predictor, sorted({"estimate", *(each.part for each in rasters.values())}))
    tallies = {index: CellTally() for index, each in enumerate(fit.variables) if each.fit}
    ranges: dict[str, list[float]] = {name: [] for name in rasters}
    shown = _shown(fit)
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(
                GeoTiff(run.outputs.path(name), area.grid, crs, list(variables.names), x.meaning)
            )
            for name, x in rasters.items()
        }
        tiles = stack.enter_context(closing(read_tiles(area, progress)))
        computed = compute_tiles(job, tiles, area.scheduler, run.log)
        for tile, values in stack.enter_context(closing(computed)):
            for number, (index, tally) in enumerate(tallies.items() if values else ()):
                # One variable is enough to tell which cells are extrapolated.
                tally.add(
                    replace(tile, sites=None) if number else tile, values["estimate"][:, index]
                )
            for name, file in files.items():
                for band in range(len(variables.names)):
                    cells = values[rasters[name].part][:, band] if values else None
                    file.write(tile.window, tile.spread(cells), band)
                    if band == shown and cells is not None:
                        ends = np.append(ranges[name], cells[np.isfinite(cells)])
                        ranges[name] = [ends.min(), ends.max()] if len(ends) else []
    for index, tally in tallies.items():
        tally.warn(run.log, area, (variables.surveys[index] or variables.widest).reporting)
    for name, raster in rasters.items():
        colours = ERROR_COLOURS if name == OUTPUT_ERROR else VALUE_COLOURS
        low, high = ranges[name] or (np.inf, -np.inf)
        style = raster_style(colours, low, high, shown)
        title = f"{variables.names[shown]}: {raster.label}"
        run.outputs.present(name, LayerLook(title, raster.meaning, style))
