"""The colour ramps of maps, in reports and in QGIS."""

from __future__ import annotations

from collections.abc import Sequence

Colours = Sequence[str]
# Lightness runs one way along the first two, so they read in grey and to the colour-blind.
VALUE_COLOURS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
ERROR_COLOURS = ("#fcfdbf", "#fc8961", "#b73779", "#51127c", "#000004")
SIGNED_COLOURS = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
