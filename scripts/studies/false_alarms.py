"""How often the warnings of doubtful input fire on clean data.

Prints the figures under "Warnings" in docs/choosing.md. The real data need GDAL's Python module.

Usage: python scripts/studies/false_alarms.py [inventories] [the data's folder]
"""

from __future__ import annotations

import csv
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from checkout import ROOT

from forestkriging.core.cluster import BlocksJob, estimate_blocks
from forestkriging.core.data.grid import Grid
from forestkriging.core.data.ground import Ground
from forestkriging.core.data.rasters import CovariateArrays
from forestkriging.core.data.region import Region
from forestkriging.core.data.sites import Sites
from forestkriging.core.diagnostics.agreement import map_effect
from forestkriging.core.diagnostics.bias import model_bias
from forestkriging.core.diagnostics.extrapolation import (
    ExcessCheck,
    Span,
    is_beyond_chance,
    is_extrapolated,
)
from forestkriging.core.diagnostics.outliers import gross_outliers
from forestkriging.core.diagnostics.revisits import clusters_by_place
from forestkriging.core.example.forest import simulate_forest
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.inventory import blanks_that_are_zero, find_partitions, near_sums
from forestkriging.core.plots import Plots
from forestkriging.core.targets.blocks import Blocks

INVENTORIES_IN_A_FOREST = 10
DRAWS = 20


def blocks_excess(span, blocks):
    check = ExcessCheck(span)
    return check.findings(*estimate_blocks(BlocksJob([], [check]), blocks)[1])


def alarms(plots, stands, cells):
    """Which warnings a run with the automatic model, blocks and a map would give."""
    span = Span(plots.sites, plots.trend)
    on_the_map = span.excess(cells)
    return {
        "extrapolated stands": is_extrapolated(blocks_excess(span, stands)[0]).any(),
        "extrapolated map": is_beyond_chance(is_extrapolated(on_the_map).mean(), on_the_map.max()),
        "outliers": gross_outliers(plots.values, plots.sites).any(),
        "bias": model_bias(plots, fit_model(plots).model) is not None,
        "revisits": clusters_by_place(plots.sites.xy)[1].any(),
    }


def input_alarms(forest, xy, variable, decimals, clipped_from):
    """Which warnings of slips a table by species and diameter, with a lidar field, would draw.

    The field is clipped to each plot from the canopy model. Its map has cells of 10 m.
    """
    plot, tree = forest.tally(xy)
    trees, columns = forest.trees, []
    for values in trees.values().values():
        each = values[tree] / 0.03
        columns.append(np.bincount(plot, each, len(xy)))
        for kind in (trees.species.codes[tree], np.digitize(trees.diameter[tree], [20, 40])):
            columns += [np.bincount(plot, each * (kind == k), len(xy)) for k in np.unique(kind)]
    table = np.column_stack(columns).round(decimals)
    grid, heights = forest.canopy
    mapped = Ground(covariates=CovariateArrays(grid, {"canopy": heights}), plot_area=300)
    plots = Plots(clipped_from.describe(xy), variable)
    fit = fit_model(plots)
    return {
        "field against map": map_effect(fit.plots, mapped.describe(xy).numbers) is not None,
        "nearly a sum": any(near_sums(table, find_partitions(table))),
        "blanks": blanks_that_are_zero(table).any(),
        "rare, or degrees": any("other than 0" in x or "degrees" in x for x in fit.warnings),
    }


def simulated(count):
    """Random plots in forests of trees, with each variable, number of plots and drift in turn."""
    fired, rng = Counter(), np.random.default_rng(1)
    for number in range(count):
        if number % INVENTORIES_IN_A_FOREST == 0:
            forest = simulate_forest(100 + number)
            grid, heights = forest.canopy
            canopy, age = CovariateArrays(grid, {"canopy": heights}), {"age": forest.stands.age}
            classes, (fine, crowns) = forest.ground.stand_classes, forest.canopy_model
            model = Ground(covariates=CovariateArrays(fine, {"canopy": crowns}), plot_area=300)
            drifts = [
                (Ground(classes), 0),
                (Ground(covariates=canopy), 0),
                (Ground(classes, covariates=canopy), 0),
                (Ground({}, age, canopy), 1),
                (Ground(classes), 2),
            ]
        ground, trend = drifts[number % 5]
        xy, cells = (
            forest.random_points(n, rng) for n in ((50, 100, 150, 300)[number % 4], 20_000)
        )
        values = forest.plot_values(xy)[("stems", "basal_area", "volume")[number % 3]]
        sites, cells = (ground.describe(at, forest.map.stand_at(at)) for at in (xy, cells))
        stands = Blocks([[region] for region in forest.map.regions], ground)
        given = alarms(Plots(sites, values, trend=trend), stands, cells)
        given.update(input_alarms(forest, xy, values, number % 3, model))
        fired.update({name: int(is_on) for name, is_on in given.items()})
        fired["any"] += any(given.values())
    return dict(fired)


