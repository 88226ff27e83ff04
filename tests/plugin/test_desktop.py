"""The plugin as the desktop runs it: in background tasks, whose results are loaded."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from desktop import loaded, loaded_from, run_in_background, tree, windows_file_locks
from harness import MEMORY, cells, column, points
from qgis.core import (
    QgsApplication,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject
from smallforest import MODEL, SQUARES, STAGES, VALUES, XY, plots, stands

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they look into /proc")
MAPS = ["basal: Prediction", "basal: Standard error"]


@pytest.fixture(autouse=True)
def project():
    QgsProject.instance().clear()
    yield QgsProject.instance()
    QgsProject.instance().clear()


def session(name, folder, *arguments):
    command = [sys.executable, Path(__file__).with_name("desktop_session.py"), name, folder]
    done = subprocess.run([*command, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_algorithm_in_a_row(tmp_path):
    session("every_algorithm", tmp_path)


def test_reports_from_a_model(tmp_path):
    pytest.importorskip("matplotlib")
    session("reports_from_a_model", tmp_path)


def test_threaded_blas_on_a_small_stack(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    session("on_a_small_stack", tmp_path)


def test_maps_on_a_cluster(tmp_path):
    from test_cluster import running

    with running(tmp_path) as cluster:
        cluster.staff(1)
        session("maps_on_a_cluster", tmp_path, cluster.address)


def krige(**changes):
    given = {"INPUT": plots(), "FIELD": "basal", "STANDS": stands(), "STAND_FIELDS": ["stage"]}
    outputs = dict.fromkeys(["OUTPUT_ERROR", "OUTPUT_BLOCKS", "OUTPUT_PREDICTION"], MEMORY)
    return run_in_background(
        "universalkriging", **given | MODEL | outputs | {"CELL_SIZE": 50} | changes
    )


def test_each_run_lands_on_top_under_names_of_its_own(project):
    from processing.core.ProcessingResults import resultsList

    project.addMapLayer(stands())
    krige(OUTPUT_REPORT=MEMORY)
    krige(TARGETS=points(XY[:3]), OUTPUT_TARGETS=MEMORY, OUTPUT_REPORT=MEMORY)
    second, first, old = tree()
    layers = ["basal: block estimates", *MAPS]
    assert (first, old) == (("Universal kriging: basal", layers), "stands")
    assert second[1][1:] == [f"{name} (2)" for name in layers]
    assert loaded(second[1][0]).featureCount() == 3
    assert second[0] == "Universal kriging: basal (2)"
    assert [report.name for report in resultsList.getResults()[-2:]] == [first[0], second[0]]
    assert all(node.isVisible() for node in project.layerTreeRoot().findLayers())
    assert len(project.mapLayers()) == 8


def test_loading_leaves_no_change_to_the_project_for_the_next_task_to_meet(project):
    class Spy(QObject):
        def eventFilter(self, watched, event):
            calls.append(event.type())
            return False

    calls, spy = [], Spy()
    krige()
    project.layerTreeRegistryBridge().installEventFilter(spy)
    QgsApplication.processEvents()
    assert calls == []


def test_the_users_group_for_results_and_names_are_kept(project):
    from processing.core.ProcessingConfig import ProcessingConfig

    named = QgsProcessingOutputLayerDefinition(MEMORY, project)
    named.destinationName = "mine"
    ProcessingConfig.setSettingValue(ProcessingConfig.RESULTS_GROUP_NAME, "Results")
    try:
        krige(OUTPUT_BLOCKS=named)
    finally:
        ProcessingConfig.setSettingValue(ProcessingConfig.RESULTS_GROUP_NAME, "")
    assert tree() == [("Results", [("Universal kriging: basal", ["mine", *MAPS])])]


@pytest.mark.parametrize(("scale", "decimals"), [(1, 2), (1000, 0), (0.001, 5)])
def test_tables_show_four_digits_and_keep_all(scale, decimals):
    krige(INPUT=plots(basal=VALUES * scale))
    layer = loaded("basal: block estimates")
    index, value = layer.fields().indexOf("estimate"), column(layer, "estimate").tolist()[0]
    setup = layer.editorWidgetSetup(index)
    formatter = QgsApplication.fieldFormatterRegistry().fieldFormatter(setup.type())
    shown = formatter.representValue(layer, index, setup.config(), None, value)
    assert shown.replace(",", "") == f"{value:.{decimals}f}"
    assert value != round(value, decimals + 3)


def shown_cells(layer):
    block = layer.dataProvider().block(1, layer.extent(), layer.width(), layer.height())
    return np.frombuffer(bytes(block.data()), np.float32).reshape(layer.height(), -1)


@pytest.mark.parametrize("vector", ["b.gpkg", "b.shp", "b.geojson", "table"])
@pytest.mark.parametrize("load_again", [True, False])
def test_a_rerun_onto_loaded_files_shows_the_new_numbers(vector, load_again, project, tmp_path):
    table = f"ogr:dbname='{tmp_path}/b.gpkg' table=\"b\" (geom)"
    files = {"OUTPUT_BLOCKS": table if vector == "table" else tmp_path / vector}
    files |= {"OUTPUT_PREDICTION": tmp_path / "p.tif", "OUTPUT_ERROR": tmp_path / "e.tif"}
    first = krige(**files)
    blocks, prediction = loaded_from(first["OUTPUT_BLOCKS"]), loaded_from(tmp_path / "p.tif")
    twin = project.addMapLayer(QgsVectorLayer(first["OUTPUT_BLOCKS"], "twin"))
    before = column(blocks, "estimate")
    assert shown_cells(prediction).shape == (6, 8) and twin.extent().height() == 300
    fewer = stands(SQUARES[:8], stage=STAGES[:8])
    changes = {"INPUT": plots(basal=VALUES + 100), "BLOCKS": fewer, "CELL_SIZE": 25}
    assert krige(**files, **changes, load=load_again).ok
    for layer in project.mapLayers().values():
        if isinstance(layer, QgsVectorLayer):
            assert column(layer, "estimate") == pytest.approx(before[:8] + 100)
            assert (layer.featureCount(), layer.extent().height()) == (8, 200)
    assert shown_cells(prediction) == pytest.approx(cells(tmp_path / "p.tif"))
    assert np.nanmin(cells(tmp_path / "p.tif")) > 100
    assert len(project.mapLayers()) == len(project.layerTreeRoot().findLayers()) == 4
    assert [group.name() for group in project.layerTreeRoot().findGroups()] == [
        "Universal kriging: basal"
    ]
    if load_again:
        assert prediction.renderer().classificationMin() > 100


def test_a_layer_that_is_being_edited_is_not_reloaded_without_a_word(tmp_path):
    layer = loaded_from(krige(OUTPUT_BLOCKS=tmp_path / "b.shp")["OUTPUT_BLOCKS"])
    assert layer.startEditing() and layer.deleteFeature(0)
    assert "is being edited" in krige(OUTPUT_BLOCKS=tmp_path / "b.shp").warnings
    assert layer.isModified() and layer.rollBack()


def test_paths_that_python_spells_otherwise_than_qgis(tmp_path):
    """As Python does all paths on Windows."""
    files = {"OUTPUT_PREDICTION": f"{tmp_path}//p.tif", "OUTPUT_BLOCKS": f"{tmp_path}/./b.gpkg"}
    results = krige(**files)
    assert not results.errors and {name: results[name] for name in files} == files
    assert loaded_from(files["OUTPUT_PREDICTION"]).renderer().type() == "singlebandpseudocolor"
    assert loaded_from(files["OUTPUT_BLOCKS"]).metadata().title() == "basal: block estimates"


@pytest.mark.parametrize("file", ["p.tif", "b.gpkg", "b.shp"])
def test_on_windows_a_loaded_file_is_refused_before_the_work(file, project, tmp_path):
    output = {"OUTPUT_PREDICTION" if file == "p.tif" else "OUTPUT_BLOCKS": tmp_path / file}
    with windows_file_locks():
        assert krige(**output).ok
        before, refused = (tmp_path / file).read_bytes(), krige(**output, CELL_SIZE=25)
        assert ["Remove its layer" in error for error in refused.errors] == [True]
        assert not refused.threads, "it has logged some work"
        assert (tmp_path / file).read_bytes() == before
        project.removeMapLayer(loaded_from(tmp_path / file))
        assert krige(**output).ok
    assert not list(tmp_path.glob(".*"))


def test_outputs_are_made_in_no_private_folder(tmp_path, monkeypatch):
    """On Windows, files keep the access list of the folder in which they were made."""
    modes, replace = set(), os.replace
    monkeypatch.setattr(
        os, "replace", lambda a, b: (modes.add(Path(a).parent.stat().st_mode), replace(a, b))
    )
    assert krige(OUTPUT_PREDICTION=tmp_path / "p.tif").ok
    (tmp_path / "plain").mkdir()
    assert modes == {(tmp_path / "plain").stat().st_mode}


def test_a_failure_while_writing_gives_one_message_and_no_layer(tmp_path):
    results = krige(OUTPUT_BLOCKS=f"ogr:dbname='{tmp_path}/none/b.gpkg' table=\"b\" (geom)")
    assert ["could not be written" in error for error in results.errors] == [True]
    assert tree() == []
