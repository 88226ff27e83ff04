"""The rasters of a simulation, written a batch of realisations at a time."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...core import Points
from ...core.arrays import Floats, Ints
from ...core.data import Window
from ...core.fitting import Fit
from ...core.simulation import RealisationTile, Simulation
from ...core.targets import Cells
from ..compat import tr
from ..compute.tiles import CellTally, read_tile
from ..layers.geotiff import GeoTiff
from ..parameters.map import CELL_MEAN
from ..read.map_area import MapArea
from ..read.survey import Reporting
from ..run.loading import LayerLook
from ..run.run import Run
from ..write.styles import VALUE_COLOURS, raster_style

OUTPUT = "OUTPUT"
OUTPUT_PROBABILITY = "OUTPUT_PROBABILITY"


@dataclass(frozen=True)
class Draws:
    count: int
    seed: int
    threshold: float | None


def write_realisations(
    run: Run, area: MapArea, fit: Fit, draws: Draws, reporting: Reporting
) -> None:
    progress = run.step(0.85, tr("Simulating"))
    simulation = Simulation(
        fit.plots,
        fit.model,
        area.grid,
        cell_means=area.support == CELL_MEAN,
        solver=fit.solver,
        progress=progress.part(0, 0.05),
    )
    run.log.info(tr("{:,} realisations, with the seed {}.").format(draws.count, draws.seed))
    watch = _Watch(area)
    with ExitStack() as stack:
        rasters = _Rasters(run, area, draws, reporting.variable, stack)
        tiles = simulation.realisations(watch.read, draws.count, draws.seed, progress.part(0.05, 1))
        for tile in tiles:
            watch.add(tile)
            rasters.write(tile)
    watch.warn(run, reporting, can_take_logarithm=bool((fit.plots.values > 0).all()))


class _Rasters:
    def __init__(
        self, run: Run, area: MapArea, draws: Draws, variable: str, stack: ExitStack
    ) -> None:
        self._outputs, self._draws, self._variable = run.outputs, draws, variable
        self._above: dict[Window, Floats] = {}
        self._bands = self._chance = None
        grid, crs = area.grid, area.landscape.working.crs
        if run.given(OUTPUT):
            names = [tr("Realisation {}").format(number + 1) for number in range(draws.count)]
            self._bands = GeoTiff(run.outputs.path(OUTPUT), grid, crs, names, self._meaning)
            stack.enter_context(self._bands)
        if run.given(OUTPUT_PROBABILITY) and draws.threshold is not None:
            title = tr("{}: chance of exceeding {:g}").format(variable, draws.threshold)
            meaning = tr("The share of {:,} realisations above {:g}.").format(
                draws.count, draws.threshold
            )
            self._chance = GeoTiff(
                run.outputs.path(OUTPUT_PROBABILITY), grid, crs, [title], meaning
            )
            stack.enter_context(self._chance)
            style = raster_style(VALUE_COLOURS, 0.0, 1.0)
            run.outputs.present(OUTPUT_PROBABILITY, LayerLook(title, meaning, style))

    @property
    def _meaning(self) -> str:
        return tr("Each band is one map of '{}' that the plots and the model allow.").format(
            self._variable
        )

    def write(self, tile: RealisationTile) -> None:
        if self._bands is not None:
            for band, values in enumerate(tile.values, start=tile.first):
                self._outputs.log.stop_if_cancelled()
                self._bands.write(tile.window, values, band)
                if not band:
                    self._present(self._bands)
        if self._chance is not None:
            above = self._above.pop(tile.window, 0 * tile.values[0])
            above += np.count_nonzero(tile.values > self._draws.threshold, axis=0)
            if tile.first + len(tile.values) < self._draws.count:
                self._above[tile.window] = above
            else:
                self._chance.write(tile.window, above / self._draws.count)

    def _present(self, file: GeoTiff) -> None:
        title = tr("{}: realisations").format(self._variable)
        style = raster_style(VALUE_COLOURS, file.low, file.high)
        self._outputs.present(OUTPUT, LayerLook(title, self._meaning, style))


class _Watch:
    """Reads the tiles, and counts the cells and values that the user should hear of."""

    def __init__(self, area: MapArea) -> None:
        self._area = area
        self._tally = CellTally()
        self._values = self._negative = 0

    def read(self, window: Window) -> tuple[Ints, Points | Cells | None]:
        self._tile = read_tile(self._area, window)
        return self._tile.index, self._tile.targets

    def add(self, tile: RealisationTile) -> None:
        if not tile.first:
            self._tally.add(self._tile, np.abs(tile.values[0, self._tile.index]))
        self._values += len(tile.values) * int(np.count_nonzero(~np.isnan(tile.values[0])))
        self._negative += int(np.count_nonzero(tile.values < 0))

    def warn(self, run: Run, reporting: Reporting, *, can_take_logarithm: bool) -> None:
        self._tally.warn(run.log, self._area, reporting)
        if self._negative and reporting.non_negative:
            run.log.warn(
                tr(
                    "{:.3g}% of the simulated values are negative, though '{}' never is. They were "
                    "kept, since raising them to 0 would bias sums."
                ).format(100 * self._negative / self._values, reporting.variable)
                + (" " + tr("The logarithm avoids them.")) * can_take_logarithm
            )
