"""Samples with strata and weights: against closed forms, R's survey package and a known truth."""

import shutil
import subprocess

import numpy as np
import pytest

from forestkriging.core import Plots, Points, Sites, UniversalKriging, fit_model
from forestkriging.core.diagnostics import PlotDensity, apparent_clusters
from forestkriging.core.sampling import SampledVariable, Strata, design_based
from forestkriging.core.sampling.designbased import design_based_ratio
from forestkriging.core.status import Status

AREAS = np.array([700.0, 200, 100])


def sample(sizes):
    """30 clusters of these sizes in three strata, with two variables and each plot's area."""
    rng = np.random.default_rng(3)
    cluster = np.repeat(np.arange(30), np.resize(sizes, 30))
    stratum = np.digitize(cluster, [6, 16])
    stems = rng.gamma(9, 50, len(cluster))
    volume = (0.3 + 0.2 * stratum + rng.normal(0, 0.05, 30)[cluster]) * stems
    return cluster, stratum, volume, stems, AREAS[stratum] / np.bincount(stratum)[stratum]


def figures(prediction):
    return [prediction.estimate[0], prediction.std_error[0]]


def from_survey(folder, columns, expressions):
    """The estimate and the standard error of each expression in the design `s`."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    np.savetxt(folder / "plots.txt", np.transpose(columns), header="c h y x w", comments="")
    script = f"""
        if (!require(survey)) quit(status = 77)
        d <- read.table("plots.txt", header = TRUE)
        s <- svydesign(ids = ~c, strata = ~h, weights = ~w, data = d)
        for (e in list({", ".join(expressions)})) cat(sprintf("%.12g", c(coef(e), SE(e))), "")
    """
    done = subprocess.run(["Rscript", "-e", script], cwd=folder, check=False, capture_output=True)
    if done.returncode == 77:
        pytest.skip("R's survey package is not installed")
    assert done.returncode == 0, done.stderr
    return np.array(done.stdout.split(), float)


@pytest.mark.parametrize("is_mapped", [False, True])
def test_strata_with_clusters_and_ratios_agree_with_survey(tmp_path, is_mapped):
    cluster, stratum, volume, stems, weights = columns = sample([4])
    strata = Strata(stratum, weights, np.ones(len(stems)), AREAS[None] if is_mapped else None)
    design, members = {"clusters": cluster, "strata": strata}, [np.arange(len(stems))]
    mean = design_based(SampledVariable(volume), members, **design)
    ratio = design_based_ratio(SampledVariable(volume), SampledVariable(stems), members, **design)
    theirs = from_survey(tmp_path, columns, ["svymean(~y, s)", "svyratio(~y, ~x, s)"])
    assert [*figures(mean), *figures(ratio)] == pytest.approx(theirs, rel=1e-9)


def test_unequal_clusters_agree_with_surveys_means_of_the_strata(tmp_path):
    cluster, stratum, volume, _, weights = columns = sample([1, 5, 3, 2])
    strata = Strata(stratum, weights, np.ones(len(volume)))
    found = design_based(
        SampledVariable(volume), [np.arange(len(volume))], clusters=cluster, strata=strata
    )
    whole = "svycontrast(svyby(~y, ~h, s, svymean, covmat = TRUE), c(0.7, 0.2, 0.1))"
    assert figures(found) == pytest.approx(from_survey(tmp_path, columns, [whole]), rel=1e-9)


def test_a_block_across_strata_of_unknown_area_is_surveys_domain(tmp_path):
    cluster, stratum, volume, _, weights = columns = sample([4])
    strata, inside = Strata(stratum, weights, np.ones(len(volume))), cluster % 3 > 0
    found = design_based(
        SampledVariable(volume), [np.flatnonzero(inside)], clusters=cluster, strata=strata
    )
    mean, error = from_survey(tmp_path, columns, ["svymean(~y, subset(s, c %% 3 > 0))"])
    assert found.estimate[0] == pytest.approx(mean)
    # We count the degrees of freedom in the block, and survey in the whole strata.
    assert found.std_error[0] == pytest.approx(error, rel=0.06)


def test_equal_weights_change_nothing():
    cluster, _, volume, *_ = sample([1, 5, 3])
    members, ones = [np.arange(9), np.arange(len(volume))], np.ones(len(volume))
    even = Strata(0 * cluster, 7 * ones, ones)
    plain, weighted = (
        design_based(SampledVariable(volume), members, clusters=cluster, strata=x)
        for x in (None, even)
    )
    assert np.array(weighted.interval()) == pytest.approx(np.array(plain.interval()))


def test_a_plot_without_a_value_passes_its_area_to_its_stratum():
    values, stratum = np.array([1, 3, np.nan, 10, 20]), np.array([0, 0, 0, 1, 1])
    strata = Strata(stratum, np.ones(5), np.ones(5))
    found = design_based(SampledVariable(values), [np.arange(5)], strata=strata)
    assert figures(found) == pytest.approx([0.6 * 2 + 0.4 * 15, np.hypot(0.6 * 1, 0.4 * 5)])
    assert found.dof[0] == pytest.approx((0.36 + 4) ** 2 / (0.36**2 + 4**2))


def test_a_block_with_one_plot_in_a_stratum_says_that_it_is_rough():
    values, stratum = np.array([1.0, 3, 10, 20]), np.array([0, 0, 1, 1])
    strata = Strata(stratum, np.array([3.0, 3, 1, 1]), np.ones(4), np.array([[5.0, 5]]))
    found = design_based(SampledVariable(values), [np.arange(3)], strata=strata)
    assert (found.estimate[0], found.remarks) == (pytest.approx(22 / 7), {0: Status.STRATA_POOLED})


@pytest.mark.parametrize("source", ["map", "points in mapped strata", "points and weights"])
def test_a_prediction_with_strata_is_unbiased_and_its_error_is_right(source):
    rng, found = np.random.default_rng(0), []
    for _ in range(1500):
        stratum = (rng.random(400) < 0.25).astype(int)
        predictions = 10 + 10 * stratum + rng.normal(0, 3, 400)
        values = predictions + 2 * stratum + rng.normal(0, 4 - 3 * stratum)
        for code, count in enumerate([20, 50]):
            values[np.flatnonzero(stratum == code)[count:]] = np.nan
        known = np.array([[0.75, 0.25]]) if source != "points and weights" else None
        shares = np.bincount(stratum) / 400 if known is None else known[0]
        weights = np.where(np.isnan(values), np.nan, (shares / [20, 50])[stratum])
        means = np.array([12.5]) if source == "map" else None
        variable = SampledVariable(values, predictions, means)
        strata = Strata(stratum, weights, np.ones(400), known)
        found.append(figures(design_based(variable, [np.arange(400)], strata=strata)))
    estimates, errors = np.transpose(found)
    assert estimates.mean() == pytest.approx(13, abs=0.06)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(estimates.std(), rel=0.06)


def test_strata_are_not_shrunken_and_have_their_own_spread():
    rng = np.random.default_rng(1)
    is_rich = np.arange(130) >= 30
    values = np.where(is_rich, rng.normal(21, 1, 130), rng.normal(20, 6, 130))
    sites = Sites(rng.uniform(0, 5000, (130, 2)), classes={"s": np.where(is_rich, "rich", "poor")})
    fit = fit_model(Plots(sites, values, strata="s"))
    far = Points(Sites(np.full((2, 2), 1e6), classes={"s": ["poor", "rich"]}))
    found = UniversalKriging(fit.plots, fit.model).predict(far)
    assert found.estimate == pytest.approx([values[:30].mean(), values[30:].mean()], abs=0.3)
    assert found.std_error[0] > 2.5 * found.std_error[1]


def stands_and_plots(seed, ratio):
    """400 square stands, and 300 plots that are `ratio` times as dense in the richest quarter."""
    rng = np.random.default_rng(seed)
    means = rng.normal(0, 1, 400)
    is_rich = means > np.quantile(means, 0.75)
    chances = np.where(is_rich, ratio, 1.0)
    stand = rng.choice(400, 300, p=chances / chances.sum())
    xy = 100 * (np.column_stack(divmod(stand, 20)) + rng.random((300, 2)))
    return (
        PlotDensity(xy, stand, np.full(400, 1e4)),
        is_rich,
        means[stand] + rng.normal(0, 0.5, 300),
    )


@pytest.mark.parametrize("ratio", [1, 5])
def test_uneven_plots_are_found_and_even_ones_are_not(ratio):
    for seed in range(6):
        density, is_rich, values = stands_and_plots(seed, ratio)
        found = density.by_class(is_rich.astype(int))
        assert (density.follows(values), density.follows(-values)) == (ratio > 1, -(ratio > 1))
        assert (found is not None) == (ratio > 1)
        if found:
            assert found.densest == 1 and 3 < found.ratio < 8
            assert found.bias(values) == pytest.approx(values.mean(), abs=0.2)
            density.allow_for(is_rich.astype(int))
            assert density.by_class(is_rich.astype(int)) is None


def test_clusters_are_told_from_plots_at_random():
    rng = np.random.default_rng(0)
    centres = 300 * np.argwhere(np.ones((6, 6)))
    xy = (centres[:, None] + [[0, 0], [30, 0], [0, 30]]).reshape(-1, 2)
    assert (np.bincount(apparent_clusters(xy, 1800**2)) == 3).all()
    assert apparent_clusters(rng.uniform(0, 1800, (108, 2)), 1800**2) is None
