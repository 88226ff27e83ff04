"""What users run: algorithms through qgis_process, from its start to the written files."""

from __future__ import annotations

import os
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import forests
import numpy as np
import peers
from in_qgis import Qgis
from osgeo import gdal, ogr
from timing import Cost, Row, against_baseline, against_peers, apart, require
from workloads import NUGGET, RANGE, SILL, Inventory

KRIGING = "forestkriging:universalkriging"
IDLE = "an idle `qgis_process`"
EXPONENTIAL = {"MODEL": 2, "NUGGET": NUGGET, "PARTIAL_SILL": SILL, "RANGE": RANGE}
# For Dask's workers, as docs/cluster.md advises.
KEPT_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}


@contextmanager
def fresh_qgis():
    with tempfile.TemporaryDirectory() as folder:
        yield Qgis(folder)


def best_costs(qgis, repeats, *runs):
    """Of each (algorithm, parameters). They take turns, so that a busy spell hits them alike."""
    rounds = [[apart(qgis.run, name, **given) for name, given in runs] for _ in range(repeats)]
    return [Cost(*min(costs)) for costs in zip(*rounds)]


def all_stands(folder):
    """The parameters that estimate every stand of `forests.romeo_malette`."""
    layers = {"INPUT": folder / "plots.gpkg", "STANDS": folder / "stands.gpkg"}
    return {**layers, "STAND_FIELDS": "polytype", "OUTPUT_BLOCKS": folder / "blocks.gpkg"}


def square_map(folder, inventory, cells):
    """Write the inventory's plots, and return the parameters that map its square."""
    if not (plots := folder / "square.gpkg").exists():
        forests.write_points(plots, forests.CORNER + inventory.xy, {"z": inventory.z})
    (left, bottom), (right, top) = forests.CORNER, forests.CORNER + inventory.side
    grid = {"EXTENT": f"{left},{right},{bottom},{top}", "CELL_SIZE": inventory.side / cells**0.5}
    return {"INPUT": plots, "FIELD": "z", "TREND": 1, **grid, **rasters(folder)}


def rasters(folder, names=("PREDICTION", "ERROR")):
    return {f"OUTPUT_{name}": folder / f"{name}.tif" for name in names}


def centroids(folder, layer):
    return "native:centroids", {"INPUT": layer, "OUTPUT": folder / "centroids.gpkg"}


def romeo():
    with fresh_qgis() as qgis:
        folder = qgis.folder
        forests.romeo_malette(folder, 300)
        forests.canopy(folder / "canopy.tif")
        covariates = {
            "Romeo Malette: 632 stands, 300 plots": {},
            "… with a 20 m raster of three bands": {"COVARIATES": folder / "lidar.tif"},
            "… with a 1 m raster of 41 million pixels": {"COVARIATES": folder / "canopy.tif"},
        }
        given = {**all_stands(folder), "FIELD": "volume"}
        runs = [(KRIGING, {**given, **raster}) for raster in covariates.values()]
        idle, *costs = best_costs(qgis, 3, centroids(folder, given["STANDS"]), *runs)
    for job, cost in zip(covariates, costs):
        yield against_baseline(job, cost, IDLE, idle)


def variables():
    with fresh_qgis() as qgis:
        forests.romeo_malette(qgis.folder, 300)
        given = {**all_stands(qgis.folder), "OUTPUT_TABLE": qgis.folder / "table.gpkg"}
        lists = forests.VARIABLES[0], ";".join(forests.VARIABLES)
        runs = [("forestkriging:inventory", {**given, "FIELDS": fields}) for fields in lists]
        one, ten = best_costs(qgis, 2, *runs)
    yield against_baseline("Ten variables for Romeo Malette's stands", ten, "one variable", one)


def _tree_inventory(folder, trees_per_plot=20, across=1, down=1):
    """Write a forest with 300 plots and its tally, and return the run that estimates it."""
    (folder := folder / f"{trees_per_plot}-{across}").mkdir()
    forests.romeo_malette(folder, 300, across, down)
    given = {**all_stands(folder), "COVARIATES": folder / "lidar.tif", "PLOT_ID_FIELD": "fid"}
    given |= {"TREES": forests.tally(folder, trees_per_plot), "PLOT_AREA": 20 * trees_per_plot}
    given |= {"SPECIES_FIELD": "species", "HEIGHT_FIELD": "height"}
    given |= {"DIAMETER_CLASSES": "12;18;24;30", "OUTPUT_TABLE": folder / "table.gpkg"}
    return "forestkriging:treeinventory", {**given, "OUTPUT_REPORT": folder / "report.html"}


