"""A session in a fresh QGIS. Arguments: a function below, an empty folder, and its own.

All tasks run on one pooled thread, as those of a user do who starts one soon after another.
"""

import faulthandler
import os
import sys
import threading
import time
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import numpy as np
from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProject,
)
from qgis.PyQt.QtCore import QThreadPool

faulthandler.enable()
faulthandler.dump_traceback_later(240, exit=True)
FOLDER = Path(sys.argv[2])
os.environ["QGIS_CUSTOM_CONFIG_PATH"] = str(FOLDER / "profile")
application = QgsApplication([], True)
application.initQgis()
sys.path[:0] = [str(Path(__file__).parents[1]), f"{QgsApplication.pkgDataPath()}/python/plugins"]

import conftest  # noqa: E402, F401
from processing.core.Processing import Processing  # noqa: E402

import forestkriging  # noqa: E402

Processing.initialize()
plugin = forestkriging.classFactory(None)
plugin.initProcessing()

import smallforest  # noqa: E402
from desktop import loaded, run_in_background, tree, windows_file_locks  # noqa: E402
from harness import MEMORY, points, save  # noqa: E402

pool = getattr(application.taskManager(), "threadPool", QThreadPool.globalInstance)()
pool.setMaxThreadCount(1)
REPORT = {"OUTPUT_REPORT": MEMORY}
BLOCKS = {"OUTPUT_BLOCKS": MEMORY}
MAPS = {"OUTPUT_PREDICTION": MEMORY, "OUTPUT_ERROR": MEMORY, "CELL_SIZE": 50}
succeeded, threads, compiled_on_workers = set(), set(), []


def note_import(event, arguments):
    is_compiled = event == "import" and str(arguments[1]).endswith(tuple(EXTENSION_SUFFIXES))
    if is_compiled and threading.get_ident() != threading.main_thread().ident:
        compiled_on_workers.append(arguments[0])


def step(algorithm, **parameters):
    print(algorithm, flush=True)
    time.sleep(0.05)  # For the thread to return to its pool.
    results = run_in_background(algorithm, **parameters)
    threads.update(each for each in results.threads if each[0] != threading.get_native_id())
    return results


def succeed(algorithm, **parameters):
    results = step(algorithm, **parameters)
    assert results.ok and not results.errors, results.errors
    assert "could not be styled" not in results.warnings, results.warnings
    if "OUTPUT_REPORT" in results:
        assert "could not be drawn" not in Path(results["OUTPUT_REPORT"]).read_text("utf-8")
    succeeded.add(algorithm)
    return results


def fail(algorithm, cause, **parameters):
    before, results = tree(), step(algorithm, **parameters)
    assert not results.ok and [cause in error for error in results.errors] == [True], results.errors
    assert tree() == before


def small_forest():
    plots = smallforest.plots(stems=900 - 9 * smallforest.VALUES + smallforest.XY[:, 0] % 50)
    return {
        "INPUT": save(plots, FOLDER / "plots.gpkg"),
        "FIELD": "basal",
        "STANDS": save(smallforest.stands(true=[33.0] * 12), FOLDER / "stands.gpkg"),
        "STAND_FIELDS": ["stage"],
    }


