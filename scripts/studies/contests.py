"""The league's contests: real and simulated forests from which inventories are drawn.

Each contest is a function from the number of a draw to that draw's trials. There is one trial,
except where a draw is a split into folds.
"""

from __future__ import annotations

import csv
from functools import cache, partial

import numpy as np
import scbi
from checkout import ROOT
from osgeo import gdal, ogr
from simulated_contests import Trial, cleared, managed, rare, sparsest, unequal

from forestkriging.core import Blocks, Ground, Plots, Points, Region, Sites
from forestkriging.core.data.discs import on_discs
from forestkriging.core.data.grid import Grid
from forestkriging.core.data.rasters import CovariateArrays

DATA = ROOT.parent / "shared" / "data"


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

    def ground(self, drift):
        *kinds, has_bands = ROMEO_DRIFTS[drift]
        fields = ({name: [x[name] for x in self.stands] for name in kind} for kind in kinds)
        return Ground(*fields, self.bands if has_bands else None)

    def means(self, values):
        """The stands' means of the cells' `values`."""
        return np.bincount(self.stand, values) / np.bincount(self.stand)


# The stand map's classes and numbers, and whether the lidar's other two bands join them.
ROMEO_DRIFTS = {
    "two bands": ((), (), True),
    "three classes": (("planfu", "nutrients", "devstage"), (), False),
    "a class and three numbers": (("wg",), ("ht", "age", "stkg"), False),
    "all": (("planfu", "nutrients", "devstage", "wg"), ("ht", "age", "stkg"), True),
}


def romeo_malette(drift, count, draw):
    """Cells of lidar serve as plots. The truth is each stand's mean canopy height."""
    forest = RomeoMalette()
    ground = forest.ground(drift)
    cells = np.random.default_rng([draw, count]).choice(len(forest.xy), count, replace=False)
    sites = ground.describe(forest.xy, forest.stand)
    plots = on_discs(sites[cells], forest.regions, ground.stand_classes, 400)
    truth = forest.means(forest.height)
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
