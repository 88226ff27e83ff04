"""Romeo Malette: the stands' mean canopy height from random cells, against the lidar's own mean.

Prints the table on real stands in docs/calibration.md. It needs GDAL and scikit-learn.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr
from peers import DATA, first_release, print_table, random_forest, released_ground, remembered, rms
from scipy.signal import fftconvolve

from forestkriging.core import Blocks, Ground, Plots, Region, UniversalKriging, fit_model
from forestkriging.core.data.discs import on_discs
from forestkriging.core.data.grid import Grid
from forestkriging.core.data.rasters import CovariateArrays

CELL_AREA = 400.0
BANDS = ("pzabove2", "zsd")
# The stand map's classes and numbers, and the other bands.
SETTINGS = {
    "two bands": ((), (), BANDS),
    "three classes": (("planfu", "nutrients", "devstage"), (), ()),
    "a class and three numbers": (("wg",), ("ht", "age", "stkg"), ()),
    "all": (("planfu", "nutrients", "devstage", "wg"), ("ht", "age", "stkg"), BANDS),
}


class Forest:
    """The forest stands with at least 12 cells of data that cover 90% of them, and those cells."""

    def __init__(self, folder):
        raster = gdal.Open(str(folder / "lidar_20m.tif"))
        source = ogr.Open(str(folder / "stands.gpkg"))
        left, size, _, top, *_ = raster.GetGeoTransform()
        self.grid = Grid(left, top, size, size, raster.RasterXSize, raster.RasterYSize)
        bands = raster.ReadAsArray().astype(float)
        self.bands = dict(zip(BANDS, bands[1:]))
        burnt = gdal.GetDriverByName("MEM").CreateCopy("", raster)
        burnt.GetRasterBand(1).Fill(-1)
        gdal.RasterizeLayer(burnt, [1], source.GetLayer(), options=["ATTRIBUTE=stand"])
        number = np.where(np.isfinite(bands).all(axis=0), burnt.ReadAsArray()[0], -1).ravel()
        self.stands, self.regions, stand = [], [], np.full(len(number), -1)
        for feature in source.GetLayer():
            cells, shape = number == feature["stand"], feature.GetGeometryRef()
            least = max(12, 0.9 * shape.GetArea() / CELL_AREA)
            if feature["polytype"] == "FOR" and cells.sum() >= least:
                stand[cells] = len(self.stands)
                parts = ogr.ForceToMultiPolygon(shape.Clone())
                rings = [[np.array(ring.GetPoints())[:, :2] for ring in part] for part in parts]
                self.regions.append(Region.from_polygons(rings, len(self.stands)))
                self.stands.append(feature.items())
        self.xy, self.stand = self.grid.centres()[stand >= 0], stand[stand >= 0]
        self.height = bands[0].ravel()[stand >= 0]
        self.blocks = [[region] for region in self.regions]

    def means(self, values):
        return np.bincount(self.stand, values) / np.bincount(self.stand)

    def ground(self, classes, numbers, bands):
        fields = (
            {name: [x[name] for x in self.stands] for name in kind} for kind in (classes, numbers)
        )
        return Ground(*fields, CovariateArrays(self.grid, self.bands) if bands else None)


def ours(forest, ground, cells):
    sites = ground.describe(forest.xy[cells], forest.stand[cells])
    sites = on_discs(sites, forest.regions, ground.stand_classes, CELL_AREA)
    fit = fit_model(Plots(sites, forest.height[cells], area=CELL_AREA))
    result = UniversalKriging(fit.plots, fit.model).predict(Blocks(forest.blocks, ground))
    return result.estimate, *result.interval()


def released(forest, ground, cells):
    """The first release's estimates at all cells. Plots are cells, so kriging is a convolution."""
    core, old = first_release(), released_ground(ground)
    sites = old.describe(forest.xy, forest.stand)
    fit = core.fit_model(core.Plots(sites[cells], forest.height[cells], area=CELL_AREA))
    plots, covariance = fit.plots, fit.model.covariance
    inverse = np.linalg.inv(covariance.among(fit.model.places(plots.sites)))
    solved = plots.design.T @ inverse
    coefficients = np.linalg.solve(solved @ plots.design, solved @ plots.response)
    scale = covariance.scale(fit.model.places(sites).level)
    loads = scale[cells] * (inverse @ (plots.response - plots.design @ coefficients))
    at = np.round((forest.xy - forest.xy.min(axis=0)) / forest.grid.cell_width).astype(int)
    image = np.zeros(at.max(axis=0) + 1)
    image[tuple(at[cells].T)] = loads
    x, y = (forest.grid.cell_width * np.arange(1 - count, count) for count in image.shape)
    random = fftconvolve(image, covariance.radial(np.hypot(x[:, None], y)), "same")[tuple(at.T)]
    in_stands = np.bincount(forest.stand[cells], loads, len(forest.stands))[forest.stand]
    random += covariance.stand_variance * in_stands
    estimates = plots.centre + plots.rows(sites) @ coefficients + scale * random
    kriged = core.UniversalKriging(plots, fit.model).predict(core.Points(sites[::5000]))
    np.testing.assert_allclose(estimates[::5000], kriged.estimate, atol=1e-3)
    return estimates


def peers(forest, ground, cells):
    """The first release, and forests that try all and a third of the columns at each split."""
    sites, values = ground.describe(forest.xy, forest.stand), forest.height[cells]
    classes = [np.eye(len(x.labels))[x.codes] for x in sites.classes.values()]
    rows = np.column_stack([*classes, *sites.numbers.values()])
    # Without bands, all cells of a stand have one row.
    kind = np.arange(len(rows)) if ground.covariates else forest.stand
    wanted = rows[np.unique(kind, return_index=True)[1]]
    forests = [random_forest(rows[cells], values, wanted, tried=x)[kind] for x in (1.0, 1 / 3)]
    return [forest.means(estimates) for estimates in (released(forest, ground, cells), *forests)]


def row(forest, name, count, options):
    ground, truth, results = forest.ground(*SETTINGS[name]), forest.means(forest.height), []
    for draw in range(options.draws):
        cells = np.random.default_rng([draw, count]).choice(len(forest.xy), count, replace=False)
        others = remembered(f"romeo {name} {count} {draw}", peers, forest, ground, cells)
        estimate, lower, upper = [truth] * 3 if options.peers_only else ours(forest, ground, cells)
        errors = [rms(estimates - truth) for estimates in (*others, estimate)]
        results.append(
            [*errors, np.mean((lower <= truth) & (truth <= upper)), np.isnan(estimate).sum()]
        )
    *errors, coverage, missing = np.mean(results, axis=0)
    return [
        f"{name}, {count} plots",
        *(f"{x:.3f}" for x in errors),
        f"{100 * coverage:.1f}",
        f"{missing:g}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA / "romeo_malette")
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--plots", nargs="+", type=int, default=[150, 600])
    parser.add_argument("--peers-only", action="store_true", help="only fill the peers' cache")
    options = parser.parse_args()
    forest = Forest(options.folder)
    print(f"The mean RMSE of {len(forest.stands)} stands in {options.draws} draws, in metres.\n")
    header = ["Drift", "First release", "Random forest", "The same, a third tried", "Learned"]
    print_table(
        [*header, "Coverage, %", "Without estimate"],
        (row(forest, name, count, options) for count in options.plots for name in SETTINGS),
    )


if __name__ == "__main__":
    main()
