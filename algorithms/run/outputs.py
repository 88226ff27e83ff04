"""The results of a run. None reaches its destination unless the whole run succeeds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureSink,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)

from ...core import KrigingError
from ...job.staging import StagedFile
from ...job.wording import tr
from ..gdal_errors import gdal_errors
from .destinations import output_file, output_places, redirected
from .formats import create_options, needs_geometry, refuse_unfit_format
from .inputs import Inputs
from .loading import LayerLook, RunGroup
from .location import FileLocation, Location
from .results_viewer import name_report
from .steps import ModelRun
from .threads import on_main_thread
from .virtual_files import VirtualFile, stage, written_in_memory


@dataclass(frozen=True)
class OutputFeatures:
    """The content of a vector output."""

    fields: QgsFields
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem
    features: Iterable[QgsFeature]
    layer_options: Sequence[str] = ()


class Outputs:
    """On entry it refuses destinations that are inputs or cannot be written."""

    def __init__(self, inputs: Inputs, model: ModelRun) -> None:
        self.results: dict[str, Any] = {}
        self.log = inputs.log
        self._inputs = inputs
        self._model = model
        self._title = ": ".join(
            filter(None, [inputs.algorithm.displayName(), inputs.text("FIELD")])
        )
        self._files: dict[str, StagedFile] = {}
        self._deferred: dict[str, OutputFeatures] = {}
        self._looks: dict[str, LayerLook] = {}
        self._places: dict[str, Location] = {}
        self._clean_up = ExitStack()

    def __enter__(self) -> Outputs:
        definitions = self._inputs.algorithm.destinationParameterDefinitions()
        names = [definition.name() for definition in definitions]
        files = {
            name: output_file(self._inputs, name) for name in names if self._inputs.given(name)
        }
        self._places = output_places(self._inputs, files, self._model.taken)
        with ExitStack() as stack:
            for name, file in files.items():
                if file is not None:
                    self._files[name] = stage(file)
                    stack.callback(self._files[name].clean_up)
                    if self._inputs.algorithm.parameterDefinition(name).type() == "sink":
                        refuse_unfit_format(self._inputs, name, Path(file))
            self._clean_up = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._clean_up.close()

    @property
    def written(self) -> list[str]:
        """The names of the results so far."""
        return [*self.results, *self._deferred]

    def set(self, name: str, value: Any) -> None:
        """Return a number or a text; NaN and None are both returned as NULL."""
        self.results[name] = python_value(value)

    def file(self, name: str) -> StagedFile:
        """A file output, which from now on counts as written."""
        self.results.setdefault(name, self._files[name].destination)
        return self._files[name]

    def path(self, name: str) -> Path:
        """Where to write a file output, with any companions beside it."""
        return self.file(name).path

    def final_path(self, name: str) -> Path:
        """Where a file output will be once the run has succeeded; a virtual one, on its way."""
        return self._files[name].final

    def suffix(self, name: str) -> str:
        """The output file's extension in lower case, such as ".shp"; "" if it is no file."""
        return self.final_path(name).suffix.lower() if name in self._files else ""

    def is_geopackage(self, name: str) -> bool:
        """Whether the output is a GeoPackage, or a table in one."""
        destination = str(self._inputs.raw(name)).lower()
        is_table = destination.startswith("ogr:") and ".gpkg" in destination
        return is_table or self.suffix(name) == ".gpkg"

    def skip(self, name: str, reason: str) -> None:
        """Leave out an output that has no input. The dialog asks for some by default."""
        if name in self._files:
            raise KrigingError(f"{self._inputs.label(name)}: {reason}")
        self.log.info(f"{self._inputs.label(name)}: {reason}")

    def write_text(self, name: str, text: str) -> None:
        self.path(name).write_text(text, encoding="utf-8")

    def write_features(self, name: str, content: OutputFeatures) -> None:
        """Write features to an output: now if it is a staged file, and otherwise on commit."""
        if name not in self._files:
            self._deferred[name] = content
            return
        path = self.path(name)
        with written_in_memory(path) as virtual:
            value = redirected(self._inputs.parameters.get(name), virtual, loaded=False)
            names_layer = bool(value.createOptions.get("layerName"))
            value.createOptions = create_options(value.createOptions, path)
            _, bar, layer = self._fill_sink(name, value, content, virtual).rpartition("|layername=")
        if bar and names_layer:
            self.results[name] += bar + layer

    def field_names(self, name: str) -> list[str]:
        """The field names of a written file, as QGIS will show them."""
        return list(QgsVectorLayer(str(self.path(name)), "", "ogr").fields().names())

    def present(self, name: str, look: LayerLook) -> None:
        """Say how a layer should look if it is loaded into the project."""
        self._looks[name] = look

    def commit(self) -> None:
        """Put all outputs in place. If a file cannot be moved, the earlier files come back."""
        with keep_loading_list(self._inputs.context), ExitStack() as rollback:
            # What cannot be undone comes last.
            for file in sorted(self._files.values(), key=lambda f: isinstance(f, VirtualFile)):
                rollback.callback(file.undo)
                file.commit()
            for name, content in self._deferred.items():
                self.results[name] = self._fill_sink(name, self._inputs.parameters[name], content)
            rollback.pop_all()
        for name in self._files.keys() & self.results.keys():
            self._ask_to_load(name)
        self._model.taken += [
            (self._inputs.label(name), place)
            for name, place in self._places.items()
            if name in self.results
        ]
        if self._model.pending is not None:
            self._model.pending.enter_context(self._clean_up.pop_all())
            self._model.pending.enter_context(
                _undone_on_failure(list(self._files.values()), self._inputs.context)
            )

    def prepare_loading(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> RunGroup:
        """Set up the names, styles and group of the output layers that QGIS will load.

        Call after `commit`, with the context that QGIS hands back: the run's own is gone.
        """
        algorithm, project = self._inputs.algorithm, context.project()
        origin = tr("Made by Forest Kriging: {}.").format(algorithm.displayName())
        places = [place for name, place in self._places.items() if name in self.results]
        group = RunGroup(self._title, [origin, *self.log.notes, *self.log.warnings], places)
        for definition in algorithm.destinationParameterDefinitions():
            name, label = definition.name(), definition.description()
            if name in self.results:
                group.expect(
                    context, self.results[name], label, self._looks.get(name, LayerLook(label))
                )
        # A model's step is not on the main thread; its layers are refreshed as they are loaded.
        if project is not None and on_main_thread():
            group.refresh(project, feedback)
            for name in self._files.keys() & self.results.keys():
                if algorithm.outputDefinition(name).type() == "outputHtml":
                    name_report(self.results[name], partial(_report_name, group, name))
        return group

    def _ask_to_load(self, name: str) -> None:
        """Have QGIS load a written output afterwards, if the user asked for that."""
        algorithm = self._inputs.algorithm
        value = redirected(self._inputs.parameters.get(name), self.results[name], loaded=True)
        is_layer = algorithm.parameterDefinition(name).type() != "fileDestination"
        read = algorithm.parameterAsOutputLayer if is_layer else algorithm.parameterAsFileOutput
        read({name: value}, name, self._inputs.context)

    def _fill_sink(
        self, name: str, destination: Any, content: OutputFeatures, path: str = ""
    ) -> str:
        """Write the features to a Processing sink, and return its identifier.

        `path` is that of the destination, if it is a file.
        """
        try:
            sink, identifier = self._inputs.algorithm.parameterAsSink(
                {name: destination},
                name,
                self._inputs.context,
                content.fields,
                content.wkb_type,
                content.crs,
                layerOptions=list(content.layer_options),
            )
        except QgsProcessingException as error:
            cause = str(error).replace(path, self.results[name]) if path else str(error)
            raise self._write_error(name, cause) from None
        count = 0
        for count, feature in enumerate(content.features, start=1):
            if count % 1000 == 0 and path:
                self.log.stop_if_cancelled()
            if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                raise self._write_error(name, sink.lastError())
        if not sink.flushBuffer():
            raise self._write_error(name, sink.lastError())
        del sink
        # QGIS writes a table as .dbf if asked for .shp, and adds to an ending that it dislikes.
        if path and gdal.VSIStatL(path) is None:
            message = tr("{} cannot be saved as '{}'. End its name with .gpkg, .csv or .xlsx.")
            raise KrigingError(message.format(self._inputs.label(name), self.final_path(name).name))
        # Some formats leave out a row without a word. GDAL cannot read an SQL script.
        if count and path and self.suffix(name) != ".sql" and _feature_count(path) < count:
            raise self._write_error(name, "rows are missing from the file.")
        return str(identifier)

    def _write_error(self, name: str, cause: str) -> KrigingError:
        """The error for an output that could not be written, with a remedy for the `cause`."""
        if "locked" in cause:
            remedy = "Close it in other programs, or choose another file."
        elif needs_geometry(self.suffix(name)):
            remedy = "This format needs a geometry in every row: use a new GeoPackage."
        elif name in self._files:  # It was written in memory, so the disk is not to blame.
            remedy = "This format cannot hold the result: use a new GeoPackage."
        else:
            remedy = "Check your rights and the disk's room, or use a new GeoPackage."
        message = tr("{} could not be written: {}. {}")
        return KrigingError(message.format(self._inputs.label(name), cause.rstrip(". "), remedy))


def _report_name(group: RunGroup, output: str) -> str:
    """What the Results Viewer calls a run's report."""
    ending = ": technical report" if output == "OUTPUT_TECHNICAL_REPORT" else ""
    return group.name(QgsProject.instance()) + ending


@contextmanager
def keep_loading_list(context: QgsProcessingContext) -> Iterator[None]:
    """On a failure, take this run's layers off QGIS's list of layers to load.

    QGIS tries to load a failed run's layers too, and reports each as an error of its own.
    """
    sources = list(context.layersToLoadOnCompletion())
    try:
        yield
    except BaseException:
        layers = context.layersToLoadOnCompletion()
        context.setLayersToLoadOnCompletion({source: layers[source] for source in sources})
        raise


@contextmanager
def _undone_on_failure(files: list[StagedFile], context: QgsProcessingContext) -> Iterator[None]:
    """Brings back the files that a step replaced, if a later step of its workflow fails."""
    try:
        yield
    except BaseException:
        written = RunGroup("", [], [FileLocation(file.final) for file in files])
        with ExitStack() as stack:
            for file in files:
                stack.callback(file.undo)
            # A later step has opened the new files, and Windows cannot move a file that is open.
            store = context.temporaryLayerStore()
            for layer in filter(written.wrote, store.mapLayers().values()):
                layer.reload()  # Closes QGIS's pooled connections, which would outlive the layer.
                store.removeMapLayer(layer)
        if context.project() is not None and on_main_thread():
            written.refresh(context.project(), QgsProcessingFeedback())
        raise


def _feature_count(path: str) -> int:
    """The number of features in a vector file's first layer, or 0 if it has none."""
    with gdal_errors():
        source = gdal.OpenEx(path, gdal.OF_VECTOR)
        return int(source.GetLayer(0).GetFeatureCount()) if source and source.GetLayerCount() else 0


def python_value(value: Any) -> Any:
    """Convert a numpy scalar to Python's own type for QGIS, with None for NaN or infinity."""
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
