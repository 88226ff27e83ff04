import numpy as np
import pytest
from scipy import stats

from forestkriging.core.diagnostics.blocks import validate_blocks
from forestkriging.core.errors import KrigingError

ESTIMATE = np.array([10.0, 20, 30, np.nan, 5, 7])
ERROR = np.array([1.0, 2, 2, 1, 1, 0])
TRUTH = np.array([11.0, 14, 32, 1, np.nan, 8])


def test_a_worked_example():
    found = validate_blocks(ESTIMATE, ERROR, TRUTH)
    assert found.used.tolist() == [True] * 3 + [False] * 3
    assert (found.mean_error, found.chi_square) == (-1, 11)
    assert found.rmse == pytest.approx(np.sqrt(41 / 3))
    assert found.index == pytest.approx(41 / 9)
    assert found.coverage == pytest.approx(2 / 3)
    assert found.p_value == pytest.approx(stats.chi2.sf(11, 3))
    assert found.r_squared == pytest.approx(stats.linregress(ESTIMATE[:3], TRUTH[:3]).rvalue ** 2)
    assert found.interval_score == pytest.approx((10 * 1.959964 + 40 * (6 - 2 * 1.959964)) / 3)


def test_given_bounds_decide_coverage_and_score():
    found = validate_blocks(
        ESTIMATE, ERROR, TRUTH, confidence=0.8, bounds=(ESTIMATE - 6, ESTIMATE + 0.5)
    )
    assert found.coverage == pytest.approx(1 / 3)
    assert found.interval_score == pytest.approx(6.5 + 10 * (0.5 + 1.5) / 3)


def test_honest_errors_score_best():
    rng = np.random.default_rng(0)
    estimate, error = rng.normal(300, 80, 20_000), rng.uniform(10, 40, 20_000)
    truth = rng.normal(estimate, error)
    narrow, honest, wide = (validate_blocks(estimate, k * error, truth) for k in (0.7, 1, 1.4))
    assert honest.index == pytest.approx(1, abs=0.04)
    assert honest.coverage == pytest.approx(0.95, abs=0.005)
    assert honest.interval_score < min(narrow.interval_score, wide.interval_score)


def test_one_block_has_no_correlation():
    assert np.isnan(validate_blocks(ESTIMATE[:1], ERROR[:1], TRUTH[:1]).r_squared)


def test_bad_input_is_refused():
    with pytest.raises(KrigingError, match="negative"):
        validate_blocks(ESTIMATE, -ERROR, TRUTH)
    with pytest.raises(KrigingError, match="No block"):
        validate_blocks(ESTIMATE[3:], ERROR[3:], TRUTH[3:])
    with pytest.raises(KrigingError, match="in order"):
        validate_blocks(ESTIMATE, ERROR, TRUTH, bounds=(ESTIMATE + 1, ESTIMATE - 1))
