"""The margins: the few sums that are kriged, and that the tree lists must then meet."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy import optimize

from ..arrays import Bools, Floats
from ..fitting.checks import FEWEST_OCCURRENCES
from .pools import TreeSum
from .record import BASAL_AREA, STEMS, SampledTrees

# The lists meet the first so many totals: stems, basal area, and volume or what stands for it.
FIRM_TOTALS = 3
_ROUNDS = 4


def choose_margins(trees: SampledTrees, derived: Collection[str] = ()) -> dict[TreeSum, Floats]:
    """The sums to krige, each with its values on the plots, (plots,). The totals come first.

    They are followed by basal area by species, and by stems by diameter class. The
    `derived` densities are multiples of another, and so need no kriging. A part that few plots have
    is left out, and so is one that is the whole total.
    """
    amounts, codes = trees.amounts, (trees.species.codes, trees.size_class.codes)
    margins = {TreeSum(x): trees.per_plot(amounts[x]) for x in amounts if x not in derived}
    species, classes = range(len(trees.species.labels)), range(len(trees.size_class.labels))
    parts = [TreeSum(BASAL_AREA, code) for code in species]
    for part in [*parts, *(TreeSum(STEMS, -1, code) for code in classes)]:
        counts = part.counts(*codes)
        values = trees.per_plot(amounts[part.density] * counts)
        if np.count_nonzero(values) >= FEWEST_OCCURRENCES and not counts.all():
            margins[part] = values
    return margins


def attainable_totals(
    estimates: Floats, variances: Floats, areas: Floats, on_plots: Floats
) -> tuple[Floats, Bools]:
    """The totals nearest to the kriged ones that a real forest can have, and the emptied blocks.

    `estimates` and `variances` are (blocks, totals), with basal area second, and `on_plots` is
    (plots, totals). A block whose basal area is not above 0 is empty. Any other is moved, by as few
    standard errors as possible, to some mixture of the plots. What that adds or removes is taken
    from the remaining blocks in proportion to their variances, so that the whole is kept.
    """
    errors, targets = np.sqrt(variances), estimates.copy()
    is_empty, is_moved = np.zeros((2, len(targets)), dtype=bool)
    mixable = on_plots[on_plots[:, 1] > 0].T
    for done in range(1, _ROUNDS + 1):
        for block in np.flatnonzero(~is_moved):
            is_empty[block] = targets[block, 1] <= 0
            nearest = np.zeros(len(mixable))
            if not is_empty[block]:
                scale = errors[block, :, None]
                shares = optimize.nnls(mixable / scale, targets[block] / scale[:, 0])[0]
                nearest = mixable @ shares
            if (np.abs(nearest - targets[block]) > 1e-6 * errors[block]).any():
                targets[block], is_moved[block] = nearest, True
        gap, takers = areas @ (estimates - targets), variances * ~is_moved[:, None]
        if is_moved.all() or (np.abs(gap) <= 1e-9 * (areas @ errors)).all() or done == _ROUNDS:
            break
        targets += takers * gap / (areas @ takers)
    return targets, is_empty | (targets[:, 1] <= 0)
