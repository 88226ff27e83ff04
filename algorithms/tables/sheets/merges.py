"""Merged cells, which GDAL does not read. A merge gives its value to each of its rows."""

from __future__ import annotations

import re
import zipfile

from .layout import Rows
from .xlsx import column_index

_ODS_CONTENT = "content.xml"
_ODS_COMMENT = re.compile(r"<office:annotation\b[^>]*(?<!/)>.*?</office:annotation>", re.DOTALL)
_ODS_CELL_OR_ROW = re.compile(
    r"<table:table-row\b"
    r"|<table:(covered-)?table-cell\b([^>]*?)(?:/>|>.*?</table:(?:covered-)?table-cell>)",
    re.DOTALL,
)
_XLSX_MERGE = re.compile(r'<(?:\w+:)?mergeCell\s+ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


def unmerged_ods(book: zipfile.ZipFile) -> dict[str, str]:
    """The parts of an ODS file that need rewriting to hold ordinary cells alone, by name.

    GDAL takes a run of covered cells for one, which shifts the rest of the row. It also joins a
    cell's comment to its text.
    """
    if _ODS_CONTENT not in book.namelist():
        return {}
    content = book.read(_ODS_CONTENT).decode("utf-8", "replace")
    if "covered-table-cell" not in content and "office:annotation" not in content:
        return {}
    merged: dict[int, str] = {}  # By column, the cell whose merge began last.
    column = 0

    def ordinary(match: re.Match[str]) -> str:
        nonlocal column
        if match[2] is None:
            column = 0
            return match[0]
        start, column = column, column + _count(match[2], "columns-repeated")
        if match[1]:
            return "".join(merged.get(at, "<table:table-cell/>") for at in range(start, column))
        stop = max(column, start + _count(match[2], "columns-spanned"))
        for at in [at for at in merged if start <= at < stop]:
            del merged[at]
        if _count(match[2], "rows-spanned") > 1:
            single = re.sub(r' table:number-columns-repeated="\d+"', "", match[0], count=1)
            merged.update(dict.fromkeys(range(start, column), single))
        return match[0]

    return {_ODS_CONTENT: _ODS_CELL_OR_ROW.sub(ordinary, _ODS_COMMENT.sub("", content))}


def unmerged_xlsx(rows: Rows, xml: str) -> Rows:
    """The `rows` of an XLSX sheet, with the merges of its `xml` filled in."""
    rows = dict(rows)
    for letters, first, last in _XLSX_MERGE.findall(xml):
        column = column_index(letters)
        top = rows.get(int(first), ())
        for number in range(int(first) + 1, min(int(last), max(rows, default=0)) + 1):
            if column < len(top) and number in rows:
                rows[number] = [*rows[number][:column], top[column], *rows[number][column + 1 :]]
    return rows


def _count(attributes: str, kind: str) -> int:
    """How many rows or columns an ODS element repeats or spans; 1 if it does not say."""
    found = re.search(rf'table:number-{kind}="(\d+)"', attributes)
    return int(found[1]) if found else 1
