"""The league's contests: real and simulated forests from which inventories are drawn.

Each contest is a function from the number of a draw to that draw's trials. There is one trial,
except where a draw is a split into folds.
"""

from __future__ import annotations

import csv
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scbi
from checkout import ROOT
from osgeo import gdal, ogr
from scipy import ndimage

from forestkriging.core import Blocks, Ground, Plots, Points, Region, Sites
from forestkriging.core.data.discs import on_discs
from forestkriging.core.data.grid import Grid
from forestkriging.core.data.rasters import CovariateArrays
from forestkriging.core.example.forest import simulate_forest

DATA = ROOT.parent / "shared" / "data"


@dataclass
class Trial:
    """Plots, the `targets` to estimate, and their `truth`.

    The peers predict at the `sites`, and average those by the index of their `target`.
    """

    plots: Plots
    targets: Points | Blocks
    truth: np.ndarray
    sites: Sites
    target: np.ndarray


def held_out(sites, values, known, area):
    """A trial on the plots that are not among the `known`."""
    rest = np.setdiff1d(np.arange(len(values)), known)
    plots = Plots(sites[known], values[known], area=area)
    return Trial(plots, Points(sites[rest]), values[rest], sites[rest], np.arange(len(rest)))


@cache
def table(name):
    """The columns of a data set's plots, as text."""
    with (DATA / name / "plots.csv").open(encoding="utf-8") as file:
        return {name: np.array(column) for name, *column in zip(*csv.reader(file))}


