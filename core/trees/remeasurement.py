"""What became of each tree between two visits, after Van Deusen, Dell and Thomas (1986).

With w a tree's expansion factor (0 if it is not tallied) and y its value, at the visits 1 and 2:

    growth = Σ (w₂y₂ − w₁y₁) over the survivors       ingrowth = Σ w₂y₂ over the trees that are new
    mortality, harvest = Σ w₁y₁ over the trees that died, or were cut

So growth + ingrowth − mortality − harvest is the change, on every plot and for every plot design.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import KrigingError

# The increments of so many survivors of like diameter are those expected of a tree. With twice as
# many, an angle count's thin trees were judged by thick ones, and ingrowth came out too high.
_ALIKE = 75
_LEVELS = (np.arange(25) + 0.5) / 25
# In cm a year. No tree is taken for a slip, or as missed, unless it is faster than this, and twice
# as fast as all but the fastest of its like.
_FAST = 1.0
# A tape or calliper misses by less than 1 cm and 2% of the diameter.
_SHRINKING_CM, _SHRINKING_SHARE = 1.0, 0.02


class Component(Enum):
    """The terms of the balance, and their sum. The values are the endings of the names."""

    GROWTH, INGROWTH, MORTALITY, HARVEST = "growth", "ingrowth", "mortality", "harvest"
    CHANGE = "change"


# How the first four components add up to the change.
SIGNS = np.array([1.0, 1.0, -1.0, -1.0])


class TreeStatus(IntEnum):
    """What a visit says of a tree. One that it does not list, or gives no status, is `ABSENT`."""

    ABSENT, LIVE, DEAD, CUT, MISSED = range(5)


@dataclass(frozen=True, eq=False)
class Visit:
    """The live trees of one visit. The first five arrays have the shape (rows,).

    `tree` numbers each tree alike at both visits, and `status` is by that number. `diameter` is in
    cm, and was not `measured` on a stand-in. `per_ha` is 0 for a tree that does not count.
    """

    plot: Ints
    tree: Ints
    diameter: Floats
    measured: Bools
    per_ha: Floats
    status: Ints

    @property
    def row_of(self) -> Ints:
        """A row of each tree, by its number; −1 if it is not alive."""
        rows = np.full(len(self.status), -1)
        rows[self.tree] = np.arange(len(self.tree))
        return rows


class Oddities(NamedTuple):
    """The trees to tell the user of. The first two are rows of the earlier visit, and the rest of
    the later one. `unknown` marks the plots whose balance cannot be told."""

    vanished: Bools
    missed_later: Bools
    missed_earlier: Bools
    revived: Bools
    shrunk: Bools
    shrunk_far: Bools
    leapt: Bools
    unknown: Bools


class BalanceTrees(NamedTuple):
    """The terms of the sums. `weights`, (terms, 4), are trees per hectare and year.

    A term's `row` counts the later visit's rows first, and then the earlier one's. Its `diameter`
    is that row's, unless it `is_inferred` for a tree that was missed. Its `anchor` is the tree's
    row at the last visit that saw it alive, which gives its species and its height.
    """

    plot: Ints
    row: Ints
    anchor: Ints
    diameter: Floats
    is_inferred: Bools
    weights: Floats


def balance_trees(
    earlier: Visit,
    later: Visit,
    years: Floats,
    inclusion_areas: Callable[[Floats], Floats],
    threshold: float,
) -> tuple[BalanceTrees, Oddities]:
    """Sort the trees of two visits into the components. `years`, (plots,), are the intervals.

    `threshold` is the diameter in cm from which trees count; 0 if it is not known.
    """
    before, after = earlier.row_of[later.tree], later.row_of[earlier.tree]
    d1, d2 = np.append(earlier.diameter, np.nan)[before], later.diameter
    is_pair = np.append(earlier.measured, False)[before] & later.measured & (d1 > 0) & (d2 > 0)
    rates = _Increments(d1[is_pair], ((d2 - d1) / years[later.plot])[is_pair])
    steps = rates.at(d2) * years[later.plot, None]
    expected, fastest = steps[:, :-1].mean(axis=1), steps[:, -1]
    # The thinnest trees show the crew's real threshold, but for a few slips.
    thinnest = max(threshold, np.quantile(earlier.diameter[earlier.per_ha > 0], 0.01))
    threshold = threshold or thinnest

    # A tree that has shrunk below the threshold stays in the balance, with its earlier factor.
    w1 = np.nan_to_num(earlier.per_ha)
    w2 = np.where(later.per_ha > 0, later.per_ha, np.append(w1, 0)[before] * is_pair)
    was, is_new = earlier.status[later.tree], ~(d1 > 0) & (w2 > 0)
    is_too_thick = (d2 - fastest >= thinnest) & np.isclose(
        inclusion_areas(np.maximum(d2 - fastest, 0)), inclusion_areas(d2)
    )
    was_overlooked = is_new & ((was != TreeStatus.ABSENT) | is_too_thick)
    entered = np.select(
        [~is_new, was_overlooked],
        [(d1 < threshold) & (np.append(w1, 0)[before] == 0), d2 - expected < threshold],
        _ingrowth_chances(d2, steps, inclusion_areas, threshold),
    )

    fate = later.status[earlier.tree]
    is_missed, is_cut = (w1 > 0) & (fate == TreeStatus.MISSED), fate == TreeStatus.CUT
    survives = (after >= 0) | is_missed
    grown = earlier.diameter + rates.at(earlier.diameter)[:, :-1].mean(axis=1) * years[earlier.plot]
    missed_factors = np.zeros(len(w1))
    missed_factors[is_missed] = w1[is_missed] * (
        inclusion_areas(earlier.diameter[is_missed]) / inclusion_areas(grown[is_missed])
    )

    new, old = np.arange(len(d2)), len(d2) + np.arange(len(w1))
    anchors, died = np.where(after >= 0, after, old), ~survives & ~is_cut
    terms = [
        _terms(later.plot, new, new, d2, False, [w2 * (1 - entered), w2 * entered, 0, 0]),
        _terms(later.plot, new, new, d2 - expected, True, [-w2 * was_overlooked * (1 - entered)]),
        _terms(
            earlier.plot,
            old,
            anchors,
            earlier.diameter,
            False,
            [-w1 * survives, 0, w1 * died, w1 * (~survives & is_cut)],
        ),
        _terms(earlier.plot, old, old, grown, True, [missed_factors]),
    ]
    trees = BalanceTrees(*map(np.concatenate, zip(*terms)))
    is_lost = np.isnan(earlier.per_ha) & (after < 0)
    is_revived = is_new & np.isin(was, (TreeStatus.DEAD, TreeStatus.CUT))
    shrinking = np.where(is_pair & (w2 > 0), d1 - d2, 0)
    is_far = shrinking > _SHRINKING_CM + _SHRINKING_SHARE * np.nan_to_num(d1)
    oddities = Oddities(
        (w1 > 0) & (fate == TreeStatus.ABSENT),
        is_missed,
        was_overlooked & ~is_revived,
        is_revived,
        (shrinking > 0) & ~is_far,
        is_far,
        -shrinking > fastest,
        np.bincount(earlier.plot[is_lost], minlength=len(years)) > 0,
    )
    return trees._replace(weights=trees.weights / years[trees.plot, None]), oddities


def _terms(
    plot: Ints, row: Ints, anchor: Ints, diameter: Floats, is_inferred: bool, weights: list[Any]
) -> BalanceTrees:
    """The terms that have any weight. `weights` are those of the first components."""
    table = np.zeros((len(plot), len(SIGNS)))
    for column, values in enumerate(weights):
        table[:, column] = values
    kept, flags = table.any(axis=1), np.full(len(plot), is_inferred)
    return BalanceTrees(*(each[kept] for each in (plot, row, anchor, diameter, flags, table)))


class _Increments:
    """The yearly increments of the survivors, by their earlier `diameters`."""

    def __init__(self, diameters: Floats, increments: Floats) -> None:
        if not len(diameters):
            raise KrigingError("No tree has a diameter, and the same id, at both visits.")
        order = np.lexsort((increments, diameters))
        batches = np.array_split(order, max(len(order) // _ALIKE, 1))
        self._diameters = [diameters[rows].mean() for rows in batches]
        usual = np.array([np.quantile(increments[rows], _LEVELS) for rows in batches])
        self._table = np.column_stack([usual, np.maximum(2 * usual[:, -1], _FAST)])

    def at(self, diameters: Floats) -> Floats:
        """Equally likely increments, and last the fastest that is credible: (trees, levels + 1)."""
        columns = (np.interp(np.nan_to_num(diameters), self._diameters, x) for x in self._table.T)
        return np.column_stack(list(columns))


def _ingrowth_chances(
    diameters: Floats, steps: Floats, inclusion_areas: Callable[[Floats], Floats], threshold: float
) -> Floats:
    """The chance that a tree which is new to the tally was below the threshold, by Bayes' rule.

    Otherwise it stood outside the smaller circle of its earlier diameter. A fixed plot has no such
    place, so there the chance is 1. `steps` are as in `_Increments.at`, over the whole interval.
    """
    earlier, now = diameters[:, None] - steps, inclusion_areas(diameters)[:, None]
    then = inclusion_areas(np.maximum(earlier, threshold).ravel()).reshape(earlier.shape)
    outside = np.clip(1 - then / np.where(now > 0, now, 1), 0, 1) * (earlier >= threshold)
    # The fastest increment decides only where no usual one explains the tree.
    priors = np.append(np.ones(len(_LEVELS)), 1e-12)
    below, beyond = (earlier < threshold) @ priors, np.nan_to_num(outside) @ priors
    return np.where(beyond > 0, below / np.maximum(below + beyond, 1e-300), 1.0)
