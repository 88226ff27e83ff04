"""What a report needs to know to repeat a run: its parameters, and a command."""

from __future__ import annotations

import os
import shlex
import subprocess  # nosec B404 (only to quote a command for Windows)
from collections.abc import Collection

from qgis.core import Qgis, QgsMapLayer, QgsProcessingFeatureSourceDefinition
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...job.wording import tr
from ...report.document.settings import Provenance, without_login
from ..compat import plain
from .inputs import LAYER_TYPES
from .run import Run

_ADVICE = (
    "The command writes to the current folder. Run 'qgis_process plugins enable forestkriging' "
    "once before, and on Windows use the OSGeo4W Shell. Save temporary layers and selections to "
    "files first."
)


def provenance_of(run: Run, written: Collection[str]) -> Provenance:
    """The command asks only for the `written` outputs: one that was skipped would be refused."""
    rows, arguments = [], []
    for definition in run.algorithm.parameterDefinitions():
        name = definition.name()
        if not run.given(name):
            continue
        if definition.isDestination():
            if name in written:
                ending = run.outputs.suffix(name) or f".{definition.defaultFileExtension()}"
                arguments.append(f"{name}={name.lower()}{ending}")
            continue
        shown, values = _value(run, definition)
        rows.append((definition.description(), name, shown))
        arguments += [f"{name}={value}" for value in values]
    command = ["qgis_process", "run", f"forestkriging:{run.algorithm.name()}", "--", *arguments]
    return Provenance(
        run.algorithm.displayName(),
        rows,
        subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command),
        _ADVICE,
        f"QGIS {Qgis.QGIS_VERSION}",
    )


def _value(run: Run, definition: Parameter) -> tuple[str, list[str]]:
    """A parameter as a reader wants it, and as the command line does."""
    name, kind = definition.name(), definition.type()
    if kind in LAYER_TYPES:
        layers = run.layers(name)
        shown = "; ".join(f"{layer.name()} ({_source(layer)})" for layer in layers)
        return shown + _restrictions(run, name), [_source(layer) for layer in layers]
    if kind == "enum":
        return definition.options()[run.choice(name)], [str(run.choice(name))]
    if kind == "boolean":
        return "Yes" if run.flag(name) else "No", [str(run.flag(name)).lower()]
    if kind == "field":
        fields = run.texts(name) if definition.allowMultiple() else [run.text(name)]
        return ", ".join(fields), [";".join(fields)]
    if kind == "matrix":
        cells = map(plain, run.algorithm.parameterAsMatrix(run.parameters, name, run.context))
        texts = [str(cell).strip().replace(",", ".") for cell in cells if cell is not None]
        text = ",".join(filter(None, texts))
    elif kind == "string" and isinstance(run.raw(name), list):
        text = ";".join(map(str, run.raw(name)))
    elif kind == "extent":
        box, crs = run.extent(name)
        text = f"{box.xMinimum()},{box.xMaximum()},{box.yMinimum()},{box.yMaximum()}"
        text += f" [{crs.authid()}]" if crs.authid() else ""
    else:
        text = f"{run.number(name):.15g}" if kind == "number" else run.text(name)
    return text, [text]


def _source(layer: QgsMapLayer) -> str:
    """Where a layer comes from, for the report, without any user name or password."""
    if layer.providerType() == "memory":
        return "temporary layer"
    source = without_login(layer.source())
    return (
        source if layer.providerType() in ("ogr", "gdal") else f"{layer.providerType()}://{source}"
    )


def _restrictions(run: Run, name: str) -> str:
    """Words for the report on any selection, limit or filter that applies to an input layer."""
    given, words = run.parameters.get(name), []
    if isinstance(given, QgsProcessingFeatureSourceDefinition):
        if given.selectedFeaturesOnly:
            words.append("selected features only")
        if given.featureLimit >= 0:
            words.append(tr("at most {} features").format(given.featureLimit))
        words += filter(None, [getattr(given, "filterExpression", "")])
    return "".join(f", {word}" for word in words)
