"""Locations, with what is known at each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import KrigingError
from .shares import StandShares


@dataclass(frozen=True, eq=False)
class Classes:
    """A class for each item: an index into `labels`, or −1 where it is unknown.

    Items with an area may have `shares` in several classes, with the codes in place of stands. An
    item's shares sum to 1, and its entry in `codes` is then its centre's class, or its main one.
    """

    codes: Ints
    labels: tuple[str, ...]
    shares: StandShares | None = None

    @classmethod
    def of(cls, values: Classes | Sequence[Any]) -> Classes:
        """Classes from one label for each item; None and NaN are unknown."""
        if isinstance(values, Classes):
            return values
        texts = [_label(value) for value in values]
        labels = tuple(sorted({text for text in texts if text is not None}))
        code: dict[str | None, int] = {label: index for index, label in enumerate(labels)}
        return cls(np.array([code.get(text, -1) for text in texts], dtype=np.intp), labels)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: Any) -> Classes:
        return Classes(self.codes[index], self.labels, self.shares and self.shares[index])

    @property
    def entries(self) -> StandShares:
        """The `shares`; without any, each item is wholly in its class."""
        return self.shares or StandShares.whole(self.codes)

    @property
    def present(self) -> tuple[str, ...]:
        """The labels that some item has a share in."""
        codes = np.unique(self.entries.stand[self.entries.share > 0])
        return tuple(self.labels[code] for code in codes if code >= 0)

    def indicators(self, rows: Ints, count: int) -> Floats:
        """The items' shares, (count, items), with each label in its one of `rows`; −1 in none."""
        matrix, items = np.zeros((count + 1, len(self))), np.arange(len(self))
        for code, share in zip(self.entries.stand.T, self.entries.share.T):
            matrix[np.append(rows, -1)[code], items] += share
        return matrix[:-1]

    def recoded(self, labels: Sequence[str]) -> Ints:
        """Each item's index in other `labels`, whatever the letter case, or −1."""
        return np.append(self.positions(labels), -1)[self.codes]

    def positions(self, labels: Sequence[str]) -> Ints:
        """Each label's index in other `labels`, whatever the letter case, or −1."""
        position = {label.casefold(): index for index, label in enumerate(labels)}
        position.update({label: index for index, label in enumerate(labels)})
        lookup = [position.get(old, position.get(old.casefold(), -1)) for old in self.labels]
        return np.array(lookup, dtype=np.intp)


def _label(value: Any) -> str | None:
    """A class value as text, with 3.0 as '3'; None if it is missing."""
    try:
        if value is None or value != value:  # NaN and NaT, of any library
            return None
    except TypeError:  # pandas.NA cannot say whether it equals itself.
        return None
    is_whole = isinstance(value, (float, np.floating)) and float(value).is_integer()
    return str(int(value) if is_whole else value)


def as_floats(what: str, values: Any) -> Floats:
    """A user's array as floats, with NaN for what is missing. `what` names it in the error."""
    with suppress(TypeError, ValueError):
        return np.asarray(values, dtype=float)
    try:
        return np.array([np.nan if _label(value) is None else value for value in values], float)
    except (TypeError, ValueError) as error:
        raise KrigingError(f"{what} must be numbers: {error}.") from None


def stand_numbers(stand: Any, count: float = np.inf) -> Ints:
    """A user's array of stands as integers from −1 to below `count`; a missing one is −1."""
    numbers = np.asarray(stand)
    if numbers.dtype.kind not in "iu":
        numbers = np.nan_to_num(as_floats("Stands", stand), nan=-1, posinf=-2, neginf=-2)
    wrong = (numbers < -1) | (numbers >= count) | (numbers != numbers.astype(np.intp, copy=False))
    if wrong.any():
        raise KrigingError(
            f"There is no stand {numbers[wrong][0]:g}. Number each location's stand from 0, in the "
            "order of the stands' values, with -1 for none."
        )
    return numbers.astype(np.intp, copy=False)


class Sites:
    """Locations in metres, shape (n, 2), and the drift's variables there.

    `classes` and `numbers` hold one value for each location; unknown ones are None or NaN.
    `stand` numbers the stand polygon of each location from 0, with −1 outside them all.
    `shares` are those of each location's plot in the stands, if some plots reach over a border.
    """

    def __init__(
        self,
        xy: Any,
        *,
        classes: Mapping[str, Any] | None = None,
        numbers: Mapping[str, Any] | None = None,
        stand: Any = None,
        shares: StandShares | None = None,
    ) -> None:
        self.xy = as_floats("Locations", xy)
        if self.xy.ndim != 2 or self.xy.shape[1] != 2 or not np.isfinite(self.xy).all():
            raise KrigingError("Locations must be finite numbers in an array of shape (n, 2).")
        self.classes = {name: Classes.of(value) for name, value in (classes or {}).items()}
        self.numbers = {
            name: as_floats(f"The values of '{name}'", value)
            for name, value in (numbers or {}).items()
        }
        self.stand: Ints | None = None if stand is None else stand_numbers(stand)
        self._shares = shares
        columns: list[tuple[str, Any]] = [*self.classes.items(), *self.numbers.items()]
        for name, column in [*columns, ("stand", self.stand)]:
            if column is not None and len(column) != len(self):
                raise KrigingError(f"'{name}' has {len(column)} values for {len(self)} locations.")

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, index: Any) -> Sites:
        """The sites picked by a slice, a mask or an array of indices."""
        return Sites(
            self.xy[index],
            classes={name: value[index] for name, value in self.classes.items()},
            numbers={name: value[index] for name, value in self.numbers.items()},
            stand=None if self.stand is None else self.stand[index],
            shares=self._shares and self._shares[index],
        )

    @property
    def shares(self) -> StandShares:
        """The sites' shares in the stands."""
        stand = np.full(len(self), -1) if self.stand is None else self.stand
        return self._shares or StandShares.whole(stand)

    def centred(self) -> Sites:
        """The same sites, each wholly in one stand and class; `self` if they are so already."""
        if not (self._shares or any(column.shares for column in self.classes.values())):
            return self
        classes = {name: Classes(x.codes, x.labels) for name, x in self.classes.items()}
        return Sites(self.xy, classes=classes, numbers=self.numbers, stand=self.stand)

    def bare(self) -> Sites:
        """The same sites without the drift's variables."""
        return Sites(self.xy, stand=self.stand, shares=self._shares)

    def joined(self, others: Sites) -> Sites:
        """These sites and then the `others`, which must have the same variables."""
        classes = {}
        for name, first in self.classes.items():
            labels = tuple(dict.fromkeys([*first.labels, *others.classes[name].labels]))
            second, shares = others.classes[name], None
            if first.shares or second.shares:
                recoded = np.append(second.positions(labels), -1)[second.entries.stand]
                shares = first.entries.joined(StandShares(recoded, second.entries.share))
            classes[name] = Classes(np.append(first.codes, second.recoded(labels)), labels, shares)
        numbers = {name: np.append(x, others.numbers[name]) for name, x in self.numbers.items()}
        stand, shares = None, None
        if self.stand is not None and others.stand is not None:
            stand = np.append(self.stand, others.stand)
            shares = self.shares.joined(others.shares) if self._shares or others._shares else None
        xy = np.vstack([self.xy, others.xy])
        return Sites(xy, classes=classes, numbers=numbers, stand=stand, shares=shares)