def every_algorithm():
    small = small_forest()
    succeed("exampledata", OUTPUT=MEMORY)
    example = {"INPUT": loaded("plots").id(), "FIELD": "volume", "STANDS": loaded("stands").id()}
    succeed("universalkriging", **example, **smallforest.MODEL, **BLOCKS)
    assert not {"matplotlib", "distributed"} & set(sys.modules), "loaded without need"

    fail("universalkriging", "'none'", **small | {"FIELD": "none"}, **BLOCKS, **MAPS, **REPORT)
    kriged = succeed("universalkriging", **small, **BLOCKS, **MAPS, **REPORT)
    fail("universalkriging", "cells", **small, **BLOCKS, **MAPS | {"CELL_SIZE": 0.001})
    succeed("validateblocks", INPUT=kriged["OUTPUT_BLOCKS"], TRUTH_FIELD="true", **REPORT)
    many = {key: value for key, value in small.items() if key not in ("FIELD", *smallforest.MODEL)}
    succeed("inventory", **many, FIELDS=[small["FIELD"]], OUTPUT_TABLE=MEMORY, **BLOCKS, **MAPS)
    succeed("inventory", **many, FIELDS=[small["FIELD"]], **REPORT)
    succeed("variogram", **small, OUTPUT=MEMORY, **REPORT)
    model = succeed("fitmodel", **small, OUTPUT_MODEL=MEMORY, OUTPUT_TESTS=MEMORY, **REPORT)
    fitted = {**small, "VARIOGRAM": model["OUTPUT_MODEL"]}
    succeed("crossvalidate", **fitted, OUTPUT=MEMORY, **REPORT)
    fail("simulate", "folder", **fitted, OUTPUT=FOLDER / "none" / "a.tif", **BLOCKS)
    succeed("simulate", **fitted, CELL_SIZE=50, OUTPUT=f"{FOLDER}//a.tif", **BLOCKS, **REPORT)
    fail("simulate", "Remove its layer", **fitted, CELL_SIZE=50, OUTPUT=FOLDER / "a.tif")
    succeed("planplots", **fitted, COUNT=3, OUTPUT=FOLDER / "new.shp", **REPORT)

    phases = {"INPUT": loaded("points").id(), "FIELD": "volume", "POINT_FIELDS": ["photo_stage"]}
    owners = {"BLOCKS": loaded("forest").id(), **BLOCKS}
    given = {**smallforest.MODEL, **{f"PREDICTION_{k}": v for k, v in smallforest.MODEL.items()}}
    succeed("designbased", **phases, **owners)
    succeed("doublekriging", **phases, **given, **owners, **REPORT)
    fail("ratio", "'none'", **phases, DENOMINATOR_FIELD="none", **owners)
    succeed("ratio", **phases, **given, DENOMINATOR_FIELD="stems", **owners, **REPORT)

    (FOLDER / "table.csv").write_text("plot;x;y\n1;500010,5;5250010\n2;500020,5;5250030\n")
    place = {"X_FIELD": "x", "Y_FIELD": "y", "CRS": "EPSG:32632"}
    succeed("importtable", INPUT=FOLDER / "table.csv", **place, OUTPUT=MEMORY)
    trees = {"INPUT": example["INPUT"], "PLOT_ID_FIELD": "plot", "TREES": loaded("trees").id()}
    trees |= {"TREE_PLOT_FIELD": "plot", "DIAMETER_FIELD": "diameter"}
    succeed("plotdensities", **trees, PREFIX="my_", OUTPUT=FOLDER / "densities.gpkg")
    tally = {"INPUT": example["INPUT"], "TREES": loaded("tally").id(), "STATUS_FIELD": "status"}
    tally |= {"BLOCKS": loaded("forest").id(), "DIAMETER_CLASSES": "500"}
    succeed("treeinventory", **tally, OUTPUT_TABLE=MEMORY, **BLOCKS, **REPORT)
    outputs = {"kriging:OUTPUT_BLOCKS": MEMORY, "plots:OUTPUT": MEMORY}
    stands = {"STANDS": example["STANDS"], "CELL_SIZE": 100}
    succeed("krigingfromtrees", **trees, **stands, VARIABLE="basal_area", **outputs)
    workflow = application.processingRegistry().algorithmById("forestkriging:krigingfromtrees")
    assert tree()[0][0].startswith(workflow.displayName()) and len(tree()[0][1]) == 2, tree()
    owners = {"BLOCKS": loaded("forest").id(), "inventory:OUTPUT_TABLE": MEMORY}
    succeed("inventoryfromtrees", **trees, **owners, **{"plots:OUTPUT": MEMORY})
    workflow = application.processingRegistry().algorithmById("forestkriging:compareestimates")
    outputs = {each.name(): MEMORY for each in workflow.destinationParameterDefinitions()}
    succeed("compareestimates", **small, BLOCKS=small["STANDS"], **outputs)

    left_out = {each.name() for each in workflow.provider().algorithms()} - succeeded
    assert not left_out, f"add {left_out} to this session"
    assert not compiled_on_workers, compiled_on_workers


def reports_from_a_model():
    """Older QGIS prepares a model's steps on the worker, which so imports matplotlib."""
    small = {**small_forest(), **smallforest.MODEL}
    child = QgsProcessingModelChildAlgorithm("forestkriging:crossvalidate")
    for name, value in {**small, "OUTPUT_REPORT": str(FOLDER / "report.html")}.items():
        source = QgsProcessingModelChildParameterSource.fromStaticValue(value)
        child.addParameterSources(name, [source])
    model = QgsProcessingModelAlgorithm("check")
    model.addChildAlgorithm(child)
    for _ in range(2):
        succeed(model)
        succeed("universalkriging", **small, **MAPS, **REPORT)
    assert "<svg" in (FOLDER / "report.html").read_text("utf-8")


def maps_on_a_cluster(address):
    small = {**small_forest(), **smallforest.MODEL, **MAPS}
    for report in ({}, REPORT):
        succeed("universalkriging", **small, SCHEDULER=address, **report)
        succeed("universalkriging", **small)
    assert not compiled_on_workers, compiled_on_workers


def on_a_small_stack():
    """That of Qt's threads on macOS. Leaving out 150 plots at once inverts a large matrix."""
    pool.setStackSize(512 * 1024)
    random = np.random.default_rng(0)
    xy = smallforest.ORIGIN + random.uniform(0, 400, (300, 2))
    plots = points(xy, basal=random.normal(30, 3, 300), half=np.arange(300) % 2)
    given = {"INPUT": plots, "FIELD": "basal", "CLUSTER_FIELD": "half", **smallforest.MODEL}
    succeed("crossvalidate", **given, OUTPUT=MEMORY)


sys.addaudithook(note_import)
with windows_file_locks():
    globals()[sys.argv[1]](*sys.argv[3:])
assert len(threads) == 1, f"not one thread with one state: {threads}"
QgsProject.instance().clear()
plugin.unload()
application.exitQgis()
