"""Does the automatic model take an anisotropy where there clearly is one, and only there?

Fields are simulated at 100 points, with an axis ratio of 0.25 or 1. The gain is that of the best
anisotropic fit over the best isotropic one, in the families that the fields come from. Prints the
figures on anisotropy in docs/studies.md.

Usage: python scripts/studies/anisotropy.py [fields of each kind]
"""

from __future__ import annotations

import sys

import checkout  # noqa: F401
import numpy as np
from scipy.spatial.distance import cdist

from forestkriging.core import ModelSettings, Plots, Sites, fit_model

# The correlation at a distance in effective ranges, and the family of that shape.
KINDS = {
    "rough": (lambda u: np.exp(-3 * u), "exponential"),
    "smooth": (lambda u: np.exp(-3 * u**2), "gaussian"),
}
CLEAR_GAIN = 10


def field(kind, ratio, seed):
    """With a random angle, effective range and nugget."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    xy, angle = rng.uniform(0, 1000, (100, 2)), rng.uniform(0, np.pi)
    axes = np.array(
        [[np.sin(angle), np.cos(angle) / ratio], [np.cos(angle), -np.sin(angle) / ratio]]
    )
    scaled, nugget = xy @ axes * ratio**0.5 / rng.uniform(80, 500), rng.uniform(0, 0.4) ** 2
    matrix = (1 - nugget) * KINDS[kind][0](cdist(scaled, scaled)) + nugget * np.eye(100)
    return Plots(Sites(xy), 30 + 5 * np.linalg.cholesky(matrix) @ rng.normal(size=100))


def gain(plots, kind):
    fits = (fit_model(plots, ModelSettings(KINDS[kind][1], anisotropy=x)) for x in (False, True))
    return np.diff([fit.log_likelihood for fit in fits])[0]


def is_taken(plots):
    return fit_model(plots).model.covariance.axis_ratio < 1


def main(count=100):
    for kind in KINDS:
        stretched = (field(kind, 0.25, seed) for seed in range(count))
        taken = [is_taken(plots) for plots in stretched if gain(plots, kind) >= CLEAR_GAIN]
        false = [is_taken(field(kind, 1, seed)) for seed in range(2 * count)]
        print(
            f"{kind}: {sum(taken)} of {len(taken)} clear ones, {sum(false)} of {len(false)} others"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
