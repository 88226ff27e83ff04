"""What GDAL misreads in an XLSX file: phonetic hints, dates from 1904, and bare formulas."""

from __future__ import annotations

import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import date, timedelta

from .layout import Rows

_WORKBOOK = "xl/workbook.xml"
_PHONETIC_HINT = re.compile(r"<((?:\w+:)?rPh)\b[^>]*(?<!/)>.*?</\1>", re.DOTALL)
_FLAG_1904 = re.compile(r'\sdate1904="(?:1|true)"')
_CELL = re.compile(r"<((?:\w+:)?c)(\s[^>]*)(?<!/)>(.*?)</\1>", re.DOTALL)
_PLACE = re.compile(r'\sr="([A-Z]+)(\d+)"')
_FORMULA = re.compile(r"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(r"<(?:\w+:)?(?:v|t)\b[^>]*(?<!/)>([^<]+)")
_GDAL_DATE = re.compile(r"(\d{4})/(\d\d)/(\d\d)(.*)")
_FROM_1900_TO_1904 = timedelta(days=1462)


def simplified(book: zipfile.ZipFile) -> dict[str, str]:
    """The parts of the workbook that need rewriting before GDAL reads them, by name.

    GDAL joins the phonetic hints of Japanese text to the text. The flag for dates from 1904 is
    removed so that every version of GDAL counts from 1900.
    """
    members = {}
    for name in book.namelist():
        if name.startswith("xl/") and name.endswith(".xml"):
            xml = _text(book, name)
            if "rPh" in xml or (name == _WORKBOOK and _FLAG_1904.search(xml)):
                members[name] = _FLAG_1904.sub("", _PHONETIC_HINT.sub("", xml))
    return members


def counts_from_1904(book: zipfile.ZipFile) -> bool:
    """Whether the dates are days since 1904, as older versions of Excel for the Mac store them."""
    return bool(_FLAG_1904.search(_text(book, _WORKBOOK)))


def with_dates_from_1904(rows: Rows, xml: str) -> Rows:
    """The rows with their dates corrected. Text that only looks like a date is left alone."""
    cells = {number: list(row) for number, row in rows.items()}
    for number, column, attributes, _ in _cells(xml):
        row = cells.get(number, [])
        found = _GDAL_DATE.fullmatch(str(row[column])) if column < len(row) else None
        if found and not re.search(r'\st="(?!n")', attributes):
            day = date(*map(int, found.groups()[:3])) + _FROM_1900_TO_1904
            row[column] = f"{day:%Y/%m/%d}{found[4]}"
    return {**cells}


def uncomputed_cells(xml: str) -> list[tuple[int, int]]:
    """The row and column of each formula with no stored value, as scripts write them."""
    if not _FORMULA.search(xml):
        return []
    return [
        (number, column)
        for number, column, attributes, content in _cells(xml)
        if _FORMULA.search(content)
        and not _VALUE.search(content)
        # A formula that gave an empty text has the type "str" and an empty value.
        and not ('t="str"' in attributes and re.search(r"<(?:\w+:)?v\b", content))
    ]


def sheet_xml(book: zipfile.ZipFile, sheet: str) -> str:
    """The XML of the sheet with this name; empty if the book is no XLSX file."""
    sheets = _elements(_text(book, _WORKBOOK), "sheet")
    links = _elements(_text(book, "xl/_rels/workbook.xml.rels"), "Relationship")
    ids = {each.get("id") for each in sheets if each.get("name") == sheet}
    targets = [link.get("Target", "") for link in links if link.get("Id") in ids]
    return _text(book, posixpath.join("xl", targets[0]).lstrip("/")) if targets else ""


def column_index(letters: str) -> int:
    """Convert a spreadsheet column's letters to its index: 0 for A, and 26 for AA."""
    return int(sum((ord(x) - 64) * 26**place for place, x in enumerate(letters[::-1]))) - 1


def _cells(xml: str) -> Iterator[tuple[int, int, str, str]]:
    """Each cell's row number, column index, attributes and content."""
    for cell in _CELL.finditer(xml):
        if place := _PLACE.search(cell[2]):
            yield int(place[2]), column_index(place[1]), cell[2], cell[3]


def _text(book: zipfile.ZipFile, name: str) -> str:
    return book.read(name).decode("utf-8", "replace") if name in book.namelist() else ""


def _elements(xml: str, tag: str) -> list[dict[str, str]]:
    """The attributes of each element with this tag, without their prefixes."""
    return [
        {name: html.unescape(value) for name, value in re.findall(r'(\w+)="([^"]*)"', element)}
        for element in re.findall(rf"<(?:\w+:)?{tag}\s[^>]*>", xml)
    ]
