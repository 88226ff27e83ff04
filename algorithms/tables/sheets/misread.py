"""Mending a layer that QGIS read in the wrong encoding."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qgis.core import QgsFeature, QgsFields, QgsVectorLayer

from ....job.log import Log
from .encoding import guess_warning, likeliest_code_page

# QGIS puts this character for every byte that is not of the layer's encoding.
GARBLED = "\ufffd"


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
    # Latin-1 has a character for each byte, so the bytes can be had back.
    twin = unfiltered_twin(layer, "ISO-8859-1") if names or cells else None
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


def _may_have_code_page(layer: QgsVectorLayer) -> bool:
    """Whether the layer's format may hold text that is not UTF-8."""
    provider = layer.providerType()
    return bool(
        provider == "delimitedtext" or (provider == "ogr" and layer.storageType() != "GPKG")
    )


def unfiltered_twin(layer: QgsVectorLayer, encoding: str = "") -> QgsVectorLayer | None:
    """The layer's file with no filter, joins or edits, in this `encoding` or else the layer's."""
    provider, source = layer.providerType(), layer.source()
    if provider == "delimitedtext":
        source = re.sub(r"(?<=[?&])subset=[^&]*", "", source)
        if encoding:
            source = re.sub(r"(?<=[?&])encoding=[^&]*", "", source)
            source += ("&" if "?" in source else "?") + f"encoding={encoding}"
    options = QgsVectorLayer.LayerOptions(loadDefaultStyle=False)
    options.skipCrsValidation = True
    twin = QgsVectorLayer(source.split("|subset=")[0], "", provider, options)
    if provider == "ogr":
        twin.setProviderEncoding(encoding or layer.dataProvider().encoding())
    return twin if twin.isValid() else None
