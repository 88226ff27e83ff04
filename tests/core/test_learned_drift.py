"""The learned drift against dense solves, and on forests whose truth is known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scenes
import textbook
from scipy import optimize, special
from scipy.spatial.distance import cdist

from forestkriging.core import (
    KrigingError,
    ModelSettings,
    Plots,
    Points,
    Sites,
    UniversalKriging,
    fit_model,
)
from forestkriging.core.drift.learned import ShrunkenClasses, ShrunkenCurve, ShrunkenLines
from forestkriging.core.fitting import shrinkage
from forestkriging.core.fitting.fit import adopt_model
from forestkriging.core.fitting.inference import coefficients, drift_tests
from forestkriging.core.fitting.relevance import relevance
from forestkriging.core.model.model import Model
from forestkriging.core.progress import SILENT
from forestkriging.core.status import Status

GIVEN = scenes.covariance("exponential", stand_variance=15.0)


def matern(first, second):
    distance = np.sqrt(3) * cdist(first, second) / 1.5
    return (1 + distance) * np.exp(-distance)


def metrics(count, numbers, seed, relation=lambda x: 10 * x):
    """Plots and 400 new sites, with a mean that follows the first number; and that mean there."""
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(numbers, count + 400))
    sites = Sites(
        rng.uniform(0, 1000, (count + 400, 2)), numbers={f"m{k}": x for k, x in enumerate(columns)}
    )
    mean = 100 + relation(columns[0])
    return Plots(sites[:count], mean[:count] + rng.normal(0, 5, count)), sites[count:], mean[count:]


def predicted(plots, sites, **settings):
    return UniversalKriging(plots, fit_model(plots, ModelSettings(**settings)).model).predict(
        Points(sites)
    )


def error(estimate, truth):
    return np.sqrt(np.mean((estimate - truth) ** 2))


class Invented:
    """Given terms, as a covariance between sites that is added to the textbook's."""

    def __init__(self, variances=(400.0, 90.0, 50.0)):
        self.variances = variances
        self.plots = scenes.inventory(GIVEN, 40, ground=scenes.WITH_RASTER, trend=1)
        self.plots = self.plots.subset(self.plots.sites.classes["stage"].codes != 2)
        self.standard = ("age", "height"), (80.0, 20.0), (30.0, 8.0)
        self.landmarks = self.weighted(self.plots.sites[:9], (0.2, 0.8))

    @property
    def model(self):
        priors = [(variance, 0.3 * variance, 1.0) for variance in self.variances]
        terms = (
            ShrunkenClasses("stage", *priors[0]),
            ShrunkenLines("lines", *priors[1], *self.standard, (0.6, 0.4)),
            ShrunkenCurve(
                "curve",
                *priors[2],
                *self.standard,
                (0.2, 0.8),
                tuple(map(tuple, self.landmarks)),
                1.0,
            ),
        )
        return Model(GIVEN, learned=terms)

    def weighted(self, sites, weights):
        numbers = np.column_stack([sites.numbers[name] for name in self.standard[0]])
        return (numbers - self.standard[1]) / self.standard[2] * np.sqrt(weights)

    def between(self, first, second):
        codes = [sites.classes["stage"].codes for sites in (first, second)]
        lines = [self.weighted(sites, (0.6, 0.4)) for sites in (first, second)]
        near = [matern(self.weighted(x, (0.2, 0.8)), self.landmarks) for x in (first, second)]
        curve = near[0] @ np.linalg.solve(matern(self.landmarks, self.landmarks), near[1].T)
        return np.tensordot(
            self.variances, [codes[0][:, None] == codes[1], lines[0] @ lines[1].T, curve], 1
        )

    @property
    def dense(self):
        dense = textbook.Dense(self.plots.replaced(sites=self.plots.sites.bare()), GIVEN)
        dense.V = dense.V + self.between(self.plots.sites, self.plots.sites)
        return dense

    def target(self, sites):
        k, own, rows = self.dense.points(sites.bare())
        k, own = (
            k + self.between(self.plots.sites, sites),
            own + self.between(sites, sites).diagonal(),
        )
        return textbook.Target(k, own, rows)

    def kriged(self, sites):
        return self.dense.krige(self.target(sites))


