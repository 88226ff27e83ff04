"""The graphical models, and batch mode."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, cells, column, layer, rows, run, save
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm

from forestkriging.algorithms.workflows import FOLDER

IDS = ["compareestimates", "inventoryfromtrees", "krigingfromtrees"]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    path = run("exampledata", OUTPUT=tmp_path_factory.mktemp("example") / "forest.gpkg")["OUTPUT"]
    return lambda name: f"{path}|layername={name}"


@pytest.mark.parametrize("name", IDS)
def test_model_is_in_the_toolbox_and_valid(name):
    listed = QgsApplication.processingRegistry().algorithmById(f"forestkriging:{name}")
    assert listed.canExecute()[0] and listed.create().id() == f"forestkriging:{name}"
    assert " " in listed.displayName() and "Example: " in listed.shortHelpString()
    assert not any("OUTPUT" in each.description() for each in listed.parameterDefinitions())
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(FOLDER / f"{name}.model3"))
    assert model.validate() == (True, [])


def test_trees_to_kriging_gives_what_the_steps_give(example, tmp_path, qgis_process):
    trees = {"INPUT": example("plots"), "PLOT_ID_FIELD": "plot", "TREES": example("trees")}
    trees |= {"TREE_PLOT_FIELD": "plot", "DIAMETER_FIELD": "diameter", "VALUE_FIELDS": ["volume"]}
    # With another area than the example's, the plots' own field "volume" is the wrong one.
    trees |= {"PLOT_AREA": 500}
    shared = {"STANDS": example("stands"), "STAND_FIELDS": ["stage"], "CELL_SIZE": 50}
    found = qgis_process(
        "krigingfromtrees",
        **trees,
        **shared,
        VARIABLE="volume",
        **{
            "plots:OUTPUT": tmp_path / "plots.gpkg",
            "fit:OUTPUT_TESTS": tmp_path / "tests.csv",
            "kriging:OUTPUT_PREDICTION": tmp_path / "model.tif",
            "kriging:OUTPUT_BLOCKS": tmp_path / "stands.gpkg",
        },
    )
    expected = run(
        "universalkriging",
        INPUT=run("plotdensities", **trees, PREFIX="my_", OUTPUT=MEMORY)["OUTPUT"],
        FIELD="my_volume",
        PLOT_AREA=500,
        **shared,
        OUTPUT_PREDICTION=tmp_path / "steps.tif",
        OUTPUT_BLOCKS=MEMORY,
    )
    estimates = forest.estimates(found, "kriging:OUTPUT_BLOCKS")
    assert np.isfinite(estimates).mean() > 0.9
    np.testing.assert_allclose(estimates, forest.estimates(expected), rtol=1e-6)
    np.testing.assert_allclose(cells(tmp_path / "model.tif"), cells(tmp_path / "steps.tif"), 1e-6)
    assert [row["term"] for row in rows(tmp_path / "tests.csv")] == ["stage"]


@pytest.fixture(scope="module")
def tally():
    random = np.random.default_rng(0)
    trees = {"plot": random.integers(60, size=500), "diameter": random.uniform(12, 60, 500)}
    trees |= {"species": random.choice(["fir", "red oak"], 500), "mass": random.gamma(4, 99, 500)}
    given = {"INPUT": forest.plots(plot=range(60), stems=range(60)), "PLOT_ID_FIELD": "plot"}
    given |= {"TREES": layer("None", [None] * 500, **trees), "TREE_PLOT_FIELD": "plot"}
    return given | {"DIAMETER_FIELD": "diameter"}


def test_trees_to_kriging_takes_the_basal_area_by_default(tally):
    outputs = {"plots:OUTPUT": MEMORY, "kriging:OUTPUT_BLOCKS": MEMORY, "STANDS": forest.stands()}
    left, named = (
        forest.estimates(run("krigingfromtrees", **tally, **outputs, **x), "kriging:OUTPUT_BLOCKS")
        for x in ({}, {"VARIABLE": "basal_area"})
    )
    np.testing.assert_array_equal(left, named)


def test_trees_to_the_report_takes_every_sum_that_the_trees_give(tally, tmp_path):
    tally = tally | {"SPECIES_FIELD": "species", "DIAMETER_CLASSES": "12;30"}
    tally |= {"VALUE_FIELDS": ["mass"], "VALUE_UNITS": "kg"}
    stands = {"STANDS": forest.stands(), "LEVEL_FIELDS": ["stage"]}
    outputs = dict.fromkeys(["plots:OUTPUT", "inventory:OUTPUT_TABLE"], MEMORY)
    outputs["inventory:OUTPUT_REPORT"] = tmp_path / "report.html"
    table = rows(run("inventoryfromtrees", **tally, **stands, **outputs)["inventory:OUTPUT_TABLE"])
    endings = ["_fir", "_red_oak", "_d12_30", "_d30_up"]
    # The plots have a field "stems" already, which is not the one to estimate.
    fields = ["stems_2", "basal_area", "mass"]
    fields += [name + ending for ending in endings for name in ("stems", "basal_area", "mass")]
    plots = run("plotdensities", **tally, OUTPUT=MEMORY)
    assert plots["FIELDS"].split(";") == fields
    assert plots["UNITS"].split(";") == ["stems/ha", "m²/ha", "kg/ha"] * 5
    steps = run("inventory", INPUT=plots["OUTPUT"], FIELDS=fields, **stands, OUTPUT_TABLE=MEMORY)
    assert table == rows(steps["OUTPUT_TABLE"])
    assert "kg/ha" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("blocks", [None, [forest.square(0, 0, 250, 300)]])
def test_kriging_beside_the_design_based_estimate(blocks):
    given = {"INPUT": forest.plots(), "FIELD": "basal", "STANDS": forest.stands()}
    given |= {"STAND_FIELDS": ["stage"], "BLOCKS": blocks and forest.polygons(blocks)}
    both = "designbased:OUTPUT_BLOCKS"
    found = run("compareestimates", **given, **{both: MEMORY})[both]
    for prefix, algorithm in (("", "universalkriging"), ("db_", "designbased")):
        alone = run(algorithm, **given, OUTPUT_BLOCKS=MEMORY)["OUTPUT_BLOCKS"]
        for name in ("estimate", "std_error"):
            assert np.isfinite(column(alone, name)).any()
            np.testing.assert_allclose(column(found, prefix + name), column(alone, name))


def test_batch_dialog_runs_each_row(tmp_path):
    plots = save(forest.plots(stems=forest.VALUES[::-1] * 20), tmp_path / "plots.gpkg")
    stands = save(forest.stands(), tmp_path / "stands.gpkg")
    batch = [
        {"INPUT": plots, "FIELD": field, "STANDS": stands, "STAND_FIELDS": ["stage"]}
        | {"OUTPUT_BLOCKS": str(tmp_path / f"{field}.gpkg")}
        for field in ("basal", "stems")
    ]
    program = Path(__file__).with_name("batch_dialog.py")
    command = [sys.executable, program, "universalkriging", json.dumps(batch)]
    subprocess.run(command, check=True, timeout=300)
    for row in batch:
        alone = run("universalkriging", **row | {"OUTPUT_BLOCKS": MEMORY})
        np.testing.assert_allclose(forest.estimates(row), forest.estimates(alone))
