"""The default intervals and estimates in simulated forests, against kriging with the true model.

The forests are Gaussian, so given the plots each true value has a known normal distribution.
Coverage and squared error are taken as expectations over it, which needs far fewer inventories
than counting hits would.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from scipy.stats import sem

from forestkriging.core import Blocks, Ground, Plots, Points, Region, UniversalKriging, fit_model

# A forest is 40 × 40 cells, each as large as a plot, in 25 square stands.
CELL, SIDE, STAND_SIDE = 20.0, 40, 8
CELLS = np.argwhere(np.ones((SIDE, SIDE)))
XY = CELL * (CELLS + 0.5)
STAND = CELLS // STAND_SIDE @ [SIDE // STAND_SIDE, 1]
STAGES = np.arange(STAND.max() + 1) % 3
GROUND = Ground({"stage": STAGES})
DESIGN = np.eye(3)[STAGES[STAND]]
MEAN = DESIGN @ [20.0, 40.0, 60.0]
# Squares as their first cell and their side: six stands, and six of 0.36 ha within others.
SQUARES = [(corner, 8) for corner in [(0, 0), (8, 16), (16, 8), (24, 24), (16, 16), (32, 8)]]
SQUARES += [(corner, 3) for corner in [(2, 27), (10, 11), (10, 35), (26, 3), (18, 27), (26, 19)]]
NEW_PLOTS = 30
TARGETS = {"stands": slice(6), "small blocks": slice(6, 12), "new plots": slice(12, None)}


@dataclass(frozen=True)
class Forest:
    """Shares of the variance, of which the nugget is the rest, and how the forest is sampled."""

    plots: int
    inventories: int
    rough: float = 0.0
    smooth: float = 0.0
    stands: float = 0.0
    power: float = 0.0

    def covariance(self):
        distance, scale = cdist(XY, XY), 6 * (MEAN / 40) ** self.power
        shares = self.rough * np.exp(-distance / 70)
        shares += self.smooth * np.exp(-((distance / 180) ** 2))
        shares += self.stands * (STAND[:, None] == STAND)
        np.fill_diagonal(shares, 1)
        return shares * np.outer(scale, scale)


# A few plots in a rough forest leave the model most open, so that is where its prior shows.
FORESTS = {
    "rough": Forest(40, 70, rough=0.6),
    "managed": Forest(70, 40, rough=0.1, stands=0.5, power=1.0),
    "smooth": Forest(70, 20, smooth=0.9),
    "no structure": Forest(50, 25),
}


def square(corner, side):
    """As a block, and as the weights of the cells in its mean."""
    inside = ((CELLS - corner) // side == 0).all(axis=1)
    ring = CELL * (corner + side * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]))
    return [Region.from_polygons([[ring]], int(STAND[inside][0]))], inside / inside.sum()


def krige_by_default(cells, values, blocks, new):
    """The estimate, the lower bound and the upper bound of each block and new plot."""
    plots = Plots(GROUND.describe(XY[cells], STAND[cells]), values, area=CELL**2)
    kriging = UniversalKriging(plots, fit_model(plots).model)
    targets = Blocks(blocks, GROUND), Points(GROUND.describe(XY[new], STAND[new]))
    return np.hstack([[p.estimate, *p.interval()] for p in map(kriging.predict, targets)])


def measures(estimate, lower, upper, mean, deviation):
    """The expected coverage, squared error and interval score, for a normal true value."""
    beyond = np.array([lower - mean, mean - upper]) / deviation
    miss = deviation * (beyond * ndtr(beyond) + np.exp(-(beyond**2) / 2) / np.sqrt(2 * np.pi))
    square_error = deviation**2 + (estimate - mean) ** 2
    return 1 - ndtr(beyond).sum(axis=0), square_error, upper - lower + 40 * miss.sum(axis=0)


@cache
def study(name):
    """The measures of the defaults and of the true model: (2, 3, inventories, targets)."""
    forest, random, results = FORESTS[name], np.random.RandomState(0), []
    covariance = forest.covariance()
    blocks, block_weights = zip(*(square(*place) for place in SQUARES))
    for _ in range(forest.inventories):
        cells, new, _ = np.split(random.permutation(len(XY)), np.cumsum([forest.plots, NEW_PLOTS]))
        among, design = covariance[np.ix_(cells, cells)], DESIGN[cells]
        values = MEAN[cells] + np.linalg.cholesky(among) @ random.normal(size=len(cells))
        weights = np.vstack([block_weights, new[:, None] == np.arange(len(XY))])
        to_cells = weights @ covariance
        simple = np.linalg.solve(among, to_cells[:, cells].T).T
        mean = weights @ MEAN + simple @ (values - MEAN[cells])
        variance = (to_cells * weights).sum(axis=1) - (simple * to_cells[:, cells]).sum(axis=1)
        # With the true covariance, the drift must still be estimated.
        solved, missing = np.linalg.solve(among, design), weights @ DESIGN - simple @ design
        multipliers = missing @ np.linalg.inv(design.T @ solved)
        best = (simple + multipliers @ solved.T) @ values
        margin = 1.96 * np.sqrt(variance + (multipliers * missing).sum(axis=1))
        answers = krige_by_default(cells, values, blocks, new), best + np.outer([0, -1, 1], margin)
        results.append([measures(*answer, mean, np.sqrt(variance)) for answer in answers])
    return np.moveaxis(results, 0, 2)


def by_inventory(name, targets):
    """Of the defaults and of the true model: coverage, squared error and score by inventory."""
    return study(name)[..., TARGETS[targets]].mean(axis=-1)


@pytest.mark.parametrize("targets", TARGETS)
@pytest.mark.parametrize("name", FORESTS)
def test_the_intervals_hold_the_truth(name, targets):
    """The aims of the calibration study, to within two Monte Carlo errors.

    With no structure they may hold more, as they allow for what the plots cannot rule out.
    """
    coverage, of_true_model = by_inventory(name, targets)[:, 0]
    assert abs(of_true_model.mean() - 0.95) < 4 * sem(of_true_model), "the study itself is wrong"
    assert coverage.mean() > 0.93 - 2 * sem(coverage)
    if name != "no structure":
        assert coverage.mean() < 0.97 + 2 * sem(coverage)


@pytest.mark.parametrize("targets", TARGETS)
@pytest.mark.parametrize("name", FORESTS)
def test_little_is_lost_by_not_knowing_the_model(name, targets):
    """No method beats the true model on average, so a better one only comes closer to 1.

    The interval score is the width plus 40 times any miss: coverage cannot be bought with width.
    With no structure the true model's errors are tiny, and any doubt about it costs much.
    """
    defaults, true_model = by_inventory(name, targets).mean(axis=-1)
    _, square_error, score = defaults / true_model
    most_error, most_score = (1.2, 1.8) if name == "no structure" else (1.12, 1.2)
    assert np.sqrt(square_error) < most_error
    assert score < most_score
