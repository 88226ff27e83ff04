"""A small two-phase sample, and dense textbook solves to compare the estimators with."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from forestkriging.core.data.region import Region
from forestkriging.core.data.sites import Sites
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.targets.blocks import Blocks
from forestkriging.core.targets.points import Points
from forestkriging.core.twophase.fit import fit_two_phase
from forestkriging.core.twophase.predictor import two_phase_kriging
from forestkriging.core.twophase.sample import TwoPhaseSample
from forestkriging.core.twophase.settings import TwoPhaseSettings

_random = np.random.default_rng(3)
XY = _random.uniform(0, 400, (110, 2))
PLOT = np.arange(110) % 5 < 2
KIND = (XY[:, 0] // 140).astype(int)
HEIGHT = 20 + 5 * np.sin(XY[:, 1] / 60) + _random.normal(0, 1, 110)
PREDICTED = 1.3 * HEIGHT + 2 * KIND
TRUE = PREDICTED + 1 + 2 * np.cos(XY[:, 0] / 50) + _random.normal(0, 2, 110)
VALUES = np.where(PLOT, TRUE, np.nan)
DESIGN = np.column_stack([np.eye(3)[KIND], HEIGHT])
AT = _random.uniform(0, 400, (7, 2))

EXTERNAL = TwoPhaseSample(Sites(XY), VALUES, external=PREDICTED, area=0)
REGRESSION = TwoPhaseSample(
    Sites(XY, classes={"kind": KIND}, numbers={"height": HEIGHT}),
    VALUES,
    point_variables=("kind", "height"),
    area=0,
)
# Exponential models: nugget, partial sill, range.
FIRST, SECOND = (2.0, 30.0, 90.0), (3.0, 4.0, 50.0)


def exponential(nugget, sill, reach, **others):
    return ModelSettings("exponential", nugget, sill, reach, **others)


def given(first=FIRST, second=SECOND, **others):
    return TwoPhaseSettings(residual=exponential(*second), prediction=exponential(*first), **others)


def rectangle(left, bottom, right, top):
    return Region.from_polygons([[[(left, bottom), (right, bottom), (right, top), (left, top)]]])


class Place:
    """The points `AT` as new plots, or one block as a fine grid of nodes."""

    def __init__(self, is_block):
        self.is_block = is_block
        self.nodes = np.argwhere(np.ones((50, 40))) * 2.0 + (151, 101) if is_block else AT
        block = Blocks([[rectangle(150, 100, 250, 180)]])
        self.targets = block if is_block else Points(Sites(AT))

    def k(self, model, xy):
        k = covariance(model, xy, self.nodes)
        return k.mean(axis=1, keepdims=True) if self.is_block else k

    def own(self, model):
        if self.is_block:
            return np.array([covariance(model, self.nodes, self.nodes).mean()])
        return np.full(len(AT), model[0] + model[1])

    def krige(self, model, xy, noise=0.0, design=None, rows=None):
        """The weights, (data, targets), and the variances."""
        matrix = among(model, xy) + np.diag(np.broadcast_to(noise, len(xy)))
        return bordered(matrix, self.k(model, xy), self.own(model), design, rows)


def covariance(model, first, second):
    return model[1] * np.exp(-cdist(first, second) / model[2])


def among(model, xy):
    return covariance(model, xy, xy) + model[0] * np.eye(len(xy))


def bordered(matrix, k, own, design=None, rows=None):
    design = np.ones((len(matrix), 1)) if design is None else design
    rows = np.ones((k.shape[1], design.shape[1])) if rows is None else rows
    system = np.block([[matrix, design], [design.T, np.zeros((design.shape[1],) * 2)]])
    right = np.vstack([k, rows.T])
    solved = np.linalg.solve(system, right)
    return solved[: len(matrix)], own - (solved * right).sum(axis=0)


def least_squares(values=TRUE):
    return DESIGN @ np.linalg.lstsq(DESIGN[PLOT], values[PLOT], rcond=None)[0]


def predict(sample, settings, targets, **changes):
    return two_phase_kriging(fit_two_phase(replace(sample, **changes), settings)).predict(targets)


def agree(found, estimate, variance):
    """Within the accuracy of the blocks' grid of nodes."""
    np.testing.assert_allclose(found.estimate, estimate, atol=2e-3 * np.sqrt(variance).min())
    np.testing.assert_allclose(found.variance, variance, rtol=1e-8 if len(variance) > 1 else 3e-3)
