"""The map, read and computed tile by tile: on this computer, or on a Dask cluster."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core import Points, Sites
from ...core.arrays import Floats, Ints
from ...core.cluster import DaskCluster, TileJob, TileValues
from ...core.data import Window
from ...core.diagnostics import Extremes, Span, is_beyond_chance, is_extrapolated
from ...core.progress import Progress
from ...core.targets import Cells
from ..layers.geotiff import TILE
from ..layers.polygon_index import rectangle
from ..log import Log
from ..read.map_area import MapArea
from ..screening.extrapolation import extrapolation_warning
from ..specification import Support
from ..variables import Variable
from ..wording import quoted, tr


@dataclass(frozen=True, eq=False)
class Tile:
    """`index` are the window's cells within the mask; `targets` is None if there are none.

    `unknown` counts, for each of the drift's numbers, the cells at which it has no value.
    `sites` are the cells' centres, if any could lie beyond the plots' `span`.
    """

    window: Window
    index: Ints
    targets: Points | Cells | None
    unknown: dict[str, int]
    sites: Sites | None = None
    span: Span | None = None

    def filled(self, values: Floats | None) -> Floats:
        """All the window's cells from a value for each target, with NaN for the rest."""
        cells = np.full(self.window.grid.size, np.nan, dtype=np.float32)
        if values is not None:
            cells[self.index] = values
        return cells


def read_tile(area: MapArea, window: Window) -> Tile:
    """Find a window's cells within the mask, and read the drift's variables there."""
    grid, stands, ground = window.grid, area.landscape.stands, area.landscape.ground
    numbers = area.mask.rasterise(grid) if area.mask else None
    index = np.arange(grid.size) if numbers is None else np.flatnonzero(numbers >= 0)
    if not len(index):
        return Tile(window, index, None, {})
    span, cells, stand = area.landscape.span, None, None
    if area.support == Support.CELL_MEAN:
        regions = stands.regions_near(rectangle(grid)) if stands else None
        cells = Cells(grid, index, ground, regions)
        if not span.is_limited:
            return Tile(window, index, cells, {})
    if stands:
        if numbers is None or area.mask is not stands.polygons:
            numbers = stands.polygons.rasterise(grid)
        stand = numbers[index]
    sites = ground.describe(grid.centres()[index], stand)
    if cells is not None:
        return Tile(window, index, cells, {}, sites, span)
    unknown = {name: int(np.isnan(values).sum()) for name, values in sites.numbers.items()}
    points = Points(sites, nugget=area.support == Support.NEW_PLOT)
    return Tile(window, index, points, unknown, sites if span.is_limited else None, span)


def read_tiles(area: MapArea, progress: Progress) -> Generator[tuple[Tile, Progress], None, None]:
    """Each tile with its stretch of the progress bar. The next is read while one is in use."""
    windows = area.grid.windows(TILE)
    done = np.cumsum([0, *(window.grid.size for window in windows)]) / area.grid.size
    with ThreadPoolExecutor(1, initializer=partial(np.seterr, **np.geterr())) as reader:
        coming = reader.submit(read_tile, area, windows[0])
        for number in range(len(windows)):
            tile = coming.result()
            if number + 1 < len(windows):
                coming = reader.submit(read_tile, area, windows[number + 1])
            progress.update(done[number])
            yield tile, progress.between(done[number], done[number + 1])


class CellTally:
    """Counts the cells that the user should hear of."""

    def __init__(self) -> None:
        self.cells = self.estimated = self.negative = self.extrapolated = 0
        self.greatest_excess, self.extremes = 0.0, Extremes()
        self.unknown: Counter[str] = Counter()

    def add(self, tile: Tile, estimates: Floats) -> None:
        """Count a tile's cells, given one estimate for each of its targets."""
        self.cells += len(estimates)
        self.estimated += int(np.isfinite(estimates).sum())
        self.negative += int((estimates < 0).sum())
        self.unknown.update(tile.unknown)
        if tile.sites is None or tile.span is None:
            return
        excess = tile.span.excess(tile.sites)
        marked = is_extrapolated(excess) & np.isfinite(estimates)
        if marked.any():
            self.extrapolated += int(marked.sum())
            self.greatest_excess = max(self.greatest_excess, float(excess[marked].max()))
            self.extremes.add(tile.span.extremes(tile.sites[marked]))

    def warn(self, log: Log, area: MapArea, variable: Variable) -> None:
        """Warn of the cells that have no data, are extrapolated or are negative."""
        hectares = area.grid.cell_width * area.grid.cell_height / 1e4
        if gaps := (+self.unknown).most_common():
            names, most = quoted((name for name, _ in gaps), 4), gaps[0][1] * hectares
            one = tr("{} has no value on {:.4g} ha of the map, which get no data.")
            several = tr("{} have no value on up to {:.4g} ha of the map, which get no data.")
            log.warn((several if gaps[1:] else one).format(names, most))
        if not self.estimated:
            log.warn("The map is empty. Check its extent, its mask and its cell size.")
        elif self.estimated < self.cells:
            message = tr(
                "{:.4g} ha of the map have no data: they lie outside the stands, in a class "
                "with no plot, or where the drift has no value."
            )
            log.warn(message.format((self.cells - self.estimated) * hectares))
        if self.extrapolated:
            matters = is_beyond_chance(self.extrapolated / self.estimated, self.greatest_excess)
            subject = tr("{:.4g} ha of the map").format(self.extrapolated * hectares)
            words = extrapolation_warning(subject, area.landscape.span, self.extremes)
            (log.warn if matters else log.info)(words)
        if self.negative and variable.non_negative:
            message = tr(
                "The prediction is negative in {:.3g}% of the cells, though '{}' never is. "
                "They were kept as they are, since raising them to 0 would bias sums."
            )
            log.warn(message.format(100 * self.negative / self.estimated, variable.name))


def compute_tiles(
    job: TileJob, tiles: Iterable[tuple[Tile, Progress]], scheduler: str, log: Log
) -> Generator[tuple[Tile, TileValues], None, None]:
    """Each tile with its values, in order."""
    if scheduler:
        with DaskCluster(scheduler, log.progress) as cluster:
            yield from cluster.compute(job, ((tile, tile.targets) for tile, _ in tiles))
    else:
        for tile, stretch in tiles:
            yield tile, job.compute(tile.targets, stretch)
