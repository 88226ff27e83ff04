"""A table as data: columns of texts, numbers and estimates, with their rounding."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Union

import numpy as np

from ...job.facts import Bools, Floats, Ints
from ..document.markup import Html

# A margin says nothing if it is so many times its figure, the usual figure and the usual margin.
_HOPELESS = 3
# On fewer hectares, which is less than a plot, it need only exceed its figure.
_SLIVER = 0.01


@dataclass(frozen=True, eq=False)
class Texts:
    """A column of words. On a page, each may have one of the `colours` in front of it."""

    heading: str
    values: Sequence[str]
    colours: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column of exact numbers, with NaN for none. A page shows the `texts` if there are any."""

    heading: str
    values: Floats
    decimals: int = 0
    texts: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Figures:
    """A column of estimates with their `margins`, which a page may leave out if it `is_brief`.

    No row has more than the `most_decimals`, which by default are those of a typical row. The
    `hidden` rows are too uncertain to show.
    """

    label: str
    unit: str
    estimates: Floats
    margins: Floats
    is_brief: bool = False
    most_decimals: int | None = None
    hidden: Bools | bool = False

    @cached_property
    def decimals(self) -> Ints:
        """Each row's decimals, which give its margin two digits at most. −2 rounds to hundreds."""
        has_margin = np.isfinite(self.margins) & (self.margins > 0)
        sizes = np.where(has_margin, self.margins, np.abs(self.estimates) / 10)
        is_known = np.isfinite(sizes) & (sizes > 0)
        # A margin of 9.97 is shown as 10, and not as 10.0.
        own = 1 - np.floor(np.log10(np.where(is_known, sizes, 10) * 1.0051)).astype(int)
        typical = own[has_margin if has_margin.any() else is_known]
        usual = max(int(np.median(typical)), 0) if len(typical) else 0
        most = usual if self.most_decimals is None else self.most_decimals
        return np.minimum(np.where(is_known, own, usual), most)

    @property
    def is_weak(self) -> Bools:
        """Where the margin is more than half of the estimate."""
        return np.asarray(self.margins > np.abs(self.estimates) / 2)

    @cached_property
    def rounded(self) -> tuple[Floats, Floats]:
        """The estimates and margins to show. No margin is rounded to 0, which would be a claim."""
        margins = np.where(self.margins > 0, np.maximum(self.margins, 10.0**-self.decimals), np.nan)
        estimates, margins = (
            np.where(self.hidden, np.nan, _rounded(x, self.decimals))
            for x in (self.estimates, margins)
        )
        return estimates, margins


@dataclass(frozen=True, eq=False)
class Drawings:
    """A column of small charts, each `width` digits wide. A workbook leaves it out."""

    heading: str
    drawings: Sequence[Html | None]
    width: float


Column = Union[Texts, Numbers, Figures, Drawings]


@dataclass(frozen=True, eq=False)
class ReportTable:
    """`names` head the rows, and the last row is a sum if the table `has_sum`.

    `details` describe the rows in words, and may share a cell on a page. `signs` mark doubtful
    rows, `key` has each sign's name, and `styles` are the rows' classes in the style sheet.
    """

    title: str
    names: Texts
    columns: Sequence[Column]
    has_sum: bool = False
    details: Sequence[Texts] = ()
    signs: Sequence[str] = ()
    key: Sequence[tuple[str, str]] = ()
    styles: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.names.values)


def hopeless(estimates: Floats, margins: Floats, hectares: Floats) -> Bools:
    """Which of a variable's means are too uncertain to show, as those of a sliver are."""
    known, sizes = np.isfinite(margins + estimates), np.abs(estimates)
    if not known.any():
        return known
    usual = np.maximum(sizes, np.median([sizes[known], margins[known]], axis=1).max())
    return np.asarray(margins > np.where(hectares < _SLIVER, sizes, _HOPELESS * usual))


def _rounded(values: Floats, decimals: Ints) -> Floats:
    """The values rounded, each to its own decimals, and to the nearest float of that decimal."""
    up, down = 10.0 ** np.maximum(decimals, 0), 10.0 ** np.maximum(-decimals, 0)
    return np.round(values * up / down) * down / up + 0.0
