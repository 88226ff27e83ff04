"""How results look when they are loaded."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from qgis.core import (
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsEditorWidgetSetup,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsPalLayerSettings,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSymbol,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from ...core.arrays import Floats
from ...report.colours import SIGNED_COLOURS, Colours, round_limits

_OUTLINE = "#909090"
_CLASSES = 7
# Tables show a field's typical value to so many digits, as reports do.
_DIGITS = 4
# Smaller values read better in QGIS's own scientific notation.
_MOST_DECIMALS = 8


class LayerLegend(NamedTuple):
    """The `unit` of the values that colour a layer of blocks, and the field of their names."""

    unit: str
    name_field: str


def raster_style(
    colours: Colours, low: float, high: float, band: int = 0
) -> Callable[[QgsRasterLayer], None]:
    """A continuous ramp over a band, counted from 0. `SIGNED_COLOURS` are centred on 0."""
    if colours == SIGNED_COLOURS:
        high = max(-low, high)
        low = -high

    def apply(layer: QgsRasterLayer) -> None:
        if low > high:
            return
        stops = np.linspace(low, high, len(colours))
        labels, legend = _labels(stops), QgsColorRampLegendNodeSettings()
        legend.setMinimumLabel(labels[0])
        legend.setMaximumLabel(labels[-1])
        ramp = QgsColorRampShader(low, high, _ramp(colours))
        ramp.setLegendSettings(legend)
        ramp.setColorRampItemList(
            [
                QgsColorRampShader.ColorRampItem(float(stop), QColor(colour), label)
                for stop, colour, label in zip(stops, colours, labels)
            ]
        )
        shader = QgsRasterShader(low, high)
        shader.setRasterShaderFunction(ramp)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band + 1, shader)
        renderer.setClassificationMin(low)
        renderer.setClassificationMax(high)
        layer.setRenderer(renderer)

    return apply


def class_limits(values: Floats, colours: Colours, *, is_round: bool = False) -> Floats:
    """The limits of a legend's classes: round and of equal width, or else five of equal count.

    Signed ones mirror about 0.
    """
    known = values[np.isfinite(values)]
    if not len(known):
        return known
    if is_round and len(limits := round_limits(known, _CLASSES)) > 1:
        step = limits[1] - limits[0]
        ends = step * np.floor(known.min() / step), step * np.ceil(known.max() / step)
        return np.unique([float(f"{each:.12g}") for each in (*ends, *limits)])
    breaks = np.quantile(known, np.linspace(0, 1, min(5, len(known)) + 1))
    if colours == SIGNED_COLOURS:
        sizes = np.quantile(np.abs(known), [0.5, 0.9, 1])
        breaks = np.append(-sizes, sizes)
    return np.unique(breaks if (known % 1).any() else breaks.round())


def graduate(
    layer: QgsVectorLayer, field: str, limits: Floats, colours: Colours, unit: str = ""
) -> None:
    """Colour features by the class that their value falls in."""
    if not len(limits):
        return
    breaks = np.repeat(limits, 2 if len(limits) == 1 else 1)
    labels, ramp, ranges = _labels(breaks), _ramp(colours), []
    # A file format may round the extreme values outwards.
    breaks[[0, -1]] += np.array([-1e-9, 1e-9]) * np.abs(breaks).max()
    for index, share in enumerate(np.linspace(0, 1, len(breaks) - 1)):
        symbol = QgsSymbol.defaultSymbol(layer.geometryType())
        symbol.setColor(ramp.color(float(share)))  # noqa: QGS202
        symbol.symbolLayer(0).setStrokeColor(QColor(_OUTLINE))
        words = f"{labels[index]} \u2013 {labels[index + 1]} {unit}".strip()
        ranges.append(QgsRendererRange(*breaks[index : index + 2].tolist(), symbol, words))
    renderer = QgsGraduatedSymbolRenderer(field, ranges)
    renderer.setSourceColorRamp(ramp)
    layer.setRenderer(renderer)


def label(layer: QgsVectorLayer, field: str) -> None:
    """Write each feature's value of a field on it, with a white rim that reads on any colour."""
    settings, text, rim = QgsPalLayerSettings(), QgsTextFormat(), QgsTextBufferSettings()
    rim.setEnabled(True)
    rim.setSize(0.7)
    text.setBuffer(rim)
    text.setSize(8)
    settings.setFormat(text)
    settings.fieldName, settings.isExpression, settings.centroidInside = field, False, True
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)


def show_rounded(layer: QgsVectorLayer, index: int, values: Floats) -> None:
    """Show a field with the decimals that its values deserve. What is stored keeps them all."""
    known = values[np.isfinite(values) & (values != 0)]
    decimals = 0
    if (known % 1).any():
        # Values that lie close together, far from 0, must still be told apart.
        size = min(np.median(np.abs(known)), 100 * np.ptp(known.astype(np.float32)) or math.inf)
        decimals = max(0, _DIGITS - 1 - math.floor(math.log10(size)))
    if decimals <= _MOST_DECIMALS:
        most = sys.float_info.max
        setup = {"Style": "SpinBox", "AllowNull": True, "Min": -most, "Max": most, "Step": 1.0}
        layer.setEditorWidgetSetup(
            index, QgsEditorWidgetSetup("Range", {**setup, "Precision": decimals})
        )


def _ramp(colours: Colours) -> QgsGradientColorRamp:
    """A QGIS colour ramp through these colours, evenly spaced."""
    last = len(colours) - 1
    stops = [QgsGradientStop(index / last, QColor(colours[index])) for index in range(1, last)]
    return QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops)


def _labels(values: Floats) -> list[str]:
    """Format the values with as few digits as tell them apart."""
    for digits in range(3, 10):
        labels = [f"{float(f'{value:.{digits}g}'):.10g}" for value in values]
        if len(set(labels)) == len(labels):
            break
    return labels
