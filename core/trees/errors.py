"""An error for every figure of a tree list, from the errors of the few margins that were kriged.

The plots get lists too, from margins that were predicted without them. How far those lists miss
the plots gives each figure's variance on one plot. For a margin, kriging tells how much smaller the
variance is for a block. Any other figure is taken to shrink as the margins do whose misses it
follows most closely.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..inventory.parts import PartPrediction
from ..kriging.prediction import Prediction, degrees_of_freedom
from .figures import Figure, MeanKind, Readings, TreeMean
from .pools import TreeSum

# A list with next to none of a species may still be wrong about it. So this share of a figure's
# mean sampling variance is added to that of each list.
_FLOOR = 0.1
# A margin counts by this power of its correlation with the figure.
_SHARPNESS = 4
# The variance of a mean diameter or height falls less from one plot to a whole block than that of
# the kriged sums does. Without these factors on it, the means' intervals were too narrow in the
# study in docs/trees.md.
_SLOWER = {
    MeanKind.DIAMETER: 1.7,
    MeanKind.HEIGHT: 1.7,
    MeanKind.TOP_HEIGHT: 1.4,
    MeanKind.SHARE: 1.0,
}


class FigureErrors:
    """What the plots show of each figure's error.

    `at_plots` are the readings of the plots' own lists against their trees. The `margins` are the
    first of the `figures`. `one_tree` is what a typical tree would add to each figure on a plot.
    """

    def __init__(
        self, figures: Sequence[Figure], margins: int, at_plots: Readings, one_tree: Floats
    ) -> None:
        self._figures, self._margins = figures, margins
        self._slower = np.array(
            [_SLOWER[x.kind] if isinstance(x, TreeMean) else 1 for x in figures]
        )
        known = np.isfinite(at_plots.misses + at_plots.sampling)
        counts = np.maximum(known.sum(axis=0), 1)
        misses, sampling = (np.where(known, x, 0) for x in (at_plots.misses, at_plots.sampling))
        # A figure that no plot has is as uncertain as if one plot had a tree of it.
        is_unseen = ~sampling.any(axis=0)
        misses[0, is_unseen] = one_tree[is_unseen]
        squares = (misses**2).sum(axis=0)
        self._floor = np.where(is_unseen, 1, _FLOOR * sampling.sum(axis=0) / counts)
        self._dispersion = squares / (sampling.sum(axis=0) + counts * self._floor)
        standard = misses / np.sqrt(np.where(squares > 0, squares, 1))
        self._skewness = np.maximum((standard**3).sum(axis=0), 0)
        self._tails = np.maximum((standard**4).sum(axis=0) - 3 / counts, 0)
        likeness = np.abs(standard[:, :margins].T @ standard) ** _SHARPNESS + 1e-12
        likeness[:, :margins] = np.eye(margins)
        # A figure that is a multiple of a margin, as carbon is of biomass, has that one's error.
        self._twins = np.flatnonzero(likeness.max(axis=0) > 1 - 1e-9)
        likeness[:, self._twins] = np.eye(margins)[:, likeness[:, self._twins].argmax(axis=0)]
        self._likeness = likeness / likeness.sum(axis=0)

    def predictions(self, readings: Readings, kriged: Sequence[Prediction]) -> list[Prediction]:
        """Each figure's estimates and errors, given the margins `kriged` for the same rows."""
        count = self._margins
        on_a_plot = self._dispersion * (readings.sampling + self._floor)
        variances = np.column_stack([each.variance for each in kriged])
        shrinkage = np.log(np.maximum(variances, 1e-300) / np.maximum(on_a_plot[:, :count], 1e-300))
        sampled = on_a_plot * np.exp(shrinkage @ self._likeness) * self._slower
        moved = readings.values[:, :count] - np.column_stack([each.estimate for each in kriged])
        sampled[:, :count] = variances + moved**2
        growth = sampled[:, :count] / np.maximum(variances, 1e-300)
        twins = self._twins[self._twins >= count]
        sampled[:, twins] *= growth @ self._likeness[:, twins]
        total = sampled + readings.of_heights
        doubts = [0 * each.variance if each.dof is None else 2 / each.dof for each in kriged]
        relative = np.column_stack(doubts) @ self._likeness
        results: list[Prediction] = []
        for index, figure in enumerate(self._figures):
            is_total = isinstance(figure, TreeSum) and figure.is_total
            is_part = isinstance(figure, TreeSum) and not is_total
            doubt = relative[:, index] + (0 if is_total else self._tails[index])
            dof = degrees_of_freedom(total[:, index], doubt * sampled[:, index] ** 2)
            skewness = self._skewness[index] if is_part else 0.0
            estimate = readings.values[:, index]
            results.append(PartPrediction(estimate, total[:, index], dof=dof, skewness=skewness))
        return results
