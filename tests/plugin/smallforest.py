"""A forest of 4 × 3 square stands with 60 plots, and a textbook solve to compare with."""

import numpy as np
from harness import MEMORY, box, column, points, polygons, run
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsVectorLayer,
    QgsWkbTypes,
)

LEFT, BOTTOM = 500_000, 5_250_000
ORIGIN = np.array([LEFT, BOTTOM])
MODEL = {"MODEL": 2, "NUGGET": 4.0, "PARTIAL_SILL": 9.0, "RANGE": 80.0}
STAGES = [1, 2, 3] * 4

_random = np.random.default_rng(7)
XY = ORIGIN + _random.uniform((1, 1), (399, 299), (60, 2)).round(2)


def stand_of(xy):
    east, north = ((xy - ORIGIN) // 100).astype(int).T
    return 4 * north + east


VALUES = (25.0 + 4 * np.take(STAGES, stand_of(XY)) + _random.normal(0, 3, 60)).round(1)


def square(left, bottom, right, top):
    """WKT from coordinates counted from the forest's corner."""
    return box(LEFT + left, BOTTOM + bottom, LEFT + right, BOTTOM + top)


SQUARES = [square(x, y, x + 100, y + 100) for y in (0, 100, 200) for x in (0, 100, 200, 300)]


def plots(**columns):
    return points(XY, **{"basal": VALUES, **columns})


def stands(shapes=SQUARES, **columns):
    return polygons(shapes, **{"stage": STAGES, **columns})


def krige(**changes):
    """The main job with a given model. A parameter that is changed to None is left out."""
    parameters = {"INPUT": plots(), "FIELD": "basal", "STANDS": stands(), "STAND_FIELDS": ["stage"]}
    parameters.update({**MODEL, "OUTPUT_BLOCKS": MEMORY, **changes})
    return run("universalkriging", **{k: v for k, v in parameters.items() if v is not None})


def estimates(results, output="OUTPUT_BLOCKS"):
    """A row of estimate and standard error for each feature."""
    return np.column_stack([column(results[output], name) for name in ("estimate", "std_error")])


def stage_rows(xy):
    return np.eye(3)[np.take(STAGES, stand_of(xy)) - 1]


def textbook(xy, rows=stage_rows, nugget=True):
    """Estimates and standard errors at points, from the bordered kriging system."""

    def covariance(a, b):
        return 9 * np.exp(-np.linalg.norm(a[:, None] - b, axis=2) / 80)

    drift = rows(XY)
    zeros = np.zeros((drift.shape[1],) * 2)
    system = np.block([[covariance(XY, XY) + 4 * np.eye(len(XY)), drift], [drift.T, zeros]])
    right = np.vstack([covariance(XY, xy), rows(xy).T])
    weights = np.linalg.solve(system, right)
    variance = 9 + 4 * nugget - (weights * right).sum(axis=0)
    return np.column_stack([VALUES @ weights[: len(XY)], np.sqrt(variance)])


def reprojected(layer, crs):
    target = QgsCoordinateReferenceSystem(crs)
    transform = QgsCoordinateTransform(layer.crs(), target, QgsCoordinateTransformContext())
    moved = QgsVectorLayer(QgsWkbTypes.displayString(layer.wkbType()), layer.name(), "memory")
    moved.setCrs(target)
    moved.dataProvider().addAttributes(layer.fields())
    moved.updateFields()
    for original in layer.getFeatures():
        feature, geometry = QgsFeature(original), original.geometry()
        geometry.transform(transform)
        feature.setGeometry(geometry)
        moved.dataProvider().addFeature(feature)
    return moved
