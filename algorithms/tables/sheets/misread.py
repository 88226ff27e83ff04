"""Mending a layer that QGIS read from a text table, a workbook or in the wrong encoding."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from qgis.core import (
    QgsFeature,
    QgsFields,
    QgsProviderRegistry,
    QgsVectorLayer,
)

from ....core import KrigingError
from ...log import Log
from .encoding import guess_warning, likeliest_code_page
from .sheet import Sheet, read_sheet, table_file

# QGIS puts this character for every byte that is not of the layer's encoding.
GARBLED = "\ufffd"
# Settings of a delimited text layer with which the user has said where the header is.
_HAND_SET = re.compile(r"[?&](skipLines=[1-9]|useHeader=no|type=regexp)", re.IGNORECASE)


def sheet_behind(layer: QgsVectorLayer, *, is_loaded: bool) -> Sheet | None:
    """The table in the layer's file, where that should be used in the layer's place.

    A layer of the project may have joins and edits, so it is kept if its header is right.
    """
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path = table_file(parts.get("path"))
    if path is None or layer.isSpatial():
        return None
    sheet = str(parts.get("layerName") or "")
    if not sheet and isinstance(parts.get("layerId"), int):
        sheet = str(parts["layerId"] + 1)
    if not (is_loaded and layer.isValid() and layer.fields().count()):
        return read_sheet(path, sheet)
    return None if _HAND_SET.search(layer.source()) else _if_header_differs(layer, path, sheet)


def redecode(
    layer: QgsVectorLayer, fields: QgsFields, features: Sequence[QgsFeature], log: Log
) -> None:
    """Read the garbled names and values again, in place, in their likeliest code page."""
    if not _may_have_code_page(layer):
        return
    names = [index for index, name in enumerate(fields.names()) if GARBLED in name]
    cells = [
        (feature, index)
        for feature in features
        for index, value in enumerate(feature.attributes())
        if isinstance(value, str) and GARBLED in value
    ]
    twin = _as_latin1(layer) if names or cells else None
    if twin is None:
        return
    rows = {feature.id(): feature.attributes() for feature in twin.getFeatures()}
    try:
        texts = [twin.fields().names()[index] for index in names]
        texts += [rows[feature.id()][index] for feature, index in cells]
        raw = [str(text).encode("latin-1") for text in texts]
    except (LookupError, UnicodeError):
        return  # The text comes from a join or an edit, or is garbled in the file itself.
    if any(GARBLED.encode() in text for text in raw):
        return
    page = likeliest_code_page(dict.fromkeys(raw))
    texts = [text.decode(page) for text in raw]
    for index, text in zip(names, texts):
        fields.rename(index, text)
    for (feature, index), text in zip(cells, texts[len(names) :]):
        feature.setAttribute(index, text)
    log.warn(*guess_warning(layer.name(), page, texts))


def _if_header_differs(layer: QgsVectorLayer, path: Path, sheet_name: str) -> Sheet | None:
    with suppress(KrigingError):
        sheet = read_sheet(path, sheet_name)
        seen = {_letters(name) for name in layer.fields().names()}
        named = [name for name in sheet.columns if not name.startswith("field_")]
        if len(named) > 1 and sum(_letters(name) in seen for name in named) <= len(named) / 2:
            return sheet
    return None


def _letters(name: str) -> str:
    """What is left of a field's name in any code page."""
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _may_have_code_page(layer: QgsVectorLayer) -> bool:
    provider = layer.providerType()
    return bool(
        provider == "delimitedtext" or (provider == "ogr" and layer.storageType() != "GPKG")
    )


def _as_latin1(layer: QgsVectorLayer) -> QgsVectorLayer | None:
    """The same rows with a character for each byte, from which the bytes can be had back."""
    provider, source = layer.providerType(), layer.source()
    if provider == "delimitedtext":
        source = re.sub(r"(?<=[?&])(encoding|subset)=[^&]*", "", source)
        source += ("&" if "?" in source else "?") + "encoding=ISO-8859-1"
    options = QgsVectorLayer.LayerOptions(loadDefaultStyle=False)
    options.skipCrsValidation = True
    twin = QgsVectorLayer(source.split("|subset=")[0], "", provider, options)
    if provider == "ogr":
        twin.setProviderEncoding("ISO-8859-1")
    return twin if twin.isValid() else None
