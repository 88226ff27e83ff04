"""A shift between two datums, where the grid file for the direct one is not installed.

QGIS then takes the two datums as one, which moves a layer in NAD27 by up to about 100 m.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from qgis.core import QgsCoordinateReferenceSystem as Crs
from qgis.core import QgsDatumTransform, QgsPointXY

_PIPELINE = "+proj=pipeline"


class Detour(NamedTuple):
    """A PROJ `pipeline` by way of WGS 84, and its `accuracy` in metres."""

    pipeline: str
    accuracy: float


def datum_detour(source: Crs, target: Crs, place: QgsPointXY) -> Detour | None:
    """None if a direct shift can be used at the `place`, in degrees, or there is no other."""
    if source.geographicCrsAuthId() == target.geographicCrsAuthId() or _best(source, target, place):
        return None
    hub = Crs("EPSG:4326")
    legs = _best(source, hub, place), _best(hub, target, place)
    if not all(legs):
        return None
    steps = (
        leg.proj.removeprefix(_PIPELINE) if leg.proj.startswith(_PIPELINE) else f"+step {leg.proj}"
        for leg in legs
    )
    return Detour(" ".join([_PIPELINE, *map(str.strip, steps)]), sum(leg.accuracy for leg in legs))


def _best(source: Crs, target: Crs, place: QgsPointXY) -> Any:
    """The most accurate installed operation that holds at the place, or None."""
    usable = [
        operation
        for operation in QgsDatumTransform.operations(source, target)
        if operation.isAvailable and operation.accuracy >= 0 and operation.bounds.contains(place)
    ]
    return min(usable, key=lambda operation: operation.accuracy, default=None)
