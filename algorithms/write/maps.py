"""The rasters of the results, written tile by tile."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing

from ...core.cluster import TileJob
from ..compat import tr
from ..compute.estimates import Result
from ..compute.tiles import CellTally, compute_tiles, read_tiles
from ..layers.geotiff import GeoTiff
from ..parameters.map import OUTPUT_ERROR, OUTPUT_RANDOM, map_rasters
from ..read.map_area import MapArea
from ..run.loading import LayerLook
from ..run.run import Run
from .styles import ERROR_COLOURS, SIGNED_COLOURS, VALUE_COLOURS, raster_style

_COLOURS = {OUTPUT_ERROR: ERROR_COLOURS, OUTPUT_RANDOM: SIGNED_COLOURS}


def write_maps(run: Run, area: MapArea, results: Sequence[Result]) -> None:
    """Each raster that is asked for, with a band for each result."""
    progress, crs = run.step(0.85, tr("Mapping")), area.landscape.working.crs
    rasters = {name: raster for name, raster in map_rasters().items() if run.given(name)}
    parts = sorted({"estimate", *(raster.part for raster in rasters.values())})
    titles = {
        name: [f"{result.survey.reporting.variable}: {raster.label}" for result in results]
        for name, raster in rasters.items()
    }
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(
                GeoTiff(run.outputs.path(name), area.grid, crs, titles[name], raster.meaning)
            )
            for name, raster in rasters.items()
        }
        for band, (result, stretch) in enumerate(progress.parts(results)):
            tiles, tally = stack.enter_context(closing(read_tiles(area, stretch))), CellTally()
            computed = compute_tiles(
                TileJob(result.predictor, parts), tiles, area.scheduler, run.log
            )
            for tile, values in stack.enter_context(closing(computed)):
                if values:
                    tally.add(tile, values["estimate"])
                for name, file in files.items():
                    file.write(tile.window, tile.spread(values.get(rasters[name].part)), band)
            tally.warn(run.log, area, result.survey.reporting)
    for name, file in files.items():
        style = raster_style(_COLOURS.get(name, VALUE_COLOURS), file.low, file.high)
        run.outputs.present(name, LayerLook(titles[name][0], rasters[name].meaning, style))
