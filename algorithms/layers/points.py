"""The places of a point layer."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsGeometry, QgsPoint, QgsWkbTypes

from ...core import KrigingError
from ...core.arrays import Floats
from ..compat import tr
from ..tables.table import Table
from .crs import WorkingCrs, transformed


def point_places(table: Table, working: WorkingCrs) -> Floats:
    """Each row's place in the working CRS, shape (n, 2); NaN where it has none."""
    table.require_geometry(QgsWkbTypes.GeometryType.PointGeometry)
    vertices = [_vertices(feature.geometry()) for feature in table.features]
    several = np.array([len(corners) > 1 for corners in vertices])
    if several.any():
        raise KrigingError(
            tr(
                "{} [is more than one point|are more than one point each]. Run 'Multipart to "
                "singleparts' or 'Centroids' on the layer first."
            ).format(table.which(several))
        )
    xy = np.array([corners.pop() if corners else (np.nan, np.nan) for corners in vertices])
    located = np.isfinite(xy).all(axis=1)
    xy[located] = transformed(xy[located], working.transform_from(table.crs, table.name))
    xy[~np.isfinite(xy).all(axis=1)] = np.nan
    working.warn_if_apart(f"'{table.name}'", xy[~np.isnan(xy[:, 0])])
    return xy


def _vertices(geometry: QgsGeometry) -> set[tuple[float, float]]:
    shape = geometry.constGet()
    if isinstance(shape, QgsPoint):
        return {(shape.x(), shape.y())}
    return {(vertex.x(), vertex.y()) for vertex in geometry.vertices()}
