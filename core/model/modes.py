"""The few ways in which a covariance of many structures is uncertain.

Intervals need each target's error under every uncertain part of the covariance. The automatic
model has many structures, but they are much alike, so a few sums of them carry the uncertainty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .covariance import Covariance
from .parameters import Parameter

# The share of the variogram's variance that the modes may leave out. The degrees of freedom then
# err by about as much, and an interval's width by far less.
_LEFT_OUT = 0.002
# The sills of a named family are their own modes.
_FEW_SILLS = 2
# Over a block of fifty plots' area, this share of the nugget is left.
_NUGGET_SHARE = 0.02
# The variogram is compared at so many lags, from well below the shortest range to past the longest.
_LAGS, _BELOW, _BEYOND = 48, 16, 2


def principal_modes(
    covariance: Covariance, sills: Sequence[Parameter], matrix: Floats
) -> tuple[list[Covariance], Floats]:
    """The modes of `sills` whose estimates have this covariance `matrix`, and how much of each
    mode a unit of each sill holds, (sills, modes). A mode's own sills may be negative."""
    units = [covariance.component(sill) for sill in sills]
    if len(units) <= _FEW_SILLS:
        return units, np.eye(len(units))
    reaches = [unit.structures[0].effective_range for unit in units]
    lags = np.geomspace(min(reaches) / _BELOW, max(reaches) * _BEYOND, _LAGS)
    usual = covariance.variogram(lags) - (1 - _NUGGET_SHARE) * covariance.nugget
    if not (usual > 0).all():
        return units, np.eye(len(units))
    shapes = np.column_stack([unit.variogram(lags) / usual for unit in units])
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(values.clip(0))
    curves, sizes, mixes = np.linalg.svd(shapes @ root, full_matrices=False)
    left = np.cumsum(sizes[::-1] ** 2)[::-1]
    count = int((left > _LEFT_OUT * left[0]).sum())
    modes = []
    for amounts in mixes[:count] @ root.T:
        structures = (replace(x.structures[0], sill=float(a)) for x, a in zip(units, amounts))
        modes.append(replace(units[0], structures=tuple(structures)))
    return modes, shapes.T @ curves[:, :count] / sizes[:count]
