"""The two-phase estimators against dense solves of their systems, and their identities."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from twophases import (
    AT,
    DESIGN,
    EXTERNAL,
    FIRST,
    KIND,
    PLOT,
    PREDICTED,
    REGRESSION,
    SECOND,
    TRUE,
    VALUES,
    XY,
    Place,
    agree,
    among,
    bordered,
    covariance,
    exponential,
    given,
    least_squares,
    predict,
    rectangle,
)

from forestkriging.core.data.grid import Grid
from forestkriging.core.data.ground import Ground
from forestkriging.core.data.sites import Sites
from forestkriging.core.errors import KrigingError
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model import modelfile
from forestkriging.core.model.parameters import (
    NUGGET,
    RANGE,
    SILL,
)
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.targets.blocks import Blocks
from forestkriging.core.targets.cells import Cells
from forestkriging.core.targets.points import Points
from forestkriging.core.twophase.fit import fit_two_phase
from forestkriging.core.twophase.predictor import two_phase_kriging
from forestkriging.core.twophase.sample import TwoPhaseSample
from forestkriging.core.twophase.settings import (
    COKRIGING,
    ESTIMATORS,
    MIXED,
    WITH_ERRORS,
    TwoPhaseSettings,
)

ERRORS = (TRUE - PREDICTED)[PLOT]
POINTS = Points(Sites(AT))
SHARED = (3.0, 4.0, FIRST[2])


@pytest.fixture(params=[False, True], ids=["points", "block"])
def place(request):
    return Place(request.param)


@pytest.mark.parametrize(
    ("sample", "predicted"), [(EXTERNAL, PREDICTED), (REGRESSION, least_squares())]
)
def test_double_kriging(sample, predicted, place):
    (first, v1), (second, v2) = place.krige(FIRST, XY), place.krige(SECOND, XY[PLOT])
    found = predict(sample, given(regression="ols"), place.targets)
    agree(found, predicted @ first + (TRUE - predicted)[PLOT] @ second, v1 + v2)
    assert found.components["prediction"] == pytest.approx(v1, rel=5e-3)
    assert found.components["residual"] == pytest.approx(v2, rel=5e-3)


def test_an_internal_model_kriges_at_the_kriged_drift(place):
    first, v1 = place.krige(FIRST, XY)
    second, v2 = place.krige(SECOND, XY[PLOT], design=DESIGN[PLOT], rows=first.T @ DESIGN)
    agree(predict(REGRESSION, given(), place.targets), TRUE[PLOT] @ second, v1 + v2)


def test_known_errors_and_a_known_mean_are_the_residuals(place):
    noise, nothing = np.linspace(0, 5, len(XY)), np.zeros((PLOT.sum(), 0))
    first, v1 = place.krige(FIRST, XY)
    second, v2 = place.krige(SECOND, XY[PLOT], noise[PLOT], nothing)
    found = predict(EXTERNAL, given(), place.targets, error_variance=noise, known_mean=0.5)
    agree(found, PREDICTED @ first + 0.5 + (ERRORS - 0.5) @ second, v1 + v2)


@pytest.mark.parametrize("estimator", [MIXED, WITH_ERRORS])
def test_the_pooled_estimators(estimator, place):
    is_mixed, predicted = estimator == MIXED, least_squares()
    variance = np.sum((TRUE - predicted)[PLOT] ** 2) / (PLOT.sum() - 4)
    weights, v = place.krige(
        FIRST if is_mixed else SECOND, XY, variance * (PLOT if is_mixed else ~PLOT)
    )
    found = predict(REGRESSION, given(estimator=estimator), place.targets)
    v += variance * (is_mixed and not place.is_block)
    agree(found, np.where(PLOT, TRUE, predicted) @ weights, v)


@pytest.mark.parametrize("correlation", [0.6, -0.9])
def test_cokriging(correlation, place):
    cross = (*(correlation * np.sqrt(np.multiply(FIRST, SHARED)[:2])), FIRST[2])
    between = among(cross, XY)[PLOT]
    matrix = np.block([[among(FIRST, XY), between.T], [between, among(SHARED, XY[PLOT])]])
    k = [place.k(model, xy) + place.k(cross, xy) for model, xy in ((FIRST, XY), (SHARED, XY[PLOT]))]
    own = place.own(FIRST) + place.own(SHARED) + 2 * place.own(cross)
    design = np.repeat(np.eye(2), [len(XY), PLOT.sum()], axis=0)
    weights, variance = bordered(matrix, np.vstack(k), own, design)
    settings = given(FIRST, SHARED, estimator=COKRIGING, cross_correlation=correlation)
    found = predict(EXTERNAL, settings, place.targets)
    agree(found, np.append(PREDICTED, ERRORS) @ weights, variance)


@pytest.mark.parametrize("correlation", [0, 1e-9])
def test_cokriging_with_no_correlation_is_double_kriging(correlation, place):
    settings = given(FIRST, SHARED, regression="ols")
    double = predict(REGRESSION, settings, place.targets, area=300)
    settings = replace(settings, estimator=COKRIGING, cross_correlation=correlation)
    agree(predict(REGRESSION, settings, place.targets, area=300), double.estimate, double.variance)


def test_pure_nuggets_give_the_regression_estimate():
    settings = given((9.0, 0.0, 1.0), (4.0, 0.0, 1.0), regression="ols")
    found = predict(REGRESSION, settings, Blocks([[rectangle(0, 0, 400, 400)]]))
    assert found.estimate[0] == pytest.approx(least_squares().mean(), rel=1e-12)
    assert found.variance[0] == pytest.approx(9 / len(XY) + 4 / PLOT.sum())


@pytest.mark.parametrize("sample", [EXTERNAL, REGRESSION])
@pytest.mark.parametrize(
    "choice", [{}, {"regression": "ols"}, {"estimator": COKRIGING, "cross_correlation": 0.5}]
)
def test_without_nuggets_the_plots_are_reproduced(sample, choice):
    settings = given((0, 30, 90), (0, 4, 90), **choice)
    found = predict(sample, settings, Points(Sites(XY[PLOT])))
    assert found.estimate == pytest.approx(TRUE[PLOT], abs=1e-8)
    assert found.variance == pytest.approx(0, abs=1e-8)


def test_points_at_one_place_are_averaged_where_there_is_no_nugget():
    twice = np.append(np.arange(len(XY)), [0, 4])
    sample = replace(REGRESSION, sites=REGRESSION.sites[twice], values=VALUES[twice])
    settings = given((0, 30, 90), (0, 4, 90))
    once = predict(REGRESSION, settings, POINTS)
    agree(predict(sample, settings, POINTS), once.estimate, once.variance)
    joint = replace(settings, estimator=COKRIGING, cross_correlation=0.3)
    assert predict(sample, joint, Points(Sites(XY[:1]))).estimate[0] == pytest.approx(TRUE[0])


def test_a_complete_map_has_no_first_phase_error():
    sample = TwoPhaseSample(Sites(XY[PLOT], classes={"kind": KIND[PLOT]}), TRUE[PLOT])
    kind = (AT[:, 0] // 140).astype(int)
    targets = Points(Sites(AT, classes={"kind": kind}))
    fit = fit_two_phase(sample)
    found = two_phase_kriging(fit).predict(targets)
    universal = UniversalKriging(fit.residual.plots, fit.residual.model).predict(targets)
    agree(found, universal.estimate, universal.variance)
    assert found.dof == pytest.approx(universal.dof)
    assert not found.components["prediction"].any()

    means = np.bincount(KIND[PLOT], TRUE[PLOT]) / np.bincount(KIND[PLOT])
    weights, variance = Place(False).krige(SECOND, XY[PLOT])
    estimate = means[kind] + (TRUE - means[KIND])[PLOT] @ weights
    agree(predict(sample, given(regression="ols"), targets), estimate, variance)


def test_residuals_with_a_stand_effect_and_a_spread_that_follows_the_prediction():
    stand, at_stand = (XY[:, 1] // 80).astype(int), (AT[:, 1] // 80).astype(int)
    mean = PREDICTED + ERRORS.mean()
    s = (mean / mean[PLOT].mean()) ** 1.5
    s, at_s = s[PLOT], s[cdist(AT, XY).argmin(axis=1)]
    matrix = (among(SECOND, XY[PLOT]) + 2 * (stand[PLOT, None] == stand[PLOT])) * np.outer(s, s)
    k = (covariance(SECOND, XY[PLOT], AT) + 2 * (stand[PLOT, None] == at_stand)) * np.outer(s, at_s)
    (first, v1), (second, v2) = Place(False).krige(FIRST, XY), bordered(matrix, k, 9 * at_s**2)
    settings = replace(given(), residual=exponential(*SECOND, stand_variance=2, power=1.5))
    targets = Points(Sites(AT, stand=at_stand))
    found = predict(EXTERNAL, settings, targets, sites=Sites(XY, stand=stand))
    agree(found, PREDICTED @ first + ERRORS @ second, v1 + v2)


def test_predictions_that_are_constant_within_stands_are_not_smoothed():
    stand = KIND + 3 * (XY[:, 1] > 200)
    by_stand = np.array([20.0, 35, 28, 31, 24, 40])
    sample = TwoPhaseSample(Sites(XY, stand=stand), VALUES, external=by_stand[stand])
    block = Blocks([[replace(rectangle(140, 0, 280, 200), stand=1)]])
    found = predict(sample, replace(given(), prediction=ModelSettings()), block)
    residuals = predict(sample, given((1, 0, 1)), block).random
    assert found.components["prediction"] < 1e-3
    assert found.random == pytest.approx(residuals)
    assert found.trend - 35 == pytest.approx((VALUES - by_stand[stand])[PLOT].mean(), abs=0.5)


def test_an_external_prediction_that_errs_systematically():
    """It is too flat. Weights that followed it would turn that into a bias."""
    flat = replace(EXTERNAL, external=15 + PREDICTED / 3)
    fit = fit_two_phase(flat)
    assert fit.residual.model.covariance.power == 0
    assert "errors may be too small" in " ".join(fit.warnings)
    assert "biases mixed kriging" in " ".join(fit_two_phase(flat, given(estimator=MIXED)).warnings)
    assert not fit_two_phase(replace(EXTERNAL, external=least_squares()), given()).warnings


def test_the_logarithm_is_taken_back_without_bias():
    models, place = ((0.002, 0.05, 90.0), (0.02, 0.04, 50.0)), Place(False)
    logs, correction = 0, 0
    for model, xy, values in zip(models, (XY, XY[PLOT]), (PREDICTED, (TRUE / PREDICTED)[PLOT])):
        weights = place.krige(model, xy)[0]
        logs += np.log(values) @ weights
        correction += place.own(model) - (weights * (among(model, xy) @ weights)).sum(axis=0)
    found = predict(EXTERNAL, given(*models), POINTS, logarithm=True)
    assert found.estimate == pytest.approx(np.exp(logs + correction / 2))

    block = Place(True)
    mean = predict(EXTERNAL, given(*models), block.targets, logarithm=True)
    at_nodes = predict(EXTERNAL, given(*models), Points(Sites(block.nodes)), logarithm=True)
    assert mean.estimate[0] == pytest.approx(at_nodes.estimate.mean(), rel=1e-3)
    on_log_scale = sum(block.krige(m, xy)[1] for m, xy in zip(models, (XY, XY[PLOT])))
    assert mean.variance / mean.estimate**2 == pytest.approx(on_log_scale, rel=0.05)


def test_intervals_allow_for_both_variograms():
    """Satterthwaite's degrees of freedom, from differences of the dense variances."""
    family = ModelSettings("exponential")
    fit = fit_two_phase(EXTERNAL, TwoPhaseSettings(residual=family, prediction=family))
    place, variance, spread = Place(False), 0, 0
    for part, xy in ((fit.prediction, XY), (fit.residual, XY[PLOT])):
        uncertainty = part.model.uncertainty
        assert uncertainty.parameters == (NUGGET, SILL.of(0), RANGE.of(0))
        model = np.array([part.model.covariance.get(name) for name in uncertainty.parameters])
        own = place.krige(model, xy)[1]
        slopes = np.array([place.krige(model + step, xy)[1] - own for step in 1e-5 * np.eye(3)])
        variance += own
        spread += (slopes * (uncertainty.matrix @ slopes)).sum(axis=0) / 1e-10
    found = two_phase_kriging(fit).predict(POINTS)
    margin = stats.t.ppf(0.975, 2 * variance**2 / spread) * np.sqrt(variance)
    assert found.interval()[1] - found.estimate == pytest.approx(margin, rel=1e-4)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("sample", [EXTERNAL, REGRESSION], ids=["external", "regression"])
