"""The figures that are read off tree lists: sums, means and shares, each with its linearisation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple, Union

import numpy as np

from ..arrays import Floats, Ints
from ..blas import matmul
from .pools import Pools, TreeSum
from .record import BASAL_AREA, SampledTrees


class MeanKind(Enum):
    """The quadratic mean diameter, Lorey's height, top height, and a share of the basal area."""

    DIAMETER, HEIGHT, TOP_HEIGHT, SHARE = range(4)


class TreeMean(NamedTuple):
    """A ratio of sums. A share is that of one `species`, in per cent.

    The top height is the mean height of the `thickest` trees on a hectare.
    """

    kind: MeanKind
    species: int = -1
    thickest: float = 100.0


Figure = Union[TreeSum, TreeMean]


class Readings(NamedTuple):
    """Figures of some lists. All arrays have the shape (lists, figures).

    `sampling` is the variance that a figure would have on one plot if the list's trees stood at
    random. `of_heights` is its variance from the height curves. `misses` say, to first order, by
    how much the figure of other lists differs.
    """

    values: Floats
    sampling: Floats
    of_heights: Floats
    misses: Floats


def read_figures(
    pools: Pools, figures: Sequence[Figure], lists: Floats, others: Floats | None = None
) -> Readings:
    """Read the figures off `lists`, (lists, pools), and compare them with `others` of that shape.

    A mean of an empty list is NaN.
    """
    result = Readings(*np.zeros((4, len(lists), len(figures))))
    change = 0 * lists if others is None else others - lists
    at = [index for index, figure in enumerate(figures) if isinstance(figure, TreeSum)]
    columns = np.column_stack([pools.column(x) for x in figures if isinstance(x, TreeSum)])
    result.values[:, at], result.misses[:, at] = matmul(lists, columns), matmul(change, columns)
    result.sampling[:, at] = matmul(lists * pools.per_ha, columns**2)
    for index, figure in enumerate(figures):
        if isinstance(figure, TreeMean):
            result.values[:, index], influence, by_height = _linearised(pools, figure, lists)
            result.sampling[:, index] = (lists * influence**2) @ pools.per_ha
            result.misses[:, index] = (change * influence).sum(axis=1)
            result.of_heights[:, index] = (matmul(by_height, pools.height_shifts) ** 2).sum(axis=1)
        elif (shifts := pools.amount_shifts.get(figure.density)) is not None:
            inside = figure.counts(pools.species, pools.size_class) > 0
            result.of_heights[:, index] = (matmul(lists[:, inside], shifts[inside]) ** 2).sum(
                axis=1
            )
    return result


def linearised_values(trees: SampledTrees, figures: Sequence[Figure], shares: Floats) -> Floats:
    """Values on the plots, (plots, figures), whose design-based means are the figures.

    `shares`, (plots,), are the plots' weights in such a mean. A sum has its own values. A mean has
    its value for the plots' joint list, plus what each plot changes in that, to first order.
    """
    pools = Pools.of(replace(trees, height_errors=None), singly=True)
    joint, columns = (pools.on_plots.T @ shares)[None], []
    for figure in figures:
        if isinstance(figure, TreeSum):
            columns.append(pools.on_plots @ pools.column(figure))
        else:
            [value], [influence], _ = _linearised(pools, figure, joint)
            columns.append(value + pools.on_plots @ influence - joint[0] @ influence)
    return np.column_stack(columns)


def plot_means(
    plot: Ints, count: int, diameters: Floats, heights: Floats, factors: Floats, thickest: float
) -> Floats:
    """The mean diameter, mean height and top height of each of `count` plots, (3, plots).

    They are NaN on a plot with no tree.
    """
    order = np.lexsort((-diameters, plot))
    plot, diameters, heights, factors = (x[order] for x in (plot, diameters, heights, factors))
    before = np.cumsum(factors) - factors
    top = np.clip(thickest - (before - before[np.searchsorted(plot, plot)]), 0, factors)

    def mean(weights: Floats, values: Floats) -> Floats:
        total = np.bincount(plot, weights, count)
        return np.bincount(plot, weights * values, count) / np.where(total > 0, total, np.nan)

    squares = diameters**2
    return np.array(
        [mean(factors, squares) ** 0.5, mean(factors * squares, heights), mean(top, heights)]
    )


def _linearised(pools: Pools, mean: TreeMean, lists: Floats) -> tuple[Floats, Floats, Floats]:
    """A mean of each list, and its derivatives in each pool's weight and in each pool's height."""
    areas = pools.amounts[BASAL_AREA]
    heights = np.zeros(len(pools)) if pools.height is None else pools.height
    if mean.kind is MeanKind.TOP_HEIGHT:
        return _top_height(heights, lists, mean.thickest)
    weights, values = {
        MeanKind.DIAMETER: (np.ones(len(pools)), pools.diameter**2),
        MeanKind.HEIGHT: (areas, heights),
        MeanKind.SHARE: (areas, 100.0 * (pools.species == mean.species)),
    }[mean.kind]
    total = lists @ weights
    shares = weights / np.where(total > 0, total, np.nan)[:, None]
    ratio = (lists * shares) @ values
    influence = shares * (values - ratio[:, None])
    if mean.kind is MeanKind.DIAMETER:
        return np.sqrt(ratio), influence / (2 * np.sqrt(ratio))[:, None], 0 * lists
    return ratio, influence, lists * shares * (mean.kind is MeanKind.HEIGHT)


def _top_height(heights: Floats, lists: Floats, thickest: float) -> tuple[Floats, Floats, Floats]:
    """As `_linearised`. One more thick tree pushes out one at the limit of the thickest."""
    before = np.cumsum(lists, axis=1) - lists
    counted = np.clip(thickest - before, 0, lists)
    total = counted.sum(axis=1, keepdims=True)
    total = np.where(total > 0, total, np.nan)
    top = counted @ heights / total[:, 0]
    at_limit = np.clip(1.25 * thickest - before, 0, lists) - np.clip(
        0.75 * thickest - before, 0, lists
    )
    limit = at_limit @ heights / np.maximum(at_limit.sum(axis=1), 1e-300)
    pushed_out = np.where(lists.sum(axis=1) > thickest, limit, top)
    return top, (before < thickest) * (heights - pushed_out[:, None]) / total, counted / total
