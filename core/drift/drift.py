"""The drift f(x)ᵀβ: from what is known at a site to its row f(x) of the design matrix X."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..data.sites import Sites
from ..errors import KrigingError
from .fixed import ClassTerm, NumberTerm, TrendTerm
from .term import DriftColumn, Term

# Every kind of term, in the order of their columns.
TERMS: list[type[Term]] = [ClassTerm, NumberTerm, TrendTerm]
# A column of which this share is left, given the earlier ones, says nothing new. The value
# lies above the rounding of single-precision rasters.
_ALIAS_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Drift:
    """An intercept and `terms`, less the `dropped` columns, which repeat others at the plots.

    There they equal the kept columns times `aliases`, (kept, dropped).
    """

    terms: Sequence[Term]
    dropped: Sequence[int] = ()
    aliases: Floats | None = None

    @classmethod
    def from_sites(cls, sites: Sites, trend: int = 0) -> Drift:
        """The drift in all the variables of the plots' `sites`, with a trend of this order."""
        full = cls([term for kind in TERMS for term in kind.propose(sites, trend)])
        rows = full.rows(sites)
        kept = independent_columns(rows)
        dropped = np.setdiff1d(np.arange(rows.shape[1]), kept).tolist()
        if not dropped:
            return full
        aliases = np.linalg.lstsq(rows[:, kept], rows[:, dropped], rcond=None)[0]
        return cls(full.terms, dropped, aliases)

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
        """The names of the terms that have columns in X."""
        return [term.name for term, _ in self.spans]

    @property
    def dropped_names(self) -> list[str]:
        """The terms with no column at all, such as a single class, and the dropped columns."""
        empty = [term.name for term in self.terms if not term.columns]
        return empty + [self.all_columns[index][1].name for index in self.dropped]

    def rows(self, sites: Sites) -> Floats:
        """X at the sites, (sites, columns). A row is NaN where no estimate would be unbiased."""
        given = {*sites.classes, *sites.numbers}
        if missing := [name for term in self.terms for name in term.variables if name not in given]:
            names = ", ".join(f"'{name}'" for name in missing)
            raise KrigingError(f"The model needs the drift variables {names}. Supply them too.")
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
    """The positions of the columns, of the order of 1, that add to the earlier ones."""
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