@pytest.mark.parametrize("solver", ["exact", "approximate"])
def test_shrunken_columns_equal_their_covariance_added_to_the_textbooks(solver):
    invented, sites = Invented(), scenes.scattered(30, 5, scenes.WITH_RASTER)
    assert (sites.classes["stage"].codes == 2).any()
    result = UniversalKriging(invented.plots, invented.model, solver).predict(Points(sites))
    expected = invented.kriged(sites)
    assert result.estimate == pytest.approx(expected.estimate, rel=1e-5)
    assert result.variance == pytest.approx(expected.variance, rel=1e-5)
    fit = adopt_model(invented.plots, invented.model, solver)
    assert fit.log_likelihood == pytest.approx(invented.dense.log_likelihood(), abs=1e-4)
    steps = 0.3e-4 * np.diag(invented.variances)
    moved = [Invented(invented.variances + step).kriged(sites).variance for step in steps]
    spread = np.sum(((moved - expected.variance) / 1e-4) ** 2, axis=0)
    assert result.dof == pytest.approx(2 * expected.variance**2 / spread, rel=1e-3)


@pytest.mark.parametrize("solver", ["exact", "approximate"])
def test_blocks_take_the_mean_of_the_shrunken_covariance(solver):
    invented = Invented()
    shapes = [[scenes.box(230, 150, 400, 290)], [scenes.strip((600, 100), (800, 260), 25)]]
    pieces = [scenes.pieces(shape, scenes.WITH_RASTER) for shape in shapes]
    bare = [[replace(piece, site=piece.site.bare()) for piece in block] for block in pieces]
    k, own, rows = invented.dense.blocks(bare, order=10)
    for index, block in enumerate(pieces):
        shares = np.array([piece.area for piece in block]) / sum(piece.area for piece in block)
        sites = scenes.sites_at([x.rings[0].mean(axis=0) for x in block], scenes.WITH_RASTER)
        k[:, index] += invented.between(invented.plots.sites, sites) @ shares
        own[index] += shares @ invented.between(sites, sites) @ shares
    kriging = UniversalKriging(invented.plots, invented.model, solver)
    result = kriging.predict(scenes.blocks(shapes, scenes.WITH_RASTER))
    estimate, std_error = scenes.misses(result, invented.dense.krige(textbook.Target(k, own, rows)))
    assert estimate < 0.01 and std_error < 0.005


def test_the_way_back_from_the_logarithm_counts_the_shrunken_covariance():
    invented, sites = Invented(), scenes.scattered(30, 5, scenes.WITH_RASTER)
    # The logarithms are the invented values over 50.
    plots = invented.plots.replaced(values=np.exp(invented.plots.values / 50), logarithm=True)
    model = Invented(np.divide(invented.variances, 50**2)).model
    model = replace(model, covariance=GIVEN.scaled(1 / 50**2), transform=plots.transform)
    result = UniversalKriging(plots, model).predict(Points(sites))
    target, kriged = invented.target(sites), invented.kriged(sites)
    explained = np.sum(kriged.weights * (invented.dense.V @ kriged.weights), axis=0)
    own, crossed = (
        (x - explained) / 50**2 for x in (target.own, np.sum(kriged.weights * target.k, axis=0))
    )
    estimate = np.exp(kriged.estimate / 50 + own / 2)
    assert result.estimate == pytest.approx(estimate, rel=1e-5)
    variance = estimate**2 * (np.exp(own) - 2 * np.exp(crossed) + 1)
    assert result.variance == pytest.approx(variance, rel=1e-4)


def test_a_named_family_under_the_learned_drift_is_at_its_optimum():
    plots = scenes.inventory(GIVEN, 60, ground=scenes.WITH_RASTER)
    fit = fit_model(plots, ModelSettings("exponential", drift="learned"))

    def loss(logarithms):
        nugget, sill, reach = np.exp(logarithms)
        model = replace(fit.model, covariance=scenes.covariance("exponential", reach, sill, nugget))
        return -adopt_model(plots, model).log_likelihood

    best = optimize.minimize(
        loss, np.log([20, 60, 250]), method="Nelder-Mead", options={"fatol": 1e-3, "xatol": 0.1}
    )
    assert fit.log_likelihood > -best.fun - 1e-3
    assert len(fit.model.learned) == 3 and fit.aic == pytest.approx(14 - 2 * fit.log_likelihood)


def test_the_curve_has_its_whole_variance_far_from_the_plots():
    plots, sites, _ = metrics(80, 2, 0, np.square)
    curve = replace(fit_model(plots).model.learned[-1], unseen=1.0)
    assert not curve.values(plots.sites)[0][-1].any()
    far = Sites(sites.xy, numbers={name: x + 6 for name, x in sites.numbers.items()})
    assert np.sum(curve.values(far)[0] ** 2, axis=0) == pytest.approx(1, abs=1.01 * curve.left_over)


