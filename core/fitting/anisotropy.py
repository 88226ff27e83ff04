"""Deciding whether the automatic model needs a geometric anisotropy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.covariance import Covariance, Structure
from ..model.families import Family
from ..model.parameters import ANGLE, AXIS_RATIO, RANGE
from .newton import Candidate, Optimiser
from .problem import AUTOMATIC_FAMILIES

# Two more parameters gain this much in log-likelihood by chance in one forest of a hundred. A
# narrow ellipse has more angles to be lucky in, so it must gain 1.5·ln(1/ratio) more.
_CLEAR_GAIN = 4.6
# With thousands of plots any slight stretch is significant, though it changes no estimate.
_HIGHEST_RATIO = 0.8
# Four trial fits at this axis ratio predict the gain and the best ratio. The full search runs only
# if they predict half of the required gain, and a ratio within this margin of the highest.
_TRIAL_RATIO, _RATIO_MARGIN = 0.5, 0.05
_TRIAL_ANGLES = np.arange(0, 180, 45)
_TOLERANCE = 0.02


def clear_anisotropy(
    optimiser: Optimiser, covariance: Covariance, overstatement: float, *, both_families: bool
) -> Candidate | None:
    """The anisotropic optimum near an isotropic `covariance`, if it is clearly the better.

    Gains in log-likelihood are divided by the `overstatement` that heavy tails bring. With
    `both_families`, the search starts from each of the automatic model's variogram families,
    because with few plots the best isotropic family need not be the best anisotropic one.
    """
    if not any(structure.sill for structure in covariance.structures):
        return None
    largest = max(covariance.structures, key=lambda structure: structure.sill)
    start = optimiser.evaluate(_one_structure(covariance, largest.family))
    turned = (_stretched(start.covariance, float(angle)) for angle in _TRIAL_ANGLES)
    trials = [optimiser.evaluate(each).value for each in turned]
    if not np.isfinite([start.value, *trials]).all():
        return None
    # In x = ln(ratio) / ln(trial ratio), the gain is about x·wave·cos 2(angle − best) − x²·loss.
    wave = np.mean(2 * np.array(trials) * np.exp(2j * np.radians(_TRIAL_ANGLES)))
    loss = max(start.value - float(np.mean(trials)), abs(wave) / 8, 1e-9)
    gain, ratio = abs(wave) ** 2 / (4 * loss), _TRIAL_RATIO ** (abs(wave) / (2 * loss))
    if gain < overstatement * _CLEAR_GAIN / 2 or ratio > _HIGHEST_RATIO + _RATIO_MARGIN:
        return None
    angle, isotropic = float(np.degrees(np.angle(wave)) / 2), optimiser.holding(ANGLE, AXIS_RATIO)
    families = AUTOMATIC_FAMILIES if both_families else [largest.family]
    circles = [isotropic.maximise(_one_structure(covariance, x), _TOLERANCE) for x in families]
    ellipses = [optimiser.maximise(_stretched(x.covariance, angle), _TOLERANCE) for x in circles]
    even, best = (max(each, key=lambda x: x.value) for each in (circles, ellipses))
    ratio = best.covariance.axis_ratio
    is_clear = (best.value - even.value) / overstatement > _CLEAR_GAIN - 1.5 * np.log(ratio)
    return best if is_clear and ratio < _HIGHEST_RATIO else None


def _one_structure(covariance: Covariance, family: Family) -> Covariance:
    """Merge all structures into one of this `family`, with their total sill and mean range."""
    sills = np.array([structure.sill for structure in covariance.structures])
    reach = np.exp(np.average([np.log(s.effective_range) for s in covariance.structures], 0, sills))
    structure = Structure(family, float(sills.sum()), float(reach) / family.reach)
    return replace(covariance, structures=(structure,))


def _stretched(covariance: Covariance, angle: float) -> Covariance:
    """Make the covariance anisotropic along `angle`, keeping the area within its range."""
    longer = covariance.structures[0].range / np.sqrt(_TRIAL_RATIO)
    return covariance.updated({ANGLE: angle, AXIS_RATIO: _TRIAL_RATIO, RANGE.of(0): longer})
