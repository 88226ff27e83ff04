"""The ratio of two block means, and a short run of the two-phase study."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from twophases import (
    EXTERNAL,
    FIRST,
    HEIGHT,
    PLOT,
    PREDICTED,
    SECOND,
    TRUE,
    VALUES,
    XY,
    Place,
    among,
    bordered,
    covariance,
    given,
    rectangle,
)

from forestkriging.core.data.sites import Sites
from forestkriging.core.errors import KrigingError
from forestkriging.core.status import Status
from forestkriging.core.targets.blocks import Blocks
from forestkriging.core.twophase.ratio import RatioKriging, fit_ratio
from forestkriging.core.twophase.sample import TwoPhaseSample
from forestkriging.core.twophase.settings import ESTIMATORS, TwoPhaseSettings

PREDICTED_STEMS = 60 - HEIGHT
STEMS = PREDICTED_STEMS + np.random.default_rng(5).normal(0, 3, len(XY))
BELOW = replace(EXTERNAL, values=np.where(PLOT, STEMS, np.nan), external=PREDICTED_STEMS)
BLOCK = Place(True)


def ratio(top, bottom, settings, targets=BLOCK.targets):
    return RatioKriging(fit_ratio(top, bottom, settings)).predict(targets)


def left_out(model, xy, values):
    """Each value's prediction from the others, and its standardised error."""
    found = []
    for row in range(len(xy)):
        rest = np.arange(len(xy)) != row
        k, own = covariance(model, xy[rest], xy[[row]]), model[0] + model[1]
        weights, variance = bordered(among(model, xy[rest]), k, own)
        found.append([(values[rest] @ weights)[0], variance[0]])
    predicted, variance = np.transpose(found)
    return predicted, (values - predicted) / np.sqrt(variance)


def widening(model, xy, z1, z2, offsets, overall, own):
    """The mean square of the block's contrast on plots like it, over that of θ on all."""
    (top, u1), (bottom, u2) = left_out(model, xy, z1), left_out(model, xy, z2)
    top, bottom = top + offsets[0], bottom + offsets[1]
    ranks = 2 * (stats.rankdata(top / bottom) - 0.5) / len(xy) - 1

    def shift(tilt):
        return (
            np.exp(tilt * ranks) @ top / (np.exp(tilt * ranks) @ bottom) - top.sum() / bottom.sum()
        )

    wanted = np.clip(own - overall, shift(-3), shift(3))
    weights = np.exp(optimize.brentq(lambda tilt: shift(tilt) - wanted, -4, 4) * ranks)
    return np.average((u1 - own * u2) ** 2, weights=weights) / np.mean((u1 - overall * u2) ** 2)


@pytest.mark.parametrize("phases", [1, 2])
def test_against_a_dense_solve(phases):
    parts = [(SECOND, XY[PLOT], TRUE[PLOT], STEMS[PLOT], (0, 0))]
    samples = [TwoPhaseSample(Sites(XY[PLOT]), values[PLOT], area=0) for values in (TRUE, STEMS)]
    if phases == 2:
        offsets = PREDICTED[PLOT], PREDICTED_STEMS[PLOT]
        parts = [
            (SECOND, XY[PLOT], TRUE[PLOT] - offsets[0], STEMS[PLOT] - offsets[1], offsets),
            (FIRST, XY, PREDICTED, PREDICTED_STEMS, (0, 0)),
        ]
        samples = EXTERNAL, BELOW
    overall = sum(part[2].mean() for part in parts) / sum(part[3].mean() for part in parts)
    top, bottom = sum(np.array(part[2:4]) @ BLOCK.krige(*part[:2])[0] for part in parts)[:, 0]
    variance = sum(
        BLOCK.krige(*part[:2])[1] * widening(*part, overall, top / bottom) for part in parts
    )
    result = ratio(*samples, given())
    # The dense solve has nodes 2 m apart. The two differ by 2e-4 errors, and 4e-4 of the variance.
    assert result.estimate == pytest.approx(top / bottom, abs=5e-4 * result.std_error[0])
    assert result.variance == pytest.approx(variance / bottom**2, rel=1e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_and_the_reciprocal(estimator):
    """With equal variance, θ of the reciprocal is a multiple of θ and has the same weights."""
    settings = given(estimator=estimator)
    free = replace(settings.residual, nugget=None, partial_sill=None, range=FIRST[2])
    settings = replace(settings, residual=free, prediction=free)
    larger = replace(EXTERNAL, values=1e6 * VALUES, external=1e6 * PREDICTED)
    forward, scaled = ratio(EXTERNAL, BELOW, settings), ratio(larger, BELOW, settings)
    bounds, reciprocal = np.array(forward.interval()), ratio(BELOW, EXTERNAL, settings)
    assert np.array(scaled.interval()) == pytest.approx(1e6 * bounds, rel=1e-9)
    assert reciprocal.estimate == pytest.approx(1 / forward.estimate, rel=1e-9)


def test_a_denominator_near_zero_spoils_only_its_own_block():
    stems = np.where(XY[:, 0] < 200, 0.0, STEMS)
    samples = [TwoPhaseSample(Sites(XY), values) for values in (TRUE * stems, stems)]
    blocks = Blocks([[rectangle(left, 100, left + 100, 300)] for left in (20, 280)])
    found = ratio(*samples, TwoPhaseSettings(), blocks)
    assert np.isnan([found.estimate[0], found.variance[0]]).all()
    assert found.remarks == {0: Status.UNCLEAR_DENOMINATOR}
    # 31.4 is the ratio without noise. The block's plots scatter by 2.4, and are about 14.
    assert found.estimate[1] == pytest.approx(31.4, abs=3 * 2.4 / np.sqrt(14))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"values": 0 * VALUES, "external": 0 * PREDICTED}, "mean is 0"),
        ({"values": VALUES / 3, "external": PREDICTED / 3}, "all plots have 3"),
        ({"values": STEMS}, "on the same plots"),
        ({"external": None}, "for both"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(KrigingError, match=words):
        fit_ratio(EXTERNAL, replace(BELOW, **changes))


def test_a_short_study(monkeypatch):
    """Of about 100 blocks, right intervals miss twelve or more less than once in 100 studies.

    The limits are loose because the study is short: the Monte Carlo error is 3 to 4 points of
    coverage and 0.2 to 0.35 of the index. It catches only gross faults; the dense solve above
    holds the formula, and scripts/studies/twophase.py measures the calibration.
    """
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts" / "studies")
    study = importlib.import_module("twophase")
    results = [study.replicate(seed, ["double", "ratio"]) for seed in range(30)]
    for name in "double", "ratio":
        found = study.summary(results, name)
        assert abs(found["bias"][0]) < 3 * found["bias"][1]
        assert found["coverage"][0] > 88
        assert 0.4 < found["index"][0] < 2