def test_defaults_survive_a_model_file_a_pickle_and_a_shuffle(estimator, sample):
    settings, sample = TwoPhaseSettings(estimator), replace(sample, area=300)
    fit = fit_two_phase(sample, settings)
    saved = modelfile.loads(modelfile.dumps(fit.models))
    order = np.random.default_rng(0).permutation(len(XY))
    external = None if sample.external is None else sample.external[order]
    shuffled = replace(sample, sites=sample.sites[order], values=VALUES[order], external=external)
    again = two_phase_kriging(fit_two_phase(shuffled, settings, saved=saved))
    first = two_phase_kriging(fit).predict(POINTS)
    second = pickle.loads(pickle.dumps(again)).predict(POINTS)
    assert np.array(second.interval()) == pytest.approx(np.array(first.interval()), rel=1e-6)
    assert np.isfinite(first.dof).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_cells_mean_is_that_of_the_same_square_as_a_block(estimator):
    settings = given(FIRST, SHARED, estimator=estimator, cross_correlation=0.4)
    kriging = two_phase_kriging(fit_two_phase(replace(REGRESSION, area=300), settings))
    cell = kriging.predict(Cells(Grid(200, 230, 30, 30, 1, 1), np.arange(1), Ground()))
    block = kriging.predict(Blocks([[rectangle(200, 200, 230, 230)]]))
    assert cell.estimate == pytest.approx(block.estimate, abs=0.02 * block.std_error[0])
    assert cell.std_error == pytest.approx(block.std_error, rel=0.01)


