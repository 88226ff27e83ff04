"""Many variables at once: parts that add up, and larger units as sums of their blocks."""

import numpy as np
import pytest
from scipy import stats

from forestkriging.core import (
    Blocks,
    KrigingError,
    Plots,
    Points,
    Region,
    Sites,
    UniversalKriging,
    fit_model,
)
from forestkriging.core.inventory import find_partitions, settled_by_names
from forestkriging.core.inventory.fit import fit_inventory
from forestkriging.core.inventory.partitions import Partition
from forestkriging.core.inventory.parts import Parts, add_up
from forestkriging.core.inventory.predictor import LargerUnit
from forestkriging.core.kriging.prediction import Prediction
from forestkriging.core.status import Status
from forestkriging.core.twophase.sample import TwoPhaseSample

COUNT = 70
SPECIES, CLASSES = ["g_fir", "g_oak", "g_yew", "g_elm"], ["thin", "thick"]


def box(left, bottom, right, top):
    ring = [[left, bottom], [right, bottom], [right, top], [left, top]]
    return [Region.from_polygons([[ring]])]


STRIPS = [box(0, 0, 50, 200), box(50, 0, 150, 200), box(150, 0, 400, 200), []]
UNITS = [
    LargerUnit(np.array([0, 1])),
    LargerUnit(np.array([2])),
    LargerUnit(np.arange(4)),
    LargerUnit(np.array([3])),
]


def sample(sites, values):
    return TwoPhaseSample(sites[np.isfinite(values)], values[np.isfinite(values)])


@pytest.fixture(scope="module")
def forest():
    random = np.random.default_rng(3)
    sites = Sites(random.uniform(0, [400, 200], (COUNT, 2)))
    east = sites.xy[:, 0] / 400
    columns = {
        "g_fir": random.gamma(4, 8 * east),
        "g_oak": random.gamma(2, 10, COUNT) * (east < 0.3),
        "g_yew": 6.0 * (np.arange(COUNT) == 5),
        "g_elm": np.zeros(COUNT),
    }
    columns["g"] = total = sum(columns.values())
    columns["thin"] = total * random.uniform(size=COUNT)
    columns["thick"] = total - columns["thin"]
    columns["height"] = np.where(np.arange(COUNT) % 3, 20 + random.normal(5 * east), np.nan)
    columns["year"] = np.full(COUNT, 2020.0)
    columns["few"] = np.where(np.arange(COUNT) < 3, east, np.nan)
    names, values = list(columns), np.column_stack(list(columns.values()))
    partitions = settled_by_names(find_partitions(values), values, names)
    fit = fit_inventory({x: sample(sites, columns[x]) for x in names}, values, partitions)
    return sites, columns, fit, dict(zip(names, fit.predictor.predict_units(Blocks(STRIPS), UNITS)))


def test_the_table_adds_up_both_ways(forest):
    results = forest[3]
    for parts in (SPECIES, CLASSES):
        estimates = np.array([results[part].estimate for part in parts])
        assert estimates.sum(axis=0) == pytest.approx(results["g"].estimate, 1e-12, nan_ok=True)
        assert not (estimates < 0).any()
    for name in ["g", "height", *SPECIES, *CLASSES]:
        assert results[name].area / 1e4 == pytest.approx([1, 2, 5, 0, 3, 5, 8, 0])
        a, b, c, nowhere, *larger = results[name].estimate * results[name].area
        assert larger == pytest.approx([a + b, c, a + b + c, nowhere], 1e-12, nan_ok=True)


