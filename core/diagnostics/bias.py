"""Whether a model's overall mean agrees with the plots that it was fitted to.

An area's mean may rightly differ from that of plots which are not spread evenly over it. So the
model is asked for the mean over the plots' own places, with each plot left out in turn, and
then each part of the area.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import KrigingError
from ..kriging.engine import Engine
from ..model.model import Model
from ..plots import Plots
from .crossvalidation import CrossValidation, cross_validate
from .revisits import clusters_by_place

# In standard errors of the plots' mean. It is high, as skewed values understate that error.
_FAR = 4.0
# These show a bias of a fifth of the plots' standard deviation, and take no time to speak of.
_ENOUGH_PLOTS = 400
# With fewer, the plots' own standard deviation is too uncertain to judge by.
_FEWEST_GROUPS = 6
# Parts of the area, along each side: enough to average over, and each wider than a cluster.
_ZONES_ACROSS = 5


class Bias(NamedTuple):
    """The means of the `predicted` and the `measured` values of the same plots."""

    predicted: float
    measured: float


def model_bias(plots: Plots, model: Model, external: Floats | None = None) -> Bias | None:
    """The two means, if they differ far beyond chance; from a sample of the plots if they are many.

    The plots' values are less an `external` prediction, or under the logarithm divided by it.
    """
    can_stray = not plots.transform.is_linear or plots.known_mean is not None
    if not (can_stray or model.covariance.power):
        return None  # Weights that sum to 1 and owe nothing to the values are unbiased.
    if model.relative_mean is not None and model.relative_mean.stands is not None:
        # Where each stand has its own level, the fit has already matched the plots' total. The
        # cross-validation below would also mislead, since those means include the plot left out.
        return None
    rows = np.lexsort(plots.sites.xy.T)
    rows = rows[np.sort(np.random.default_rng(0).permutation(len(rows))[:_ENOUGH_PLOTS])]
    some, external = plots.subset(rows), None if external is None else external[rows]
    xy = some.sites.xy
    groupings = [clusters_by_place(xy)[0]]
    if can_stray:
        # Plots in clusters predict each other well, whatever the model does between the clusters.
        side = np.ptp(xy, axis=0) / _ZONES_ACROSS * (1 + 1e-9) + 1e-9
        groupings.append(((xy - xy.min(axis=0)) // side).astype(np.intp) @ [_ZONES_ACROSS, 1])
    try:
        engine = Engine(some, model)
        for groups in groupings:
            if bias := _compare(cross_validate(engine, some, groups, intervals=False), external):
                return bias
    except (KrigingError, np.linalg.LinAlgError):
        return None
    return None


def _compare(check: CrossValidation, external: Floats | None) -> Bias | None:
    """Each group that was left out counts the same, however many plots it has."""
    both = np.array([check.prediction.estimate, check.measured])
    is_logarithm = check.prediction.median is not None
    if external is not None:
        both = both * external if is_logarithm else both + external
    _, group, sizes = np.unique(check.groups[check.used], return_inverse=True, return_counts=True)
    if len(sizes) < _FEWEST_GROUPS:
        return None
    (predicted, measured), weights = both[:, check.used], 1 / sizes[group] / len(sizes)
    bias = Bias(float(weights @ predicted), float(weights @ measured))
    variance = weights @ (measured - bias.measured) ** 2
    excess = bias.predicted - bias.measured
    # Wild predictions average out, unless they come from logarithms.
    if not is_logarithm:
        variance = max(variance, weights @ (predicted - measured - excess) ** 2)
    return bias if abs(excess) > _FAR * np.sqrt(variance / len(sizes)) else None
