"""Plurals and numbers in messages. It loads without scipy, and so imports nothing of the core."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from numbers import Integral
from string import Formatter
from typing import Any

_CHOICE = re.compile(r"\[([^\[\]|]*)\|([^\[\]|]*)\]")
# Beyond these exponents, as in the no-data code -3.4e+38, the zeros could not be counted.
_EXPONENT = re.compile(r"-?[\d.]+e(-0[5-7]|\+0\d|\+1[0-4])")


class CountedWords(str):
    """Words that stand for `number` things, such as "3 features of 'plots'"."""

    number: int

    @classmethod
    def of(cls, number: int, words: str) -> CountedWords:
        """Text that remembers the `number` of things it names, for a message's plurals."""
        counted = cls(words)
        counted.number = number
        return counted


class Predicate(str):
    """Words such as "have no geometry", which turn `singular` in a message about one thing."""

    singular: str


class Message(str):
    """A template whose `format` also minds plurals, and writes numbers out.

    `[has|have]` agrees with the last integer or `CountedWords` before it, and `{:.4g}` gives
    12,640,000 rather than 1.264e+07. The values themselves are never read as a template.
    """

    def format(self, *values: Any, **named: Any) -> str:
        return _Wording(is_plural=True).format(self, *values, **named)


def tr(text: str) -> str:
    """Mark a text that users will read. The result's `format` is that of a `Message`."""
    return Message(text)


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """The start of a list, for a message: "3, 8, 11, 12, 20, …"."""
    listed: Sequence[object] = list(items)
    return ", ".join(map(str, listed[:limit])) + (", …" if len(listed) > limit else "")


def quoted(names: Iterable[str], limit: int = 8) -> str:
    """Some names, for a message: "'a', 'b' and 66 more"."""
    listed = [f"'{name}'" for name in names]
    if len(listed) <= limit + 1:
        return ", ".join(listed)
    return tr("{} and {:,} more").format(", ".join(listed[:limit]), len(listed) - limit)


def named(names: Sequence[str]) -> CountedWords:
    """The names in quotes, as the subject of a message whose verb agrees with their number."""
    return CountedWords.of(len(names), quoted(names))


def predicate(template: str, *values: Any) -> Predicate:
    """A message with its values, for a subject that is yet to come."""
    words = Predicate(_Wording(is_plural=True).format(template, *values))
    words.singular = _Wording(is_plural=False).format(template, *values)
    return words


class _Wording(Formatter):
    """Formats one message. It parses lazily, so each text sees the fields before it."""

    def __init__(self, *, is_plural: bool) -> None:
        self._is_plural = is_plural

    def parse(self, format_string: str) -> Iterator[Any]:
        """Split the template as `str.format` does, and resolve each [singular|plural] choice."""
        for text, *field in super().parse(format_string):
            yield (_CHOICE.sub(lambda forms: forms[1 + self._is_plural], text), *field)

    def format_field(self, value: Any, format_spec: str) -> str:
        """Format one value without an exponent, and remember whether it is a plural count."""
        if isinstance(value, (CountedWords, Integral)):
            self._is_plural = bool(
                (value.number if isinstance(value, CountedWords) else value) != 1
            )
        if isinstance(value, Predicate) and not self._is_plural:
            return value.singular
        text = format(value, format_spec)
        is_number = not isinstance(value, str)
        return f"{Decimal(text):,f}" if is_number and _EXPONENT.fullmatch(text) else text
