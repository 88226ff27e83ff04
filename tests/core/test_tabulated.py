"""Tables of a function of distance, against the function."""

import numpy as np
import pytest

from forestkriging.core.model.tabulated import CUBIC, STRAIGHT, Tabulated

RANGES = np.geomspace(2, 1e5, 7)[:, None]


def smooth_and_rough(distance):
    u = distance / RANGES
    return np.array([np.exp(-u), (1 + u + u * u / 3) * np.exp(-u)])


def distances():
    octaves = 2.0 ** np.arange(-9, 24)
    anywhere = np.exp(np.random.default_rng(0).uniform(-6, 17, 100_000))
    return np.concatenate([[0.0, -0.0], octaves, np.nextafter(octaves, 0), anywhere])


def test_cubic_pieces_are_as_good_as_claimed():
    found = Tabulated(smooth_and_rough)(distances())
    np.testing.assert_allclose(found, smooth_and_rough(distances()), rtol=0, atol=2e-9)


def test_straight_pieces_of_the_squared_distance_are_as_good_as_claimed():
    found = Tabulated(lambda square: smooth_and_rough(square**0.5), STRAIGHT)(distances() ** 2)
    np.testing.assert_allclose(found, smooth_and_rough(distances()), rtol=0, atol=2e-7)


@pytest.mark.parametrize("resolution", [CUBIC, STRAIGHT])
def test_a_table_keeps_any_shape_and_is_constant_beyond_its_ends(resolution):
    table, end = Tabulated(lambda x: 3 + x, resolution), 2.0**resolution.last
    given = np.arange(24).reshape(2, 3, 4).T[::2]
    assert table(given) == pytest.approx(3 + given)
    assert table(np.zeros((0, 5))).shape == (0, 5)
    assert table(np.array([1e-300, end, 1e100])) == pytest.approx([3, 3 + end, 3 + end], rel=1e-12)
