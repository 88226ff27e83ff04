import numpy as np
import pytest
from scipy import stats

from forestkriging.core.errors import KrigingError
from forestkriging.core.example.forest import simulate_forest
from forestkriging.core.example.survey import survey_forest


@pytest.fixture(scope="module")
def forest():
    return simulate_forest(1)


def test_the_seed_decides_the_forest():
    first, again, other = (simulate_forest(seed, hectares=20).trees for seed in (3, 3, 4))
    assert np.array_equal(first.xy, again.xy)
    assert np.array_equal(first.volume, again.volume)
    assert not np.array_equal(first.xy[:10], other.xy[:10])


@pytest.mark.parametrize("seed", range(8))
def test_polygons_point_lookup_and_trees_agree(seed):
    forest = simulate_forest(seed, hectares=30)
    regions, outline = forest.map.regions, forest.map.outline
    assert sum(region.area for region in regions) == pytest.approx(outline.area, rel=1e-10)
    assert np.array_equal(forest.map.stand_at(forest.trees.xy), forest.trees.stand)
    xy = np.random.default_rng(seed).uniform(*outline.bounds, size=(300, 2))
    stand = forest.map.stand_at(xy)
    assert (stand < 0).any()
    for region in regions:
        inside = region.disc_overlaps(xy, 1e-4) > np.pi * 1e-8 / 2
        assert np.array_equal(inside, stand == region.stand)


def test_the_forest_is_believable(forest):
    area = forest.map.outline.area
    whole = forest.true_values(np.zeros(len(forest.trees.xy), int), np.array([area]))
    assert area == pytest.approx(2e6, rel=0.05)
    assert 250 < whole["stems"] < 550
    assert 22 < whole["basal_area"] < 40
    assert 250 < whole["volume"] < 500
    stands, stage = forest.stand_values(), forest.stands.stage.codes
    assert (np.diff([stands["stems"][stage == code].mean() for code in range(4)]) < 0).all()
    assert stands["volume"][stage == 3].mean() > 2 * stands["volume"][stage == 0].mean()
    areas = [region.area for region in forest.map.regions]
    assert np.average(stands["volume"], weights=areas) == pytest.approx(whole["volume"][0])


def stand_count_p_value(forest):
    counts = np.bincount(forest.trees.stand)
    areas = np.array([region.area for region in forest.map.regions])
    return stats.chisquare(counts, counts.sum() * areas / areas.sum()).pvalue


def test_structure_can_be_turned_off(forest):
    flat = simulate_forest(1, structure=0)
    assert stand_count_p_value(flat) > 0.001
    assert stand_count_p_value(forest) < 1e-9
    by_stand = [flat.trees.volume[flat.trees.stand == stand] for stand in range(len(flat.map))]
    assert stats.kruskal(*by_stand).pvalue > 0.001


@pytest.mark.parametrize(("clumping", "low", "high"), [(0, 0.9, 1.1), (1, 1.5, 4)])
def test_clumps_make_counts_vary_more_than_poisson(clumping, low, high):
    forest = simulate_forest(2, structure=0, clumping=clumping)
    xy = forest.random_points(3000, np.random.default_rng(0))
    counts = forest.plot_values(xy)["stems"] * 0.03
    assert low < counts.var() / counts.mean() < high


def test_plots_outside_the_forest_have_no_value(forest):
    corner = forest.map.outline.bounds[:1]
    assert np.isnan(forest.plot_values(corner)["volume"]).all()


def test_the_survey_has_two_phases_and_useful_predictions(forest):
    survey = survey_forest(forest, 1)
    plots = survey.is_plot
    assert 250 < plots.sum() < 350
    assert 3.5 < len(plots) / plots.sum() < 4.5
    assert np.bincount(survey.cluster).max() == 5
    assert not set(survey.cluster[plots]) & set(survey.cluster[~plots])
    for name, values in survey.values.items():
        assert np.array_equal(np.isfinite(values), plots)
        assert 0.4 < np.corrcoef(values[plots], survey.predictions[name][plots])[0, 1] < 0.95
    mapped = forest.stands.stage.codes[forest.map.stand_at(survey.xy)]
    assert 0.7 < np.mean(mapped == survey.stage.codes) < 0.95


def test_the_canopy_model_is_the_highest_crown_over_each_pixel():
    forest = simulate_forest(5, hectares=10)
    (grid, heights), trees = forest.canopy_model, forest.trees
    picked = np.random.default_rng(0).choice(grid.size, 600)
    squares = ((grid.centres()[picked, None] - trees.xy) ** 2).sum(axis=2)
    outward = squares / np.minimum(1.2 + 0.08 * trees.diameter, 6) ** 2
    domes = np.where(outward < 1, trees.height * (1 - 0.3 * outward), 0).max(axis=1)
    assert grid.cell_width == 1 and heights.ravel()[picked] == pytest.approx(domes)
    inside = forest.map.stand_at(grid.centres()[::7]) >= 0
    assert 0.05 < np.mean(heights.ravel()[::7][inside] == 0) < 0.5


def test_the_metrics_are_those_of_each_cells_pixels():
    forest = simulate_forest(5, hectares=10)
    (grid, metrics), (fine, heights) = forest.metrics, forest.canopy_model
    assert (grid.left, grid.top, grid.right) == (fine.left, fine.top, fine.right)
    row, column = grid.rows // 2, grid.columns // 2 + 1
    pixels = heights[10 * row : 10 * row + 10, 10 * column : 10 * column + 10]
    expected = [*np.percentile(pixels, [25, 50, 95]), pixels.std(), (pixels > 2).sum()]
    assert [band[row, column] for band in metrics.values()][:5] == pytest.approx(expected)
    assert 0.4 < metrics["tree_tops"].sum() / 100 / len(forest.trees.xy) < 1


@pytest.mark.parametrize("settings", [{"seed": -1}, {"structure": 3}, {"hectares": 1}])
def test_impossible_forests_are_refused(settings):
    with pytest.raises(KrigingError, match="example forest needs"):
        simulate_forest(**{"seed": 1, **settings})
