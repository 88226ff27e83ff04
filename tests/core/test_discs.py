"""Plots' shares in stands and classes."""

import numpy as np
import pytest

from forestkriging.core.data.discs import on_discs
from forestkriging.core.data.ground import Ground
from forestkriging.core.data.region import Region
from forestkriging.core.drift.drift import Drift

SQUARE = np.array([[0, 0], [100, 0], [100, 100], [0, 100.0]])
REGIONS = [Region.from_polygons([[SQUARE + np.array([100 * k, 0])]], k) for k in range(3)]
GROUND = Ground({"kind": ["a", "b", "b"]})
XY = np.array([[95, 50], [50, 50], [200, 50], [50, 2], [-1, 50.0]])
# A disc of radius 10 has this share beyond a line that passes 5 from its centre.
SEGMENT = 1 / 3 - np.sqrt(3) / (4 * np.pi)


@pytest.fixture
def sites():
    centres = GROUND.describe(XY, np.array([0, 0, 2, 0, -1]))
    return on_discs(centres, REGIONS, GROUND.stand_classes, 100 * np.pi)


def test_shares_are_the_areas_of_the_discs_within_the_stands(sites):
    expected = np.array([[1 - SEGMENT, SEGMENT, 0], [1, 0, 0], [0, 0.5, 0.5], [1, 0, 0], [0, 0, 0]])
    assert sites.shares.times(np.arange(3), np.eye(3)) == pytest.approx(expected)
    assert sites.shares.among() == pytest.approx(expected @ expected.T + np.diag([0, 0, 0, 0, 1]))
    inside = sites[:4]
    assert Drift.from_sites(inside).rows(inside)[:, 1] == pytest.approx([SEGMENT, 0, 1, 0])


def test_shares_survive_joining_and_can_be_dropped(sites):
    both = sites[:4].centred().joined(sites[:1])
    assert both.shares.times(np.array([1]), np.ones(1)) == pytest.approx([0, 0, 0, 0, SEGMENT])
    assert Drift.from_sites(both).rows(both)[:, 1] == pytest.approx([0, 0, 1, 0, SEGMENT])