def test_a_group_shrinks_as_much_as_its_posterior_does():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(25, 6))
    values = columns @ rng.normal(0, 0.3, 6) + rng.normal(size=25)
    data = np.column_stack([np.ones(25), columns, values])
    group = shrinkage.ShrunkenColumns(slice(1, 7))
    result = shrinkage.average_shrinkage(data, 1, [group], values.var(), None, SILENT)
    # The posterior over τ²/σ², from dense algebra on the contrasts.
    contrasts = np.linalg.svd(np.ones((1, 25)))[2][1:]
    signal, z = contrasts @ columns @ columns.T @ contrasts.T, contrasts @ values
    sigma = 1.0
    for _ in range(20):
        matrices = np.eye(24) + np.multiply.outer(
            values.var() * shrinkage._NODES**2 / sigma, signal
        )
        inverses = np.linalg.inv(matrices)
        squares = inverses @ z @ z
        weights = special.softmax(-(np.linalg.slogdet(matrices)[1] + 24 * np.log(squares)) / 2)
        weights *= shrinkage._PRIOR
        sigma = np.average(squares, weights=weights) / 24
    expected = np.average(24 - np.trace(inverses, axis1=1, axis2=2), weights=weights)
    effective = 24 - np.trace(np.linalg.inv(np.eye(24) + result.variances[0] / sigma * signal))
    assert 1 < expected < 5
    assert effective == pytest.approx(expected, rel=0.02)


def test_the_numbers_slopes_are_averaged_over_all_subsets():
    rng = np.random.default_rng(1)
    data = rng.normal(size=(30, 8))
    data[:, -1] += 0.7 * data[:, 0] - 0.5 * data[:, 3]
    unit, weights, sizes = data / np.linalg.norm(data, axis=0), [1.0], [np.zeros(7)]
    for subset in itertools.chain(*(itertools.combinations(range(7), k) for k in (1, 2, 3))):
        slopes, (left,), *_ = np.linalg.lstsq(unit[:, subset], unit[:, -1], rcond=None)
        weights.append(
            31 ** ((30 - len(subset)) / 2) / (1 + 30 * left) ** 15 / special.comb(7, len(subset))
        )
        sizes.append(np.bincount(subset, slopes, 7))
    result, fits = relevance(data.T @ data, 30), np.array(sizes) @ unit[:, :7].T
    assert result.slopes == pytest.approx(np.average(np.abs(sizes), 0, weights), abs=1e-6)
    kept = np.sum(np.average(fits, 0, weights) ** 2) / np.average(np.sum(fits**2, 1), 0, weights)
    assert result.agreement == pytest.approx(kept, abs=1e-6)


def test_the_luckiest_of_many_useless_numbers_is_not_believed():
    excess = []
    for seed in range(8):
        plots, sites, mean = metrics(60, 68, seed, np.zeros_like)
        excess.append(error(predicted(plots, sites).estimate, mean) ** 2)
    assert np.sqrt(1 + np.mean(excess) / 25) < 1.05


def test_more_numbers_than_plots_cost_little_and_keep_the_intervals():
    errors, hits = [], []
    for seed in range(5):
        plots, sites, mean = metrics(50, 120, seed)
        result, line = (
            predicted(plots, sites),
            np.polyfit(plots.sites.numbers["m0"], plots.values, 1),
        )
        values = mean + np.random.default_rng(seed + 50).normal(0, 5, 400)
        errors.append(
            [error(x, values) for x in (result.estimate, np.polyval(line, sites.numbers["m0"]))]
        )
        hits.append(np.abs(result.estimate - values) < result.interval()[1] - result.estimate)
    assert np.divide(*np.mean(errors, axis=0)) < 1.05
    assert 0.91 < np.mean(hits) < 0.98


def test_a_bend_is_found_among_numbers_that_say_nothing():
    plots, sites, mean = metrics(120, 10, 0, lambda x: 15 * np.abs(x))
    # Beyond the plots the curve fades, and the status says that the estimate is extrapolated.
    known, wanted = plots.sites.numbers["m0"], sites.numbers["m0"]
    inside = (known.min() < wanted) & (wanted < known.max())
    assert error(predicted(plots, sites[inside]).estimate, mean[inside]) < 0.25 * mean.std()


def test_classes_without_plots_get_the_mean_and_the_spread_of_the_classes():
    rng = np.random.default_rng(0)
    effects, kinds = rng.normal(100, 20, 60), np.append(np.arange(150) % 30, np.arange(30, 60))
    sites = Sites(rng.uniform(0, 1000, (180, 2)), classes={"kind": kinds})
    plots = Plots(sites[:150], effects[kinds[:150]] + rng.normal(0, 3, 150))
    fit = fit_model(plots, ModelSettings(unequal_variance=False))
    result = UniversalKriging(plots, fit.model).predict(Points(sites[150:]))
    assert result.estimate == pytest.approx(effects[:30].mean(), abs=3)
    assert result.std_error == pytest.approx(effects[:30].std(), rel=0.12)
    rows = fit.plots.rows(sites[150:])[:, 1:]
    assert np.count_nonzero(rows @ rows.T) == 30  # Their errors are independent.


