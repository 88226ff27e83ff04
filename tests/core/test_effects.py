"""The drift's shares and effects, against least squares, Shapley's formula and a known truth."""

from itertools import combinations
from math import comb

import learnedscenes
import numpy as np
import pytest

from forestkriging.core import ModelSettings, Plots, Sites, fit_model
from forestkriging.core.diagnostics import drift_effect, drift_importance

RANDOM = np.random.default_rng(3)
XY = RANDOM.uniform(0, 1000, (120, 2))
KIND = RANDOM.choice(3, 120, p=[0.5, 0.3, 0.2])
A, B, C, D, E, NOISE = RANDOM.normal(size=(6, 120))
LEAST_SQUARES = ModelSettings(family="pure nugget")


def fitted(values, numbers, settings=None, **assumed):
    sites = Sites(XY, classes={"kind": np.array(list("zyx"))[KIND]}, numbers=numbers)
    return fit_model(Plots(sites, values, **assumed), settings or ModelSettings())


def by_size(shares):
    return {name: abs(x) / np.abs(list(shares.values())).sum() for name, x in shares.items()}


@pytest.fixture(scope="module")
def bent():
    values = 50 + 6 * np.abs(A) + 2 * B + 2 * B * C + 0.5 * NOISE
    return fitted(values, dict(zip("abcde", (A, B, C, D, E))))


def test_straight_lines_get_pratts_shares_and_the_errors_of_least_squares():
    related = A + 0.5 * B
    values = 20 + 4 * A - related + 2 * KIND + XY[:, 0] / 400 + NOISE
    fit = fitted(values, {"a": A, "related": related, "twice": 2 * A}, LEAST_SQUARES, trend=1)
    design = np.column_stack([np.eye(3)[KIND], A, related, XY])
    beta, (squares,) = np.linalg.lstsq(design, values, rcond=None)[:2]
    r_squared = 1 - squares / values.var() / 120
    pratt = beta * (design.T @ (values - values.mean())) / 120 / values.var() / r_squared
    importance = drift_importance(fit)
    assert importance.explained == pytest.approx(r_squared)
    expected = {"a": pratt[3], "kind": pratt[:3].sum(), "trend": pratt[5:].sum()}
    assert importance.cancelled == pytest.approx(-2 * pratt[4] / (1 - 2 * pratt[4]))
    expected["related"] = -pratt[4]
    assert importance.shares == pytest.approx(by_size(expected))
    assert list(importance.shares) == sorted(expected, key=expected.get, reverse=True)

    phi = squares / (120 - 7) * np.linalg.inv(design.T @ design)
    line, kinds = drift_effect(fit, "a"), drift_effect(fit, "kind")
    assert line.values == pytest.approx(beta[3] * (line.at - A.mean()))
    assert line.std_errors == pytest.approx(phi[3, 3] ** 0.5 * abs(line.at - A.mean()), rel=1e-4)
    rest = values - design @ beta
    assert line.partial_residuals == pytest.approx(rest + beta[3] * (A - A.mean()))
    contrasts = np.eye(3) - np.bincount(KIND) / 120
    assert kinds.labels == ("z", "y", "x") and kinds.plots_at == pytest.approx(KIND)
    assert kinds.values == pytest.approx(contrasts @ beta[:3])
    variances = np.diag(contrasts @ phi[:3, :3] @ contrasts.T)
    assert kinds.std_errors**2 == pytest.approx(variances, rel=1e-4)


def test_a_curve_is_shared_out_by_shapleys_formula(bent):
    sites, drift = bent.plots.sites, bent.plots.drift

    def mean_given(known):
        numbers = {k: x if k in known else x * 0 + x.mean() for k, x in sites.numbers.items()}
        return drift.rows(Sites(XY, classes=sites.classes, numbers=numbers)) @ beta

    beta, shares = bent.drift_estimate[0][: len(drift.kept)], drift_importance(bent).shares
    whole, expected = mean_given("abcde"), {}
    for name in "abcde":
        part = sum(
            (mean_given([name, *others]) - mean_given(others)) / (5 * comb(4, size))
            for size in range(5)
            for others in combinations("abcde".replace(name, ""), size)
        )
        expected[name] = np.cov(part, whole)[0, 1]
    expected["kind"] = np.cov(mean_given(""), whole)[0, 1]
    assert shares == pytest.approx(by_size(expected), abs=0.005)
    assert list(shares)[:3] == ["a", "b", "c"] and shares["d"] + shares["kind"] < 0.02


def test_an_effect_follows_a_known_bend(bent):
    effect = drift_effect(bent, "a")
    inner = np.abs(effect.at) < 2
    truth = 6 * (np.abs(effect.at) - np.abs(A).mean())
    assert np.abs(effect.values - truth)[inner].max() < 1.2 < np.ptp(truth[inner]) / 8
    assert effect.std_errors[[0, -1]].min() > np.median(effect.std_errors[inner])


@pytest.mark.parametrize("name", ["logarithm", "uneven"])
def test_the_explained_share_is_of_the_values_on_the_models_scale(name):
    fit = learnedscenes.fitted(name)
    plots, importance = fit.plots, drift_importance(fit)
    values = np.log(plots.values) if plots.logarithm else plots.values
    effect = drift_effect(fit, "height")
    rest = effect.partial_residuals - np.interp(effect.plots_at, effect.at, effect.values)
    assert importance.explained == pytest.approx(max(1 - rest.var() / values.var(), 0))
    assert sum(importance.shares.values()) == pytest.approx(1)


def test_a_constant_mean_has_no_shares():
    for known_mean in (None, 0.0):
        fit = fit_model(Plots(Sites(XY), NOISE, known_mean=known_mean), LEAST_SQUARES)
        assert drift_importance(fit).shares == {}
