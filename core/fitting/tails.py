"""How far heavy tails and empty plots make a normal likelihood overstate what it knows.

A species that is on a few plots is 0 on most pairs of neighbours, which a normal likelihood takes
for proof of a smooth field without a nugget, stretched from one of those plots to another.
"""

from __future__ import annotations

import numpy as np

from ..model.covariance import Covariance
from ..model.places import Places
from ..plots import Plots

# Up to this kurtosis, a Laplace distribution's, the likelihood is taken as it is.
_ORDINARY = 6.0


def occupancy(plots: Plots) -> float:
    """The share of the plots whose value is not 0."""
    return np.count_nonzero(plots.values) / len(plots)


def overstatement(plots: Plots, covariance: Covariance) -> float:
    """The factor, 1 or more, by which chance gains in log-likelihood exceed those of normal data.

    The variance of a squared residual grows by half of any further kurtosis. Of the `covariance`,
    only the size and the power count.
    """
    scale = covariance.scale(Places.of(plots.sites, plots.relative_mean).relative_mean)
    variances = (covariance.signal_variance + covariance.nugget) * scale**2 + plots.noise
    squares = plots.ols_residuals**2 / variances
    kurtosis = np.mean(squares**2) / (squares.mean() ** 2 or 1.0)
    return 1 + max(float(kurtosis) - _ORDINARY, 0) / 2
