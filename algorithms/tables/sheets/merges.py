"""Merged cells, which GDAL does not read. A merge gives its value to each of its rows."""

from __future__ import annotations

import html
import io
import posixpath
import re
import zipfile

from .layout import Rows

_ODS_CONTENT = "content.xml"
_ODS_COMMENT = re.compile(r"<office:annotation\b[^>]*(?<!/)>.*?</office:annotation>", re.DOTALL)
_ODS_CELL_OR_ROW = re.compile(
    r"<table:table-row\b"
    r"|<table:(covered-)?table-cell\b([^>]*?)(?:/>|>.*?</table:(?:covered-)?table-cell>)",
    re.DOTALL,
)
_XLSX_MERGE = re.compile(r'<(?:\w+:)?mergeCell\s+ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


def unmerged_ods(book: zipfile.ZipFile) -> bytes | None:
    """An ODS file with ordinary cells alone; None if the `book` is none, or has only such.

    GDAL takes a run of covered cells for one, which shifts the rest of the row. It also joins a
    cell's comment to its text.
    """
    if _ODS_CONTENT not in book.namelist():
        return None
    content = book.read(_ODS_CONTENT).decode("utf-8", "replace")
    if "covered-table-cell" not in content and "office:annotation" not in content:
        return None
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

    content, data = _ODS_CELL_OR_ROW.sub(ordinary, _ODS_COMMENT.sub("", content)), io.BytesIO()
    with zipfile.ZipFile(data, "w") as copy:
        for name in book.namelist():
            copy.writestr(name, content if name == _ODS_CONTENT else book.read(name))
    return data.getvalue()


def unmerged_xlsx(rows: Rows, book: zipfile.ZipFile, sheet: str) -> Rows:
    """The `rows` of a `sheet` with its merges filled in. They stay as they are if it is no XLSX."""
    rows = dict(rows)
    for letters, first, last in _XLSX_MERGE.findall(_xlsx_sheet(book, sheet)):
        column = sum((ord(x) - 64) * 26**place for place, x in enumerate(letters[::-1])) - 1
        top = rows.get(int(first), ())
        for number in range(int(first) + 1, min(int(last), max(rows)) + 1):
            if column < len(top) and number in rows:
                rows[number] = [*rows[number][:column], top[column], *rows[number][column + 1 :]]
    return rows


def _xlsx_sheet(book: zipfile.ZipFile, sheet: str) -> str:
    """The sheet's XML, or nothing."""

    def text(name: str) -> str:
        return book.read(name).decode("utf-8", "replace") if name in book.namelist() else ""

    sheets = _elements(text("xl/workbook.xml"), "sheet")
    links = _elements(text("xl/_rels/workbook.xml.rels"), "Relationship")
    ids = {each.get("id") for each in sheets if each.get("name") == sheet}
    targets = [link.get("Target", "") for link in links if link.get("Id") in ids]
    return text(posixpath.join("xl", targets[0]).lstrip("/")) if targets else ""


def _elements(xml: str, tag: str) -> list[dict[str, str]]:
    """The attributes of each element with this tag, without their prefixes."""
    return [
        {name: html.unescape(value) for name, value in re.findall(r'(\w+)="([^"]*)"', element)}
        for element in re.findall(rf"<(?:\w+:)?{tag}\s[^>]*>", xml)
    ]


def _count(attributes: str, kind: str) -> int:
    found = re.search(rf'table:number-{kind}="(\d+)"', attributes)
    return int(found[1]) if found else 1
