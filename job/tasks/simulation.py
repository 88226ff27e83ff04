"""Conditional simulation: maps that the plots allow, and the chance of passing a threshold."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core import KrigingError, Points
from ...core.arrays import Floats, Ints
from ...core.data import Window
from ...core.fitting import Fit
from ...core.simulation import (
    LIKELY,
    RealisationTile,
    Simulation,
    classify_chances,
    exceedance_probability,
    require_drawable,
)
from ...core.targets import Cells
from ..columns import Column
from ..compute.maps import WrittenMap, open_raster
from ..compute.tiles import CellTally, read_tile
from ..job import Job, Surface
from ..pipeline import run_job
from ..read.fieldwork import Fieldwork
from ..read.map_area import MapArea
from ..read.targets import WantedTargets
from ..results import Results
from ..specification import Support
from ..variables import Variable
from ..wording import tr

_MOST_BANDS = 65_535


@dataclass(frozen=True)
class Draws:
    """How many `realisations` to draw, from which `seed`, and any `threshold` to compare with."""

    realisations: int = 100
    seed: int = 1
    threshold: float | None = None


class Simulated(NamedTuple):
    """Kriging's `results` with the simulated maps, and the blocks' `chances` of exceeding.

    `counts` are the blocks that are very likely above the threshold, very likely below, or open.
    """

    results: Results
    threshold: float | None
    chances: Column
    counts: tuple[int, int, int]


def simulate(job: Job, draws: Draws) -> Simulated:
    """Krige the blocks, and write the wanted rasters a batch of realisations at a time."""
    if draws.realisations > _MOST_BANDS and Surface.REALISATIONS in job.wanted.rasters:
        message = tr("A GeoTIFF holds at most {:,} bands. Lower {}, or skip their raster.")
        raise KrigingError(message.format(_MOST_BANDS, job.label("realisations")))

    def check_grid(fieldwork: Fieldwork, targets: WantedTargets) -> None:
        if targets.area:
            require_drawable(targets.area.grid)

    results, threshold = run_job(job, draws.realisations, check_grid), draws.threshold
    if area := results.targets.area:
        maps = _draw(job, area, results.fitted.only_fit, draws, results.variables[0])
        results = replace(results, maps=maps)
    alias, limits = "Chance of exceeding", (0, 1 - LIKELY, 0.4, 0.6, LIKELY, 1)
    chances = np.full(len(results.targets.blocks or ()), np.nan)
    if threshold is not None and results.predictions:
        alias += f" {threshold:g}"
        chances = exceedance_probability(results.predictions[0], threshold)
    column = Column("p_exceed", alias, chances, limits=limits)
    return Simulated(results, threshold, column, classify_chances(chances))


def _draw(
    job: Job, area: MapArea, fit: Fit, draws: Draws, variable: Variable
) -> dict[Surface, WrittenMap]:
    """Draw the realisations tile by tile, and write them and their summaries as rasters."""
    progress = job.log.step(0.85, "Simulating")
    simulation = Simulation(
        fit.plots,
        fit.model,
        area.grid,
        cell_means=area.support is Support.CELL_MEAN,
        solver=fit.solver,
        progress=progress.between(0, 0.05),
    )
    job.log.info(tr("{:,} realisations, with the seed {}.").format(draws.realisations, draws.seed))
    watch = _Watch(area)
    with ExitStack() as stack:
        rasters = _Rasters(job, area, draws, variable.name, stack)
        tiles = simulation.realisations(
            watch.read, draws.realisations, draws.seed, progress.between(0.05, 1)
        )
        for tile in tiles:
            watch.add(tile)
            rasters.write(tile)
    watch.warn(job, variable, can_take_logarithm=bool((fit.plots.values > 0).all()))
    return rasters.written


class _Rasters:
    """The open files. `written` describes them, with the range of the first realisation."""

    def __init__(self, job: Job, area: MapArea, draws: Draws, name: str, stack: ExitStack) -> None:
        self._log, self._draws = job.log, draws
        self._above: dict[Window, Floats] = {}
        self._bands = self._chance = None
        self.written: dict[Surface, WrittenMap] = {}
        if (surface := Surface.REALISATIONS) in job.wanted.rasters:
            bands = [tr("Realisation {}").format(n + 1) for n in range(draws.realisations)]
            meaning = tr("Each band is one map of '{}' that the plots and the model allow.")
            title, meaning = tr("{}: realisations").format(name), meaning.format(name)
            self._bands = stack.enter_context(open_raster(job, area, surface, bands, meaning))
            self.written[surface] = WrittenMap(title, meaning, np.inf, -np.inf)
        if (surface := Surface.PROBABILITY) in job.wanted.rasters:
            title = tr("{}: chance of exceeding {:g}").format(name, draws.threshold)
            meaning = tr("The share of {:,} realisations above {:g}.")
            meaning = meaning.format(draws.realisations, draws.threshold)
            self._chance = stack.enter_context(open_raster(job, area, surface, [title], meaning))
            self.written[surface] = WrittenMap(title, meaning, 0.0, 1.0)

    def write(self, tile: RealisationTile) -> None:
        """Write one tile of realisations, and add it to the chance of exceeding the threshold."""
        if self._bands is not None:
            for band, values in enumerate(tile.values, start=tile.first):
                self._log.stop_if_cancelled()
                self._bands.write(tile.window, values, band)
            (low, high), first = self._bands.ranges[0], self.written[Surface.REALISATIONS]
            self.written[Surface.REALISATIONS] = first._replace(low=low, high=high)
        if self._chance is not None:
            above = self._above.pop(tile.window, 0 * tile.values[0])
            above += np.count_nonzero(tile.values > self._draws.threshold, axis=0)
            if tile.first + len(tile.values) < self._draws.realisations:
                self._above[tile.window] = above
            else:
                self._chance.write(tile.window, above / self._draws.realisations)


class _Watch:
    """Reads the tiles, and counts the cells and values that the user should hear of."""

    def __init__(self, area: MapArea) -> None:
        self._area = area
        self._tally = CellTally()
        self._values = self._negative = 0

    def read(self, window: Window) -> tuple[Ints, Points | Cells | None]:
        """Read a tile's targets, and remember the tile for the warnings."""
        self._tile = read_tile(self._area, window)
        return self._tile.index, self._tile.targets

    def add(self, tile: RealisationTile) -> None:
        """Count a tile's doubtful cells and negative values."""
        if not tile.first:
            self._tally.add(self._tile, np.abs(tile.values[0, self._tile.index]))
        self._values += len(tile.values) * int(np.count_nonzero(~np.isnan(tile.values[0])))
        self._negative += int(np.count_nonzero(tile.values < 0))

    def warn(self, job: Job, variable: Variable, *, can_take_logarithm: bool) -> None:
        """Warn of doubtful cells, and of negative values in a variable that has none."""
        self._tally.warn(job.log, self._area, variable)
        if self._negative and variable.non_negative:
            message = tr(
                "{:.3g}% of the simulated values are negative, though '{}' never is. They were "
                "kept, since raising them to 0 would bias sums."
            ).format(100 * self._negative / self._values, variable.name)
            if can_take_logarithm:
                message += " The logarithm avoids them."
            job.log.warn(message)
