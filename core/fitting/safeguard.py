"""Leave-one-out errors as a check on how freely the learned drift may bend.

The normal likelihood can be fooled where the variance is not as the model says. If most plots are
empty, it gains by shrinking the nugget and letting the curve pass through every plot with trees.
The squared errors of predicting each plot from the others assume nothing about the variance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..blas import matmul
from ..drift.learned import ShrunkenCurve
from ..likelihood.solver import Whitener
from ..linalg import Gls, row_dots
from ..plots import Plots

# The curve's τ² is multiplied by e to these powers. The likelihood's own choice, 0, is the mean of
# a normal prior with this standard deviation.
_STEPS, _TRUST = np.arange(-6.0, 7.0), 2.0


def with_checked_curve(plots: Plots, whitener: Whitener) -> Plots:
    """The plots under their drift, with the curve's τ² averaged over its leave-one-out errors."""
    *others, curve = plots.learned or [None]
    if not isinstance(curve, ShrunkenCurve):
        return plots
    data, count = np.column_stack([plots.design, plots.response]), plots.design.shape[1]
    solved = whitener.solve_transposed(whitener.whiten(data))
    products, diagonal, drift = data.T @ solved, whitener.inverse_diagonal(), solved[:, :count]
    in_curve, squares = np.isin(np.arange(count), plots.drift.spans[-1][1]), []
    for step in _STEPS:
        precisions = plots.penalty.precisions / np.exp(step * in_curve)
        gls = Gls(products, count, plots.penalty._replace(precisions=precisions))
        # A plot's error is (Pz)ᵢ / Pᵢᵢ.
        errors = solved[:, count] - drift @ gls.coefficients[:, 0]
        errors /= diagonal - row_dots(matmul(drift, gls.covariance), drift)
        squares.append(errors @ errors)
    weights = softmax(-(len(plots) * np.log(squares) + (_STEPS / _TRUST) ** 2) / 2)
    factor = float(np.exp(weights @ _STEPS))
    curve = replace(
        curve,
        variance=factor * curve.variance,
        variance_error=factor * curve.variance_error,
    )
    return plots.under([*others, curve], plots.level)
