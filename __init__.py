"""Forest Kriging, a QGIS Processing plugin. Importing this package imports no QGIS."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .plugin import Plugin


def classFactory(iface: object) -> Plugin:
    """The entry point that QGIS calls."""
    from .plugin import Plugin

    return Plugin()