def patchy_plots(seed):
    """A species that is absent from up to 60% of 900 stands. Of 200 plots, some 20 share one."""
    rng = np.random.default_rng([seed, 5])
    xy, is_present = rng.uniform(0, 3000, (200, 2)), rng.random(900) < rng.uniform(0.4, 1)
    levels = rng.lognormal(3, 1, 900) * is_present
    stand = (xy // 100).astype(int) @ [30, 1]
    return Plots(Sites(xy, stand=stand), levels[stand] * rng.gamma(6, 1 / 6, 200))


def patchy_species(count):
    """How many such inventories draw the warning that the model expects another mean."""
    samples = map(patchy_plots, range(count))
    return sum(model_bias(plots, fit_model(plots).model) is not None for plots in samples)


def romeo_malette(folder):
    """Per cent of the forest stands that are marked, from 150 random cells as plots."""
    from osgeo import gdal, ogr

    raster, source = gdal.Open(str(folder / "lidar_20m.tif")), ogr.Open(str(folder / "stands.gpkg"))
    left, width, _, top, _, height = raster.GetGeoTransform()
    grid = Grid(left, top, width, -height, raster.RasterXSize, raster.RasterYSize)
    bands = np.frombuffer(raster.ReadRaster(buf_type=gdal.GDT_Float64)).reshape(3, grid.rows, -1)
    regions = []
    for feature in source.GetLayer(0):
        if feature["polytype"] == "FOR":
            parts = ogr.ForceToMultiPolygon(feature.GetGeometryRef().Clone())
            rings = [[np.array(ring.GetPoints())[:, :2] for ring in part] for part in parts]
            regions.append([Region.from_polygons(rings)])
    ground = Ground(covariates=CovariateArrays(grid, {"pzabove2": bands[1], "zsd": bands[2]}))
    valid = grid.centres()[np.isfinite(bands.sum(axis=0)).ravel()]
    rng, shares = np.random.default_rng(2), []
    for _ in range(DRAWS):
        span = Span(ground.describe(rng.choice(valid, 150, replace=False)))
        shares.append(100 * is_extrapolated(blocks_excess(span, Blocks(regions, ground))[0]).mean())
    return f"{len(regions)} stands: {np.mean(shares):.2f}% on average, at most {max(shares):.2f}%"


def numbers_of(path):
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    columns = {}
    for name in rows[0]:
        try:
            columns[name] = np.array([float(row[name] or "nan") for row in rows])
        except ValueError:
            continue
    return columns


def real_plots(path, variables, metrics, sizes):
    """Draws from real plots: how many have an outlier, and how many other plots are marked."""
    columns, rng = numbers_of(path), np.random.default_rng(3)
    variables = [name for name in columns if name.startswith(variables)]
    metrics = {name: values for name, values in columns.items() if metrics(name)}
    known = np.isfinite(sum(columns[name] for name in [*variables, *metrics]))
    sites = Sites(np.zeros((len(known), 2)), numbers=metrics)[known]
    for size in sizes:
        outliers, marked = [], []
        for _ in range(5 * DRAWS):
            plots, others = np.split(rng.permutation(len(sites)), [size])
            drawn = sites[plots]
            outliers += [gross_outliers(columns[n][known][plots], drawn).any() for n in variables]
            marked += list(is_extrapolated(Span(drawn).excess(sites[others])))
        print(
            f"{path.parent.name}, {size} plots: outliers in {np.mean(outliers):.1%} of the draws "
            f"of {len(variables)} variables; {np.mean(marked):.1%} of the other plots "
            f"extrapolated in {len(metrics)} numbers"
        )


def main(count="200", folder=ROOT.parent / "shared" / "data"):
    folder = Path(folder)
    print(f"Of {count} simulated inventories:", simulated(int(count)))
    print(f"Of {count} with a patchy species:", patchy_species(int(count)))
    print("Romeo Malette,", romeo_malette(folder / "romeo_malette"))
    measured = "G_m2_ha", "N_ha", "D_mean_cm"
    others = {*measured, "plot_id", "X", "Y", "cluster_id"}
    path = folder / "quatre_montagnes" / "plots.csv"
    real_plots(path, measured, lambda name: name not in others, (30, 60, 70, 84))
    path = folder / "bartlett" / "plots.csv"
    for variables in (("basal", "agb"), ("share",)):
        real_plots(path, variables, lambda name: "_tc" in name or name == "elev", (50, 200))
    path = folder / "fia_rhode_island" / "visits.csv"
    real_plots(path, ("stems", "basal", "agb"), lambda name: name in ("elev", "forest"), (30, 200))


if __name__ == "__main__":
    main(*sys.argv[1:])
