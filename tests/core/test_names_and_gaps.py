"""Users' names stay theirs, and every library's missing value is missing."""

import numpy as np
import pytest
from twophases import HEIGHT, VALUES, XY, given

from forestkriging.core import Ground, KrigingError, ModelSettings, Plots, Sites, fit_model
from forestkriging.core.data.shares import StandShares
from forestkriging.core.fitting.inference import coefficients, drift_tests
from forestkriging.core.twophase.fit import fit_two_phase
from forestkriging.core.twophase.sample import TwoPhaseSample

HELD = ModelSettings("exponential", nugget=3, partial_sill=4, range=50)


@pytest.mark.parametrize("name", ["trend", "intercept", "x"])
def test_a_variable_may_have_the_name_of_another_term(name):
    values = HEIGHT + np.random.default_rng(0).normal(0, 2, len(XY))
    plain, clashing = (
        fit_model(Plots(Sites(XY, numbers={each: HEIGHT}), values, trend=1), HELD)
        for each in ("height", name)
    )
    for numbers in (
        lambda fit: [test.f_value for test in drift_tests(fit)],
        lambda fit: [(each.value, each.std_error) for each in coefficients(fit)],
    ):
        assert len(numbers(plain)) > 1
        np.testing.assert_allclose(numbers(clashing), numbers(plain))


class Undecided:
    """As `pandas.NA`, it answers a comparison with itself, and is neither true nor false."""

    def __ne__(self, other):
        return self

    def __bool__(self):
        raise TypeError("boolean value of NA is ambiguous")


@pytest.mark.parametrize("gap", [None, np.nan, np.datetime64("NaT", "D"), Undecided()])
def test_a_missing_class_is_no_class(gap):
    classes = Sites(XY[:3], classes={"kind": ["a", gap, "b"]}).classes["kind"]
    assert (classes.labels, classes.codes.tolist()) == (("a", "b"), [0, -1, 1])


@pytest.mark.parametrize("gap", [None, np.nan, Undecided(), -1])
def test_a_missing_stand_is_outside_all(gap):
    sites = Ground({"stage": ["young", "old"]}).describe(XY[:2], [1, gap])
    assert sites.stand.tolist() == [1, -1]
    assert sites.classes["stage"].codes[1] == -1


@pytest.mark.parametrize("stand", [-2, 2, 0.5, np.inf])
def test_a_stand_that_does_not_exist_is_refused(stand):
    with pytest.raises(KrigingError, match="There is no stand"):
        Ground({"stage": ["young", "old"]}).describe(XY[:2], [1, stand])


def test_a_name_with_the_word_plots_in_it_is_left_alone():
    sites = Sites(XY, numbers={"subplots": HEIGHT, "plots": 2 * HEIGHT})
    sample = TwoPhaseSample(sites, VALUES, point_variables=("subplots", "plots"), area=0)
    fit = fit_two_phase(sample, given())
    said = " ".join([*fit.describe(), *fit.warnings])
    assert "subplots" in said
    assert "subpoints" not in said


def test_stand_shares_act_as_their_dense_matrix():
    random = np.random.default_rng(0)
    areas = random.random((9, 4)) * (random.random((9, 4)) < 0.6) + np.eye(9, 4)
    areas[4:, 0] += 0.1
    place, stand = np.nonzero(areas)
    shares = StandShares.of(9, place, stand, areas[place, stand])
    dense, between = areas / areas.sum(axis=1, keepdims=True), np.zeros((9, 3))
    shares.add_shared(between, shares[2:5], 2.0)
    np.testing.assert_allclose(between, 2 * dense @ dense[2:5].T)
    np.testing.assert_allclose(shares.among(), dense @ dense.T)
    np.testing.assert_allclose(shares.times(np.arange(4), np.arange(4.0)), dense @ np.arange(4))
