"""Finding, from the plots' values, which variables are the parts of another.

For each total this is a search for weights of 0 or 1, by branch and bound. The bound is the
least-squares fit with weights of 0 or more, which mostly is the answer already.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ..arrays import Bools, Floats, Ints, indices_of
from ..progress import SILENT, Progress

# Values with more decimals count as unrounded.
_DECIMALS = 6
# Such values may still have passed through six significant digits, as in a text file.
_RELATIVE_STEP = 1e-5
# The gaps may have so many times the root mean square that rounding explains...
_ROUNDING_FACTOR = 2.0
# ...and at most this share of the total's, or small whole numbers would sum to anything.
_LARGEST_GAP = 0.05
# A sum that holds on fewer plots with a total may be chance: single trees have equal values.
_CONVINCING = 5
# A variable that lacks this share of a total's plots joins the search only in a second try.
_GAPPY = 0.2
# Branches tried for one family, for each candidate. A search that succeeds needs about one.
_BRANCHES = 10


@dataclass(frozen=True)
class Partition:
    """A family of `parts` that sum to a `total` on every plot, such as a basal area's species.

    Both are indices of variables. A total may have several families, and a part may be a total.
    """

    total: int
    parts: tuple[int, ...]


def parts_of(partitions: Sequence[Partition]) -> list[int]:
    """The variables that are a part of another, family by family."""
    return [part for partition in partitions for part in partition.parts]


def find_partitions(values: Floats, progress: Progress = SILENT) -> list[Partition]:
    """The families of parts among the columns of `values`, (plots, variables), NaN for NULL.

    No variable is a part twice. Small totals choose first, so that species go to their group and
    groups to the whole. A total's families come before those of its parts.
    """
    search, free = SumSearch(values), has_values(values)
    sizes = np.nansum(np.abs(values), axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
    is_rare = (np.abs(values) > 0).sum(axis=0) < _CONVINCING
    partitions: list[Partition] = []
    for total in progress.each([int(i) for i in np.lexsort((sizes, is_rare)) if free[i]]):
        while parts := search.parts(total, free & ~above(total, partitions, len(free))):
            partitions.append(Partition(search.best_total(total, parts, free), parts))
            free[list(parts)] = False
    depths = {p: above(p.total, partitions, len(free)).sum() for p in partitions}
    return sorted(partitions, key=lambda p: (depths[p], p.total, p.parts))


def crossed_totals(values: Floats, partitions: Sequence[Partition]) -> list[int]:
    """The variables that are sums too, but have no family since their parts are another's."""
    search, usable = SumSearch(values), has_values(values)
    common = (np.abs(values) > 0).sum(axis=0) >= _CONVINCING
    totals = {partition.total for partition in partitions}
    copies = {i for i in indices_of(common) for total in totals if search.are_same(i, total)}
    return [i for i in indices_of(common) if totals and i not in copies and search.parts(i, usable)]


def has_values(values: Floats) -> Bools:
    """Which columns have a value other than 0 on some plot."""
    return (np.abs(values) > 0).any(axis=0)


def above(variable: int, partitions: Sequence[Partition], count: int) -> Bools:
    """Mark the variable, its total, that one's total, and so on."""
    totals = {part: partition.total for partition in partitions for part in partition.parts}
    marked = np.zeros(count, dtype=bool)
    while variable >= 0:
        marked[variable], variable = True, totals.get(variable, -1)
    return marked


def _rounding_step(column: Floats) -> float:
    """The last decimal place that a variable's values use; 0 if they use them all."""
    column = column[np.isfinite(column)]
    for step in 10.0 ** -np.arange(_DECIMALS + 1):
        # Single precision moves a rounded value by up to this share.
        if (np.abs(column - step * np.round(column / step)) <= 1e-7 * np.abs(column)).all():
            return float(step)
    return 0.0


