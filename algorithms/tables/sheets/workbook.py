"""The cells of a workbook's sheet, through GDAL."""

from __future__ import annotations

import io
import re
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from osgeo import gdal, ogr

from ....core import KrigingError
from ....job.wording import tr
from ...gdal_errors import gdal_errors
from . import xlsx
from .layout import Cell, Rows
from .merges import unmerged_ods, unmerged_xlsx
from .page import Page

# The first bytes of an OLE file (XLS), and of a zip archive (XLSX, ODS).
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
SIGNATURES = (XLS_SIGNATURE, b"PK\x03\x04")
ALL_SHEETS = "*"
_DRIVERS = ["XLSX", "ODS", "XLS"]
_STORED_NUMBER = re.compile(r"-?(0|[1-9]\d*)\.\d+([eE][+-]?\d+)?", re.ASCII)


def read_workbook(path: Path, sheet: str) -> tuple[list[Page], list[str]]:
    """The cells of a sheet, and the names of all sheets that are not empty.

    `sheet` is a name, or a number from 1. If it is empty or `ALL_SHEETS`, all are read, and the
    first with several columns comes first: a sheet of notes has one.
    """
    try:
        if not zipfile.is_zipfile(path):
            return _read(str(path), sheet, path.name)
        with zipfile.ZipFile(path) as book:
            with _rewritten(path, book, unmerged_ods(book) | xlsx.simplified(book)) as source:
                pages, filled = _read(source, sheet, path.name)
            return [_completed(page, book) for page in pages], filled
    except (OSError, zipfile.BadZipFile, zlib.error):
        message = tr(
            "'{}' cannot be opened as a workbook. It may be damaged, have a password or the "
            "wrong ending. Save it again as XLSX, ODS or CSV."
        )
        raise KrigingError(message.format(path.name)) from None


def _read(source: str, sheet: str, file: str) -> tuple[list[Page], list[str]]:
    """Read a workbook with GDAL: the wanted sheets' cells, and the names of those with data."""
    with gdal_errors(), _no_headers():
        book = gdal.OpenEx(source, gdal.OF_VECTOR, allowed_drivers=_DRIVERS)
        if book is None:
            raise OSError
        layers = [book.GetLayer(index) for index in range(book.GetLayerCount())]
        filled = [layer.GetName() for layer in layers if layer.GetFeatureCount()]
        if not filled:
            return [Page(sheet, {})], filled
        names = [layer.GetName() for layer in layers]
        wide = [each.GetName() for each in layers if each.GetLayerDefn().GetFieldCount() > 1]
        first = next((name for name in filled if name in wide), filled[0])
        if sheet in ("", ALL_SHEETS):
            wanted = [names.index(name) for name in dict.fromkeys([first, *filled])]
        else:
            wanted = [_sheet_index(sheet, names, file)]
        return [Page(names[index], _rows(layers[index])) for index in wanted], filled


def _completed(page: Page, book: zipfile.ZipFile) -> Page:
    """The page with what GDAL does not read from an XLSX file. Other formats are unchanged."""
    xml, rows = xlsx.sheet_xml(book, page.name), page.rows
    if xlsx.counts_from_1904(book):
        rows = xlsx.with_dates_from_1904(rows, xml)
    return Page(page.name, unmerged_xlsx(rows, xml), xlsx.uncomputed_cells(xml))


@contextmanager
def _rewritten(path: Path, book: zipfile.ZipFile, members: dict[str, str]) -> Iterator[str]:
    """A name under which GDAL finds the workbook with these `members` replaced."""
    if not members:
        yield str(path)
        return
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as copy:
        for member in book.namelist():
            copy.writestr(member, members[member] if member in members else book.read(member))
    suffix = "ods" if "content.xml" in members else "xlsx"
    name = f"/vsimem/{uuid.uuid4().hex}.{suffix}"
    gdal.FileFromMemBuffer(name, data.getvalue())
    try:
        yield name
    finally:
        gdal.Unlink(name)


@contextmanager
def _no_headers() -> Iterator[None]:
    """Within this context and thread, stop GDAL from taking a sheet's first row as its header."""
    keys = [f"OGR_{driver}_HEADERS" for driver in _DRIVERS]
    before = {key: gdal.GetThreadLocalConfigOption(key, None) for key in keys}
    try:
        for key in keys:
            gdal.SetThreadLocalConfigOption(key, "DISABLE")
        yield
    finally:
        for key, value in before.items():
            gdal.SetThreadLocalConfigOption(key, value)


def _sheet_index(sheet: str, names: list[str], file: str) -> int:
    """Find a sheet by its name or its number, or raise an error that lists the sheets."""
    folded = [name.strip().casefold() for name in names]
    if sheet.strip().casefold() in folded:
        return folded.index(sheet.strip().casefold())
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return int(sheet) - 1
    message = tr("'{}' has no sheet '{}'. Its sheets are: {}.")
    raise KrigingError(message.format(file, sheet, ", ".join(names)))


def _rows(layer: ogr.Layer) -> Rows:
    columns = range(layer.GetLayerDefn().GetFieldCount())
    return {row.GetFID(): [_cell(row.GetFieldAsString(at)) for at in columns] for row in layer}


def _cell(text: str) -> Cell:
    """A workbook's cell as a float if it is stored as a number, and otherwise as text.

    As a float, 1.234 is never mistaken for 1,234.
    """
    text = text.strip()
    # No workbook stores a number as 1.10: that is a name.
    is_stored = _STORED_NUMBER.fullmatch(text) and ("e" in text.lower() or not text.endswith("0"))
    return float(text) if is_stored else text
