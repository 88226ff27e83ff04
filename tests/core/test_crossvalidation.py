"""Cross-validation against leaving the plots out for real, and against gstat."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from forestkriging.core.data.sites import Sites
from forestkriging.core.diagnostics.calibration import (
    Verdict,
    calibrate,
    calibrate_plots,
    outlying_plots,
)
from forestkriging.core.diagnostics.crossvalidation import cross_validate
from forestkriging.core.errors import Cancelled, KrigingError
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.kriging.engine import Engine
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model.covariance import Covariance, Structure
from forestkriging.core.model.families import EXPONENTIAL
from forestkriging.core.model.model import Model
from forestkriging.core.model.places import Places
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots
from forestkriging.core.progress import Progress
from forestkriging.core.targets.points import Points

COVARIANCE = Covariance((Structure(EXPONENTIAL, 9.0, 80.0),), nugget=4.0)


def forest(count=48, seed=1, side=400, classes=None, **options):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, side, (count, 2))
    stand = (xy // 100 @ [1, 1000]).astype(int)
    sites = Sites(xy, classes={"stage": stand % 3 if classes is None else classes}, stand=stand)
    field = np.linalg.cholesky(COVARIANCE.among(Places.of(sites))) @ random.standard_normal(count)
    if "known_mean" in options:
        sites = Sites(xy)
    return Plots(sites, 30 + 6 * (stand % 3) + field, **options)


def refitted(plots, model, groups):
    """Estimates, variances and both bounds, from a new kriging without each group."""
    found = np.full((4, len(plots)), np.nan)
    for group in np.unique(groups):
        out, errors = groups == group, plots.error_variance
        rest = plots.replaced(
            sites=plots.sites[~out],
            values=plots.values[~out],
            error_variance=None if errors is None else errors[~out],
        )
        prediction = UniversalKriging(rest, model).predict(Points(plots.sites[out]))
        found[:, out] = prediction.estimate, prediction.variance, *prediction.interval()
    return found


def summary(check):
    prediction = check.prediction
    return np.array([prediction.estimate, prediction.variance, *prediction.interval()])


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ({}, {}),
        ({"trend": 2}, {"family": "spherical", "anisotropy": True}),
        ({}, {"family": "exponential", "stand_effect": True, "unequal_variance": True}),
        ({"logarithm": True}, {"family": "exponential"}),
        ({"known_mean": 35.0}, {"family": "exponential"}),
        ({}, {"family": "linear"}),
    ],
)
def test_it_equals_kriging_without_the_plots(options, settings, grouped):
    plots = forest(**options)
    model = fit_model(plots, ModelSettings(**settings)).model
    groups = np.random.default_rng(2).integers(0, 14, 48) if grouped else np.arange(48)
    check = cross_validate(Engine(plots, model), groups=groups if grouped else None)
    expected = refitted(plots, model, groups)
    np.testing.assert_allclose(summary(check)[:2], expected[:2], rtol=1e-6)
    np.testing.assert_allclose(summary(check)[2:], expected[2:], rtol=1e-4)
    assert np.isfinite(check.prediction.dof).all()
    assert check.rmse == pytest.approx(np.sqrt(np.mean((plots.values - expected[0]) ** 2)))
    assert check.msdr == pytest.approx(np.mean((plots.values - expected[0]) ** 2 / expected[1]))
    inside = (expected[2] <= plots.values) & (plots.values <= expected[3])
    assert check.coverage() == inside.mean()


@pytest.mark.parametrize("logarithm", [False, True])
def test_a_known_error_counts_in_the_variance_and_not_in_the_estimate(logarithm):
    plots = forest(error_variance=np.linspace(0, 8, 48), logarithm=logarithm)
    model = Model(COVARIANCE.scaled(1e-3 if logarithm else 1), transform=plots.transform)
    estimate, variance = refitted(plots, model, np.arange(48))[:2]
    found = cross_validate(Engine(plots, model)).prediction
    np.testing.assert_allclose(found.estimate, estimate, rtol=1e-9)
    added = plots.error_variance * ((estimate / plots.values) ** 2 if logarithm else 1)
    np.testing.assert_allclose(found.variance, variance + added, rtol=0.01 if logarithm else 1e-9)


@pytest.mark.parametrize("solver", ["exact", "approximate"])
def test_a_class_that_leaves_with_the_group_has_no_estimate_and_spoils_no_other(solver):
    plots = forest(classes=["alone", "pair", "pair", *["a", "b", "c"] * 15])
    model, engine = Model(COVARIANCE), Engine(plots, Model(COVARIANCE), solver=solver)
    for groups, missing in [(np.arange(48), [0]), (np.arange(48) // 4, [0, 1, 2])]:
        check = cross_validate(engine, groups=groups)
        assert np.flatnonzero(~check.used).tolist() == missing == list(check.prediction.remarks)
        tolerance = 1e-8 if solver == "exact" else 2e-3
        np.testing.assert_allclose(summary(check), refitted(plots, model, groups), rtol=tolerance)


def test_plots_that_were_averaged_leave_together_and_take_their_groups_along():
    plots = forest()
    rows = np.array([5, *range(48), 9])
    plots = Plots(plots.sites[rows], plots.values[rows] + np.linspace(0, 2, 50))
    model = Model(replace(COVARIANCE, nugget=0.0))
    engine = Engine(plots, model)
    check = cross_validate(engine, plots)
    np.testing.assert_allclose(summary(check), refitted(plots, model, rows), rtol=1e-8)
    np.testing.assert_allclose(check.residual, plots.values - check.prediction.estimate)
    groups = np.full(50, -1)
    groups[[0, 1]], groups[[6, 20]] = 7, 3
    joined = np.where(groups < 0, rows, 100)
    check = cross_validate(engine, plots, groups)
    np.testing.assert_allclose(summary(check), refitted(plots, model, joined), rtol=1e-8)


@pytest.fixture(scope="module")
def large():
    return forest(1200, side=2000, trend=1)


@pytest.mark.parametrize("kind", ["plots", "clusters", "folds", "halves", "huge"])
def test_the_solver_for_large_data_is_close_to_the_exact_one(large, kind, monkeypatch):
    if kind == "huge":
        monkeypatch.setattr("forestkriging.core.diagnostics.leaveout._HUGE_GROUP", 300)
    xy = large.sites.xy
    groups = {
        "plots": None,
        "clusters": (xy // 170 @ [1, 100]).astype(int),
        "folds": np.arange(1200) % 5,
        "halves": (xy[:, 0] > 900).astype(int),
        "huge": np.where(xy[:, 0] > 900, 0, np.arange(1200) // 3),
    }[kind]
    exact, local = (
        cross_validate(Engine(large, Model(COVARIANCE), solver=solver), groups=groups)
        for solver in ("exact", "approximate")
    )
    assert np.abs(local.z_score - exact.z_score).max() < 0.1
    np.testing.assert_allclose(local.prediction.std_error, exact.prediction.std_error, rtol=0.005)


def test_a_sample_of_the_plots_gets_the_same_values(large):
    engine = Engine(large, Model(COVARIANCE), solver="approximate")
    whole, some = cross_validate(engine), cross_validate(engine, most=300)
    assert 200 < some.tried.sum() <= 300
    assert not some.prediction.remarks
    np.testing.assert_array_equal(some.z_score[some.tried], whole.z_score[some.used])


def test_one_group_is_refused_and_a_run_can_be_cancelled():
    engine = Engine(forest(), Model(COVARIANCE))
    with pytest.raises(KrigingError, match="at least two"):
        cross_validate(engine, groups=np.zeros(48, dtype=int))
    with pytest.raises(Cancelled):
        cross_validate(engine, progress=Progress(lambda done: done > 0))


@pytest.mark.parametrize("folds", [48, 6])
def test_it_agrees_with_gstat(tmp_path, folds):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    plots, groups = forest(trend=1), np.arange(48) % folds
    table = [*plots.sites.xy.T, plots.values, plots.sites.classes["stage"].codes, groups + 1]
    np.savetxt(tmp_path / "plots.txt", np.transpose(table), header="x y z stage fold", comments="")
    script = """
        if (!require(gstat)) quit(status = 77)
        d <- read.table("plots.txt", header = TRUE); d$stage <- factor(d$stage)
        sp::coordinates(d) <- ~ x + y
        cv <- krige.cv(z ~ stage + x + y, d, vgm(9, "Exp", 80, 4), nfold = d$fold, verbose = FALSE)
        write.table(cv@data[c("var1.pred", "var1.var", "residual", "zscore")], "cv.txt")
    """
    done = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=False, capture_output=True)
    if done.returncode == 77:
        pytest.skip("R's gstat is not installed")
    assert done.returncode == 0, done.stderr
    theirs = np.loadtxt(tmp_path / "cv.txt", skiprows=1, usecols=(1, 2, 3, 4)).T
    check = cross_validate(Engine(plots, Model(COVARIANCE)), groups=groups)
    np.testing.assert_allclose([*summary(check)[:2], check.residual, check.z_score], theirs, 1e-7)


def finding(plots, factor=1.0, groups=None):
    check = cross_validate(Engine(plots, Model(COVARIANCE.scaled(factor))), groups=groups)
    return calibrate_plots(check, check.covered(), 0.95).verdict


@pytest.mark.parametrize("grouped", [False, True])
def test_a_true_model_seldom_raises_an_alarm(grouped):
    alarms = 0
    for seed in range(200):
        plots = forest(100, seed, side=300)
        groups = plots.sites.stand // 1000 if grouped else None
        alarms += finding(plots, groups=groups) not in (Verdict.REALISTIC, Verdict.TOO_FEW)
    # Two checks at 1% each: 4 alarms are expected at most, and 10 are three deviations more.
    assert alarms <= 10


def test_wrong_errors_are_found():
    plots = forest(200)
    assert finding(plots, 0.5) == Verdict.TOO_SMALL
    assert finding(plots, 2.0) == Verdict.TOO_LARGE
    assert finding(forest(8)) == Verdict.TOO_FEW


def test_a_certain_but_slight_departure_is_no_alarm_and_heavy_tails_are():
    z = np.random.default_rng(0).standard_normal(100_000)
    slight = calibrate(1.03 * z, np.abs(1.03 * z) < 1.96, 0.95)
    assert slight.ratio > slight.ratio_band[1]
    assert slight.verdict == Verdict.REALISTIC
    z = np.tile([0.3] * 9 + [3.0], 100)
    assert calibrate(z, z < 1.96, 0.95).verdict == Verdict.HEAVY_TAILS


def test_a_mistyped_value_is_the_first_outlier():
    plots = forest(200)
    assert not len(outlying_plots(cross_validate(Engine(plots, Model(COVARIANCE)))))
    plots = plots.replaced(values=plots.values * np.where(np.arange(200) == 17, 3, 1))
    assert outlying_plots(cross_validate(Engine(plots, Model(COVARIANCE))))[0] == 17
    # A fitted variogram swells to take it in, so the mean square alone would pass.
    model = fit_model(plots, ModelSettings(family="exponential")).model
    check = cross_validate(Engine(plots, model))
    assert check.msdr == pytest.approx(1, abs=0.1)
    assert calibrate_plots(check, check.covered(), 0.95).verdict == Verdict.OUTLIERS
