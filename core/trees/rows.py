"""What can be told from a tally's rows alone: repeats, stand-ins and gaps in the trees' values."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats, Ints, groups

# A plot's list must have this many trees before its repetition can be more than chance.
_SHORTEST_LIST = 3
# Fewer repeated rows than this, in the whole tally, are taken for chance.
_FEWEST_REPEATS = 6
# So many trees, evenly spaced by diameter, stand for all those of a species on other plots.
_STAND_INS = 5
# Nested plots give thin trees up to about a dozen times the factor of their thicker neighbours.
_FAR_FACTOR, _NEIGHBOURS = 25.0, 20


def repeated_lists(plot: Ints, diameters: Floats, species: Ints) -> Bools:
    """Which rows only repeat their plot's whole list, in the same order, as pasting twice does."""
    repeated = np.zeros(len(plot), dtype=bool)
    keys = np.nan_to_num(diameters) + 1j * species
    for rows in groups(plot):
        for length in range(_SHORTEST_LIST, len(rows) // 2 + 1):
            if len(rows) % length == 0 and (keys[rows[length:]] == keys[rows[:-length]]).all():
                repeated[rows[length:]] = len(np.unique(keys[rows])) >= _SHORTEST_LIST
                break
    return repeated & (repeated.sum() >= _FEWEST_REPEATS)


def stand_ins(
    plot: Ints, species: Ints, diameters: Floats, counts: Floats, lacking: Bools
) -> tuple[Ints, Ints, Floats]:
    """Share each `lacking` row of an angle count among the trees that have a diameter.

    Those of its own plot and species are preferred, then those of its plot, and then those of its
    species elsewhere. Returns each new row's original row, the row that lends it a diameter, and
    its share of the original. Rows that lack nothing stand for themselves.
    """
    measured = (diameters > 0) & (counts > 0)
    rows, donors = [np.flatnonzero(~lacking)], [np.flatnonzero(~lacking)]
    shares: list[Floats] = [np.ones(len(rows[0]))]
    for members in groups(np.where(lacking, plot * (species.max() + 2) + species + 1, -1)):
        if not lacking[members[0]]:
            continue
        on_plot, of_species = measured & (plot == plot[members[0]]), species == species[members[0]]
        choices = on_plot & of_species, on_plot, measured & of_species, measured
        found = np.flatnonzero(next(each for each in choices if each.any()))
        weights = counts[found] / counts[found].sum()
        if not on_plot.any():
            found = found[np.argsort(diameters[found], kind="stable")]
            middles = (np.arange(_STAND_INS) + 0.5) / _STAND_INS * counts[found].sum()
            found = found[np.searchsorted(np.cumsum(counts[found]), middles)]
            weights = np.full(_STAND_INS, 1 / _STAND_INS)
        rows.append(members.repeat(len(found)))
        donors.append(np.tile(found, len(members)))
        shares.append(np.tile(weights, len(members)))
    return np.concatenate(rows), np.concatenate(donors), np.concatenate(shares)


def implausible_factors(diameters: Floats, factors: Floats) -> Bools:
    """Which expansion factors are far above those of the trees that are nearest in diameter."""
    flagged = np.zeros(len(factors), dtype=bool)
    rows = np.flatnonzero((diameters > 0) & (factors > 0))
    rows = rows[np.argsort(diameters[rows], kind="stable")]
    for alike in np.array_split(rows, len(rows) // _NEIGHBOURS) if len(rows) >= _NEIGHBOURS else ():
        flagged[alike] = factors[alike] > _FAR_FACTOR * np.quantile(factors[alike], 0.75)
    return flagged


def filled_by_diameter(values: Floats, diameters: Floats, species: Ints) -> Floats:
    """The values, with each NaN filled in from trees of its species and of similar diameter.

    What is interpolated is the value over d², averaged over about ten trees at a time. A species
    with no value at all takes that of all trees. Some value must be known.
    """
    known, filled = np.isfinite(values), values.copy()
    for code in np.unique(species[~known]):
        own = species == code
        rows = np.flatnonzero(known & own if (known & own).any() else known)
        rows = rows[np.argsort(diameters[rows], kind="stable")]
        batches = np.array_split(rows, max(len(rows) // 10, 1))
        sizes = [diameters[each].mean() for each in batches]
        ratios = [values[each].sum() / (diameters[each] ** 2).sum() for each in batches]
        gaps = own & ~known
        filled[gaps] = np.interp(diameters[gaps], sizes, ratios) * diameters[gaps] ** 2
    return filled
