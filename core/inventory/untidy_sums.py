"""Parts of a total that rounding, blank cells or a slip keep from adding up plainly."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import nnls

from ..arrays import Bools, Floats, Ints, indices_of
from .partitions import Partition, SumSearch, above, find_partitions, has_values, parts_of

# Only a variable that is found on less than this share of the plots is placed by its name.
_RARE = 0.25
# Variables are nearly a sum if they miss their total on at most this share of the plots.
_MOST_MISSES = 0.1
# So many rounds of reweighting turn least squares into least absolute deviations.
_ROUNDS = 8


def settled_by_names(
    partitions: Sequence[Partition], values: Floats, names: Sequence[str]
) -> list[Partition]:
    """The families, with each variable that is too small to matter in the one it is named like.

    A rare species can vanish in the rounding of any total, or be 0 on every plot. The values
    then cannot say where it belongs, and any choice leaves the sums true.
    """
    search, members = SumSearch(values), [set(partition.parts) for partition in partitions]
    totals = [partition.total for partition in partitions]
    affixes = [_affixes([names[part] for part in parts]) for parts in members]
    homes: dict[int, int] = {}
    is_rare = (np.abs(values) > 0).sum(axis=0) < _RARE * np.isfinite(values).sum(axis=0)
    for variable in set(indices_of(is_rare)) - set(totals):
        own = _affixes([names[variable]])
        kinship = [
            (
                max(map(len, own & shared), default=0),
                variable in parts,
                -min(abs(part - variable) for part in parts),
            )
            for shared, parts in zip(affixes, members)
        ]
        if kinship and max(kinship)[0]:
            homes[variable] = kinship.index(max(kinship))

    def try_moving(variables: Sequence[int]) -> bool:
        moved = [
            (parts - set(variables)) | {x for x in variables if homes[x] == family}
            for family, parts in enumerate(members)
        ]
        changed = [(x, new) for x, new, old in zip(totals, moved, members) if new != old]
        is_sound = all(np.isfinite(search.misfit(total, sorted(new))) for total, new in changed)
        if is_sound:
            members[:] = moved
        return is_sound

    # Two look-alikes that have changed places can only be put right together.
    strays = [x for x in sorted(homes) if x not in members[homes[x]]]
    if not try_moving(strays):
        for variable in strays:
            try_moving([variable])
    return [Partition(total, tuple(sorted(parts))) for total, parts in zip(totals, members)]


def blanks_that_are_zero(values: Floats) -> Bools:
    """The NaN among `values`, (plots, variables), that a total proves to be 0.

    That is so where the parts that have a value already add up to the total.
    """
    blank, zeros = np.isnan(values), np.zeros(values.shape, dtype=bool)
    if not (blank.any(axis=1) & ~blank.all(axis=1)).any():
        return zeros
    filled = np.where(blank, 0.0, values)
    search = SumSearch(filled)
    for partition in {*find_partitions(values), *find_partitions(filled)}:
        total, parts = partition.total, list(partition.parts)
        # Fields that never have a value together, such as two visits, are no parts.
        if (filled[:, parts] < 0).any() or ((filled[:, parts] > 0).sum(axis=1) < 2).all():
            continue
        gaps = np.abs(values[:, total] - filled[:, parts].sum(axis=1))
        zeros[:, parts] |= blank[:, parts] & (gaps <= search.slack([total, *parts]))[:, None]
    return zeros


def near_sums(values: Floats, partitions: Sequence[Partition]) -> Iterator[tuple[Partition, Bools]]:
    """Families beyond the `partitions` that add up on nearly all plots, and the plots that miss."""
    search, free = SumSearch(values), has_values(values) & ~(values < 0).any(axis=0)
    free[parts_of(partitions)] = False
    for total in sorted(indices_of(free), key=lambda index: -np.nansum(values[:, index])):
        while free[total]:
            allowed = free & ~above(total, partitions, len(free))
            allowed &= (values > values[:, [total]]).mean(axis=0) <= _MOST_MISSES
            trimmed = values.copy()
            trimmed[_suspects(values[:, allowed], values[:, total])] = np.nan
            parts = list(SumSearch(trimmed).parts(total, allowed)) if allowed.sum() > 1 else []
            gaps = np.abs(values[:, total] - values[:, parts].sum(axis=1))
            misses = gaps > search.slack([total, *parts])
            if not parts or not misses.any():
                break
            free[parts] = False
            yield Partition(total, tuple(parts)), misses


def _suspects(columns: Floats, total: Floats) -> Ints:
    """The plots on which a robust sum of the `columns`, (plots, parts), misses the total most."""
    rows = np.flatnonzero(np.abs(total + columns.sum(axis=1)) > 0)
    if columns.shape[1] < 2 or not len(rows):
        return rows[:0]
    # Each plot is scaled to one size, so that a huge slip cannot pull the fit.
    table = np.column_stack([columns[rows], total[rows]])
    table /= np.abs(table).max(axis=1, keepdims=True)
    gaps = np.ones(len(rows))
    for _ in range(_ROUNDS):
        weighted = table / np.sqrt(gaps[:, None] + 1e-6)
        try:
            amounts = nnls(weighted[:, :-1], weighted[:, -1], maxiter=30 * table.shape[1])[0]
        except (RuntimeError, np.linalg.LinAlgError):
            break
        # No part counts twice, or a rare one would be inflated to hide a slip on its plot.
        gaps = np.abs(table[:, :-1] @ np.minimum(amounts, 1) - table[:, -1])
    return rows[np.argsort(-gaps)[: int(_MOST_MISSES * len(rows))]]


def _affixes(names: Sequence[str]) -> set[str]:
    """The starts, such as "^ba_", and ends, such as "_ba$", that most of the names share.

    They are whole words, or the first two letters, for names such as "volpine".
    """
    found: list[str] = []
    for name in names:
        cuts = [match.start() for match in re.finditer(r"(?<=\D)\d|(?<=[\W_]).|[\W_]", name)]
        found += {f"^{name[:cut]}" for cut in [2, *cuts] if cut}
        found += [f"{name[cut:]}$" for cut in cuts]
    return {text for text in found if found.count(text) > len(names) / 2}