@cache
def _wyoming():
    source = ogr.Open(str(DATA / "wyoming" / "plots.gpkg"))
    rows = [{**plot.items(), "xy": plot.geometry().GetPoint_2D()} for plot in source.GetLayer(0)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def wyoming(variable, count, draw):
    data = _wyoming()
    numbers = {name: data[name] for name in ("elevation", "canopy_cover", "tpi", "tree_mask")}
    known = np.random.default_rng(draw).permutation(len(data["xy"]))[:count]
    return [held_out(Sites(data["xy"], numbers=numbers), data[variable], known, 672)]


def bartlett(variable, draw):
    """200 of the plots. A species' basal area is its share of the whole."""
    measured = table("bartlett")["basal_2002"] != ""
    data = {x: c[measured].astype(float) for x, c in table("bartlett").items() if x != "plot"}
    numbers = {name: x for name, x in data.items() if "_tc" in name or name in ("elev", "slope")}
    values = data[variable] * (data["basal_2002"] if variable.startswith("share") else 1)
    sites = Sites(np.column_stack([data["x"], data["y"]]), numbers=numbers)
    return [
        held_out(sites, values, np.random.default_rng(draw).permutation(len(sites))[:200], 1000)
    ]


def quatre_montagnes(variable, draw):
    """Eight folds that keep the clusters whole."""
    data = table("quatre_montagnes")
    metrics = {name: data[name] for name in list(data)[list(data).index("zmax") :]}
    sites = Sites(np.column_stack([data["X"], data["Y"]]), numbers=metrics)
    cluster = np.unique(data["cluster_id"], return_inverse=True)[1]
    fold = np.random.default_rng(draw).permutation(cluster.max() + 1)[cluster] % 8
    values = data[variable].astype(float)
    return [held_out(sites, values, np.flatnonzero(fold != k), 707) for k in range(8)]


@cache
class RomeoMalette:
    """The forest stands with at least 12 cells of data that cover 90% of them, and those cells."""

    def __init__(self):
        raster = gdal.Open(str(DATA / "romeo_malette" / "lidar_20m.tif"))
        source = ogr.Open(str(DATA / "romeo_malette" / "stands.gpkg"))
        left, size, _, top, *_ = raster.GetGeoTransform()
        grid = Grid(left, top, size, size, raster.RasterXSize, raster.RasterYSize)
        bands = raster.ReadAsArray().astype(float)
        self.bands = CovariateArrays(grid, {"pzabove2": bands[1], "zsd": bands[2]})
        burnt = gdal.GetDriverByName("MEM").CreateCopy("", raster)
        burnt.GetRasterBand(1).Fill(-1)
        gdal.RasterizeLayer(burnt, [1], source.GetLayer(), options=["ATTRIBUTE=stand"])
        number = np.where(np.isfinite(bands).all(axis=0), burnt.ReadAsArray()[0], -1).ravel()
        self.stands, self.regions, stand = [], [], np.full(len(number), -1)
        for feature in source.GetLayer():
            cells, shape = number == feature["stand"], feature.GetGeometryRef()
            least = max(12, 0.9 * shape.GetArea() / size**2)
            if feature["polytype"] == "FOR" and cells.sum() >= least:
                stand[cells] = len(self.stands)
                parts = ogr.ForceToMultiPolygon(shape.Clone())
                rings = [[np.array(ring.GetPoints())[:, :2] for ring in part] for part in parts]
                self.regions.append(Region.from_polygons(rings, len(self.stands)))
                self.stands.append(feature.items())
        self.xy, self.stand = grid.centres()[stand >= 0], stand[stand >= 0]
        self.height = bands[0].ravel()[stand >= 0]


ROMEO_DRIFTS = {
    "two bands": ((), (), True),
    "three classes": (("planfu", "nutrients", "devstage"), (), False),
    "a class and three numbers": (("wg",), ("ht", "age", "stkg"), False),
    "all": (("planfu", "nutrients", "devstage", "wg"), ("ht", "age", "stkg"), True),
}


def romeo_malette(drift, count, draw):
    """Cells of lidar serve as plots. The truth is each stand's mean canopy height."""
    forest, (*kinds, has_bands) = RomeoMalette(), ROMEO_DRIFTS[drift]
    fields = ({name: [x[name] for x in forest.stands] for name in kind} for kind in kinds)
    ground = Ground(*fields, forest.bands if has_bands else None)
    cells = np.random.default_rng([draw, count]).choice(len(forest.xy), count, replace=False)
    sites = ground.describe(forest.xy, forest.stand)
    plots = on_discs(sites[cells], forest.regions, ground.stand_classes, 400)
    truth = np.bincount(forest.stand, forest.height) / np.bincount(forest.stand)
    blocks = Blocks([[region] for region in forest.regions], ground)
    return [Trial(Plots(plots, forest.height[cells], area=400), blocks, truth, sites, forest.stand)]


@cache
def _scbi(variable):
    """The forest, and what each tree adds to the variable."""
    forest = cache(scbi.Forest)()
    basal = forest.basal_areas(2018)
    amounts = {"stems": basal > 0, "basal area": basal}.get(variable)
    return forest, (basal * (forest.species == variable) if amounts is None else amounts)[:, None]


def mapped_trees(variable, count, draw):
    """Blocks of about a hectare, with no drift. Any other `variable` is a species' basal area."""
    forest, amounts = _scbi(variable)
    rng = np.random.default_rng([draw, count])
    while not forest.measure(xy := scbi.draw_plots(rng, count), amounts).any():
        pass  # The plots have missed the species, and nothing can be fitted.
    blocks, truth = forest.squares(1.0 * amounts)
    cells = (np.argwhere(np.ones((20, 30))) + 0.5) / (20, 30)
    block = (cells * (4, 6)).astype(int) @ (6, 1)
    plots = Plots(Sites(xy), forest.measure(xy, amounts)[:, 0], area=scbi.PLOT_AREA)
    return [Trial(plots, blocks, truth[:, 0], Sites(cells * scbi.SIZE), block)]


def square_stands(across, side, classes, stand, offsets, area):
    """Plots at these `offsets` within their stands, and what makes a trial of their values."""
    corners = side * np.argwhere(np.ones((across, across)))
    square = side * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    regions = [Region.from_polygons([[corner + square]], k) for k, corner in enumerate(corners)]
    ground, each = Ground(classes), np.arange(across**2).repeat(9)
    sites = ground.describe(corners[stand] + offsets, stand)
    sites = on_discs(sites, regions, ground.stand_classes, area)
    within = np.tile(side * (np.argwhere(np.ones((3, 3))) + 0.5) / 3, (across**2, 1))
    cells = ground.describe(corners[each] + within, each)
    blocks = Blocks([[region] for region in regions], ground)
    return sites, lambda values, truth: [
        Trial(Plots(sites, values, area=area), blocks, truth, cells, each)
    ]


def cleared(placement, draw):
    """One stand in seven has been cut since the map was made. 60 plots lie in 36 stands.

    Plots that are "moved" off the borders measure their own stand alone, though their discs
    still reach a little into the next. Others have the trees of every stand that they touch.
    """
    rng = np.random.default_rng([draw, 20])
    stage, stand = rng.integers(3, size=36), rng.integers(36, size=60)
    levels = np.array([110, 270, 430])[stage] * rng.lognormal(0, 0.3, 36)
    levels[rng.choice(36, 5, replace=False)] = 0
    offsets = rng.uniform(0, 100, (60, 2))
    if placement == "moved":
        offsets = offsets // 20 * 20 + 10 + rng.uniform(-0.01, 0.01, (60, 2))
    sites, trial = square_stands(6, 100.0, {"stage": stage}, stand, offsets, 400)
    means = levels[stand] if placement == "moved" else sites.shares.times(np.arange(36), levels)
    return trial(means * rng.gamma(11, 1 / 11, 60), levels)


def counted(levels, classes, clumping, rng):
    """Stems per hectare on two to four plots in each of 64 stands."""
    stand = np.repeat(np.arange(64), rng.integers(2, 5, 64))
    offsets = rng.uniform(0, 150, (len(stand), 2))
    sites, trial = square_stands(8, 150.0, classes, stand, offsets, 300)
    expected = 0.03 * sites.shares.times(np.arange(64), levels)
    if clumping:
        expected *= rng.gamma(clumping**-2, clumping**2, len(stand))
    return trial(rng.poisson(expected) / 0.03, levels)


def unequal(clumping, blur, draw):
    """Stands that differ thirtyfold, with no classes. With a `blur`, neighbours are alike."""
    rng = np.random.default_rng([draw, 21])
    pattern = ndimage.gaussian_filter(rng.normal(size=(8, 8)), blur)
    levels = np.sort(100 * 30 ** rng.random(64))[pattern.ravel().argsort().argsort()]
    return counted(levels, {}, clumping, rng)


def sparsest(draw):
    """Only the quarter of such stands with the fewest trees, which hardly count in an RMSE."""
    [trial] = unequal(0.45, 0, draw)
    chosen = np.sort(np.argsort(trial.truth)[:16])
    blocks = Blocks([trial.targets.blocks[stand] for stand in chosen])
    cells = np.isin(trial.target, chosen)
    target = np.searchsorted(chosen, trial.target[cells])
    return [Trial(trial.plots, blocks, trial.truth[chosen], trial.sites[cells], target)]


def rare(contrast, draw):
    """A species of 5 stems/ha on average, in 16 classes whose logarithms vary by `contrast`."""
    rng, kinds = np.random.default_rng([draw, 10]), np.arange(64) % 16
    levels = 5 * np.exp(contrast * (rng.normal(size=16) - contrast / 2))[kinds]
    return counted(levels * np.exp(contrast / 3 * rng.normal(size=64)), {"kind": kinds}, 0.45, rng)


def managed(variable, has_canopy, draw):
    """The stands of a forest like the example, from 150 plots."""
    forest, rng = _forest(draw), np.random.default_rng([draw, 22])
    grid, heights = forest.canopy
    canopy = CovariateArrays(grid, {"canopy": heights}) if has_canopy else None
    ground = Ground(forest.ground.stand_classes, {}, canopy, 300)
    xy, cells = forest.random_points(150, rng), forest.random_points(20_000, rng)
    sites = ground.describe(xy, forest.map.stand_at(xy))
    sites = on_discs(sites, forest.map.regions, ground.stand_classes, 300)
    blocks = Blocks([[region] for region in forest.map.regions], ground)
    plots, stand = Plots(sites, forest.plot_values(xy)[variable]), forest.map.stand_at(cells)
    truth = forest.stand_values()[variable]
    return [Trial(plots, blocks, truth, ground.describe(cells, stand), stand)]


_forest = cache(simulate_forest)

SPECIES = ["BC", "BE", "BF", "EH", "LA", "PB", "PC", "RM", "RO", "RP", "RS", "SM", "WA", "WP", "YB"]
# By name: the function, and the usual number of draws.
CONTESTS = {
    **{
        f"Wyoming, {variable}, {count} plots": (partial(wyoming, variable, count), draws)
        for variable in ("volume_m3_ha", "basal_m2_ha", "stems_ha")
        for count, draws in ((300, 10), (800, 4), (1500, 3))
    },
    **{
        f"Bartlett, {name}": (partial(bartlett, name), 6)
        for name in ("basal_2002", "agb_2002", *(f"share_{code}_02" for code in SPECIES))
    },
    **{
        f"Quatre Montagnes, {name}": (partial(quatre_montagnes, name), 2)
        for name in ("G_m2_ha", "N_ha", "D_mean_cm")
    },
    **{
        f"Romeo Malette, {drift}, {count} plots": (partial(romeo_malette, drift, count), draws)
        for drift in ROMEO_DRIFTS
        for count, draws in ((150, 4), (600, 2))
    },
    **{
        f"SCBI, {name}, {count} plots": (partial(mapped_trees, name, count), 10)
        for name in ("stems", "basal area", "litu", "qual", "pist")
        for count in (60, 150)
    },
    "Cleared stands, plots moved off borders": (partial(cleared, "moved"), 20),
    "Cleared stands, plots across borders": (partial(cleared, "anywhere"), 20),
    "Unequal stands, clumped trees": (partial(unequal, 0.45, 0), 12),
    "Unequal stands, neighbours alike": (partial(unequal, 0.45, 1), 12),
    "Unequal stands, trees at random": (partial(unequal, 0, 0), 12),
    "Unequal stands, the sparsest quarter": (sparsest, 12),
    "Rare species, everywhere alike": (partial(rare, 0), 16),
    "Rare species, classes differ": (partial(rare, 0.7), 16),
    "Rare species, classes differ widely": (partial(rare, 1.5), 16),
    "Managed forest, stems": (partial(managed, "stems", False), 10),
    "Managed forest, volume": (partial(managed, "volume", False), 10),
    "Managed forest, volume with lidar": (partial(managed, "volume", True), 10),
}