@pytest.mark.parametrize("solver", ["exact", "approximate"])
def test_shrinking_under_unequal_variance_keeps_the_plots_sum(solver):
    rng = np.random.default_rng(2)
    kinds = np.arange(48) % 8
    sites = Sites(rng.uniform(0, 1000, (48, 2)), classes={"kind": kinds})
    plots = Plots(sites, (1.0 + kinds) * rng.gamma(2, 1, 48))
    settings = {"family": "pure nugget", "drift": "learned", "power": 1.0, "solver": solver}
    fit = fit_model(plots, ModelSettings(**settings))
    estimates = UniversalKriging(plots, fit.model, solver).predict(Points(sites)).estimate
    assert estimates.sum() == pytest.approx(plots.values.sum())
    assert np.ptp(estimates) < 0.97 * np.ptp(np.bincount(kinds, plots.values) / 6)


def test_numbers_that_are_constant_or_repeat_are_dropped_with_a_word():
    plots, sites, _ = metrics(40, 2, 0)

    def with_more(sites):
        more = {"flat": np.full(len(sites), 7.0), "feet": 3 - 3.28 * sites.numbers["m0"]}
        return Sites(sites.xy, numbers={**sites.numbers, **more})

    fit = fit_model(plots.replaced(sites=with_more(plots.sites)))
    assert any("'flat', 'feet'" in warning for warning in fit.warnings)
    result = UniversalKriging(fit.plots, fit.model).predict(Points(sites))
    assert result.estimate == pytest.approx(predicted(plots, sites).estimate)
    assert any(
        "does not use 'flat', 'feet'" in x for x in adopt_model(fit.plots, fit.model).warnings
    )
    with pytest.raises(KrigingError, match="needs the drift variables 'm0', 'm1'"):
        adopt_model(plots.replaced(sites=plots.sites.bare()), fit.model)


def test_thousands_of_classes_are_refused():
    sites = Sites(np.random.default_rng(0).random((2100, 2)), classes={"code": np.arange(2100)})
    with pytest.raises(KrigingError, match="'code' has 2,100 classes"):
        fit_model(Plots(sites, sites.xy[:, 0]))


def test_a_fixed_drift_warns_of_many_columns_and_is_tested_only_where_it_can_be():
    plots = metrics(40, 9, 0)[0]
    fixed, learned = fit_model(plots, ModelSettings(drift="fixed")), fit_model(plots)
    assert any("10 coefficients for 40 plots" in warning for warning in fixed.warnings)
    assert not learned.warnings
    assert drift_tests(learned) == drift_tests(fixed) != []
    assert drift_tests(fit_model(metrics(40, 30, 0)[0])) == []
    slope = coefficients(learned)[1]
    assert slope.name == "m0" and abs(slope.value - 10) < 3 * slope.std_error < 6


def test_many_plots_learn_the_drift_too():
    plots, sites, mean = metrics(1600, 5, 0, lambda x: 15 * np.abs(x))
    result = predicted(plots, sites, solver="approximate")
    assert error(result.estimate, mean) < 0.1 * mean.std()
    assert np.median(result.std_error) == pytest.approx(5, rel=0.06)


def test_a_code_in_a_number_costs_only_its_own_estimate_under_the_logarithm():
    plots = scenes.inventory(GIVEN, 50, logarithm=True)
    ages = np.where(np.arange(16) == 5, 1e6, scenes.AGES)
    ground, shapes = (
        replace(scenes.STAND_MAP, stand_numbers={"age": ages}),
        [[scenes.box(x, 280, x + 60, 330)] for x in (50, 350)],
    )
    kriging = UniversalKriging(plots, fit_model(plots).model)
    for coded, clean in (
        (scenes.blocks(shapes, ground), scenes.blocks(shapes)),
        [Points(scenes.sites_at([[80, 300], [380, 300]], x)) for x in (ground, scenes.STAND_MAP)],
    ):
        result = kriging.predict(coded)
        assert result.variance[0] == pytest.approx(kriging.predict(clean).variance[0])
        assert np.isnan(result.estimate[1]) and result.remarks[1] == Status.TOO_FAR_FOR_LOGARITHM
