"""The working CRS, in which distances and areas are true metres."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median_low

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem as Crs
from qgis.core import (
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsDistanceArea,
    QgsGeometry,
    QgsPointXY,
    QgsRectangle,
    QgsUnitTypes,
    QgsWkbTypes,
)

from ...core import KrigingError
from ...core.arrays import Floats
from ..compat import tr
from ..log import Log
from ..tables.table import Table
from .datums import datum_detour

MAX_SCALE_ERROR = 0.005
# Within so many metres, a place is never suspected of wrong coordinates.
NEARBY = 1000.0
_LINE_HEADER = struct.Struct("<BII")


@dataclass(frozen=True, eq=False)
class WorkingCrs:
    """`crs` is invalid if no layer has one. `assumed` stands in for a layer that has none.

    `plots` are the places of some or all of the plots, if there are any.
    """

    crs: Crs
    assumed: Crs
    centre: Floats
    context: QgsCoordinateTransformContext
    log: Log
    plots: Floats | None = None

    @classmethod
    def around(
        cls, table: Table, given: Iterable[Crs], context: QgsCoordinateTransformContext
    ) -> WorkingCrs:
        """The table's own CRS if that is true to scale there, else the UTM zone of its centre.

        A table with no CRS is taken to be in the first of the other `given` ones.
        """
        source = next(filter(_is_known, [table.crs, *given]), Crs())
        places = _some_places(table)
        centre = np.array([[median_low(places[:, 0]), median_low(places[:, 1])]])
        crs = source
        if source.isValid():
            crs = _true_to_scale(source, centre, context, table.name)
            table.log.info(tr("Distances and areas are computed in {}.").format(_title(crs)))
        elif (np.abs(places) <= (180, 90)).all() and np.ptp(places, axis=0).max() < 10:
            table.log.alert(
                tr("The coordinates of '{}' look like degrees. If so, set its CRS.").format(
                    table.name
                )
            )
        if crs != source:
            transform = QgsCoordinateTransform(source, crs, context)
            centre, places = transformed(centre, transform), transformed(places, transform)
        places = places[np.isfinite(places).all(axis=1)]
        are_plots = (
            QgsWkbTypes.geometryType(table.wkb_type) == QgsWkbTypes.GeometryType.PointGeometry
        )
        working = cls(crs, source, centre[0], context, table.log, places if are_plots else None)
        working._warn_of_distortion(places)
        return working

    def transform_from(self, crs: Crs, layer: str) -> QgsCoordinateTransform | None:
        """From a layer's CRS to the working one; None if they are the same."""
        if not _is_known(crs):
            crs = self.assumed
            taken = _title(crs) if crs.isValid() else tr("metres")
            self.log.warn(
                tr("'{}' has no CRS. Its coordinates were taken to be in {}.").format(layer, taken)
            )
        if crs == self.crs or not self.crs.isValid():
            return None
        if not self.context.hasTransform(crs, self.crs):  # The project may name one.
            self._choose_datum_shift(crs, layer)
        transform = QgsCoordinateTransform(crs, self.crs, self.context)
        if not transform.isValid():
            raise KrigingError(
                tr("'{}' cannot be transformed from {} to {}. Check its CRS.").format(
                    layer, _title(crs), _title(self.crs)
                )
            )
        return transform

    def warn_if_apart(self, subject: str, places: Floats) -> None:
        """Of a whole layer that lies further from the plots than either is wide."""
        if self.plots is None or not len(places):
            return
        plots = self.plots
        gap = np.maximum(
            plots.min(axis=0) - places.max(axis=0), places.min(axis=0) - plots.max(axis=0)
        )
        if gap.max() > max(np.ptp(plots, axis=0).max(), np.ptp(places, axis=0).max(), NEARBY):
            self.log.alert(
                tr(
                    "{} lies {:,.0f} km or more from all plots. Check that each input has its "
                    "right CRS."
                ).format(subject, gap.max() // 1000)
            )

    def _choose_datum_shift(self, crs: Crs, layer: str) -> None:
        place = QgsPointXY(*_degrees(self.crs, self.centre[None], self.context)[0].tolist())
        detour = datum_detour(crs, self.crs, place)
        if detour and self.context.addCoordinateOperation(crs, self.crs, detour.pipeline):
            self.log.info(
                tr(
                    "No direct shift from the datum of '{}' is installed. It was shifted by way of "
                    "WGS 84, which is good to about {:g} m."
                ).format(layer, detour.accuracy)
            )

    def _warn_of_distortion(self, places: Floats) -> None:
        outermost = places[[*places.argmin(axis=0), *places.argmax(axis=0)]]
        errors = [_scale_error(self.crs, place, self.context) for place in outermost]
        worst = max((error for error in errors if not math.isnan(error)), default=0)
        if worst > 2 * MAX_SCALE_ERROR:
            self.log.alert(
                tr(
                    "The data lie so far apart that {} distorts distances by up to {:.1%}. Check "
                    "for stray coordinates, or reproject the plots to a CRS made for the region."
                ).format(_title(self.crs), worst)
            )


def transformed(xy: Floats, transform: QgsCoordinateTransform | None) -> Floats:
    """Many points at once, as the vertices of one line; NaN for those that PROJ refuses."""
    if transform is None or not len(xy):
        return xy
    line = QgsGeometry()
    line.fromWkb(_LINE_HEADER.pack(1, 2, len(xy)) + xy.astype("<f8").tobytes())
    try:
        line.transform(transform)  # noqa: QGS201 (it raises)
    except QgsCsException:
        if len(xy) == 1:
            return np.full((1, 2), np.nan)
        return np.vstack([transformed(half, transform) for half in np.array_split(xy, 2)])
    moved = np.frombuffer(bytes(line.asWkb()), offset=_LINE_HEADER.size).reshape(-1, 2)
    return np.where(np.isfinite(moved), moved, np.nan)


def corners(boxes: Iterable[QgsRectangle]) -> Floats:
    """The lower left and the upper right one of each."""
    corners = [(box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()) for box in boxes]
    return np.reshape(corners, (-1, 2))


def _is_known(crs: Crs) -> bool:
    """A GeoPackage marks a missing CRS with one that is named "Undefined … SRS"."""
    return bool(crs.isValid()) and '["undefined ' not in crs.toWkt()[:40].lower()


def _title(crs: Crs) -> str:
    return str(crs.userFriendlyIdentifier())


def _some_places(table: Table) -> Floats:
    located = [feature for feature in table.features if feature.hasGeometry()]
    shapes = [feature.geometry() for feature in located[:: len(located) // 2000 + 1]]
    centres = [shape.boundingBox().center() for shape in shapes if not shape.isEmpty()]
    places = np.array([(centre.x(), centre.y()) for centre in centres]).reshape(-1, 2)
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        raise KrigingError(
            tr(
                "No feature of '{}' has a geometry. In a text file, coordinates must be plain "
                "numbers, without thousands separators."
            ).format(table.name)
        )
    return places


def _true_to_scale(
    crs: Crs, centre: Floats, context: QgsCoordinateTransformContext, layer: str
) -> Crs:
    in_metres = crs.mapUnits() == QgsUnitTypes.DistanceUnit.DistanceMeters
    # A local CRS has no place on the earth, and so no scale error that we could know.
    if in_metres and not _scale_error(crs, centre[0], context) >= MAX_SCALE_ERROR:
        return crs
    longitude, latitude = _degrees(crs, centre, context)[0]
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise KrigingError(
            tr(
                "Coordinates of '{}' such as ({:.10g}, {:.10g}) are no place on earth in its CRS, "
                "{}. Set the layer's right CRS."
            ).format(layer, *centre[0], _title(crs))
        )
    zone = int((longitude + 180) // 6) % 60 + 1
    return Crs(f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}")


def _degrees(crs: Crs, xy: Floats, context: QgsCoordinateTransformContext) -> Floats:
    transform = QgsCoordinateTransform(crs, Crs("EPSG:4326"), context)
    return transformed(xy, transform) if transform.isValid() else np.full_like(xy, np.nan)


def _scale_error(crs: Crs, place: Floats, context: QgsCoordinateTransformContext) -> float:
    """The worst of four directions, against the ellipsoid; NaN if it cannot be measured."""
    step, angles = 100.0, np.radians([0, 45, 90, 135])
    ends = place + step * np.column_stack([np.cos(angles), np.sin(angles)])
    degrees = _degrees(crs, np.vstack([place, ends]), context)
    if np.isnan(degrees).any():
        return math.nan
    ruler = QgsDistanceArea()
    ruler.setSourceCrs(Crs("EPSG:4326"), context)
    # WGS 84 by its axes, since QGIS would first load all ellipsoids to find it by name.
    if not ruler.setEllipsoid(6378137.0, 6356752.314245):
        return math.nan
    start, *others = (QgsPointXY(*map(float, point)) for point in degrees)
    return float(max(abs(ruler.measureLine(start, end) / step - 1) for end in others))
