"""The places of a point layer."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsGeometry, QgsPoint, QgsWkbTypes

from ...core.arrays import Floats
from ...core.errors import KrigingError
from ..compat import tr
from .columns.table import Table
from .frame import Frame, transformed


def point_places(table: Table, frame: Frame) -> Floats:
    """Each row's place in the working CRS, shape (n, 2); NaN where it has none."""
    table.require_geometry(QgsWkbTypes.GeometryType.PointGeometry)
    vertices = [_vertices(feature.geometry()) for feature in table.features]
    several = np.array([len(found) > 1 for found in vertices])
    if several.any():
        raise KrigingError(
            tr(
                "{} are more than one point each. Run 'Multipart to singleparts' or 'Centroids' "
                "on the layer first."
            ).format(table.which(several))
        )
    xy = np.array([found.pop() if found else (np.nan, np.nan) for found in vertices])
    located = np.isfinite(xy).all(axis=1)
    xy[located] = transformed(xy[located], frame.transform_from(table.crs, table.name))
    xy[~np.isfinite(xy).all(axis=1)] = np.nan
    frame.warn_if_apart(f"'{table.name}'", xy[~np.isnan(xy[:, 0])])
    return xy


def _vertices(geometry: QgsGeometry) -> set[tuple[float, float]]:
    shape = geometry.constGet()
    if isinstance(shape, QgsPoint):
        return {(shape.x(), shape.y())}
    return {(vertex.x(), vertex.y()) for vertex in geometry.vertices()}
