"""The drift f(x)ᵀβ: from what is known at a site to its row f(x) of the design matrix X."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..data.sites import Sites
from ..linalg import Penalty
from .learned import ShrunkenTerm
from .term import DriftColumn, Term, require_variables

# A column is redundant if the earlier columns explain all but this share of it. The value is above
# the rounding error of single-precision rasters.
_ALIAS_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Drift:
    """An intercept and the `terms`, without the columns that repeat others at the plots.

    `dropped` holds the positions of those columns. At the plots they equal the kept columns times
    `aliases`, (kept, dropped).
    """

    terms: Sequence[Term]
    dropped: Sequence[int] = ()
    aliases: Floats | None = None

    @classmethod
    def from_sites(cls, sites: Sites, trend: int = 0) -> Drift:
        """Build the fixed drift in all variables of the plots' `sites`.

        `trend` is the order of the polynomial in the coordinates.
        """
        full = cls([term for kind in Term.KINDS.values() for term in kind.propose(sites, trend)])
        rows = full.rows(sites)
        kept = independent_columns(rows)
        dropped = list(map(int, np.setdiff1d(np.arange(rows.shape[1]), kept)))
        if not dropped:
            return full
        aliases = np.linalg.lstsq(rows[:, kept], rows[:, dropped], rcond=None)[0]
        return cls(full.terms, dropped, aliases)

    @classmethod
    def learned(
        cls, sites: Sites, trend: int, terms: Sequence[ShrunkenTerm], strata: str = ""
    ) -> Drift:
        """Build a learned drift: any `strata` and trend, followed by the shrunken `terms`."""
        unshrunk = sites.bare()
        unshrunk.classes = {name: x for name, x in sites.classes.items() if name == strata}
        fixed = cls.from_sites(unshrunk, trend)
        whole = cls([*fixed.terms, *(term.at(sites) for term in terms)])
        if fixed.aliases is None:
            return whole
        added = len(whole.all_columns) - len(fixed.all_columns)
        return cls(whole.terms, fixed.dropped, np.pad(fixed.aliases, ((0, added), (0, 0))))

    @cached_property
    def penalty(self) -> Penalty:
        """What the shrunken terms' priors add to XᵀV⁻¹X."""
        spans = [(term, at) for term, at in self.spans if isinstance(term, ShrunkenTerm)]
        precisions, errors = np.zeros(len(self.kept)), np.zeros((len(self.kept), len(spans)))
        for index, (term, at) in enumerate(spans):
            precisions[at] = 1 / term.variance
            errors[at, index] = term.variance_error / term.variance**2
        return Penalty(precisions, errors)

    @cached_property
    def all_columns(self) -> list[tuple[Term | None, DriftColumn]]:
        """Every column, dropped or not, with its term. The first is the intercept, with None."""
        of_terms = [(term, column) for term in self.terms for column in term.columns]
        return [(None, DriftColumn("intercept")), *of_terms]

    @cached_property
    def kept(self) -> Ints:
        """The positions of X's columns in `all_columns`."""
        return np.delete(np.arange(len(self.all_columns)), list(self.dropped))

    @property
    def columns(self) -> list[DriftColumn]:
        """The columns of X."""
        return [self.all_columns[index][1] for index in self.kept]

    @property
    def spans(self) -> list[tuple[Term, Ints]]:
        """Each term that has columns in X, with their positions."""
        owners = [self.all_columns[index][0] for index in self.kept]
        spans = [(term, np.flatnonzero([owner is term for owner in owners])) for term in self.terms]
        return [(term, positions) for term, positions in spans if len(positions)]

    @property
    def names(self) -> list[str]:
        """The names of the variables, and of any trend, that have columns in X."""
        names = (name for term, _ in self.spans for name in term.variables or [term.name])
        return list(dict.fromkeys(names))

    @property
    def dropped_names(self) -> list[str]:
        """The terms with no column at all, such as a single class, and the dropped columns."""
        empty = [term.name for term in self.terms if not term.columns]
        return empty + [self.all_columns[index][1].name for index in self.dropped]

    def rows(self, sites: Sites) -> Floats:
        """X at the sites, (sites, columns). A row is NaN where no estimate would be unbiased."""
        needed = (name for term in self.terms for name in term.variables)
        require_variables(needed, {*sites.classes, *sites.numbers})
        columns, start = np.ones((len(self.all_columns), len(sites))), 1
        known = np.ones(len(sites), dtype=bool)
        for values, is_known in (term.values(sites) for term in self.terms):
            columns[start : start + len(values)] = values
            start += len(values)
            known &= is_known
        if not known.all():
            columns[:, ~known] = np.nan
        if self.aliases is None:
            return columns.T
        rows = columns[self.kept].T
        mismatch = np.abs(rows @ self.aliases - columns[list(self.dropped)].T).max(axis=1)
        rows[mismatch > 100 * _ALIAS_TOLERANCE] = np.nan
        return rows


def independent_columns(matrix: Floats) -> Ints:
    """The positions of the columns that are not linear combinations of earlier ones.

    The columns' values must be of the order of 1.
    """
    basis = np.zeros((len(matrix), 0))
    kept = []
    for index, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        length = np.linalg.norm(rest)
        if length > _ALIAS_TOLERANCE * np.sqrt(len(matrix)):
            basis = np.column_stack([basis, rest / length])
            kept.append(index)
    return np.array(kept, dtype=np.intp)