def tree_lists():
    with fresh_qgis() as qgis:
        name, given = _tree_inventory(qgis.folder)
        shared = {*all_stands(qgis.folder), "COVARIATES", "PLOT_AREA", "OUTPUT_REPORT"}
        single = {key: given[key] for key in shared} | {"FIELD": "volume"}
        one, lists = best_costs(qgis, 2, (KRIGING, single), (name, given))
    yield against_baseline("Tree lists: six species, five classes", lists, "one variable", one)


def more_tree_lists():
    with fresh_qgis() as qgis:
        sizes = (20, 1, 1), (200, 1, 1), (20, 2, 5)
        few, trees, stands = best_costs(qgis, 1, *(_tree_inventory(qgis.folder, *x) for x in sizes))
    yield against_baseline("… with ten times the trees", trees, "the same with fewer", few)
    yield against_baseline("… with ten times the stands", stands, "the same with fewer", few)


def owners_report():
    """The report's share of a run is what the run gains in time when the report is asked for."""
    with fresh_qgis() as qgis:
        trees, of_trees = _tree_inventory(qgis.folder, across=2, down=4)
        shared = {*all_stands(qgis.folder), "COVARIATES", "OUTPUT_TABLE", "OUTPUT_REPORT"}
        three = {key: of_trees[key] for key in shared} | {"FIELDS": ";".join(forests.VARIABLES[:3])}
        jobs = {
            "5,056 stands, three variables and the owner's report": (
                "forestkriging:inventory",
                three,
            ),
            "… their tree lists and the owner's report": (trees, of_trees),
        }
        for job, (name, given) in jobs.items():
            bare = {key: value for key, value in given.items() if key != "OUTPUT_REPORT"}
            without, cost = best_costs(qgis, 1, (name, bare), (name, given))
            share = 1 - without.seconds / cost.seconds
            cells = f"no report {without.seconds:.3g} s", f"the report takes {share:.0%} of the run"
            yield Row(job, cost, partial(tuple, cells))


def many_plots():
    runs = []
    with fresh_qgis() as qgis:
        for count in (300, 3000):
            (folder := qgis.folder / str(count)).mkdir()
            forests.romeo_malette(folder, count)
            given = {**all_stands(folder), "OUTPUT_TABLE": folder / "table.gpkg"}
            fields = ";".join(forests.VARIABLES)
            runs.append(("forestkriging:inventory", {**given, "FIELDS": fields}))
        few, many = best_costs(qgis, 1, *runs)
    yield against_baseline("… with 3,000 plots", many, "300 plots", few)


def tiled(folder, plot_count, across, down):
    """Write the tiled forest, and return the parameters that estimate its stands."""
    (folder := folder / str(plot_count)).mkdir()
    forests.romeo_malette(folder, plot_count, across, down)
    return {**all_stands(folder), "FIELD": "volume", "COVARIATES": folder / "lidar.tif"}


def state():
    with fresh_qgis() as qgis:
        runs = [(KRIGING, tiled(qgis.folder, *size)) for size in ((2000, 2, 4), (20_000, 8, 10))]
        tenth, whole = best_costs(qgis, 1, *runs)
    yield against_baseline("50,560 stands, 20,000 plots, three bands", whole, "a tenth", tenth)


def sixteen_cores():
    """The threads of a large computer on this one, for the sake of their memory."""
    with tempfile.TemporaryDirectory() as site:
        imitation = "import os\nos.sched_getaffinity = lambda _: set(range(16))\n"
        Path(site, "sitecustomize.py").write_text(imitation)
        costs = []
        for variables in ({}, {"PYTHONPATH": site}):
            with patch.dict(os.environ, variables), fresh_qgis() as qgis:
                costs += best_costs(qgis, 1, (KRIGING, tiled(qgis.folder, 2000, 2, 4)))
    real, imitated = costs
    cells = f"the real cores {real.memory:.2f} GB", f"{imitated.memory / real.memory:.2f} × as much"
    yield Row("5,056 stands, with 16 cores imitated", imitated, lambda: cells)


