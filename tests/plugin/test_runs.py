"""A run that fails or is refused destroys nothing; one that succeeds loads well."""

import json
import shutil
import signal
from types import SimpleNamespace

import pytest
from harness import MEMORY, Feedback, cells, points, polygons, rows, run, save
from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProject,
)
from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt.QtCore import QEventLoop, QLocale
from qgis.PyQt.QtWidgets import QTextEdit
from smallforest import MODEL, SQUARES, STAGES, VALUES, XY, estimates, krige, plots, square, stands

from forestkriging.algorithms.write import vectors
from forestkriging.job import staging

NO_MODEL = dict.fromkeys(MODEL)


@pytest.fixture
def earlier(tmp_path):
    """Outputs at which files lie already. They must be untouched afterwards."""
    names = {"OUTPUT_PREDICTION": "p.tif", "OUTPUT_BLOCKS": "b.gpkg", "OUTPUT_MODEL": "m.json"}
    for name in names.values():
        (tmp_path / name).write_text("earlier")
    yield {key: tmp_path / name for key, name in names.items()}
    left = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert left == dict.fromkeys(names.values(), b"earlier")


def test_too_many_cells(earlier):
    with pytest.raises(QgsProcessingException, match=r"120,000,000,000 cells.* m would do"):
        krige(CELL_SIZE=0.001, **earlier)


def test_more_cells_than_the_disk_holds(earlier, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=40_000))
    with pytest.raises(QgsProcessingException, match=r"120,000 cells.*disk.* 5 m would do"):
        krige(CELL_SIZE=1, **earlier)


