import numpy as np
import pytest

from forestkriging.core.data.grid import Grid
from forestkriging.core.data.region import Region
from forestkriging.core.errors import KrigingError
from forestkriging.core.example.forest import simulate_forest
from forestkriging.core.sampling.plotdensities import (
    AngleCount,
    ConcentricCircles,
    FixedCircle,
    GivenFactors,
    basal_area,
    edge_shares,
    expansion_factors,
    implausible_diameters,
    implausible_values,
    plot_densities,
)

CONCENTRIC = ConcentricCircles([(36, 500), (12, 200)])
DIAMETERS = np.array([11.9, 12, 35.9, 36, np.nan])


@pytest.mark.parametrize(
    ("design", "threshold", "expected"),
    [
        (FixedCircle(400), 0, [25, 25, 25, 25, np.nan]),
        (FixedCircle(400), 12, [0, 25, 25, 25, np.nan]),
        (CONCENTRIC, 0, [0, 50, 50, 20, np.nan]),
        (CONCENTRIC, 20, [0, 0, 50, 20, np.nan]),
        (AngleCount(4), 12, [0, 353.678, 39.517, 39.298, np.nan]),
    ],
)
def test_trees_per_hectare(design, threshold, expected):
    factors = expansion_factors(design, DIAMETERS, threshold=threshold)
    np.testing.assert_allclose(factors, expected, atol=1e-3)


def test_a_row_that_holds_no_tree_needs_no_other_number():
    design = GivenFactors(np.array([10, 10, 0, np.nan, 10, 10, np.nan]))
    diameters = np.array([20, np.nan, np.nan, 5, 0, 20, 20])
    counts = np.array([3, 0, 1, 1, np.nan, np.nan, 1])
    factors = expansion_factors(design, diameters, threshold=7, counts=counts, shares=0.5)
    np.testing.assert_allclose(factors, [60, 0, 0, 0, 0, np.nan, np.nan])


def test_an_angle_count_gives_the_factor_for_each_tree():
    diameters = np.array([20.0, 50, 33])
    factors = expansion_factors(AngleCount(4), diameters)
    found = plot_densities(np.array([0, 0, 2]), 4, factors, basal_area(diameters))
    np.testing.assert_allclose(found, [8, 0, 4, 0])


def test_a_missing_value_spoils_only_the_plot_where_its_tree_counts():
    found = plot_densities(
        np.array([0, 0, 1, 1]), 2, np.array([10.0, 10, 10, 0]), np.array([1, np.nan, 2, np.nan])
    )
    np.testing.assert_array_equal(found, [np.nan, 20])


def test_edge_shares_of_a_square():
    square = Region.from_polygons([[[(0, 0), (100, 0), (100, 100), (0, 100)]]])
    xy = np.array([[50.0, 50], [0, 50], [100, 100], [55, 5], [3, 3]])
    segment = (np.pi / 3 - np.sqrt(3) / 4) / np.pi
    shares = edge_shares(square, xy, np.pi * np.array([100, 100, 100, 100, 0]))
    np.testing.assert_allclose(shares, [1, 0.5, 0.25, 1 - segment, 1])


@pytest.mark.parametrize(
    "design", [FixedCircle(300), ConcentricCircles([(0, 200), (36, 500)]), AngleCount(4)]
)
def test_the_mean_over_all_places_is_the_forests_truth(design):
    forest = simulate_forest(5, hectares=10)
    outline = forest.map.outline
    (left, bottom), (right, top) = outline.bounds
    xy = Grid(left, top, 2, 2, int(right - left) // 2 + 1, int(top - bottom) // 2 + 1).centres()
    xy = xy[forest.map.stand_at(xy) >= 0]
    truth = forest.true_values(np.zeros(len(forest.trees.xy), int), np.array([outline.area]))
    for name, values in forest.plot_values(xy, design).items():
        assert values.mean() == pytest.approx(truth[name][0], rel=0.002)

    plot, tree = forest.tally(xy, design)
    factors = expansion_factors(design, forest.trees.diameter[tree])
    uncorrected = plot_densities(plot, len(xy), factors, forest.trees.volume[tree])
    assert uncorrected.mean() < 0.98 * truth["volume"][0]


@pytest.mark.parametrize(
    ("design", "setting"),
    [
        (FixedCircle, 0),
        (AngleCount, np.nan),
        (ConcentricCircles, []),
        (ConcentricCircles, [(12, 0)]),
        (ConcentricCircles, [(12, 200), (12, 500)]),
        (ConcentricCircles, [(12, 500), (36, 200)]),
    ],
)
def test_impossible_designs_are_refused(design, setting):
    with pytest.raises(KrigingError):
        design(setting)


@pytest.mark.parametrize("seed", range(20))
def test_only_slips_are_implausible(seed):
    random = np.random.default_rng(seed)
    count = random.choice([15, 100, 5000])
    diameters = np.append(7 + random.weibull(1.3, count) * random.uniform(8, 25), [145, np.nan, 0])
    volumes = 1e-4 * diameters**2.5 * random.lognormal(0, 0.25, count + 3)
    assert not implausible_values(diameters, volumes).any()
    assert not implausible_diameters(np.minimum(diameters, 150)).any()
    volumes[3] *= 1000
    assert np.flatnonzero(implausible_values(diameters, volumes)).tolist() == [3]
    diameters[[1, 2]] = 5005, 600
    assert np.flatnonzero(implausible_diameters(diameters)).tolist() == [1, 2]


def test_a_crew_that_wrote_millimetres_is_found_and_redwoods_are_left_alone():
    diameters = np.random.default_rng(0).uniform(10, 60, 500)
    assert not implausible_diameters(8 * diameters).any()
    diameters[:50] *= 10
    assert (
        10 < implausible_diameters(diameters)[:50].sum() == implausible_diameters(diameters).sum()
    )
