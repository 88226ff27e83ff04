"""Running algorithms as QGIS's dialog does, and imitating Windows."""

import os
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

from harness import Feedback, Results
from qgis.core import (
    QgsApplication,
    QgsLayerTree,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
)
from qgis.PyQt.QtCore import QEventLoop

_per_thread = threading.local()


class TaskFeedback(Feedback):
    def __init__(self):
        super().__init__()
        self.errors, self.threads = [], set()

    def pushInfo(self, text):
        # What a thread stores lasts as long as Python's state for it.
        state = vars(_per_thread).setdefault("state", object())
        self.threads.add((threading.get_native_id(), state))
        super().pushInfo(text)

    def reportError(self, text, fatalError=False):
        self.errors.append(text)


def run_in_background(algorithm, load=True, **parameters):
    """Run a task, list its report and load its layers. The results have `ok` and `errors`."""
    from processing.core.ProcessingResults import resultsList
    from processing.gui.Postprocessing import handleAlgorithmResults

    if isinstance(algorithm, str):
        registry = QgsApplication.processingRegistry()
        algorithm = registry.createAlgorithmById(f"forestkriging:{algorithm}")
    project, context, feedback = QgsProject.instance(), QgsProcessingContext(), TaskFeedback()
    context.setProject(project)
    for name, value in parameters.items():
        value = parameters[name] = str(value) if isinstance(value, Path) else value
        assert algorithm.parameterDefinition(name), name
        is_layer = algorithm.parameterDefinition(name).type() in ("sink", "rasterDestination")
        if load and is_layer and isinstance(value, str):
            parameters[name] = QgsProcessingOutputLayerDefinition(value, project)
    task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)
    loop, results = QEventLoop(), Results()

    def finish(ok, values):
        results.update(values)
        results.ok = ok
        loop.quit()

    task.executed.connect(finish)
    QgsApplication.taskManager().addTask(task)
    loop.exec()
    for output in algorithm.outputDefinitions():
        if output.type() == "outputHtml" and results.get(output.name()):
            report = results[output.name()]
            resultsList.addResult(algorithm.icon(), output.description(), time.localtime(), report)
    handleAlgorithmResults(algorithm, context, feedback)
    results.errors, results.threads = feedback.errors, feedback.threads
    results.warnings = "\n".join(feedback.warnings)
    return results


def tree(node=None):
    """The layer tree from the top down: a layer's name, or a group's name and its content."""
    children = (QgsProject.instance().layerTreeRoot() if node is None else node).children()
    return [(c.name(), tree(c)) if QgsLayerTree.isGroup(c) else c.name() for c in children]


def loaded(name):
    (layer,) = QgsProject.instance().mapLayersByName(name)
    return layer


def loaded_from(source):
    layers = QgsProject.instance().mapLayers().values()
    (layer,) = [layer for layer in layers if layer.source() == str(source)]
    return layer


def open_files():
    paths = set()
    for handle in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            paths.add(Path(os.readlink(handle)))
    return paths


@contextmanager
def windows_file_locks():
    """A file that this process holds open can be neither renamed nor replaced."""

    def guarded(move):
        def call(source, target):
            if any({Path(source), Path(target)} & {held, held.parent} for held in open_files()):
                error = PermissionError(13, "It is being used by another process", str(source))
                error.winerror = 32
                raise error
            move(source, target)

        return call

    with mock.patch.multiple(os, rename=guarded(os.rename), replace=guarded(os.replace)):
        yield