class SumSearch:
    """The search for one family at a time among the columns of `values`."""

    def __init__(self, values: Floats) -> None:
        self._values = values
        self._places = np.array([_rounding_step(column) for column in values.T])
        steps = np.maximum(self._places, _RELATIVE_STEP * np.abs(values))
        self._steps = np.where(np.abs(values) > 0, steps, 0.0)
        self._below_zero = np.where(values < 0, -values, 0.0)

    def are_same(self, first: int, second: int) -> bool:
        """Whether two variables agree wherever both have a value."""
        return not (np.abs(self._values[:, first] - self._values[:, second]) > 0).any()

    def parts(self, total: int, free: Bools) -> tuple[int, ...]:
        """Two or more of the `free` variables that sum to the `total`; none if there are none."""
        candidates = np.array([i for i in indices_of(free) if not self.are_same(i, total)], int)
        known = np.isfinite(self._values[np.isfinite(self._values[:, total])])
        full = candidates[known[:, candidates].mean(axis=0) > 1 - _GAPPY]
        parts = self._branch(total, full)
        if not parts and len(full) < len(candidates):
            parts = self._branch(total, candidates)
        # A coarsely rounded stranger brings the slack that lets it stand in for rare parts.
        is_fine = self._places <= self._steps[:, total].max()
        if not is_fine[parts].all():
            others = self._branch(total, candidates[is_fine[candidates]])
            parts = min(parts, others, key=lambda members: self.misfit(total, members))
        return self._tidied(total, parts, candidates) if parts else ()

    def best_total(self, total: int, parts: Sequence[int], free: Bools) -> int:
        """The `total`, unless it is a rounded copy of a `free` variable with as many values."""
        counts = np.isfinite(self._values).sum(axis=0)
        rivals = [i for i in indices_of(free & (counts >= counts[total])) if i not in parts]
        return min([total, *rivals], key=lambda rival: self.misfit(rival, parts))

    def _branch(self, total: int, candidates: Ints) -> list[int]:
        """Search by branch and bound for candidates that sum to `total` on every plot; [] if none
        do.
        """
        stack: list[tuple[list[int], Ints]] = [([], candidates)]
        for _ in range(_BRANCHES * len(candidates)):
            if not stack:
                break
            chosen, allowed = stack.pop()
            rest = self._values[:, total] - self._values[:, chosen].sum(axis=1)
            slack = self.slack([total, *chosen, *allowed])
            room = rest + slack + self._below_zero[:, allowed].sum(axis=1)
            allowed = allowed[~(self._values[:, allowed] > room[:, None]).any(axis=0)]
            weights = _relaxed(self._values[:, allowed], rest, slack)
            if weights is None:
                continue
            parts = [*chosen, *allowed[weights > 0.5].tolist()]
            if np.isfinite(self.misfit(total, parts)):
                return parts
            if len(allowed):
                sizes = np.nansum(np.abs(self._values[:, allowed]), axis=0)
                best = np.argmax((np.minimum(weights, 1) ** 2 + 1e-9) * sizes)
                others = np.delete(allowed, best)
                stack += [(chosen, others), ([*chosen, int(allowed[best])], others)]
        return []

    def _tidied(self, total: int, parts: list[int], candidates: Ints) -> tuple[int, ...]:
        """Add parts that are as small as the rounding, and choose the best of look-alike parts."""
        members, misfit = set(parts), self.misfit(total, parts)
        for variable in candidates.tolist():
            if (other := self.misfit(total, sorted(members ^ {variable}))) < misfit:
                members, misfit = members ^ {variable}, other
        present = np.abs(self._values) > 0
        for part in sorted(members):
            alike = candidates[(present[:, candidates] == present[:, [part]]).all(axis=0)]
            rivals = [i for i in alike.tolist() if i == part or i not in members]
            members.remove(part)
            members.add(min(rivals, key=lambda i: self.misfit(total, [*sorted(members), i])))
        return tuple(sorted(members))

    def slack(self, members: Sequence[int]) -> Floats:
        """The widest gap that rounding can leave on each plot. A 0 is seldom a rounded value, so
        all of them together get one step."""
        return self._steps[:, members].sum(axis=1) / 2 + self._places[members].max()

    def misfit(self, total: int, parts: Sequence[int]) -> float:
        """The mean squared gap between the parts and the total; infinite beyond the rounding."""
        whole, members = self._values[:, total], [total, *parts]
        gaps = whole - self._values[:, parts].sum(axis=1)
        rows = np.isfinite(gaps)
        needed = min(_CONVINCING, (np.abs(whole) > 0).sum())
        if len(parts) < 2 or np.count_nonzero(whole[rows]) < needed:
            return np.inf
        if (np.abs(gaps) > self.slack(members)).any():
            return np.inf
        # A value rounded to a step has an error with the variance step²/12.
        rounding = np.sum(self._steps[rows][:, members] ** 2) / 12
        limit = min(_ROUNDING_FACTOR**2 * rounding, _LARGEST_GAP**2 * np.sum(whole[rows] ** 2))
        squares = float(np.sum(gaps[rows] ** 2))
        return squares / rows.sum() if squares <= limit else np.inf


def _relaxed(columns: Floats, rest: Floats, slack: Floats) -> Floats | None:
    """Weights of 0 or more with which `columns` give the `rest`; None if none come close enough."""
    rows = np.isfinite(rest + columns.sum(axis=1))
    if not rows.any() or not columns.shape[1]:
        return np.zeros(columns.shape[1])
    scale = slack[rows] + 1e-3 * slack.max()
    system = np.column_stack([columns[rows], rest[rows]]) / scale[:, None]
    system = np.asarray(np.linalg.qr(system, mode="r"))
    lengths = np.maximum(np.linalg.norm(system[:, :-1], axis=0), 1.0)
    try:
        weights, distance = nnls(system[:, :-1] / lengths, system[:, -1], maxiter=30 * len(lengths))
    except (RuntimeError, np.linalg.LinAlgError):
        return np.zeros(columns.shape[1])  # Without a bound, the search only takes longer.
    return weights / lengths if distance <= np.sqrt(rows.sum()) else None
