"""A shift between two datums, where the grid file for the direct one is not installed.

PROJ then takes the two datums as one, which moves a layer in NAD27 by up to about 100 m.
"""

from __future__ import annotations

from ...core.arrays import Floats
from ..sources import Crs, DatumShift, Gis

WGS84 = 4326
_PIPELINE = "+proj=pipeline"


def datum_detour(gis: Gis, source: Crs, target: Crs, place: Floats) -> DatumShift | None:
    """The best shift by way of WGS 84 at a `place`, in degrees.

    None if a direct shift can be used there, or if there is no other either.
    """
    if source.datum == target.datum or gis.datum_shifts(source, target, place):
        return None
    hub = gis.crs(WGS84)
    choices = gis.datum_shifts(source, hub, place), gis.datum_shifts(hub, target, place)
    if not all(choices):
        return None
    legs = [min(shifts, key=lambda shift: shift.accuracy) for shifts in choices]
    steps = (
        text.removeprefix(_PIPELINE).strip() if text.startswith(_PIPELINE) else f"+step {text}"
        for text, _ in legs
    )
    return DatumShift(" ".join([_PIPELINE, *steps]), sum(leg.accuracy for leg in legs))
