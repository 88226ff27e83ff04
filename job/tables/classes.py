"""Classes from a column of a layer, whatever its type."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.data import Classes
from ..log import Log
from ..wording import first_few, tr

_WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0*")


def to_classes(values: Sequence[Any], column: str, log: Log) -> Classes:
    """Turn a column's values into classes, merging those that differ only in case or spaces.

    Labels are in natural order. NULL and blank values have no class.
    """
    labels = [class_label(value) for value in values]
    spellings: dict[str, list[str]] = {}
    for label in sorted(set(labels) - {""}, key=natural_order):
        spellings.setdefault(label.casefold(), []).append(label)
    merged = [" = ".join(same) for same in spellings.values() if len(same) > 1]
    if merged:
        message = tr("{} has classes that differ only in letter case and count as one: {}.")
        log.warn(message.format(column, first_few(merged)))
    # QGIS puts this character for every byte that is not of the layer's encoding.
    garbled = [same[0] for same in spellings.values() if "\ufffd" in same[0]]
    if garbled:
        message = tr(
            "{} has letters that could not be read: {}. Names that differ only in those count "
            "as one. The file is read in the wrong encoding: choose the right one, often "
            "windows-1252, in the layer's source settings, or save the file as UTF-8."
        )
        log.warn(message.format(column, first_few(garbled)))
    code = {label: index for index, same in enumerate(spellings.values()) for label in same}
    codes = np.array([code.get(label, -1) for label in labels], dtype=np.intp)
    return Classes(codes, tuple(same[0] for same in spellings.values()))


def class_label(value: Any) -> str:
    """A value as tidy text; empty for NULL."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    text = " ".join(unicodedata.normalize("NFC", str(value)).split())
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def natural_order(label: str) -> tuple[list[Any], str]:
    """A sort key that puts "stage 2" before "stage 10"."""
    words = re.split(r"(\d{1,18})", label.casefold())
    return [int(word) if index % 2 else word for index, word in enumerate(words)], label
