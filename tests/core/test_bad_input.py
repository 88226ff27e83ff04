"""Bad input to the core gets an error that says what to do; odd input gets valid numbers."""

from dataclasses import replace

import numpy as np
import pytest
import scenes

from forestkriging.core.data.region import Region
from forestkriging.core.data.sites import Sites
from forestkriging.core.data.transform import LOGARITHM
from forestkriging.core.errors import KrigingError
from forestkriging.core.fitting import checks
from forestkriging.core.fitting.fit import adopt_model, fit_model
from forestkriging.core.fitting.inference import coefficients, drift_tests
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.likelihood.solver import choose_solver
from forestkriging.core.model.covariance import Covariance
from forestkriging.core.model.model import Model
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots
from forestkriging.core.targets.blocks import Blocks
from forestkriging.core.targets.points import Points

GIVEN = scenes.COVARIANCES["spherical"]
PLOTS = scenes.inventory(GIVEN, 40)
XY, VALUES = PLOTS.sites.xy, PLOTS.values
BARE = Plots(Sites(XY), VALUES)
ONE_NAN = np.append(np.nan, VALUES[1:])


def fit(plots, family="automatic", **settings):
    return fit_model(plots, ModelSettings(family, **settings))


def predict(plots, given, sites=PLOTS.sites, solver="exact"):
    return scenes.kriging(plots, given, solver).predict(Points(sites))


REFUSED = [
    ("shape", lambda: Sites([1, 2, 3])),
    ("finite", lambda: Sites([[0, np.inf]])),
    ("numbers", lambda: Sites([["east", "north"]])),
    ("'age' has 2 values for 40", lambda: Sites(XY, numbers={"age": [1, 2]})),
    ("'age'.*numbers", lambda: Sites(XY, numbers={"age": ["old"] * 40})),
    ("'stand' has 1 values", lambda: Sites(XY, stand=[1])),
    ("39 values for 40", lambda: Plots(Sites(XY), VALUES[1:])),
    ("0 values for 0", lambda: Plots(Sites(XY[:0]), [])),
    ("numbers", lambda: Plots(Sites(XY), ["many"] * 40)),
    ("no finite value", lambda: Plots(Sites(XY), ONE_NAN)),
    ("'age' is unknown", lambda: Plots(Sites(XY, numbers={"age": ONE_NAN}), VALUES)),
    ("'stage' is unknown", lambda: Plots(Sites(XY, classes={"stage": ONE_NAN}), VALUES)),
    ("error variance", lambda: BARE.replaced(error_variance=-np.ones(40))),
    ("error variance", lambda: BARE.replaced(error_variance=ONE_NAN)),
    ("plot area", lambda: BARE.replaced(area=np.nan)),
    ("1 of the 40", lambda: BARE.replaced(values=np.arange(40), logarithm=True)),
    ("known mean", lambda: BARE.replaced(known_mean=np.nan)),
    ("no room for a drift", lambda: PLOTS.replaced(known_mean=60)),
    ("0, 1 or 2", lambda: fit(BARE.replaced(trend=3))),
    ("must be one of", lambda: ModelSettings("cubic")),
    ("must be one of", lambda: ModelSettings(method="moments")),
    ("nugget must be at least 0", lambda: ModelSettings("spherical", nugget=-1)),
    ("range must be at least", lambda: ModelSettings("spherical", range=np.nan)),
    ("axis ratio must", lambda: ModelSettings("spherical", axis_ratio=2)),
    ("named family", lambda: ModelSettings(range=100)),
    ("named family", lambda: ModelSettings(second_family="spherical")),
    ("Only the Matérn", lambda: ModelSettings("spherical", smoothness=1)),
    ("no direction", lambda: ModelSettings("pure nugget", anisotropy=True)),
    ("at least 6 plots", lambda: fit(Plots(Sites(XY[:5]), VALUES[:5]))),
    ("all plots have 7", lambda: fit(BARE.replaced(values=np.full(40, 7)))),
    ("exactly", lambda: fit(Plots(Sites(XY, numbers={"same": VALUES}), VALUES))),
    ("three places", lambda: fit(Plots(Sites(0 * XY), VALUES))),
    ("needs a stand map", lambda: fit(BARE, stand_effect=True)),
    ("a known mean", lambda: fit(BARE.replaced(known_mean=60), "linear")),
    ("the logarithm", lambda: fit(BARE.replaced(logarithm=True), "linear")),
    ("maximum likelihood", lambda: fit(BARE, "linear", method="ml")),
    ("unequal variance", lambda: fit(PLOTS, "linear", unequal_variance=True)),
    ("exact solver", lambda: fit(BARE, method="minimax", solver="approximate")),
    ("singular", lambda: fit(BARE, "gaussian", nugget=0, range=1e5)),
    ("singular", lambda: fit(BARE, "pure nugget", nugget=0)),
    ("singular", lambda: predict(BARE, Covariance())),
    ("singular", lambda: predict(BARE, Covariance(), solver="approximate")),
    ("automatic solver", lambda: choose_solver(10**6, "exact")),
    ("Turn the logarithm on", lambda: adopt_model(BARE, Model(GIVEN, transform=LOGARITHM))),
    ("Supply the stand map", lambda: adopt_model(BARE, Model(replace(GIVEN, stand_variance=1)))),
    ("'stage', 'age'", lambda: predict(PLOTS, GIVEN, Sites(XY))),
    ("log scale", lambda: predict(BARE.replaced(logarithm=True), GIVEN.scaled(1000))),
    ("confidence", lambda: predict(BARE, GIVEN).interval(95)),
]


