"""Romeo Malette with plots four times as dense in its tall stands, through the Python API.

Prints the table in docs/designs.md. The tall stands are those with the highest mean canopy, on a
quarter of the area. A cell of lidar serves as a plot, and the truth is the mean of all cells.

Usage: .venv-geo/bin/python scripts/studies/strata.py [draws] [plots]
"""

from __future__ import annotations

import sys
import warnings
from functools import cache, partial
from multiprocessing import Pool

import geopandas
import numpy as np
import rasterio
from checkout import ROOT
from rasterio.features import rasterize

from forestkriging.api import design_based, inventory

FOLDER = ROOT.parent / "shared" / "data" / "romeo_malette"
SIGNS = "as dense in the stands", "plots are denser where", "Nearly all plots lie"


@cache
def forest():
    """The forest stands with their stratum, and the places, heights and strata of their cells."""
    stands = geopandas.read_file(FOLDER / "stands.gpkg").query("polytype == 'FOR'")
    with rasterio.open(FOLDER / "lidar_20m.tif") as file:
        heights, transform = file.read(1), file.transform
    shapes = zip(stands.geometry, range(len(stands)))
    stand = rasterize(shapes, heights.shape, fill=-1, transform=transform, dtype="int32")
    row, column = np.nonzero((stand >= 0) & np.isfinite(heights))
    kept, stand = np.unique(stand[row, column], return_inverse=True)
    heights = heights[row, column].astype(float)
    means = np.bincount(stand, heights) / np.bincount(stand)
    is_tall = means > np.quantile(means[stand], 0.75)
    stands = stands.iloc[kept].assign(stratum=np.where(is_tall, "tall", "low"))
    xy = np.column_stack(transform * (column + 0.5, row + 0.5))
    return stands, xy, heights, is_tall[stand], np.average(means, weights=stands.area)


def one_draw(count, draw):
    """For each setting: whether the interval holds the truth, the miss, and whether it warned."""
    stands, xy, heights, is_tall, truth = forest()
    random, bare, found = np.random.default_rng([draw, count]), stands[["geometry"]], {}

    def plots(ratio):
        chances = np.where(is_tall, ratio, 1.0)
        cells = random.choice(len(xy), count, replace=False, p=chances / chances.sum())
        points = geopandas.points_from_xy(*xy[cells].T)
        return geopandas.GeoDataFrame({"height": heights[cells]}, geometry=points, crs=stands.crs)

    def record(name, result, level="all"):
        [row] = result.table[result.table["level"] == level].itertuples()
        is_warned = any(sign in text for text in result.warnings for sign in SIGNS)
        found[name] = row.lower <= truth <= row.upper, row.estimate / truth - 1, is_warned

    uneven, even, krige = plots(4), plots(1), partial(inventory, fields="height", plot_area=400)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        given = krige(uneven, stands=stands, stratum_field="stratum")
        record("Uneven, strata given | Kriged", given)
        record("Uneven, strata given | Design-based", given, "design-based")
        record("Uneven, strata not given | Kriged", krige(uneven, stands=stands))
        plain = design_based(uneven, "height", stands=bare)
        record("Uneven, and the stand map has no fields | Design-based", plain)
        record("Even | Kriged", krige(even, stands=stands))
    # The warning does not depend on the estimator, so the kriging need not be run again.
    covers, miss, _ = found["Uneven, strata not given | Kriged"]
    is_warned = found["Uneven, and the stand map has no fields | Design-based"][2]
    found["Uneven, and the stand map has no fields | Kriged"] = covers, miss, is_warned
    return found


def main(draws=200, count=150):
    with Pool() as pool:
        runs = pool.map(partial(one_draw, count), range(draws))
    print("| Sample | Estimate | Mean error, % | Intervals that hold, % ", end="")
    print("| Runs warned, % | Misses warned, % |\n|---|---|--:|--:|--:|--:|")
    for name in runs[0]:
        covers, miss, warned = np.array([run[name] for run in runs]).T
        figures = miss.mean(), covers.mean(), warned.mean(), warned[covers == 0].mean()
        print(
            "| {} | {:+.1f} | {:.1f} | {:.1f} | {:.1f} |".format(name, *np.multiply(100, figures))
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
