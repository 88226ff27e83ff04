"""A tree list for every block that meets its kriged margins, and all figures as sums over it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, chunks, indices_of
from ..inventory.predictor import LargerUnit
from ..kriging.prediction import Prediction
from ..progress import SILENT, Progress
from ..status import Status
from .errors import FigureErrors
from .figures import Figure, Readings, read_figures
from .margins import FIRM_TOTALS, attainable_totals
from .pools import Pools, TreeSum
from .record import SampledTrees
from .weights import Likeness, calibrated, plot_weights

# A margin's slack is its kriging variance times this, for the firm totals and for all others.
_FIRM, _LOOSE = 1e-6, 0.1
# A list that is further than this from a kriged total, in standard errors, does not meet it.
_MET = 0.25
# So many plots show the figures' errors well enough.
_ENOUGH_PLOTS = 1500
_BALANCING_ROUNDS = 3
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class KrigedMargins:
    """The margins' `sums`, with the totals first, and what kriging says of each.

    `predictions` have a row for each block and then for each larger unit. `left_out`, (plots,
    margins), are the plots' values as predicted from the other plots. `plot_xy` are the plots'
    places, and `centres` are those of the rows.
    """

    sums: Sequence[TreeSum]
    predictions: Sequence[Prediction]
    left_out: Floats
    plot_xy: Floats
    centres: Floats


@dataclass(frozen=True, eq=False)
class TreeLists:
    """The trees per hectare of each of the `pools` in each row, `weights`, (rows, pools).

    The rows are the blocks and then the larger units. One with no estimate has NaN. `predictions`
    are those of the figures that were asked for, and `status` has flags for each row.
    """

    pools: Pools
    weights: Floats
    predictions: list[Prediction]
    status: Ints


def make_tree_lists(
    trees: SampledTrees,
    margins: KrigedMargins,
    units: Sequence[LargerUnit],
    figures: Sequence[Figure],
    progress: Progress = SILENT,
) -> TreeLists:
    """Make each row's list, and read the `figures` off it with their errors.

    A larger unit's list is the union of its blocks' lists, unless they overlap.
    """
    pools = Pools.of(trees)
    maker = _ListMaker(pools, margins)
    wanted = list(dict.fromkeys([*margins.sums, *figures]))
    at_plots = maker.balance(wanted, progress.between(0, 0.4))
    errors = FigureErrors(wanted, len(margins.sums), at_plots, _one_tree(pools, wanted))
    weights, status = maker.lists(units, progress.between(0.4, 0.9))
    pieces = [
        read_figures(pools, wanted, weights[rows])
        for rows in progress.between(0.9, 1).each(maker.chunks(len(weights)))
    ]
    found = errors.predictions(Readings(*map(np.vstack, zip(*pieces))), margins.predictions)
    area = margins.predictions[0].area
    return TreeLists(
        pools, weights, [replace(found[wanted.index(x)], area=area) for x in figures], status
    )


class _ListMaker:
    """Calibrates lists to margins, for the plots themselves and for the blocks."""

    def __init__(self, pools: Pools, margins: KrigedMargins) -> None:
        self._pools, self._margins = pools, margins
        self._columns = np.column_stack([pools.column(each) for each in margins.sums])
        self._on_plots = pools.on_plots @ self._columns
        self._firm = min(FIRM_TOTALS, sum(each.is_total for each in margins.sums))
        self._scale = (
            self._on_plots.std(axis=0) + 1e-9 * np.abs(self._on_plots).max(axis=0) + 1e-300
        )
        expected = np.where(
            np.isnan(margins.left_out), self._on_plots.mean(axis=0), margins.left_out
        )
        self._plots = Likeness(margins.plot_xy, expected / self._scale)
        self._factors = np.ones(len(pools))

    def chunks(self, count: int) -> list[slice]:
        """Slices of rows whose weights, on the plots and on the pools, fit in memory."""
        return list(chunks(count, _VALUES_AT_ONCE // max(self._pools.on_plots.shape)))

    def balance(self, figures: Sequence[Figure], progress: Progress) -> Readings:
        """Give the plots lists of their own, and return how far the figures of those miss them.

        Only the margins are calibrated, so a list might get the cells of the stand table wrong in
        the same way everywhere. Each cell's start is therefore scaled until the plots' lists
        have, in all, as many trees in it as the plots do.
        """
        pools, count = self._pools, len(self._on_plots)
        own = np.sort(np.random.default_rng(0).permutation(count)[:_ENOUGH_PLOTS])
        estimates = self._plots.expected[own] * self._scale
        squares = np.mean((self._on_plots[own] - estimates) ** 2, axis=0)
        variances = np.tile(np.maximum(squares / 4, (1e-3 * self._scale) ** 2), (len(own), 1))
        targets, is_empty = self._targets(estimates, variances, np.ones(len(own)))
        start, actual = self._start(self._plots[own], own), pools.on_plots[own].toarray()
        cell = pools.species * (pools.size_class.max() + 1) + pools.size_class
        for done in progress.each(range(_BALANCING_ROUNDS + 1)):
            lists = self._calibrated(start, targets, variances) * ~is_empty[:, None]
            if done < _BALANCING_ROUNDS:
                # One more tree on each side keeps a rare cell's factor near 1.
                have, want = (np.bincount(cell, x.sum(axis=0))[cell] for x in (lists, actual))
                self._factors *= (want + pools.per_ha) / (have + pools.per_ha)
        return read_figures(pools, figures, lists, actual)

    def lists(self, units: Sequence[LargerUnit], progress: Progress) -> tuple[Floats, Ints]:
        """The list of each block and larger unit, and the status flags of those rows."""
        kriged, firm = self._margins.predictions, self._firm
        estimates, variances = (
            np.column_stack([getattr(each, name) for each in kriged])
            for name in ("estimate", "variance")
        )
        variances = np.fmax(variances, (1e-6 * self._scale) ** 2)
        count, areas = len(estimates) - len(units), np.nan_to_num(np.asarray(kriged[0].area))
        known = np.isfinite(estimates).all(axis=1)
        unions = [row for row, unit in enumerate(units, count) if unit.union is not None]
        weights = np.full((len(estimates), len(self._pools)), np.nan)
        status = np.zeros(len(estimates), dtype=np.int64)
        groups = [np.flatnonzero(known[:count]), *(np.array([x]) for x in unions if known[x])]
        for rows in (group for group in groups if len(group)):
            targets, is_empty = self._targets(estimates[rows], variances[rows], areas[rows])
            status[rows[is_empty]] = Status.NO_TREES
            for chunk in progress.each(self.chunks(len(rows))):
                some = rows[chunk]
                start = self._start(
                    Likeness(self._margins.centres[some], estimates[some] / self._scale)
                )
                weights[some] = self._calibrated(start, targets[chunk], variances[some])
            weights[rows[is_empty]] = 0
        for row, unit in enumerate(units, count):
            if unit.union is None and (members := unit.members[known[unit.members]]).size:
                weights[row] = areas[members] @ weights[members] / areas[members].sum()
        missed = np.abs(weights @ self._columns - estimates) > _MET * np.sqrt(variances)
        status[indices_of(missed[:, :firm].any(axis=1) & (status == 0))] = Status.TOTALS_NOT_MET
        return weights, status

    def _targets(
        self, estimates: Floats, variances: Floats, areas: Floats
    ) -> tuple[Floats, np.ndarray]:
        """The margins to aim at, none of which is impossible by itself, and the empty rows."""
        firm, targets = slice(self._firm), estimates.copy()
        never_negative = (self._columns >= 0).all(axis=0)
        targets[:, never_negative] = np.maximum(targets[:, never_negative], 0)
        targets[:, firm], is_empty = attainable_totals(
            estimates[:, firm], variances[:, firm], areas, self._on_plots[:, firm]
        )
        return targets, is_empty

    def _start(self, targets: Likeness, own: Ints | None = None) -> Floats:
        """The uncalibrated lists: the plots' trees, weighted by how well each plot suits."""
        return np.vstack(
            [
                (
                    self._pools.on_plots.T
                    @ plot_weights(targets[rows], self._plots, None if own is None else own[rows]).T
                ).T
                for rows in self.chunks(len(targets.xy))
            ]
        )

    def _calibrated(self, start: Floats, targets: Floats, variances: Floats) -> Floats:
        """The lists that meet the targets. An empty target still gets a list, to be discarded."""
        start = start * self._factors + 1e-12
        # The balance between the start and the margins must not depend on how dense the block is.
        start *= (np.maximum(targets[:, 1], 1e-6) / (start @ self._columns[:, 1]))[:, None]
        slack = np.where(np.arange(targets.shape[1]) < self._firm, _FIRM, _LOOSE) * variances
        return calibrated(start, self._columns, targets, slack / self._pools.per_ha.mean())


def _one_tree(pools: Pools, figures: Sequence[Figure]) -> Floats:
    """What one tree of a sum's diameter class adds to it on a plot; 0 for a mean."""
    amounts = np.zeros(len(figures))
    for index, figure in enumerate(figures):
        if isinstance(figure, TreeSum):
            alike = figure._replace(species=-1).counts(pools.species, pools.size_class) > 0
            added = (pools.amounts[figure.density] * pools.per_ha)[alike | ~alike.any()]
            amounts[index] = np.median(added)
    return amounts
