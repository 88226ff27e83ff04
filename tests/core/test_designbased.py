import numpy as np
import pytest
from scipy import stats

from forestkriging.core.errors import KrigingError
from forestkriging.core.sampling.designbased import (
    SampledVariable,
    design_based,
    design_based_ratio,
)
from forestkriging.core.status import Status


@pytest.fixture
def sample():
    """Clusters of unequal size, a third of them measured."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(60), rng.integers(1, 6, 60))
    predictions = rng.normal(300, 60, 60)[cluster] + rng.normal(0, 30, len(cluster))
    values = np.where(cluster % 3 == 0, predictions + rng.normal(10, 40, len(cluster)), np.nan)
    return values, predictions, cluster


def textbook(values, predictions, cluster):
    """The two-phase formula, cluster by cluster."""
    first = [cluster == label for label in set(cluster)]
    second = [rows for rows in first if not np.isnan(values[rows]).any()]
    n1, n2 = len(first), len(second)
    m = np.array([rows.sum() for rows in second])
    z = np.array([values[rows].mean() for rows in second])
    e = z - [predictions[rows].mean() for rows in second]
    squares = [np.sum((m / m.mean()) ** 2 * (y - np.average(y, weights=m)) ** 2) for y in (e, z)]
    variance = (1 - n2 / n1) / (n2 * (n2 - 1)) * squares[0] + squares[1] / (n1 * (n2 - 1))
    return predictions.mean() + np.average(e, weights=m), variance, n2 - 1


def test_one_phase_is_students_interval():
    values = np.array([3.0, 9, 4, np.nan, 7, 12])
    found = design_based(SampledVariable(values), [np.arange(6)])
    plots = values[~np.isnan(values)]
    expected = stats.t.interval(0.9, 4, plots.mean(), stats.sem(plots))
    np.testing.assert_allclose(np.ravel(found.interval(0.9)), expected)


def test_two_phases_count_only_what_lies_in_the_block(sample):
    values, predictions, cluster = sample
    members = [np.arange(len(values)), np.arange(0, len(values), 2), np.arange(20, 90)]
    found = design_based(SampledVariable(values, predictions), members, clusters=cluster)
    expected = [textbook(values[rows], predictions[rows], cluster[rows]) for rows in members]
    np.testing.assert_allclose(np.c_[found.estimate, found.variance, found.dof], expected)
    assert not found.remarks


def test_a_complete_map_leaves_only_the_residuals_error(sample):
    values, predictions, _ = sample
    everything = np.arange(len(values))
    found = design_based(
        SampledVariable(values, predictions, np.array([280, np.nan])), [everything] * 2
    )
    residuals = (values - predictions)[~np.isnan(values)]
    assert found.estimate[0] == pytest.approx(280 + residuals.mean())
    assert found.std_error[0] == pytest.approx(stats.sem(residuals))
    assert found.remarks == {1: Status.NO_MAP_PREDICTION}


def test_blocks_with_too_little_say_why():
    values = np.array([1.0, 3, np.nan, 5, 5])
    found = design_based(
        SampledVariable(values),
        [[], [2], [0], [0, 1], [3, 4]],
        clusters=np.array([0, 0, 1, -1, -1]),
    )
    np.testing.assert_array_equal(found.estimate, [np.nan, np.nan, 1, 2, 5])
    np.testing.assert_array_equal(found.interval()[1], [np.nan, np.nan, np.nan, np.nan, 5])
    flags = ["NO_PLOT_INSIDE", "NO_PLOT_INSIDE", "ONE_PLOT", "ONE_CLUSTER", "EQUAL_PLOTS"]
    assert found.remarks == {block: Status[flag] for block, flag in enumerate(flags)}


@pytest.mark.parametrize("predicted", [True, False])
def test_a_ratio_has_the_error_of_its_contrast(sample, predicted):
    values, predictions, cluster = sample
    below = np.sqrt(values)
    guess = np.sqrt(predictions) * predicted
    found = design_based_ratio(
        SampledVariable(values, predictions),
        SampledVariable(below, guess if predicted else None),
        [np.arange(len(values))],
        clusters=cluster,
    )
    bottom = textbook(below, guess, cluster)[0]
    ratio = textbook(values, predictions, cluster)[0] / bottom
    variance = textbook(values - ratio * below, predictions - ratio * guess, cluster)[1]
    np.testing.assert_allclose([found.estimate, found.variance], [[ratio], [variance / bottom**2]])


def test_a_denominator_near_zero_spoils_only_its_block():
    top, bottom = (
        SampledVariable(np.arange(6.0)),
        SampledVariable(np.array([0, 0, 9, 10, 11, 12.0])),
    )
    found = design_based_ratio(top, bottom, [[0], [0, 1, 2], [3, 4, 5], []])
    np.testing.assert_allclose(found.estimate, [np.nan, np.nan, 4 / 11, np.nan])
    assert found.remarks[0] == found.remarks[1] == Status.UNCLEAR_DENOMINATOR


def test_intervals_cover_in_repeated_sampling():
    rng = np.random.default_rng(1)
    replicates, cluster = 1000, np.repeat(np.arange(120), np.arange(120) // 4 % 3 + 2)
    shared = rng.normal(size=(2, replicates, 120))[..., cluster].reshape(2, -1)
    predictions = 28 + 6 * shared[0] + rng.normal(0, 3, shared.shape[1])
    values = predictions + 2 + 3 * shared[1] + rng.normal(0, 4, shared.shape[1])
    cluster = np.tile(cluster, replicates)
    values[cluster % 4 > 0] = np.nan
    members = np.split(np.arange(len(values)), replicates)
    lower, upper = design_based(
        SampledVariable(values, predictions), members, clusters=cluster
    ).interval()
    assert 0.93 <= np.mean((lower < 30) & (upper > 30)) <= 0.97


def test_inconsistent_input_is_refused():
    values = np.array([1.0, 2])
    with pytest.raises(KrigingError, match="1 of the points have no prediction"):
        SampledVariable(values, np.array([1, np.nan]))
    with pytest.raises(KrigingError, match="same plots"):
        design_based_ratio(
            SampledVariable(values), SampledVariable(np.array([1, np.nan])), [[0, 1]]
        )
    with pytest.raises(KrigingError, match="complete map"):
        design_based_ratio(
            SampledVariable(values, values), SampledVariable(values, values, values), [[0, 1]]
        )


@pytest.mark.parametrize(
    ("name", "estimates", "errors"),
    [("stem", [324.61, 256.04], [12.146, 48.52]), ("basal", [31.347, 24.102], [0.911, 3.634])],
)
def test_zurichberg(zurichberg, name, estimates, errors):
    ogr = pytest.importorskip("osgeo.ogr")
    sources = [ogr.Open(str(zurichberg / f"{layer}.gpkg")) for layer in ("points", "domains")]
    points, domains = (list(source.GetLayer(0)) for source in sources)
    members = [
        np.flatnonzero([domain.geometry().Intersects(point.geometry()) for point in points])
        for domain in domains
    ]
    values = np.array([point[name] for point in points], dtype=float)
    classes = [np.array([p[field] for p in points]) for field in ("stage", "mixture", "closure")]
    design = np.hstack([column[:, None] == np.unique(column) for column in classes]).astype(float)
    plots = ~np.isnan(values)
    predictions = design @ np.linalg.lstsq(design[plots], values[plots], rcond=None)[0]
    cluster = np.unique([point["cluster"] for point in points], return_inverse=True)[1]
    found = design_based(SampledVariable(values, predictions), members, clusters=cluster)
    assert (np.abs(found.estimate - estimates) < 0.02 * np.array(errors)).all()
    np.testing.assert_allclose(found.std_error, errors, rtol=0.005)
