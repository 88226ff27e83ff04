"""Whether a model's overall mean agrees with the plots that it was fitted to.

An area's mean may rightly differ from that of plots which are not spread evenly over it. So the
model is asked for the mean over the plots' own places, with each plot left out in turn.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..data.plots import Plots
from ..errors import KrigingError
from ..kriging.engine import Engine
from ..model.model import Model
from .crossvalidation import CrossValidation, cross_validate
from .revisits import clusters_by_place

# In standard errors of the plots' mean. It is high, as skewed values understate that error.
_FAR = 4.0
# These show a bias of a fifth of the plots' standard deviation, and take no time to speak of.
_ENOUGH_PLOTS = 400
# With fewer, the plots' own standard deviation is too uncertain to judge by.
_FEWEST_PLOTS = 10


class Bias(NamedTuple):
    """The means of the `predicted` and the `measured` values of the same plots."""

    predicted: float
    measured: float


def gross_bias(check: CrossValidation) -> Bias | None:
    """The two means, if they differ far beyond chance."""
    return _compare(check, check.prediction.estimate, check.measured)


def model_bias(plots: Plots, model: Model, external: Floats | None = None) -> Bias | None:
    """`gross_bias` from a cross-validation of its own, on a sample of the plots if they are many.

    The plots' values are less an `external` prediction, or under the logarithm divided by it.
    """
    if not (plots.logarithm or plots.known_mean is not None or model.covariance.power):
        return None  # Weights that sum to 1 and owe nothing to the values are unbiased.
    rows = np.lexsort(plots.sites.xy.T)
    rows = rows[np.sort(np.random.default_rng(0).permutation(len(rows))[:_ENOUGH_PLOTS])]
    some = plots.subset(rows)
    try:
        groups = clusters_by_place(some.sites.xy)[0]
        check = cross_validate(Engine(some, model), some, groups, intervals=False)
    except (KrigingError, np.linalg.LinAlgError):
        return None
    both = np.array([check.prediction.estimate, check.measured])
    if external is not None:
        both = both * external[rows] if plots.logarithm else both + external[rows]
    return _compare(check, *both)


def _compare(check: CrossValidation, predicted: Floats, measured: Floats) -> Bias | None:
    predicted, measured = predicted[check.used], measured[check.used]
    count = min(len(np.unique(check.groups[check.used])), _ENOUGH_PLOTS)
    if count < _FEWEST_PLOTS:
        return None
    spread = measured.std()
    # Wild predictions average out, unless they come from logarithms.
    if check.prediction.median is None:
        spread = max(spread, (predicted - measured).std())
    bias = Bias(float(predicted.mean()), float(measured.mean()))
    return bias if abs(bias.predicted - bias.measured) > _FAR * spread / np.sqrt(count) else None
