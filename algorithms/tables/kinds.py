"""A sheet as a table, with numeric fields for the columns that hold numbers and not names."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any

from qgis.core import QgsFeature, QgsFields

from ...core import KrigingError
from ...job.log import Log
from ...job.tables.numbers import is_missing, is_number
from ...job.tables.table import Table
from ...job.wording import tr
from ..compat import new_field
from ..layers.features import LayerFeatures, features_of, with_features
from .sheets.page import Sheet

# 007, 12E3, and whole numbers too long for an integer field.
_NAME = re.compile(r"'?0\d+|\d+[eE]\d+|\d{10,}")
_WHOLE = re.compile(r"[+-]?\d{1,9}")


def table_of(sheet: Sheet, log: Log) -> Table:
    """A sheet as a table with text fields and no geometry. The reader's remarks go to the log."""
    log.repeat(sheet.remarks)
    fields, items = QgsFields(), []
    for name in sheet.columns:
        fields.append(new_field(name, str))
    for count, (number, *cells) in enumerate(zip(sheet.ids, *sheet.columns.values())):
        if count % 1000 == 0:
            log.stop_if_cancelled()
        items.append(QgsFeature(fields, number))
        items[-1].setAttributes([None if cell == "" else cell for cell in cells])
    rows = replace(LayerFeatures.blank(0), name=sheet.name, fields=fields, items=items)
    return replace(Table.of(rows, log), uncomputed=sheet.uncomputed)


def typed(table: Table) -> Table:
    """The table with each field as integers, reals or text, whichever loses nothing."""
    rows, fields, columns = features_of(table), QgsFields(), []
    for name in rows.field_names:
        table.log.stop_if_cancelled()
        kind, values = _typed_column(table, name)
        fields.append(new_field(name, kind))
        columns.append([None if value is None else kind(value) for value in values])
    features = [QgsFeature(feature) for feature in rows.items]
    for feature, row in zip(features, zip(*columns)):
        feature.setAttributes(list(row))
    return with_features(table, replace(rows, fields=fields, items=features))


def holds_names(values: list[Any]) -> bool:
    """Whether a numeric field would spoil some values, such as 007, or 1.10 beside 1.1."""
    return any(_NAME.fullmatch(str(value)) for value in values) or _has_subdivisions(values)


def _typed_column(table: Table, name: str) -> tuple[type, list[Any]]:
    """Decide whether a column holds text, integers or decimals, and convert its values."""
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
        message = tr("{} stays text, to keep names such as 1.1 and 1.10 apart.")
        table.log.info(message.format(column))
        return str, values
    kind = int if all(_WHOLE.fullmatch(str(value)) for value in filled) else float
    return kind, [None if math.isnan(number) else number for number in numbers.tolist()]


def _has_subdivisions(values: list[Any]) -> bool:
    """Whether the values include both 1.1 and 1.10 or the like, and so are names, not numbers."""
    texts = set(map(str, values))
    return any(f"{text}0" in texts for text in texts if re.fullmatch(r"\d+\.[1-9]\d*", text))