def test_a_class_with_no_plot_takes_only_its_own_area():
    xy = np.argwhere(np.ones((10, 10))) * 40.0 + 20
    kind = np.where(xy[:, 0] > 320, 2, xy[:, 1] > 200)
    values = np.where((kind < 2) & (np.arange(100) % 3 == 0), TRUE[:100], np.nan)
    sample = TwoPhaseSample(Sites(xy, classes={"kind": kind}), values, point_variables=("kind",))
    blocks = Blocks(
        [[rectangle(left, 0, 400, 400)] for left in (0, 330)] + [[rectangle(0, 0, 320, 400)]]
    )
    found = predict(sample, given(), blocks)
    assert np.isnan(found.estimate[1])
    assert found.area[0] == pytest.approx(320 * 400)
    assert found.estimate[0] == pytest.approx(found.estimate[2], abs=0.01 * found.std_error[2])


@pytest.mark.parametrize("estimator", ESTIMATORS[:3])
def test_the_solver_for_large_data(estimator):
    random = np.random.default_rng(1)
    xy = random.uniform(0, 1500, (1200, 2))
    height = 20 + 4 * np.sin(xy[:, 0] / 90) * np.cos(xy[:, 1] / 70) + random.normal(0, 1, 1200)
    values = np.where(np.arange(1200) < 500, 2 * height + random.normal(0, 2, 1200), np.nan)
    sample = TwoPhaseSample(
        Sites(xy, numbers={"height": height}), values, point_variables=("height",)
    )
    exact = given(estimator=estimator)
    rough = replace(exact, residual=exponential(*SECOND, solver="approximate"))
    assert fit_two_phase(sample, rough).residual.solver == "approximate"
    for targets in Points(Sites(3 * AT)), Blocks([[rectangle(500, 500, 700, 800)]]):
        wanted, found = predict(sample, exact, targets), predict(sample, rough, targets)
        assert (abs(found.estimate - wanted.estimate) < 0.05 * wanted.std_error).all()
        assert found.std_error == pytest.approx(wanted.std_error, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "choice", "words"),
    [
        ({"values": TRUE}, {}, "needs first-phase points"),
        ({"external": None}, {}, "nothing to predict"),
        ({"external": np.where(PLOT, np.nan, 1)}, {}, "no prediction"),
        ({"external": np.full(len(XY), 30.0)}, {}, "predictions' model: The value is constant"),
        ({"external": TRUE}, {}, "residuals are constant"),
        ({"logarithm": True, "external": PREDICTED - 25}, {}, "predictions above 0"),
        ({"logarithm": True}, {"estimator": MIXED}, "cannot be used with the logarithm"),
        ({"logarithm": True}, {"residual": ModelSettings(power=1)}, "Unequal variance"),
        ({"known_mean": 0.0}, {"estimator": MIXED}, "known mean"),
    ],
)
def test_what_has_no_sound_estimator_is_refused(changes, choice, words):
    with pytest.raises(KrigingError, match=words):
        predict(EXTERNAL, TwoPhaseSettings(**choice), POINTS, **changes)
