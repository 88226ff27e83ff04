"""How far each group of columns shrinks: its τ², averaged over the restricted likelihood.

The groups take turns. Given the others, one eigendecomposition gives a group's likelihood at every
τ². Kriging needs a single τ², and gets the one whose effective number of coefficients is the
posterior mean of that number. The mean of τ² itself would shrink too little: its tail is long.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..arrays import Floats
from ..linalg import Cholesky
from ..progress import Progress

# τ over the values' standard deviation. Its prior is exponential with the mean ½, which is about
# what a group has that explains a quarter of the variance. Half of the prior is on τ = 0.
_NODES = np.append(0, np.geomspace(1e-3, 4, 63))
_PRIOR = np.gradient(_NODES) * np.exp(-2 * _NODES)
_PRIOR = (_PRIOR / _PRIOR.sum() + (_NODES == 0)) / 2
# A τ² of 0 has no inverse, so this share of the values' variance stands in for it.
_LEAST = 1e-12
# A drift that leaves less than this share of the variance is exact: rounding would outweigh V.
_LEAST_LEFT = 1e-8
_SWEEPS = 3


class ShrunkenColumns(NamedTuple):
    """Columns of X, by position, with the `loadings` that τ² is multiplied by in each."""

    columns: slice
    loadings: Floats | float = 1.0


class Shrinkage(NamedTuple):
    """τ² as kriging takes it, its standard error, and its posterior mean; each (groups,)."""

    variances: Floats
    errors: Floats
    means: Floats


def average_shrinkage(
    whitened: Floats,
    fixed_count: int,
    groups: Sequence[ShrunkenColumns],
    variance: float,
    start: Floats | None,
    progress: Progress,
) -> Shrinkage:
    """Estimate the prior variance τ² of each group of columns.

    `whitened` is V^−½·[X z], whose first `fixed_count` columns are not shrunken, and `variance` is
    that of the values. V need be right only up to a factor, which is profiled out.
    """
    dof = len(whitened) - fixed_count
    root = _triangle(whitened)[fixed_count:]
    blocks = [_narrow(root[:, group.columns] * np.sqrt(group.loadings)) for group in groups]
    nodes, factor = variance * _NODES**2, 1.0
    ratios = np.full(len(groups), variance / 4 / len(groups)) if start is None else start.copy()
    errors, means = np.zeros((2, len(groups)))
    least = _LEAST_LEFT * float(root[:, -1] @ root[:, -1])
    matrix = np.eye(len(root)) + sum(r * block @ block.T for r, block in zip(ratios, blocks))
    for index in progress.each(list(range(len(groups))) * _SWEEPS):
        block = blocks[index]
        outer = block @ block.T
        matrix -= ratios[index] * outer
        others = Cholesky(matrix.copy())
        columns, values = others.whiten(block), others.whiten(root[:, -1])
        products = columns.T @ columns, values @ columns, values @ values
        log_weights, squares, signal = _posterior(*products, nodes / factor, dof)
        weights = softmax(log_weights)
        effective = (signal / (1 + signal)).sum(axis=1) + _LEAST * _NODES**2
        chosen, errors[index] = _matching(nodes, effective, weights)
        ratios[index], means[index] = chosen / factor, weights @ nodes
        matrix += ratios[index] * outer
        factor = max(float(weights @ squares), least) / dof
    variances = np.maximum(ratios * factor, _LEAST * variance)
    return Shrinkage(variances, errors, np.maximum(means, variances))


def log_evidence(products: Floats, variance: float, dof: int) -> float:
    """The log-likelihood of one group, averaged over its τ², up to a constant.

    `products` are those of [columns, values], whitened and with the rest of the drift taken out.
    """
    blocks = products[:-1, :-1], products[-1, :-1], products[-1, -1]
    return float(logsumexp(_posterior(*blocks, variance * _NODES**2, dof)[0]))


def _posterior(
    among: Floats, with_values: Floats, square: float, nodes: Floats, dof: int
) -> tuple[Floats, Floats, Floats]:
    """At each of the `nodes` τ²: ln(prior × likelihood), zᵀPz, and τ² times each eigenvalue."""
    spectrum, vectors = np.linalg.eigh(among)
    signal = np.outer(nodes, np.maximum(spectrum, 0))
    explained = nodes * ((with_values @ vectors) ** 2 / (1 + signal)).sum(axis=1)
    squares = np.maximum(square - explained, 1e-14 * abs(square))
    deviance = np.log1p(signal).sum(axis=1) + dof * np.log(squares)
    return np.log(_PRIOR) - deviance / 2, squares, signal


def _triangle(matrix: Floats) -> Floats:
    """R of the QR factorisation, which has the same products of columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _narrow(block: Floats) -> Floats:
    """A matrix with the same block·blockᵀ, and no more columns than rows."""
    return block if block.shape[1] <= len(block) else _triangle(block.T).T


def _matching(nodes: Floats, effective: Floats, weights: Floats) -> tuple[float, float]:
    """The τ² that gives the posterior mean of the `effective` coefficients, and its error."""
    mean = weights @ effective
    slope = np.interp(mean, effective, np.gradient(effective, nodes))
    deviation = np.sqrt(weights @ (effective - mean) ** 2)
    return float(np.interp(mean, effective, nodes)), float(deviation / max(slope, 1e-300))
