"""Points from two columns of coordinates, which may be degrees, minutes and seconds."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry, QgsPoint, QgsWkbTypes

from ...core import KrigingError
from ...core.arrays import Floats
from ...job.tables.numbers import is_number
from ...job.tables.table import Table
from ...job.wording import tr
from ..layers.features import features_of, with_features

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?)\s*{_NUMBER}(?:[°º˚:\s]+{_NUMBER}(?:['\u2032\u2019\u00b4:\s]+{_NUMBER})?)?"
    r"[°º˚'\"\u2032\u2033\u2019\u201d\u00b4\s]*([NSEW]?)"
)


def as_points(table: Table, x: str, y: str, crs: QgsCoordinateReferenceSystem) -> Table:
    """The table with a point for each row that has both coordinates."""
    xy = np.column_stack([_coordinates(table, x, "EW", crs), _coordinates(table, y, "NS", crs)])
    if crs.isGeographic() and (beyond := (np.abs(xy) > (360, 90)).any(axis=1)).any():
        message = tr(
            "{} [is|are] no place on earth in degrees. Check the CRS, and that X is the longitude."
        )
        raise KrigingError(message.format(table.which(beyond)))
    unplaced = np.isnan(xy).any(axis=1)
    if unplaced.any():
        message = tr("{} lack[s|] a coordinate, and [has|have] no point.")
        table.log.warn(message.format(table.which(unplaced)))
    rows = features_of(table)
    features = [QgsFeature(feature) for feature in rows.items]
    for row in np.flatnonzero(~unplaced):
        features[row].setGeometry(QgsGeometry(QgsPoint(*xy[row].tolist())))
    points = replace(rows, wkb_type=QgsWkbTypes.Type.Point, native_crs=crs, items=features)
    return with_features(table, points)


def _coordinates(
    table: Table, field: str, letters: str, crs: QgsCoordinateReferenceSystem
) -> Floats:
    """Read a column of coordinates, which may be in degrees, minutes and seconds.

    `letters` are those of this axis's two hemispheres.
    """
    column, angles = table.column_name(field), {}
    values = dict(zip(table.ids, table.values(field)))
    for feature, value in values.items():
        if not isinstance(value, str) or is_number(value):
            continue
        if match := _ANGLE.fullmatch(value.upper().replace("\u2212", "-")):
            if crs.isValid() and not crs.isGeographic():
                message = tr(
                    "{} holds '{}', which is written as an angle, but the CRS is not in degrees. "
                    "Choose one that is, such as EPSG:4326, or write plain numbers."
                )
                raise KrigingError(message.format(column, value))
            angles[feature] = _degrees(match, letters, column)
    return table.with_cells(field, {**values, **angles}).required_numbers(field)


def _degrees(match: re.Match[str], letters: str, column: str) -> float:
    """Convert matched degrees, minutes and seconds, with a sign or compass letter, to a number."""
    before, *texts, after = match.groups()
    numbers = [float(text.replace(",", ".")) for text in texts if text]
    sign = before + after
    if sign not in ("", "+", "-", *letters):
        message = tr(
            "{} holds '{}', but this coordinate takes either a sign or one of the letters {} and "
            "{}. Check that X is the longitude and Y the latitude."
        )
        raise KrigingError(message.format(column, match[0], *letters))
    # Exactly 60 seconds come from rounding 59.97.
    if any(number > 60 for number in numbers[1:]) or any(number % 1 for number in numbers[:-1]):
        message = tr(
            "{} holds '{}', which is no angle in degrees, minutes and seconds. Correct it."
        )
        raise KrigingError(message.format(column, match[0]))
    degrees = sum(number / 60.0**place for place, number in enumerate(numbers))
    return -degrees if sign in ("-", "S", "W") else degrees
