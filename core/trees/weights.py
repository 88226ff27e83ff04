"""The weights of a tree list: a start from the plots that resemble the block, and its calibration.

Given the start w⁰, the weights minimise

    Σ [w·ln(w/w⁰) − w + w⁰] + ½·Σⱼ (Σ w·xⱼ − Tⱼ)² / sⱼ

where xⱼ is what a tree adds to margin j, Tⱼ is that margin's target and sⱼ its slack. The solution
is w = w⁰·exp(xᵀλ), so no weight is negative. Newton's method finds λ for many blocks at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Floats, Ints
from ..blas import matmul

# The shares of a block's start that go to all plots alike, to plots that resemble it, and to near
# ones. The first keeps every sampled tree available to every block.
_EVEN, _ALIKE, _NEAR = 0.1, 0.6, 0.3
_NEWTON_STEPS, _HALVINGS = 60, 30
# In standard errors of the margins.
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Likeness:
    """Where blocks or plots lie, `xy`, and the margins that are `expected` there, standardised."""

    xy: Floats
    expected: Floats

    def __getitem__(self, rows: Ints | slice) -> Likeness:
        return Likeness(self.xy[rows], self.expected[rows])


def plot_weights(targets: Likeness, plots: Likeness, own: Ints | None = None) -> Floats:
    """Each plot's share in each target's start, (targets, plots).

    Targets that are plots themselves give their `own` indices, and get no weight from those.
    """
    count = len(plots.xy)
    others = np.ones((len(targets.xy), count))
    if own is not None and count > 1:
        others[np.arange(len(own)), own] = 0
    weights = _EVEN * others / others.sum(axis=1, keepdims=True)
    # A kernel's width is the distance to the √n-th plot, so it sharpens with more plots.
    rank = min(round(count**0.5), count - 1)
    for share, first, second in [
        (_ALIKE, targets.expected, plots.expected),
        (_NEAR, targets.xy, plots.xy),
    ]:
        squares = np.where(others > 0, cdist(first, second, "sqeuclidean"), 1e300)
        squares -= squares.min(axis=1, keepdims=True)
        width = np.partition(squares, rank, axis=1)[:, [rank]].clip(1e-9, 1e290)
        kernel = np.exp(-np.minimum(squares, 50 * width) / width) * others
        weights += share * kernel / kernel.sum(axis=1, keepdims=True)
    return weights


def calibrated(start: Floats, columns: Floats, targets: Floats, slack: Floats) -> Floats:
    """The weights, (blocks, pools), that are nearest to the `start` and meet the `targets`.

    `columns`, (pools, margins), are what a tree of each pool adds to each margin. `targets` and
    `slack` are (blocks, margins). The larger a margin's slack, the more it may be missed.
    """
    size = np.abs(columns).max(axis=0).clip(1e-300)
    columns, targets, slack = columns / size, targets / size, slack / size**2
    count = columns.shape[1]
    pairs = (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)
    multipliers, weights = np.zeros(targets.shape), start.copy()
    active: Ints = np.arange(len(start))

    def dual(rows: Ints, trial: Floats) -> tuple[Floats, Floats]:
        """The function that the multipliers λ minimise, and the weights that they give."""
        tilted = start[rows] * np.exp(np.clip(matmul(trial, columns.T), -60, 60))
        linear = (trial * (slack[rows] * trial / 2 - targets[rows])).sum(axis=1)
        return tilted.sum(axis=1) + linear, tilted

    values = weights.sum(axis=1)
    for _ in range(_NEWTON_STEPS):
        gradient = matmul(weights[active], columns) - targets[active]
        gradient += slack[active] * multipliers[active]
        hessian = matmul(weights[active], pairs).reshape(-1, count, count)
        hessian += slack[active, :, None] * np.eye(count)
        hessian *= 1 + 1e-12 * np.eye(count)
        step = np.linalg.solve(hessian, -gradient[..., None])[..., 0]
        is_open = -(gradient * step).sum(axis=1) > _TOLERANCE**2 * weights[active].sum(axis=1)
        active, step = active[is_open], step[is_open]
        waiting = np.arange(len(active))
        for halvings in range(_HALVINGS):
            if not len(waiting):
                break
            rows = active[waiting]
            trial = multipliers[rows] + step[waiting] / 2**halvings
            value, tilted = dual(rows, trial)
            better = value < values[rows]
            done = rows[better]
            multipliers[done], weights[done], values[done] = (
                trial[better],
                tilted[better],
                value[better],
            )
            waiting = waiting[~better]
        # A block for which no step helps has converged, to within rounding.
        active = np.delete(active, waiting)
        if not len(active):
            break
    return weights
