"""Double kriging and ratios under the learned drift: a dense solve, and known truths."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from twophases import (
    EXTERNAL,
    FIRST,
    HEIGHT,
    KIND,
    PLOT,
    PREDICTED,
    REGRESSION,
    SECOND,
    TRUE,
    XY,
    Place,
    agree,
    among,
    bordered,
    exponential,
    given,
    rectangle,
)

from forestkriging.core import Blocks, Ground, KrigingError, ModelSettings, Points, Sites
from forestkriging.core.data.grid import Grid
from forestkriging.core.model import modelfile
from forestkriging.core.targets.cells import Cells
from forestkriging.core.twophase import (
    COKRIGING,
    MIXED,
    WITH_ERRORS,
    RatioKriging,
    TwoPhaseSample,
    TwoPhaseSettings,
    fit_ratio,
    fit_two_phase,
    two_phase_kriging,
)


def at_points(xy, values, classes, numbers):
    sites = Sites(xy, classes=classes, numbers=numbers)
    return TwoPhaseSample(sites, values, area=0, point_variables=(*classes, *numbers))


@cache
def many_metrics():
    """More metrics than plots, and a class that no plot has."""
    noise = np.random.default_rng(0).normal(size=(60, len(XY)))
    numbers = {"height": HEIGHT, **{f"noise {i}": x for i, x in enumerate(noise)}}
    kind = np.where(~PLOT & (XY[:, 1] < 180) & (KIND == 1), 7, KIND)
    sample = at_points(XY, REGRESSION.values, {"kind": kind}, numbers)
    return fit_two_phase(sample, replace(given(), residual=exponential(*SECOND, drift="learned")))


@pytest.mark.parametrize("is_block", [False, True])
def test_against_a_dense_solve(is_block):
    """Ordinary kriging, with the shrunken terms as random effects."""
    fit, place = many_metrics(), Place(is_block)
    plots = fit.residual.plots
    rows, precisions = plots.rows(fit.sample.sites), plots.penalty.precisions
    assert rows.shape[1] > PLOT.sum() and fit.sample.predictable.all()
    first, v1 = place.krige(FIRST, XY)
    rows, prior = rows[:, 1:], np.diag(1 / precisions[1:])
    at, x = first.T @ rows, rows[PLOT]
    matrix = among(SECOND, XY[PLOT]) + x @ prior @ x.T
    own = place.own(SECOND) + np.diag(at @ prior @ at.T)
    weights, v2 = bordered(matrix, place.k(SECOND, XY[PLOT]) + x @ prior @ at.T, own)
    inverse = np.linalg.inv(matrix)
    projector = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    posterior = prior - prior @ x.T @ projector @ x @ prior
    unknown = np.trace(posterior @ np.cov(rows.T, ddof=0))
    unknown /= np.var(rows @ prior @ x.T @ projector @ TRUE[PLOT])
    found = two_phase_kriging(fit).predict(place.targets)
    agree(found, TRUE[PLOT] @ weights, v1 + v2 + unknown * v1)
    assert found.components["prediction"] == pytest.approx(v1, rel=3e-3)
    assert found.variance == pytest.approx(sum(found.components.values()))


def test_a_saved_model_brings_its_drift_and_suits_no_other_estimator():
    fit, targets = many_metrics(), Place(False).targets
    saved, sample = (
        modelfile.loads(modelfile.dumps(fit.models)),
        replace(fit.sample, is_learned=False),
    )
    first = two_phase_kriging(fit).predict(targets)
    again = two_phase_kriging(fit_two_phase(sample, saved=saved)).predict(targets)
    agree(again, first.estimate, first.variance)
    with pytest.raises(KrigingError, match="has a learned drift"):
        fit_two_phase(sample, TwoPhaseSettings(regression="ols"), saved=saved)


@pytest.mark.parametrize(
    ("choice", "is_learned"),
    [
        ({}, True),
        ({"regression": "ols"}, False),
        ({"residual": ModelSettings(drift="fixed")}, False),
        ({"residual": ModelSettings(method="ml", drift="learned")}, False),
        *(({"estimator": estimator}, False) for estimator in (MIXED, WITH_ERRORS, COKRIGING)),
    ],
)
def test_where_the_drift_is_learned(choice, is_learned):
    settings = TwoPhaseSettings(**{"prediction": ModelSettings("pure nugget"), **choice})
    assert bool(fit_two_phase(REGRESSION, settings).residual.model.learned) == is_learned


@pytest.mark.parametrize("drift", ["learned", "fixed"])
def test_unequal_variance_follows_an_external_prediction(drift):
    sample = replace(EXTERNAL, sites=REGRESSION.sites, point_variables=("kind", "height"))
    settings = replace(given(), residual=ModelSettings(power=1, drift=drift))
    level = fit_two_phase(sample, settings).residual.model.relative_mean(Sites(XY))
    assert level == pytest.approx(PREDICTED / PREDICTED[PLOT].mean(), abs=0.1)


def test_a_regression_that_can_predict_nothing_is_refused():
    with pytest.raises(KrigingError, match="none of the first-phase points"):
        fit_two_phase(many_metrics().sample, given())
    with pytest.raises(KrigingError, match="the same at all points"):
        fit_two_phase(at_points(XY, REGRESSION.values, {"kind": PLOT}, {}))


def test_a_ratio_is_divided_by_its_own_class_where_the_contrast_ignores_the_classes():
    """The denominator differs eightfold. The error of a new plot is 10 over it."""
    random, kind = np.random.default_rng(1), (XY[:, 0] > 200).astype(int)
    below = np.where(kind, 800.0, 100.0) * random.normal(1, 0.05, len(XY))
    above = 2 * below + random.normal(0, 10, len(XY))
    samples = [
        TwoPhaseSample(Sites(XY, classes={"kind": kind}), values) for values in (above, below)
    ]
    settings = TwoPhaseSettings(residual=ModelSettings("pure nugget", drift="learned"))
    targets = Points(Sites([[100, 100], [300, 100]], classes={"kind": [0, 1]}))
    found = RatioKriging(fit_ratio(*samples, settings)).predict(targets)
    assert found.std_error == pytest.approx([10 / 100, 10 / 800], rel=0.2)


def test_intervals_hold_with_many_metrics():
    """Of 192 blocks in 12 forests. Metrics are smooth fields plus noise. The truth bends in one."""
    nodes = np.argwhere(np.ones((40, 40))) * 10.0 + 5
    block = (nodes // 100 @ [4, 1]).astype(int)
    corners = np.argwhere(np.ones((4, 4))) * 100
    blocks = Blocks([[rectangle(x, y, x + 100, y + 100)] for x, y in corners])
    scores, hits = [], []
    for random in map(np.random.default_rng, range(12)):
        waves = random.normal(0, 1 / 60, (20, 2, 30))
        fields = np.cos(nodes @ waves + random.uniform(0, 7, (20, 1, 30))).sum(axis=2) / 15**0.5
        metrics = fields[:19] + random.normal(0, 0.5, (19, len(nodes)))
        truth = 30 + 6 * np.tanh(metrics[0]) + 2 * metrics[1] + fields[19]
        truth += random.normal(0, 2, len(nodes))
        points = random.choice(len(nodes), 160, replace=False)
        values = np.where(np.arange(160) < 50, truth[points], np.nan)
        numbers = {str(i): metric[points] for i, metric in enumerate(metrics)}
        sample = replace(at_points(nodes[points], values, {}, numbers), area=100)
        found = two_phase_kriging(fit_two_phase(sample)).predict(blocks)
        (lower, upper), means = found.interval(), np.bincount(block, truth) / 100
        scores.append((found.estimate - means) / found.std_error)
        hits.append((lower < means) & (means < upper))
    assert np.mean(hits) > 0.9 and 0.65 < np.mean(np.square(scores)) < 1.4


def test_a_cell_follows_the_spread_of_all_its_points_as_a_block_does():
    random = np.random.default_rng(0)
    xy, is_young = np.argwhere(np.ones((20, 20))) * 20.0 + 10, random.random(400) < 0.4
    values = np.where(is_young, 800, 200) * random.gamma(10, 0.1, 400)
    values[random.random(400) < 0.7] = np.nan
    fit = fit_two_phase(replace(at_points(xy, values, {"young": is_young}, {}), area=300))
    assert fit.residual.model.covariance.power > 0.5
    kriging, grid = two_phase_kriging(fit), Grid(55, 335, 70, 70, 4, 4)
    cells = kriging.predict(Cells(grid, np.arange(16), Ground()))
    blocks = kriging.predict(Blocks([[rectangle(*(c - 35), *(c + 35))] for c in grid.centres()]))
    assert np.abs((cells.estimate - blocks.estimate) / blocks.std_error).max() < 0.05
    assert cells.std_error == pytest.approx(blocks.std_error, rel=0.04)


def test_a_denominator_that_is_also_a_predictor():
    random = np.random.default_rng(0)
    xy, (cover, other) = random.uniform(0, 1000, (160, 2)), random.uniform(20, 100, (2, 160))
    measured, kinds = np.where(np.arange(160) < 60, 1.0, np.nan), {"kind": np.arange(160) % 4}
    above, below = (
        at_points(xy, measured * values, kinds, {"cover": cover, "other": other})
        for values in (cover * random.normal(3, 0.3, 160), cover)
    )
    found = RatioKriging(fit_ratio(above, below)).predict(Blocks([[rectangle(0, 0, 1000, 1000)]]))
    assert abs(found.estimate[0] - 3) < 3 * found.std_error[0] < 0.3


def test_under_the_logarithm_a_blocks_variance_still_has_its_two_parts():
    sample = replace(REGRESSION, values=np.exp(REGRESSION.values / 20), logarithm=True)
    blocks = Blocks([[rectangle(100, 100, 200, 200)]])
    found = two_phase_kriging(fit_two_phase(sample)).predict(blocks)
    assert len(found.components) == 2 and min(found.components.values()) > 0
    assert sum(found.components.values()) == pytest.approx(found.variance)
