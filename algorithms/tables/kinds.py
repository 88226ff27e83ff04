"""Numeric fields for the columns of text that hold numbers and not names."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any

from qgis.core import QgsFeature, QgsFields

from ...core import KrigingError
from ..compat import new_field, tr
from .numbers import is_missing, is_number
from .table import Table

# 007, 12E3, and whole numbers too long for an integer field.
_NAME = re.compile(r"'?0\d+|\d+[eE]\d+|\d{10,}")
_WHOLE = re.compile(r"[+-]?\d{1,9}")


def typed(table: Table) -> Table:
    """The table with each field as integers, reals or text, whichever loses nothing."""
    fields, columns = QgsFields(), []
    for name in table.fields.names():
        table.log.stop_if_cancelled()
        kind, values = _typed_column(table, name)
        fields.append(new_field(name, kind))
        columns.append([None if value is None else kind(value) for value in values])
    features = [QgsFeature(feature) for feature in table.features]
    for feature, row in zip(features, zip(*columns)):
        feature.setAttributes(list(row))
    return replace(table, fields=fields, features=features)


def holds_names(values: list[Any]) -> bool:
    """Whether a numeric field would spoil some values, such as 007, or 1.10 beside 1.1."""
    return any(_NAME.fullmatch(str(value)) for value in values) or _has_subdivisions(values)


def _typed_column(table: Table, name: str) -> tuple[type, list[Any]]:
    values, column = table.values(name), table.column_name(name)
    filled = [value for value in dict.fromkeys(values) if not is_missing(value)]
    words = [value for value in filled if not is_number(value)]
    if words and len(words) < len(filled) / 10:
        table.log.info(tr("{} stays text, since it holds '{}'.").format(column, words[0]))
    if words or not filled or any(_NAME.fullmatch(str(value)) for value in filled):
        return str, values
    try:
        numbers = table.parsed(name)
    except KrigingError:
        message = tr(
            "{} stays text: its values, such as '{}', do not tell whether the separator marks "
            "decimals or thousands. Write them with a decimal point and no other separator."
        )
        example = next((value for value in filled if "," in str(value)), filled[0])
        table.log.warn(message.format(column, example))
        return str, values
    if _has_subdivisions(filled):
        table.log.info(
            tr("{} stays text, to keep names such as 1.1 and 1.10 apart.").format(column)
        )
        return str, values
    kind = int if all(_WHOLE.fullmatch(str(value)) for value in filled) else float
    return kind, [None if math.isnan(number) else number for number in numbers.tolist()]


def _has_subdivisions(values: list[Any]) -> bool:
    texts = set(map(str, values))
    return any(f"{text}0" in texts for text in texts if re.fullmatch(r"\d+\.[1-9]\d*", text))