def bighorn():
    data = forests.shared("wyoming")
    given = {"FIELD": "volume_m3_ha", "PLOT_AREA": 672, "BLOCKS": data / "bighorn_districts.gpkg"}
    with fresh_qgis() as qgis:
        given["INPUT"] = qgis.folder / "plots.gpkg"
        gdal.VectorTranslate(str(given["INPUT"]), str(data / "plots.gpkg"), where="bighorn = 1")
        rasters = sorted(data.glob("bighorn_*.tif"))
        for path in rasters:
            gdal.Warp(str(qgis.folder / path.name), str(path), dstSRS="EPSG:5070")
        warped = [qgis.folder / path.name for path in rasters]
        runs = [{**given, "COVARIATES": paths} for paths in (rasters, warped)]
        output = {"OUTPUT_BLOCKS": qgis.folder / "blocks.gpkg"}
        cost, baseline = best_costs(qgis, 3, *((KRIGING, {**run, **output}) for run in runs))
        tables = [qgis.blocks("universalkriging", **run) for run in runs]
    ours, theirs = (np.array([float(x["estimate"]) for x in rows]) for rows in tables)
    errors = np.array([float(row["std_error"]) for row in tables[0]])
    off = np.abs((theirs - ours) / errors).max()
    require(off < 0.1, f"the districts differ by {off:.2f} standard errors")
    ratio = f"{cost.seconds / baseline.seconds:.2f} × as long"
    result = f"{ratio}; within {off:.3f} standard errors"
    cells = f"warped beforehand {baseline.seconds:.3g} s", result
    yield Row("The Bighorn, with two rasters of 250 m in another CRS", cost, lambda: cells)


@contextmanager
def cluster(workers):
    """The address of a scheduler on this computer, with so many workers of one thread each."""
    from distributed import LocalCluster

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local.update(n_workers=workers, threads_per_worker=1, env=one_thread)
    with patch.dict(os.environ, KEPT_MEMORY), LocalCluster(**local) as started:
        started.wait_for_workers(workers)
        yield started.scheduler_address


def _on_clusters(qgis, job, given, read_answer):
    """Two workers against one: in the whole run, and in what follows the start and the reading."""
    costs, answers = [], []
    for workers in (1, 2):
        with cluster(workers) as address:
            costs += best_costs(qgis, 2, (KRIGING, {**given, "SCHEDULER": address}))
        answers.append(read_answer())
    require(np.allclose(*answers, rtol=1e-6, equal_nan=True), "two workers differ from one")
    [before] = best_costs(qgis, 2, (KRIGING, _only_the_model(given, qgis.folder / "again.json")))
    one, two = (cost.seconds for cost in costs)
    remark = f"{(one - before.seconds) / (two - before.seconds):.2f} × after reading; same numbers"
    return Row(job, costs[1], partial(against_peers, costs[1], {"one worker": one}, remark))


def _only_the_model(given, path):
    inputs = {name: value for name, value in given.items() if not name.startswith("OUTPUT")}
    return {**inputs, "OUTPUT_MODEL": path}


def _with_saved_model(qgis):
    """A tenth of the state's forest, less the fit, which no worker shares."""
    given, model = tiled(qgis.folder, 2000, 2, 4), qgis.folder / "model.json"
    qgis.run(KRIGING, **_only_the_model(given, model))
    return {**given, "VARIOGRAM": model}


def dask_blocks():
    with fresh_qgis() as qgis:
        given = _with_saved_model(qgis)

        def errors_of_blocks():
            source = ogr.Open(str(given["OUTPUT_BLOCKS"]))  # Its layers die with it.
            return np.array([block["std_error"] for block in source.GetLayer(0)], dtype=float)

        yield _on_clusters(qgis, "Two Dask workers: 5,056 stands", given, errors_of_blocks)


def dask_map():
    with fresh_qgis() as qgis:
        lidar = {**_with_saved_model(qgis), "CELL_SIZE": 10, **rasters(qgis.folder)}
        del lidar["OUTPUT_BLOCKS"]
        plain = {**square_map(qgis.folder, Inventory(2000), 9e6), **EXPONENTIAL}
        errors = partial(_read_raster, plain["OUTPUT_ERROR"])
        yield _on_clusters(qgis, "… their map, of 3.3 million cells", lidar, errors)
        yield _on_clusters(qgis, "… 9 million cells with only a trend", plain, errors)


