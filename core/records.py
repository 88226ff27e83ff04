"""Checked reading of the JSON objects in a model file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .errors import KrigingError

# Beyond these, squares overflow.
ANY = (-1e100, 1e100)
POSITIVE = (1e-100, 1e100)
NOT_NEGATIVE = (0.0, 1e100)
# Lengths in metres. Beyond these, their squares and quotients lose all digits.
LENGTH = (1e-9, 1e12)


class Record:
    """A JSON object that has exactly these `keys`. What does not fit raises `KrigingError`."""

    def __init__(self, item: Any, *keys: str) -> None:
        if not isinstance(item, dict):
            raise damaged(f"the part with '{keys[0]}' is missing")
        for key in sorted(set(keys) ^ set(item)):
            raise damaged(f"'{key[:40]}' is {'missing' if key in keys else 'unknown'}")
        self._item = item

    def __getitem__(self, key: str) -> Any:
        return self._item[key]

    def typed(self, key: str, kind: type) -> Any:
        """The value under `key`, or an error that the file is damaged if it is not of this type."""
        if not isinstance(self[key], kind):
            raise damaged(f"'{key}' is missing or of the wrong kind")
        return self[key]

    def texts(self, key: str) -> tuple[str, ...]:
        """The list of texts under `key`, or an error that the file is damaged."""
        texts = self.typed(key, list)
        if not texts or not all(isinstance(text, str) for text in texts):
            raise damaged(f"'{key}' is not a list of texts")
        return tuple(texts)

    def number(self, key: str, limits: tuple[float, float] = ANY) -> float:
        """The number under `key`, or an error that the file is damaged if it is out of limits."""
        return checked_number(self[key], key, limits)


def checked_number(value: Any, key: str, limits: tuple[float, float] = ANY) -> float:
    """A JSON number within the limits. `key` names it in the error."""
    if type(value) not in (int, float) or not limits[0] <= value <= limits[1]:
        raise damaged(f"'{key}' is not a number from {limits[0]:g} to {limits[1]:g}")
    return float(value)


def checked_numbers(
    values: Sequence[Any], key: str, count: int, limits: tuple[float, float] = ANY
) -> tuple[float, ...]:
    """A JSON list of `count` numbers within the limits."""
    if not isinstance(values, list) or len(values) != count:
        raise damaged(f"'{key}' is not a list of {count} numbers")
    return tuple(checked_number(value, key, limits) for value in values)


def damaged(reason: str) -> KrigingError:
    """The error for a model file that is not as it was saved."""
    return KrigingError(f"The model file is damaged: {reason}. Fit and save the model again.")
