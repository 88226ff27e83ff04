"""The places of a point layer."""

from __future__ import annotations

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats
from ..sources import GeometryKind
from ..tables.table import Table
from ..wording import tr
from .crs import WorkingCrs, reprojected


def point_places(table: Table, working: WorkingCrs) -> Floats:
    """Each row's place in the working CRS, shape (n, 2); NaN where it has none."""
    table.require_geometry(GeometryKind.POINTS)
    xy, several = table.features.points(table.rows)
    if several.any():
        message = tr(
            "{} [is more than one point|are more than one point each]. Run {} on the layer first."
        )
        raise KrigingError(message.format(table.which(several), table.log.label("point_splitter")))
    located = np.isfinite(xy).all(axis=1)
    reprojection = working.reprojection_from(table.features.crs, table.name)
    xy[located] = reprojected(xy[located], reprojection)
    xy[~np.isfinite(xy).all(axis=1)] = np.nan
    working.warn_if_apart(f"'{table.name}'", xy[~np.isnan(xy[:, 0])])
    return xy
