"""The working CRS, in which distances and areas are true metres."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats
from ..log import Log
from ..sources import Crs, GeometryKind, Gis, Reprojection
from ..tables.table import Table
from ..wording import tr
from .datums import WGS84, datum_detour

MAX_SCALE_ERROR = 0.005
# Within so many metres, a place is never suspected of wrong coordinates.
NEARBY = 1000.0
# WGS 84's equatorial radius in metres, and its squared eccentricity.
_RADIUS, _ECCENTRICITY = 6378137.0, 6.69437999014e-3


@dataclass(frozen=True, eq=False)
class WorkingCrs:
    """`crs` is None if no layer has one. `assumed` stands in for a layer that has none.

    `plots` are the places of some or all of the plots, if there are any.
    """

    crs: Crs | None
    assumed: Crs | None
    centre: Floats
    gis: Gis
    log: Log
    plots: Floats | None = None

    @classmethod
    def around(cls, table: Table, others: Iterable[Crs | None], gis: Gis) -> WorkingCrs:
        """The table's own CRS if that is true to scale there, else the UTM zone of its centre.

        A table with no CRS is taken to be in the first of the `others`.
        """
        crs = source = next(filter(None, [table.features.crs, *others]), None)
        places = _some_places(table)
        centre = np.array([[median_low(places[:, 0]), median_low(places[:, 1])]])
        if source:
            crs = _true_to_scale(gis, source, centre, table.name)
            table.log.info(tr("Distances and areas are computed in {}.").format(crs.title))
            if crs != source and (move := gis.reprojection(source, crs)):
                centre, places = move(centre), move(places)
        elif (np.abs(places) <= (180, 90)).all() and np.ptp(places, axis=0).max() < 10:
            message = tr("The coordinates of '{}' look like degrees. If so, set its CRS.")
            table.log.alert(message.format(table.name))
        places = places[np.isfinite(places).all(axis=1)]
        if crs:
            _warn_of_distortion(gis, crs, places, table.log)
        are_plots = table.features.kind is GeometryKind.POINTS
        return cls(crs, source, centre[0], gis, table.log, places if are_plots else None)

    def reprojection_from(self, crs: Crs | None, layer: str) -> Reprojection | None:
        """The way from a layer's CRS to the working one; None if they are the same."""
        if crs is None:
            crs = self.assumed
            message = tr("'{}' has no CRS. Its coordinates were taken to be in {}.")
            self.log.warn(message.format(layer, crs.title if crs else "metres"))
        if crs is None or self.crs is None or crs == self.crs:
            return None
        place = _degrees(self.gis, self.crs, self.centre[None])[0]
        detour = datum_detour(self.gis, crs, self.crs, place)
        if detour and self.gis.use_shift(crs, self.crs, detour):
            message = tr(
                "No direct shift from the datum of '{}' is installed. It was shifted by way of "
                "WGS 84, which is good to about {:g} m."
            )
            self.log.info(message.format(layer, detour.accuracy))
        reprojection = self.gis.reprojection(crs, self.crs)
        if reprojection is None:
            message = tr("'{}' cannot be transformed from {} to {}. Check its CRS.")
            raise KrigingError(message.format(layer, crs.title, self.crs.title))
        return reprojection

    def reprojection_to(self, crs: Crs | None) -> Reprojection | None:
        """The way from the working CRS to a layer's; None if they are the same."""
        crs = crs or self.assumed
        if crs is None or self.crs is None or crs == self.crs:
            return None
        return self.gis.reprojection(self.crs, crs)

    def warn_if_apart(self, subject: str, places: Floats) -> None:
        """Warn if a whole layer lies further from the plots than either of them is wide."""
        if self.plots is None or not len(places):
            return
        plots = self.plots
        gap = np.maximum(
            plots.min(axis=0) - places.max(axis=0), places.min(axis=0) - plots.max(axis=0)
        )
        if gap.max() > max(np.ptp(plots, axis=0).max(), np.ptp(places, axis=0).max(), NEARBY):
            message = tr(
                "{} lies {:,.0f} km or more from all plots. Check that each input has its right "
                "CRS."
            )
            self.log.alert(message.format(subject, gap.max() // 1000))


def reprojected(xy: Floats, reprojection: Reprojection | None) -> Floats:
    """The points in the other CRS, or unchanged if there is no `reprojection`."""
    return reprojection(xy) if reprojection and len(xy) else xy


def _warn_of_distortion(gis: Gis, crs: Crs, places: Floats, log: Log) -> None:
    """Warn if the CRS distorts distances noticeably at the outermost places."""
    outermost = places[[*places.argmin(axis=0), *places.argmax(axis=0)]]
    worst = np.fmax.reduce([_scale_error(gis, crs, place) for place in outermost])
    if worst > 2 * MAX_SCALE_ERROR:
        message = tr(
            "The data lie so far apart that {} distorts distances by up to {:.1%}. Check for stray "
            "coordinates, or reproject the plots to a CRS made for the region."
        )
        log.alert(message.format(crs.title, worst))


def _some_places(table: Table) -> Floats:
    """The centres of up to about 2,000 of the table's features; an error if none has a geometry."""
    located = table.rows[table.features.has_geometry(table.rows)]
    places = table.features.centres(located[:: len(located) // 2000 + 1])
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        message = tr(
            "No feature of '{}' has a geometry. In a text file, coordinates must be plain "
            "numbers, without thousands separators."
        )
        raise KrigingError(message.format(table.name))
    return places


def _true_to_scale(gis: Gis, crs: Crs, centre: Floats, layer: str) -> Crs:
    """The CRS itself if it gives true metres at the `centre`, and otherwise the UTM zone there."""
    # A local CRS has no place on the earth, and so no scale error that we could know.
    if crs.in_metres and not _scale_error(gis, crs, centre[0]) >= MAX_SCALE_ERROR:
        return crs
    longitude, latitude = _degrees(gis, crs, centre)[0]
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        message = tr(
            "Coordinates of '{}' such as ({:.10g}, {:.10g}) are no place on earth in its CRS, {}. "
            "Set the layer's right CRS."
        )
        raise KrigingError(message.format(layer, *centre[0], crs.title))
    zone = int((longitude + 180) // 6) % 60 + 1
    return gis.crs((32600 if latitude >= 0 else 32700) + zone)


def _degrees(gis: Gis, crs: Crs, xy: Floats) -> Floats:
    """Convert coordinates to longitude and latitude, or NaN where that fails."""
    reprojection = gis.reprojection(crs, gis.crs(WGS84))
    return reprojection(xy) if reprojection else np.full_like(xy, np.nan)


def _scale_error(gis: Gis, crs: Crs, place: Floats) -> float:
    """The worst of four directions, against the ellipsoid; NaN if it cannot be measured."""
    step, angles = 100.0, np.radians([0, 45, 90, 135])
    ends = place + step * np.column_stack([np.cos(angles), np.sin(angles)])
    longitude, latitude = np.radians(_degrees(gis, crs, np.vstack([place, ends]))).T
    # Over so short a step, the chord between two points on the ellipsoid is their distance.
    normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY * np.sin(latitude) ** 2)
    across, up = normal * np.cos(latitude), normal * (1 - _ECCENTRICITY) * np.sin(latitude)
    xyz = np.column_stack([across * np.cos(longitude), across * np.sin(longitude), up])
    return float(np.abs(np.linalg.norm(xyz[1:] - xyz[0], axis=1) / step - 1).max())
