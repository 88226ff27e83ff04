"""The transect of Lark, Cullis and Welham (2006, Figure 1).

100 points carry a steep trend and a field of variance 1 with the correlation max(0, 1 − h/40).
OLS residuals lose much of that variance; REML, with the range fitted too, must not.

Usage: python scripts/studies/transect.py [realisations]
"""

from __future__ import annotations

import sys

import checkout  # noqa: F401
import numpy as np

from forestkriging.core.data.sites import Sites
from forestkriging.core.fitting.fit import ModelFitter
from forestkriging.core.model.families import Family
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots

BOUNDED_LINEAR = Family("bounded linear", lambda u: np.maximum(0, 1 - u), compact=True)
POSITIONS = np.arange(1.0, 101.0)
RANGE = 40.0


def realisations(count: int) -> np.ndarray:
    root = np.linalg.cholesky(np.maximum(0, 1 - np.abs(POSITIONS[:, None] - POSITIONS) / RANGE))
    return 5 * POSITIONS + np.random.default_rng(0).normal(size=(count, 100)) @ root.T


def estimates(values: np.ndarray) -> tuple[float, float, float]:
    """REML's sill and range, and the variance of the OLS residuals."""
    sites = Sites(np.column_stack([POSITIONS, 0 * POSITIONS]), numbers={"position": POSITIONS})
    plots = Plots(sites, values)
    fit = ModelFitter(plots, ModelSettings("spherical", nugget=0), families=[BOUNDED_LINEAR]).run()
    return fit.parameters["partial_sill"], fit.parameters["range"], np.var(plots.ols_residuals)


def main(count: int = 500) -> None:
    found = np.array([estimates(values) for values in realisations(count)])
    print(f"{count} realisations       mean  its error  median")
    for name, column in zip(("REML sill", "REML range", "OLS residual variance"), found.T):
        error = column.std() / np.sqrt(count)
        print(f"{name:22}{column.mean():7.3f}{error:9.3f}{np.median(column):10.3f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
