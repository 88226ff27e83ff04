"""Tables as the sheets of a workbook, which a front end then writes with GDAL."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...job.columns import Column
from ...job.tables.names import unused_name
from ..document.markup import printable
from ..language import _
from .table import Figures, Numbers, ReportTable, Texts

# GDAL's drivers, by the endings of a workbook's name.
DRIVERS = {".xlsx": "XLSX", ".ods": "ODS"}
# Excel takes 31 letters in a sheet's name, and some are kept for a number that tells two apart.
_LONGEST_NAME = 29
# Of those, the parts before the last get so many, which leaves room to tell variables apart.
_FIRST_PARTS = 22
# Excel refuses the first seven in a sheet's name, and older GDAL does not escape the others.
_UNFIT = re.compile(r"""[\[\]:*?/\\'"&<>]+""")


class Worksheet(NamedTuple):
    """A sheet of a workbook, with a `name` that any spreadsheet takes."""

    name: str
    columns: list[Column]


def sheets_of(tables: Iterable[ReportTable]) -> list[Worksheet]:
    """A sheet for each table, with the figures rounded as on the page."""
    sheets: list[Worksheet] = []
    for table in tables:
        columns: list[Column] = []
        for heading, values, kind in _columns(table):
            name = unused_name(_text(heading) or "–", [each.name for each in columns])
            cells = [_text(each) or None for each in values] if kind is str else values
            columns.append(Column(name, name, cells, kind))
        name = unused_name(_short(table.title) or "–", [each.name for each in sheets])
        sheets.append(Worksheet(name, columns))
    return sheets


def _short(title: str) -> str:
    """A title as a sheet's name. A long one keeps the start of each of its parts."""
    name = " ".join(_UNFIT.sub(" ", printable(title)).split())
    if len(name) > _LONGEST_NAME:
        *first, last = name.split(" · ")
        name = " ".join([*(_cut(x, _FIRST_PARTS // len(first)) for x in first), last])
    return _cut(name, _LONGEST_NAME)


def _cut(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1].rstrip() + "…"


def _columns(table: ReportTable) -> Iterator[tuple[str, Any, type]]:
    """Each column's heading, values and type. An estimate and its ± are two columns."""
    for column in [table.names, *table.details, *table.columns]:
        if isinstance(column, Texts):
            yield column.heading, column.values, str
        elif isinstance(column, Numbers):
            yield column.heading, np.round(column.values, column.decimals), float
        elif isinstance(column, Figures):
            title = f"{column.label} ({column.unit})" if column.unit else column.label
            yield title, column.rounded[0], float
            yield f"± {title}", column.rounded[1], float
    if any(table.signs):
        names = dict(table.key)
        yield _("Remark"), [", ".join(names[x] for x in each.split()) for each in table.signs], str


def _text(text: str) -> str:
    """A text that stays one. GDAL would write what starts with "of:=" as a formula."""
    return re.sub("^(?=of:=)", " ", printable(text))