def _read_raster(path):
    return gdal.Open(str(path)).ReadAsArray().ravel()


def million():
    inventory, cells, repeats = Inventory(2000), 1_000_000, 3
    with fresh_qgis() as qgis:
        given = square_map(qgis.folder, inventory, cells)
        runs = (KRIGING, given), (KRIGING, {**given, **EXPONENTIAL})
        fitted, held = best_costs(qgis, repeats, *runs)
        estimate, error = (_read_raster(path)[::997] for path in rasters(qgis.folder).values())

    def race(cost, remark):
        seconds = cells * peers.pykrige_cell(inventory.count, repeats)
        return against_peers(cost, {"PyKrige†": seconds}, remark)

    def compare():
        theirs, variance = peers.pykrige(inventory, inventory.grid(cells).centres()[::997])
        worst = (np.abs([theirs - estimate, np.sqrt(variance) - error]) / error).max()
        require(worst < 1e-3, f"maps differ by {worst:.1e} standard errors")
        return race(held, f"within {worst:.0e} standard errors")

    yield Row("A million cells from 2,000 plots, given model", held, compare)
    yield Row("… with the automatic model", fitted, partial(race, fitted, "it fits nothing"))


def lidar_map():
    with fresh_qgis() as qgis:
        folder = qgis.folder
        forests.romeo_malette(folder, 300)
        given = {"INPUT": folder / "plots.gpkg", "STANDS": folder / "stands.gpkg"}
        given.update(FIELD="volume", CELL_SIZE=6, **rasters(folder))
        drift = {"STAND_FIELDS": "polytype", "COVARIATES": folder / "lidar.tif"}
        plain, cost = best_costs(qgis, 2, (KRIGING, given), (KRIGING, {**given, **drift}))
    job = "Romeo Malette in 1.1 million cells, with the three bands"
    yield against_baseline(job, cost, "no drift", plain)


def many_cells():
    with fresh_qgis() as qgis:
        forest = qgis.folder / "example.gpkg"
        qgis.run("forestkriging:exampledata", SEED=1, OUTPUT=forest)
        source = ogr.Open(str(forest))
        left, right, bottom, top = source.GetLayerByName("stands").GetExtent()
        given = {"INPUT": f"{forest}|layername=plots", "FIELD": "volume", "TREND": 1}
        given.update(EXTENT=f"{left},{right},{bottom},{top}", **rasters(qgis.folder))
        sides = np.sqrt((right - left) * (top - bottom) / np.array([1e7, 1e8]))
        tenth, whole = best_costs(qgis, 1, *((KRIGING, {**given, "CELL_SIZE": x}) for x in sides))
    yield against_baseline("100 million cells of the example forest", whole, "a tenth", tenth)


def zurichberg():
    data = forests.shared("zurichberg")
    given = {"INPUT": data / "plots.gpkg", "STANDS": data / "stands.gpkg"}
    given.update(FIELD="basal", STAND_FIELDS="stage;mixture;closure")
    with fresh_qgis() as qgis:
        folder, kinds = qgis.folder, {"BLOCKS": "gpkg", "MODEL": "json", "REPORT": "html"}
        outputs = {f"OUTPUT_{name}": folder / f"{name}.{kind}" for name, kind in kinds.items()}
        outputs.update(rasters(folder, ("PREDICTION", "ERROR", "TREND", "RANDOM")))
        idle, main, plan = best_costs(
            qgis,
            2,
            centroids(folder, given["STANDS"]),
            (KRIGING, {**given, **outputs, "CELL_SIZE": 5}),
            ("forestkriging:planplots", {**given, "COUNT": 50, "OUTPUT": folder / "new.gpkg"}),
        )
    yield against_baseline("Zürichberg: all outputs, report and 5 m maps", main, IDLE, idle)
    yield against_baseline("Planning 50 plots for its 142 stands", plan, "that run", main)


COMPARED = zurichberg, many_cells
JOBS = (
    romeo,
    variables,
    many_plots,
    tree_lists,
    more_tree_lists,
    owners_report,
    state,
    sixteen_cores,
    bighorn,
    dask_blocks,
    dask_map,
    lidar_map,
    million,
)
JOBS += COMPARED
