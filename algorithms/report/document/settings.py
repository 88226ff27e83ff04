"""What is needed to repeat a run: its parameters, a command, its log and the versions."""

from __future__ import annotations

import configparser
import re
import shlex
from collections.abc import Collection
from pathlib import Path

import numpy as np
import scipy
from qgis.core import Qgis, QgsMapLayer, QgsProcessingFeatureSourceDefinition

from ...compat import tr
from ...parameters.declare import Parameter
from ...run.inputs import LAYER_TYPES
from ...run.run import Run
from .markup import Html, bullets, element, note, table

_LOGIN = re.compile(
    r"(?<=://)[^/@\s]+@|\w*(?:password|pwd|token|api_?key)=(?:'(?:\\.|[^'])*'|[^\s&;|]*)", re.I
)


def settings_parts(run: Run, written: Collection[str]) -> list[Html]:
    """The command asks only for the `written` outputs: one that was skipped would be refused."""
    rows, arguments = [], []
    for definition in run.algorithm.parameterDefinitions():
        name = definition.name()
        if not run.given(name):
            continue
        if definition.isDestination():
            if name in written:
                arguments.append(f"{name}={name.lower()}.{definition.defaultFileExtension()}")
            continue
        shown, values = _value(run, definition)
        rows.append((definition.description(), element("code", name), shown))
        arguments += [f"{name}={value}" for value in values]
    command = ["qgis_process", "run", f"forestkriging:{run.algorithm.name()}", "--", *arguments]
    return [
        table([tr("Setting"), tr("Parameter"), tr("Value")], rows, words=3),
        note(tr("Settings that are not listed were empty."), _versions()),
        element("h3", tr("To repeat the run")),
        element("pre", shlex.join(command)),
        note(tr("Save temporary layers and selections to files first.")),
        element("details", element("summary", tr("Log")), bullets(run.log.notes), style="note"),
    ]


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
        return tr("Yes") if run.flag(name) else tr("No"), [str(run.flag(name)).lower()]
    if kind == "field":
        fields = run.texts(name) if definition.allowMultiple() else [run.text(name)]
        return ", ".join(fields), [";".join(fields)]
    if kind == "extent":
        box, crs = run.extent(name)
        text = f"{box.xMinimum()},{box.xMaximum()},{box.yMinimum()},{box.yMaximum()}"
        text += f" [{crs.authid()}]" if crs.authid() else ""
    else:
        text = f"{run.number(name):.15g}" if kind == "number" else run.text(name)
    return text, [text]


def without_login(source: str) -> str:
    """Reports are passed on, and a layer's source may hold a password."""
    return _LOGIN.sub("", source)


def _source(layer: QgsMapLayer) -> str:
    if layer.providerType() == "memory":
        return tr("temporary layer")
    source = without_login(layer.source())
    return (
        source if layer.providerType() in ("ogr", "gdal") else f"{layer.providerType()}://{source}"
    )


def _restrictions(run: Run, name: str) -> str:
    given, words = run.parameters.get(name), []
    if isinstance(given, QgsProcessingFeatureSourceDefinition):
        words += [tr("selected features only")] * given.selectedFeaturesOnly
        words += [tr("at most {} features").format(given.featureLimit)] * (given.featureLimit >= 0)
        words += filter(None, [getattr(given, "filterExpression", "")])
    return "".join(f", {word}" for word in words)


def _versions() -> str:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(Path(__file__).parents[3] / "metadata.txt", encoding="utf-8")
    return (
        f"Forest Kriging {metadata['general']['version']}, QGIS {Qgis.QGIS_VERSION}, "
        f"numpy {np.__version__}, scipy {scipy.__version__}."
    )
