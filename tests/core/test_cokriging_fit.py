"""The joint REML fit of co-kriging."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from twophases import EXTERNAL, PLOT, REGRESSION, XY, among, exponential

from forestkriging.core.data.sites import Sites
from forestkriging.core.errors import KrigingError
from forestkriging.core.likelihood.exact import ExactLikelihood
from forestkriging.core.model.covariance import Covariance, Structure
from forestkriging.core.model.families import EXPONENTIAL, matern
from forestkriging.core.model.parameters import (
    ANGLE,
    AXIS_RATIO,
    CORRELATION,
    NUGGET,
    RANGE,
    SMOOTHNESS,
    STAND_VARIANCE,
)
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.twophase.correlated.joint import (
    JointCovariance,
    StackedData,
    of_points,
)
from forestkriging.core.twophase.fit import fit_two_phase
from forestkriging.core.twophase.sample import TwoPhaseSample
from forestkriging.core.twophase.settings import COKRIGING, TwoPhaseSettings

FAMILY = ModelSettings("exponential")
JOINT = TwoPhaseSettings(COKRIGING, residual=FAMILY)


def joint_matrix(parameters, xy, plot):
    a0, a1, b0, b1, reach, correlation = parameters
    cross = among((correlation * np.sqrt(a0 * b0), correlation * np.sqrt(a1 * b1), reach), xy)[plot]
    return np.block(
        [[among((a0, a1, reach), xy), cross.T], [cross, among((b0, b1, reach), xy[plot])]]
    )


def simulated(parameters, xy, plot, seed):
    root = np.linalg.cholesky(joint_matrix(parameters, xy, plot))
    data = root @ np.random.default_rng(seed).normal(size=len(root))
    predicted, values = 30 + data[: len(xy)], np.full(len(xy), np.nan)
    values[plot] = predicted[plot] + data[len(xy) :]
    return TwoPhaseSample(Sites(xy), values, external=predicted), data


def reml(parameters, data):
    matrix, design = joint_matrix(parameters, XY, PLOT), np.eye(2)[np.arange(len(data)) // len(XY)]
    inverse = np.linalg.inv(matrix)
    normal = design.T @ inverse @ design
    projector = inverse - inverse @ design @ np.linalg.solve(normal, design.T @ inverse)
    logs = np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(normal)[1]
    return -(logs + data @ projector @ data) / 2


def parameters_of(fit):
    first, second = fit.prediction.parameters, fit.residual.parameters
    variances = [side[name] for side in (first, second) for name in ("nugget", "partial_sill")]
    assert first["range"] == second["range"]
    return [*variances, first["range"], fit.residual.model.cross_correlation]


@pytest.mark.parametrize("seed", range(3))
def test_no_general_optimiser_finds_a_higher_likelihood(seed):
    truth = (4, 30, 3, 4, 70, -0.6)
    sample, data = simulated(truth, XY, PLOT, seed)
    bounds = [(1e-3, 500)] * 4 + [(5, 2000), (-0.99, 0.99)]
    peer = optimize.minimize(lambda p: -reml(p, data), truth, bounds=bounds)
    assert reml(parameters_of(fit_two_phase(sample, JOINT)), data) > -peer.fun - 5e-3


def test_a_known_correlation_is_recovered_and_held_values_stay():
    xy = np.random.default_rng(0).uniform(0, 1200, (400, 2))
    sample = simulated((4, 30, 3, 4, 70, 0.7), xy, np.arange(400) < 200, 0)[0]
    settings = replace(JOINT, prediction=ModelSettings("exponential", nugget=4, range=70))
    found = parameters_of(fit_two_phase(sample, settings))
    assert (found[0], found[4]) == (4, 70)
    assert found[5] == pytest.approx(0.7, abs=0.12)


def test_a_regressions_residuals_do_not_follow_its_predictions():
    fit = fit_two_phase(REGRESSION, JOINT)
    a0, a1, b0, b1, _, correlation = parameters_of(fit)
    slope = correlation * (np.sqrt(a0 * b0) + np.sqrt(a1 * b1)) / (a0 + a1)
    assert abs(slope) < 0.1


@pytest.mark.parametrize("tiled", [False, True])
def test_the_gradient_is_that_of_the_likelihood(tiled):
    sample = replace(EXTERNAL, sites=Sites(XY, stand=XY[:, 0] // 90))
    stack = StackedData.of(
        sample, sample.predicted(sample.predictions), sample.plots, sample.plots.design
    )
    structures = Structure(matern(1.2), 3, 40), Structure(EXPONENTIAL, 1, 150)
    residual = Covariance(structures, 2, 1, angle=30, axis_ratio=0.6)
    joint = JointCovariance.of(residual, residual.scaled(5).updated({NUGGET: 1}), 0.4)
    names = [*joint.variances, *map(of_points, joint.variances)]
    names += [RANGE.of(0), RANGE.of(1), SMOOTHNESS.of(0), ANGLE, AXIS_RATIO, CORRELATION]
    likelihood = ExactLikelihood(stack.tiles(40) if tiled else [stack])

    def slope(name):
        above, below = (joint.updated({name: joint.get(name) + d}) for d in (1e-4, -1e-4))
        return (likelihood(above).value - likelihood(below).value) / 2e-4

    assert likelihood(joint).slopes(names)[0] == pytest.approx(list(map(slope, names)), rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"prediction": ModelSettings("spherical")}, "differ in their family"),
        ({"residual": exponential(1, 1, 50), "prediction": exponential(1, 1, 60)}, "their range"),
        ({"residual": ModelSettings(solver="approximate")}, "only the exact solver"),
        ({"residual": ModelSettings(method="minimax")}, "by REML"),
        ({"residual": ModelSettings(unequal_variance=True)}, "Unequal variance"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(KrigingError, match=words):
        fit_two_phase(EXTERNAL, replace(JOINT, **changes))


def test_one_stand_gives_no_stand_effect():
    sample = replace(EXTERNAL, sites=Sites(XY, stand=np.zeros(len(XY))))
    settings = replace(JOINT, residual=replace(FAMILY, stand_effect=True))
    fit = fit_two_phase(sample, settings)
    assert STAND_VARIANCE not in fit.residual.free + fit.prediction.free
    assert any("stand effect was left out" in warning for warning in fit.warnings)
