"""How often the Kenward–Roger test rejects a true null at 5%, with 40 plots and a spatial model.

Both terms change slowly over the area, as stand classes and terrain do, which is the hard case.
Beside it stand the Wald test that takes the fitted variogram as known, and the F test of OLS.

Usage: python scripts/studies/drift_test_size.py [simulations]
"""

from __future__ import annotations

import sys
from dataclasses import replace

import checkout  # noqa: F401
import numpy as np
from scipy.spatial.distance import cdist

from forestkriging.core.data.sites import Sites
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.fitting.inference import drift_tests
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots

PLOTS = 40
TESTS = ("Kenward–Roger", "Wald", "OLS")


def simulate(seed: int) -> Plots:
    """1 km², with a nugget of 0.25 and an exponential of sill 0.75 and effective range 450 m."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, (PLOTS, 2))
    stand = cdist(xy, xy[:12]).argmin(axis=1)
    height = np.sin(xy[:, 0] / 150) + np.cos(xy[:, 1] / 200) + random.normal(0, 0.3, PLOTS)
    root = np.linalg.cholesky(0.75 * np.exp(-cdist(xy, xy) / 150) + 0.25 * np.eye(PLOTS))
    sites = Sites(xy, classes={"stage": stand % 3}, numbers={"height": height})
    return Plots(sites, 10 + root @ random.normal(size=PLOTS))


def p_values(seed: int) -> np.ndarray:
    """Shape (tests, terms)."""
    plots = simulate(seed)
    spatial = fit_model(plots, ModelSettings("exponential"))
    fits = spatial, replace(spatial, free=()), fit_model(plots, ModelSettings("pure nugget"))
    return np.array([[test.p_value for test in drift_tests(fit)] for fit in fits])


def rejections(count: int) -> np.ndarray:
    return np.mean([p_values(seed) < 0.05 for seed in range(count)], axis=0)


def main(count: int = 2000) -> None:
    error = np.sqrt(0.05 * 0.95 / count)
    print(f"{count} simulations; the Monte Carlo error at 5% is {error:.1%}")
    print("test            3 classes  a number")
    for name, (classes, number) in zip(TESTS, rejections(count)):
        print(f"{name:16}{classes:9.1%}{number:10.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