def test_cancel_while_mapping(earlier):
    feedback = Feedback()
    feedback.progressChanged.connect(lambda done: done > 65 and feedback.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        krige(feedback=feedback, CELL_SIZE=0.3, **earlier)
    assert 65 < feedback.progress() < 90


@pytest.mark.parametrize("many_blocks", [False, True])
def test_full_disk(many_blocks, earlier):
    resource = pytest.importorskip("resource")
    blocks = polygons(SQUARES, note=["x" * 30_000] * 12) if many_blocks else None
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(QgsProcessingException, match="disk"):
            krige(CELL_SIZE=50 if many_blocks else 0.7, BLOCKS=blocks, **earlier)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_locked_output_brings_the_others_back(earlier, monkeypatch):
    replace = staging.os.replace

    def refuse_the_model(source, target):
        if source == earlier["OUTPUT_MODEL"]:
            raise PermissionError("in use")
        replace(source, target)

    monkeypatch.setattr(staging.os, "replace", refuse_the_model)
    with pytest.raises(QgsProcessingException, match="in use"):
        krige(CELL_SIZE=50, **earlier)


def test_success_replaces_files_and_their_stale_statistics(tmp_path):
    for name in ("p.tif", "p.tif.aux.xml", "p.tif.ovr"):
        (tmp_path / name).write_text("earlier")
    krige(CELL_SIZE=50, OUTPUT_PREDICTION=tmp_path / "p.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["p.tif"]
    assert cells(tmp_path / "p.tif").shape == (6, 8)


def test_output_that_is_an_input(tmp_path):
    path = save(stands(), tmp_path / "stands.gpkg")
    (tmp_path / "link.gpkg").symlink_to(path)
    for output in (path, tmp_path / "link.gpkg", f"ogr:dbname='{path}' table=\"stands\" (geom)"):
        with pytest.raises(QgsProcessingException, match=r"would overwrite.*STANDS"):
            krige(STANDS=f"{path}|layername=stands", OUTPUT_BLOCKS=output)
    beside = krige(STANDS=path, OUTPUT_BLOCKS=f"ogr:dbname='{path}' table=\"new\" (geom)")
    assert len(rows(beside["OUTPUT_BLOCKS"])) == len(rows(f"{path}|layername=stands")) == 12
    with pytest.raises(QgsProcessingException, match="would overwrite"):
        krige(OUTPUT_PREDICTION=tmp_path / "a.tif", OUTPUT_ERROR=tmp_path / "a.tif")


def test_folder_that_cannot_be_written(tmp_path):
    feedback = Feedback()
    with pytest.raises(QgsProcessingException, match=r"folder .* cannot be written"):
        krige(
            feedback=feedback, OUTPUT_ERROR=tmp_path / "e.tif", OUTPUT_MODEL=tmp_path / "a/m.json"
        )
    assert feedback.notes == list(tmp_path.iterdir()) == []


def test_outputs_with_nothing_to_estimate(tmp_path):
    alone = {"STANDS": None, "STAND_FIELDS": None}
    assert "OUTPUT_BLOCKS" not in krige(**alone)
    with pytest.raises(QgsProcessingException, match="needs blocks or a stand map"):
        krige(**alone, OUTPUT_BLOCKS=tmp_path / "b.gpkg")


def test_accents_in_paths_and_a_decimal_comma_locale(tmp_path):
    folder, before, expected = tmp_path / "Forêt d'été ü", QLocale(), estimates(krige())
    folder.mkdir()
    QLocale.setDefault(QLocale("de_DE"))
    try:
        files = {"OUTPUT_BLOCKS": folder / "é 1.gpkg", "OUTPUT_ERROR": folder / "é 1.tif"}
        results = krige(CELL_SIZE="12.5", **files)
    finally:
        QLocale.setDefault(before)
    assert estimates(results) == pytest.approx(expected)
    assert cells(results["OUTPUT_ERROR"]).shape == (24, 32)


def test_model_files(tmp_path):
    path = tmp_path / "m.json"
    expected = estimates(krige(OUTPUT_MODEL=path))
    text = path.read_text(encoding="utf-8")
    path.write_text(text, encoding="utf-8-sig")
    assert estimates(krige(VARIOGRAM=path, **NO_MODEL)) == pytest.approx(expected)
    with pytest.raises(QgsProcessingException, match=r"Unset either.*MODEL.*NUGGET"):
        krige(VARIOGRAM=path)
    later = json.dumps({**json.loads(text), "version": 99})
    for damaged in (text[:50], later, text + " " * 30_000_000):
        path.write_text(damaged, encoding="utf-8")
        with pytest.raises(QgsProcessingException, match=r"m\.json"):
            krige(VARIOGRAM=path, **NO_MODEL)


def test_markup_is_shown_as_text_in_the_dialog():
    class Dialog(QgsProcessingAlgorithmDialogBase):
        pass

    name = "<b>R&D</b>"
    results = krige(INPUT=points(XY, name=f"{name}\n", basal=[None, *VALUES[1:]]))
    dialog = Dialog()
    dialog.pushWarning(results.warnings)
    dialog.pushInfo(results.warnings)
    assert dialog.findChild(QTextEdit, "txtLog").toPlainText().count(f"'{name} '") == 2


def test_exact_solver_refuses_what_memory_cannot_hold():
    many = points([(x, y) for x in range(400) for y in range(250)], None, basal=range(100_000))
    with pytest.raises(QgsProcessingException, match="automatic"):
        run("fitmodel", INPUT=many, FIELD="basal", SOLVER=1)


def loaded_from_a_task():
    """Run on a worker thread as the dialog does, and return the dressed layers by their name."""
    project, context, feedback = QgsProject.instance(), QgsProcessingContext(), Feedback()
    context.setProject(project)
    given = {"INPUT": plots(), "STANDS": stands([*SQUARES, square(0, 0, 0, 0)], stage=[*STAGES, 1])}
    project.addMapLayers(list(given.values()))
    parameters = {**given, **MODEL, "FIELD": "basal", "STAND_FIELDS": ["stage"], "CELL_SIZE": 20}
    for name in ("OUTPUT_PREDICTION", "OUTPUT_ERROR", "OUTPUT_BLOCKS"):
        parameters[name] = QgsProcessingOutputLayerDefinition(MEMORY, project)
    algorithm = QgsApplication.processingRegistry().algorithmById("forestkriging:universalkriging")
    task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)
    loop, outcome = QEventLoop(), []
    task.executed.connect(lambda ok, results: (outcome.append(ok and results), loop.quit()))
    QgsApplication.taskManager().addTask(task)
    loop.exec()
    assert outcome[0]["PLOTS_USED"] == 60
    layers = {}
    for source, details in context.layersToLoadOnCompletion().items():
        layer = QgsProcessingUtils.mapLayerFromString(source, context)
        details.setOutputLayerName(layer)
        details.postProcessor().postProcessLayer(layer, context, feedback)
        layers[layer.name()] = context.takeResultLayer(layer.id())
    project.clear()
    return layers, feedback


def test_results_load_named_and_styled():
    layers, feedback = loaded_from_a_task()
    assert not any("styled" in warning for warning in feedback.warnings)
    assert {name: layer.renderer().type() for name, layer in layers.items()} == {
        "basal: Prediction": "singlebandpseudocolor",
        "basal: Standard error": "singlebandpseudocolor",
        "basal: block estimates": "graduatedSymbol",
    }
    blocks = layers["basal: block estimates"]
    assert blocks.renderer().classAttribute() == "estimate"
    assert blocks.attributeAliases()["lower"] == "Lower bound (95%)"
    assert any("exponential" in line for line in blocks.metadata().history())


def test_results_load_even_if_styling_fails(monkeypatch):
    monkeypatch.setattr(vectors, "graduate", None)
    layers, feedback = loaded_from_a_task()
    assert layers["basal: block estimates"].featureCount() == 13
    assert "could not be styled" in feedback.warnings[-1]


def test_a_format_that_cannot_hold_an_output_is_named(tmp_path):
    with pytest.raises(QgsProcessingException, match=r"cannot be saved as 'table\.shp'"):
        run("variogram", INPUT=plots(), FIELD="basal", OUTPUT=tmp_path / "table.shp")
    with pytest.raises(QgsProcessingException, match="use a new GeoPackage") as refusal:
        krige(OUTPUT_BLOCKS=tmp_path / "blocks.dxf")
    assert ".forestkriging-" not in str(refusal.value)
    assert not list(tmp_path.iterdir())
