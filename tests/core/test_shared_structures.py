"""Variables and powers share their sums over a block only where that changes no number."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scenes
from test_block_kriging import SHAPES

from forestkriging.core import UniversalKriging
from forestkriging.core.kriging import predict_all
from forestkriging.core.model.model import Uncertainty
from forestkriging.core.model.parameters import POWER
from forestkriging.core.targets import block_structures
from forestkriging.core.targets.block_weights import BlockWeights
from forestkriging.core.targets.blocks import SharedBlocks

# Blocks within one stand, whose level is even, and blocks across several.
SQUARES = [[scenes.box(x, y, x + 90, y + 60)] for x in (90, 380, 660) for y in (110, 310, 510)]
BLOCKS = [*SQUARES, *(SHAPES[name] for name in ("stand", "sliver", "tiny"))]


def variable(seed, ground, count=80, **others):
    """Kriging under an automatic model with sills, a power and an uncertainty of its own."""
    random = np.random.default_rng(seed)
    given = scenes.averaged(stand_variance=15.0, power=random.uniform(0.3, 1), **others)
    given = given.updated({x: given.get(x) * random.uniform(0.5, 1.5) for x in given.variances})
    plots = scenes.simulate(scenes.scattered(80, 7, ground)[:count], given, seed, area=400)
    parameters = (*given.variances, POWER)
    matrix = np.diag([given.get(x) ** 2 / 9 for x in parameters])
    model = replace(scenes.model_of(plots, given), uncertainty=Uncertainty(parameters, matrix))
    return UniversalKriging(plots, model)


@pytest.fixture
def summed(monkeypatch):
    """The number of lattices in each integration."""
    counts, integrate = [], block_structures.integrate

    def counted(covariances, lattices, *others, **options):
        counts.append(len(lattices))
        return integrate(covariances, lattices, *others, **options)

    monkeypatch.setattr(block_structures, "integrate", counted)
    return counts


def assert_same(found, expected):
    for name in ("estimate", "variance", "dof"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6)


@pytest.mark.parametrize("count", [2, 4, 11])
@pytest.mark.parametrize("has_raster", [False, True])
def test_each_variable_gets_the_numbers_of_its_own_run(count, has_raster, summed):
    ground = scenes.WITH_RASTER if has_raster else scenes.STAND_MAP
    predictors = [variable(seed, ground) for seed in range(count)]
    predictors += [variable(20, ground, 70), variable(21, ground, angle=40.0, axis_ratio=0.6)]
    blocks = scenes.blocks(BLOCKS, ground)
    alone = [predictor.predict(blocks) for predictor in predictors]
    separately = sum(summed)
    # As a worker of a cluster gets them: equal to the predictors' own, but not the same objects.
    expected = pickle.loads(pickle.dumps([each.engine.covariance for each in predictors]))
    shared = SharedBlocks(blocks.blocks, ground, expected)
    for pair in zip(predict_all(predictors, shared, [True] * len(predictors)), alone):
        assert_same(*pair)
    assert has_raster or sum(summed) - separately < separately


def test_a_variable_that_was_not_expected_gets_its_own_numbers():
    *others, kriging = (variable(seed, scenes.STAND_MAP) for seed in range(4))
    blocks = scenes.blocks(BLOCKS, scenes.STAND_MAP)
    shared = SharedBlocks(blocks.blocks, blocks.ground, [x.engine.covariance for x in others])
    assert_same(kriging.predict(shared), kriging.predict(blocks))


def test_another_power_only_multiplies_the_sums_of_an_even_block(summed, monkeypatch):
    kriging, blocks = variable(0, scenes.STAND_MAP), scenes.blocks(BLOCKS, scenes.STAND_MAP)
    found = kriging.predict(blocks)
    assert 0 < summed[-1] < len(blocks)
    monkeypatch.setattr(BlockWeights, "is_even", False)
    assert_same(found, kriging.predict(blocks))
    assert summed[-1] == len(blocks)