@pytest.mark.parametrize(("words", "action"), REFUSED, ids=[words for words, _ in REFUSED])
def test_refused(words, action):
    with pytest.raises(KrigingError, match=words):
        action()


def odd_plots():
    random, stand = np.random.default_rng(0), PLOTS.sites.stand
    lone = {"stage": ["lone"] + ["usual"] * 39}
    return {
        "on one line": Plots(Sites(XY * [1, 0]), VALUES, trend=0),
        "all in pairs": Plots(Sites(XY[np.arange(40) // 2]), VALUES),
        "equal twins": Plots(Sites(XY[np.arange(40) // 2]), VALUES[np.arange(40) // 2]),
        "a hair apart": Plots(
            Sites(XY[np.arange(40) // 2] + 0.002 * random.random((40, 2))), VALUES
        ),
        "one far outlier": Plots(Sites(np.vstack([XY[1:], [3e6, 5e6]])), VALUES),
        "one wild value": BARE.replaced(values=np.append(VALUES[1:], 1e9)),
        "nearly all zero": BARE.replaced(values=np.eye(40)[0]),
        "a smooth surface": BARE.replaced(
            values=np.round(np.sin(XY[:, 0] / 300) + XY[:, 1] / 500, 3)
        ),
        "the fewest": Plots(Sites(XY[:7]), VALUES[:7]),
        "a class of one plot": Plots(Sites(XY, classes=lone, stand=stand), VALUES),
        "one stand": Plots(Sites(XY, stand=0 * stand), VALUES),
        "a stand for each": Plots(Sites(XY, stand=np.arange(40)), VALUES),
        "constant in stands": Plots(Sites(XY, stand=stand), scenes.AGES[stand]),
        "a mean below 0": PLOTS.replaced(values=-VALUES),
        "a class mean below 0": PLOTS.replaced(values=VALUES - 40),
        "a huge offset": PLOTS.replaced(values=VALUES + 1e11),
        "errors that explain all": BARE.replaced(error_variance=np.full(40, 1e6)),
    }


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("family", ["automatic", "spherical", "gaussian"])
@pytest.mark.parametrize("name", odd_plots())
def test_odd_plots_give_valid_numbers(name, family):
    found = fit(odd_plots()[name], family)
    sites, kriging = found.plots.sites[:5], UniversalKriging(found.plots, found.model)
    beside = Sites(sites.xy + 20, classes=sites.classes, numbers=sites.numbers, stand=sites.stand)
    predictions = [kriging.predict(Points(beside))]
    if not found.plots.drift.names:
        square = Region.from_polygons([[scenes.box(100, 100, 200, 200)]], 0)
        predictions.append(kriging.predict(Blocks([[square]])))
    for prediction in predictions:
        lower, upper = prediction.interval()
        assert np.isfinite([lower, upper]).all()
        assert ((lower < prediction.estimate) & (prediction.estimate < upper)).all()
    assert "nan" not in " ".join(found.describe())
    assert np.isfinite([c.std_error for c in coefficients(found)]).all()
    assert all(0 <= test.p_value <= 1 for test in drift_tests(found))


def test_one_plot_is_enough_for_a_given_model():
    plots = Plots(Sites([[0, 0]]), [42])
    settings = ModelSettings("spherical", nugget=20, partial_sill=60, range=250)
    kriging = UniversalKriging(plots, fit_model(plots, settings).model)
    found = kriging.predict(Points(Sites([[500, 0]])))
    assert (found.estimate[0], found.variance[0]) == pytest.approx((42, 160))
    assert (
        kriging.predict(Blocks([[Region.from_polygons([[scenes.box(0, 0, 9, 9)]])]])).estimate == 42
    )


def test_no_targets_give_no_estimates():
    kriging = scenes.kriging(BARE, GIVEN)
    for targets in (Points(Sites(XY[:0])), Blocks([])):
        assert kriging.predict(targets).interval()[0].shape == (0,)


@pytest.mark.parametrize(
    ("words", "plots", "settings"),
    [
        ("only 20 plots", Plots(Sites(XY[:20]), VALUES[:20]), {}),
        ("40 plots became 20", odd_plots()["all in pairs"], {"family": "spherical", "nugget": 0}),
        ("'flat'", Plots(Sites(XY, numbers={"flat": [3] * 40}), VALUES), {}),
        (
            "No two plots share a stand",
            odd_plots()["a stand for each"],
            {"family": "exponential", "stand_effect": True},
        ),
        ("taken as equal", BARE, {"unequal_variance": True}),
        ("nugget ended on its bound", odd_plots()["a smooth surface"], {"family": "exponential"}),
        ("far longer than the area", odd_plots()["a smooth surface"], {"family": "exponential"}),
    ],
)
def test_warnings(words, plots, settings):
    assert any(words in warning for warning in fit(plots, **settings).warnings)


@pytest.mark.parametrize("method", ["reml", "minimax"])
@pytest.mark.parametrize("stands", [1, 4])
def test_a_stand_effect_that_the_drift_absorbs_is_left_out(stands, method):
    stand = PLOTS.sites.stand % stands
    plots = Plots(Sites(XY, classes={"stand": stand}, stand=stand), VALUES)
    found, plain = (
        fit(plots, "exponential", stand_effect=on, method=method) for on in (True, False)
    )
    assert found.model.covariance == plain.model.covariance
    assert checks.absorbed_stands_warning(plots) in found.warnings


def test_a_mean_that_is_0_but_for_rounding_gives_equal_variance():
    found = fit(PLOTS.replaced(values=PLOTS.response + 1e-6 * VALUES.std()))
    assert found.model.relative_mean is None


@pytest.mark.parametrize("family", ["automatic", "spherical", "matern"])
@pytest.mark.parametrize("copies", [3, 40])
def test_copies_of_plots_leave_the_fit_alone(copies, family):
    found, plain = fit(PLOTS.subset(np.r_[0:40, 0:copies]), family), fit(PLOTS, family)
    assert found.model.covariance == plain.model.covariance
    assert found.log_likelihood == plain.log_likelihood
    assert any(f"{copies} of the plots repeat" in warning for warning in found.warnings)
    assert all(0 <= test.p_value <= 1 for test in drift_tests(found))


def test_ties_count_where_other_plots_at_one_place_differ():
    values = np.where(np.arange(40) < 20, 0, VALUES)
    found = fit(Plots(Sites(XY[np.arange(40) // 2]), values), "pure nugget")
    assert found.model.covariance.nugget == pytest.approx(values.var(ddof=1))


@pytest.mark.parametrize("family", ["automatic", "spherical"])
@pytest.mark.parametrize("seed", [1, 5])
def test_values_that_are_constant_within_stands_are_reproduced(seed, family):
    sites = scenes.inventory(GIVEN, 30, seed).sites
    plots = Plots(sites, np.random.default_rng(seed).uniform(5, 50, 16)[sites.stand])
    found = fit(plots, family, stand_effect=True)
    estimate = UniversalKriging(plots, found.model).predict(Points(sites)).estimate
    assert estimate == pytest.approx(plots.values, abs=0.5)
    assert all(0 <= test.p_value <= 1 for test in drift_tests(found))


def test_coordinates_in_degrees_draw_a_warning():
    def warnings(xy):
        return " ".join(fit_model(Plots(Sites(xy), VALUES), ModelSettings("pure nugget")).warnings)

    assert "look like degrees" in warnings((-72.2, 42.5) + (XY - XY.min(axis=0)) / 1e5)
    assert "degrees" not in warnings(XY)
    assert "degrees" not in warnings((XY - XY.min(axis=0)) / np.ptp(XY, axis=0) * 80)
