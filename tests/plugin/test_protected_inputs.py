"""No output replaces anything that the run reads, and the steps of a model act as one run."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import smallforest as forest
from desktop import run_in_background, windows_file_locks
from harness import MEMORY, Feedback, layer, raster, rows, run, save
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingMultiStepFeedback,
    QgsProject,
    QgsRasterDataProvider,
    QgsRasterLayer,
    QgsVectorLayer,
)
from smallforest import krige

from forestkriging.algorithms.estimate.inventory import InventoryAlgorithm
from forestkriging.algorithms.prepare.plotdensities import PlotDensitiesAlgorithm
from forestkriging.algorithms.workflows import FOLDER
from forestkriging.core import KrigingError

PLOTS, TABLE, REPORT = "plots:OUTPUT", "inventory:OUTPUT_TABLE", "inventory:OUTPUT_REPORT"


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def refused(folder, culprit, call, *arguments, **parameters):
    """The run names the culprit and changes no file. Returns what it logged."""
    before, feedback = contents(folder), Feedback()
    with pytest.raises(QgsProcessingException) as refusal:
        call(*arguments, feedback=feedback, **parameters)
    said = str(refusal.value) + feedback.textLog()
    assert "would overwrite" in said and culprit in said
    assert contents(folder) == before
    return feedback.notes


@pytest.fixture
def tally(tmp_path):
    """The inputs of a workflow, as files. Seven trees have a plot that does not exist."""
    random = np.random.default_rng(0)
    trees = {"plot": [*random.integers(60, size=293), *[777] * 7]}
    trees["diameter"] = random.uniform(12, 60, 300)
    return {
        "INPUT": save(forest.plots(plot=range(60)), tmp_path / "plots.shp"),
        "TREES": save(layer("None", [None] * 300, **trees), tmp_path / "trees.csv"),
        "STANDS": save(forest.stands(), tmp_path / "stands.geojson"),
        "PLOT_ID_FIELD": "plot",
        "TREE_PLOT_FIELD": "plot",
        "DIAMETER_FIELD": "diameter",
    }


def plain_model(has_file=True):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(FOLDER / "inventoryfromtrees.model3"))
    if has_file:
        model.setSourceFilePath(str(FOLDER / "inventoryfromtrees.model3"))
    return model


@pytest.mark.parametrize(
    ("workflow", "output", "victim"),
    [
        ("inventoryfromtrees", TABLE, "TREES"),
        ("inventoryfromtrees", PLOTS, "STANDS"),
        ("krigingfromtrees", "fit:OUTPUT_TESTS", "TREES"),
        ("krigingfromtrees", "kriging:OUTPUT_BLOCKS", "INPUT"),
    ],
)
def test_a_workflow_refuses_before_any_step(workflow, output, victim, tally, tmp_path):
    outputs = {PLOTS: MEMORY, output: tally[victim]}
    assert not refused(tmp_path, victim, run, workflow, **tally, **outputs)


def test_the_comparison_keeps_its_blocks(tally, tmp_path):
    blocks = save(forest.stands(), tmp_path / "blocks.shp")
    given = {"INPUT": tally["INPUT"], "FIELD": "basal", "BLOCKS": blocks}
    given["designbased:OUTPUT_BLOCKS"] = blocks
    assert not refused(tmp_path, "(BLOCKS)", run, "compareestimates", **given)


def test_two_steps_cannot_write_one_file(tally, tmp_path):
    outputs = dict.fromkeys([PLOTS, TABLE], tmp_path / "out.gpkg")
    assert not refused(tmp_path, "out.gpkg", run, "inventoryfromtrees", **tally, **outputs)
    with pytest.raises(QgsProcessingException):
        run(plain_model(), **tally, **outputs)
    assert len(rows(tmp_path / "out.gpkg")) == 60


@pytest.mark.parametrize("has_file", [True, False])
@pytest.mark.parametrize(("output", "victim"), [(TABLE, "TREES"), (PLOTS, "STANDS")])
def test_a_users_model_keeps_its_inputs(output, victim, has_file, tally, tmp_path):
    outputs = {PLOTS: MEMORY, TABLE: MEMORY, output: tally[victim]}
    refused(tmp_path, victim, run, plain_model(has_file), **tally, **outputs)


@pytest.mark.parametrize("ending", ["fails", "fails late", "cancelled within", "cancelled between"])
def test_a_workflow_that_stops_brings_earlier_files_back(ending, tally, tmp_path, monkeypatch):
    (tmp_path / "values.gpkg").write_text("earlier")
    before, feedback = contents(tmp_path), Feedback()
    if ending == "fails":
        tally["LEVEL_FIELDS"] = ["missing"]
    elif ending == "fails late":

        def fail_while_reading(self, step):
            features = step.source("INPUT").getFeatures()
            raise KrigingError(f"Feature {next(features).id()} is bad.")

        monkeypatch.setattr(InventoryAlgorithm, "execute", fail_while_reading)
    elif ending == "cancelled within":
        monkeypatch.setattr(InventoryAlgorithm, "execute", lambda *_: feedback.cancel())
    else:
        monkeypatch.setattr(PlotDensitiesAlgorithm, "offer_layers", lambda *_: feedback.cancel())
    outputs = {PLOTS: tmp_path / "values.gpkg", TABLE: tmp_path / "table.csv"}
    with windows_file_locks(), pytest.raises(QgsProcessingException):
        run("inventoryfromtrees", feedback, **tally, **outputs)
    assert "777" in " ".join(feedback.warnings), "The first step ran."
    assert contents(tmp_path) == before


def test_a_workflow_in_the_background_reports_the_first_steps_warning(tally, tmp_path):
    (tmp_path / "values.gpkg").write_text("earlier")
    outputs = {PLOTS: tmp_path / "values.gpkg", TABLE: MEMORY, REPORT: tmp_path / "report.html"}
    results = run_in_background("inventoryfromtrees", **tally, **outputs)
    QgsProject.instance().clear()
    assert results.ok and len(rows(tmp_path / "values.gpkg")) == 60
    assert results.warnings.count("777") == 1
    assert "777" in (tmp_path / "report.html").read_text("utf-8")
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("is_ours", [True, False])
def test_warnings_reach_later_steps_and_no_later_run(is_ours, tally, monkeypatch):
    seen, first = [], PlotDensitiesAlgorithm.execute

    def alerting(self, step):
        step.log.alert(f"Alert {len(seen)}.")
        first(self, step)

    def listening(self, step):
        seen.append((list(step.log.alerts), len(step.log.warnings)))

    monkeypatch.setattr(PlotDensitiesAlgorithm, "execute", alerting)
    monkeypatch.setattr(InventoryAlgorithm, "execute", listening)
    find = QgsApplication.processingRegistry().algorithmById
    model = find("forestkriging:inventoryfromtrees") if is_ours else plain_model(has_file=False)
    context, inner = QgsProcessingContext(), Feedback()
    batch = QgsProcessingMultiStepFeedback(3, inner)
    for _ in range(2):
        assert model.run({**tally, PLOTS: MEMORY, TABLE: MEMORY}, context, batch)[1]
        if hasattr(context, "clearModelResult"):  # Or newer QGIS would skip the finished steps.
            context.clearModelResult()
    assert find("forestkriging:inventory").run({"INPUT": tally["INPUT"]}, context, batch)[1]
    assert [alerts[0] for alerts, _ in seen[:2]] == ["Alert 0.", "Alert 1."]
    assert seen[0][1] == seen[1][1] > 1 and seen[2] == ([], 0)


def test_a_tile_behind_two_virtual_rasters(tmp_path):
    heights = np.random.default_rng(0).random((6, 8))
    tile = raster(tmp_path / "tile.tif", heights, forest.LEFT, forest.BOTTOM + 300, 50)
    gdal.BuildVRT(str(tmp_path / "inner.vrt"), [tile]).FlushCache()
    gdal.BuildVRT(str(tmp_path / "outer.vrt"), [str(tmp_path / "inner.vrt")]).FlushCache()
    given = {"COVARIATES": [str(tmp_path / "outer.vrt")], "OUTPUT_PREDICTION": tile}
    assert not refused(tmp_path, "COVARIATES", krige, **given)


def test_a_source_of_the_raster_calculator(tmp_path):
    tile = raster(tmp_path / "tile.tif", np.ones((6, 8)), forest.LEFT, forest.BOTTOM + 300, 50)
    source, part = QgsRasterLayer(tile), QgsRasterDataProvider.VirtualRasterInputLayers()
    part.name, part.uri, part.provider = "tile", tile, "gdal"
    recipe = QgsRasterDataProvider.VirtualRasterParameters()
    recipe.crs, recipe.extent, recipe.width, recipe.height = source.crs(), source.extent(), 8, 6
    recipe.formula, recipe.rInputLayers = '"tile@1" * 2', [part]
    uri = QgsRasterDataProvider.encodeVirtualRasterProviderUri(recipe)
    doubled = QgsRasterLayer(uri, "doubled", "virtualraster")
    refused(tmp_path, "COVARIATES", krige, COVARIATES=[doubled], OUTPUT_PREDICTION=tile)


def test_a_raster_of_a_later_step_in_a_users_model(tally, tmp_path):
    tile = raster(tmp_path / "tile.tif", np.ones((6, 8)), forest.LEFT, forest.BOTTOM + 300, 50)
    gdal.Translate(str(tmp_path / "lidar.gpkg"), tile, outputType=gdal.GDT_Float32).FlushCache()
    given = {"COVARIATES": [str(tmp_path / "lidar.gpkg")], PLOTS: tmp_path / "lidar.gpkg"}
    refused(tmp_path, "COVARIATES", run, plain_model(), **tally, **given, **{TABLE: MEMORY})


def test_the_source_of_a_virtual_vector(tmp_path):
    stands = save(forest.stands(), tmp_path / "stands.shp")
    (tmp_path / "view.vrt").write_text(
        '<OGRVRTDataSource><OGRVRTLayer name="stands"><SrcDataSource relativeToVRT="1">'
        "stands.shp</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    query = QgsVectorLayer(f"?layer=ogr:{stands}:stands:UTF-8", "query", "virtual")
    for source in (tmp_path / "view.vrt", query):
        refused(tmp_path, "STANDS", krige, STANDS=source, OUTPUT_BLOCKS=stands)


def test_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "maps.zip", "w") as archive:
        archive.write(save(forest.stands(), tmp_path / "stands.geojson"), "stands.geojson")
    source = QgsVectorLayer(f"/vsizip/{tmp_path}/maps.zip/stands.geojson")
    refused(tmp_path, "STANDS", krige, STANDS=source, OUTPUT_MODEL=tmp_path / "maps.zip")


def test_the_companions_of_an_input_and_of_an_output(tally, tmp_path):
    given = {"INPUT": tally["INPUT"], "OUTPUT_MODEL": tmp_path / "plots.prj"}
    refused(tmp_path, "(INPUT)", krige, **given)
    tally["TREES"] = shutil.copy(Path(tally["INPUT"]).with_suffix(".dbf"), tmp_path / "trees.dbf")
    del tally["STANDS"]
    refused(tmp_path, "TREES", run, "plotdensities", **tally, OUTPUT=tmp_path / "trees.shp")