@pytest.mark.parametrize("name", ["g", "height"])
def test_what_is_no_part_is_kriged_as_it_is_alone(forest, name):
    sites, columns, _, results = forest
    known = np.isfinite(columns[name])
    plots = Plots(sites[known], columns[name][known])
    alone = UniversalKriging(plots, fit_model(plots).model).predict(
        Blocks([*STRIPS[:3], STRIPS[0] + STRIPS[1] + STRIPS[2]])
    )
    together = results[name]
    assert together.estimate[:3] == pytest.approx(alone.estimate[:3], 1e-9)
    assert together.std_error[[0, 1, 2, 6]] == pytest.approx(alone.std_error, 1e-9)
    assert together.interval()[1][:3] == pytest.approx(alone.interval()[1][:3], 1e-9)


def test_cells_add_up(forest):
    _, columns, fit, _ = forest
    cells = Points(Sites(np.mgrid[0:400:9j, 0:200:5j].reshape(2, -1).T))
    maps = {x: each.estimate for x, each in zip(columns, fit.predictor.predict(cells))}
    assert sum(maps[name] for name in SPECIES) == pytest.approx(maps["g"], 1e-12)
    assert maps["g_oak"].min() >= 0


def test_overlapping_blocks_are_kriged_as_their_union(forest):
    predictor, union = forest[2].predictor, box(0, 0, 150, 200)
    blocks = Blocks([box(0, 0, 100, 200), box(0, 0, 150, 200)])
    for result in predictor.predict_units(blocks, [LargerUnit(np.arange(2), union)])[:8]:
        assert result.area[2] == pytest.approx(3e4)
        assert result.estimate[2] == pytest.approx(result.estimate[1])


def test_rare_parts_get_about_the_limits_of_a_poisson_count(forest):
    _, columns, fit, results = forest
    statuses = {name: variable.status for name, variable in zip(columns, fit.variables)}
    assert statuses["g_yew"] == statuses["g_elm"] == Status.TOO_RARE
    parts = np.array([columns[name] for name in SPECIES])
    for name, seen, amount in (("g_yew", 1, 6.0), ("g_elm", 0, np.median(parts[parts > 0]))):
        limit = stats.gamma.ppf(0.975, seen + 1) * amount / COUNT
        assert limit < results[name].interval()[1][6] < 2 * limit
    assert not results["g_elm"].estimate[:3].any()


def test_what_cannot_be_fitted_has_a_status_and_stops_nothing(forest):
    sites, columns, fit, results = forest
    assert [variable.status for variable in fit.variables[-2:]] == [
        Status.CONSTANT,
        Status.NOT_FITTED,
    ]
    assert "needs at least" in fit.variables[-1].warnings[0]
    assert np.isnan(results["few"].estimate).all()
    assert results["year"].estimate[[0, 6]] == pytest.approx(2020)
    with pytest.raises(KrigingError, match=r"No variable can be fitted.*'few'"):
        fit_inventory({"few": sample(sites, columns["few"])}, columns["few"][:, None])


def scaled(plots, estimates, variances):
    kriged = [Prediction(np.array(x), np.full(len(x), v)) for x, v in zip(estimates, variances)]
    return add_up([Parts.of(Partition(0, (1, 2)), np.array(plots))], kriged)


def test_scaling_by_hand():
    estimates = [[10.0, 10, 10, -1], [2.0, -1, -1, 1], [6.0, 5, -2, 1]]
    total, first, second = scaled([[4.0, 1, 3], [6, 2, 4]], estimates, [1.0, 4.0, 9.0])
    assert total.estimate.tolist() == [10, 10, 10, 0]
    assert total.remarks == {3: Status.HELD_AT_ZERO}
    assert first.estimate == pytest.approx([2.5, 0, 3, 0])
    assert second.estimate == pytest.approx([7.5, 10, 7, 0])
    # A part that is held at 0 keeps its error.
    assert first.variance == pytest.approx([4.25, 4, 13, 5])


def test_changes_keep_their_sign_and_share_the_gap_by_variance():
    results = scaled([[2.0, -1, 3], [-3, 1, -4]], [[-1.0], [-3.0], [-2.0]], [1.0, 1.0, 3.0])
    assert [result.estimate[0] for result in results] == pytest.approx([-1, -2, 1])
