"""The one reader of text tables and workbooks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from ....core import KrigingError
from ...compat import tr
from ...log import first_few, quoted
from ..names import unused_name
from ..numbers import is_number
from .delimited import split_text
from .encoding import decode, guess_warning
from .layout import Cell, Rows, find_header, rows_without_data
from .workbook import SIGNATURES, XLS_SIGNATURE, read_workbook

SUFFIXES = (".csv", ".tsv", ".psv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's cells by column, with "" for an empty one, and what to tell the user about it.

    `ids` number the rows as QGIS does: from 1 in a text file, and as the workbook shows them.
    `positions` are the columns' places in the file, from 0.
    """

    name: str
    columns: dict[str, list[Cell]]
    ids: list[int]
    positions: list[int]
    notes: list[str]
    warnings: list[str]


def table_file(source: object) -> Path | None:
    """The text table or workbook that a path such as "a.xlsx|layername=b" names, if it exists."""
    path = Path(source.split("|")[0]) if isinstance(source, str) else Path()
    return path if path.suffix.lower() in SUFFIXES and path.is_file() else None


def read_sheet(path: Path, sheet: str = "", encoding: str = "") -> Sheet:
    """`sheet` applies to a workbook and `encoding` to a text file. Both are found if empty."""
    data, name, guess, warnings = path.read_bytes(), path.stem, "", []
    is_workbook = data.startswith(SIGNATURES)
    if is_workbook:
        rows, chosen, sheets = read_workbook(path, sheet)
        name = chosen if len(sheets) > 1 else name
        if len(sheets) > 1 and not sheet:
            message = tr(
                "'{}' has the sheets {}, and '{}' was read. For another, give its name in "
                "'Import a table'."
            )
            warnings.append(message.format(path.name, first_few(sheets, 20), chosen))
    else:
        decoded = decode(data, path.name, encoding)
        rows, guess = split_text(decoded.text, path.name), decoded.guess
    header, body, notes = _header_and_body(rows, path.name, warnings)
    columns, positions = _columns(header, body, path.name, warnings)
    gappy = [name for name, cells in columns.items() if "" in cells]
    if gappy and data.startswith(XLS_SIGNATURE):
        message = tr(
            "'{}' has empty cells in {}. In an XLS file, formulas and merged cells are read as "
            "empty: if it has any, save it as XLSX."
        )
        warnings.append(message.format(path.name, quoted(gappy)))
    warnings += guess_warning(path.name, guess, chain(*columns.values(), columns))
    ids = list(body) if is_workbook else list(range(1, len(body) + 1))
    return Sheet(name, columns, ids, positions, notes, warnings)


def _header_and_body(
    rows: Rows, file: str, warnings: list[str]
) -> tuple[Sequence[Cell], Rows, list[str]]:
    rows = {number: row for number, row in rows.items() if row.count("") < len(row)}
    at, start = find_header(rows) if rows else (None, 0)
    header = [] if at is None else rows[at]
    body = {number: row for number, row in rows.items() if number >= start}
    if extra := rows_without_data(body, header):
        shown = (f"{n} ('{next(c for c in body.pop(n) if c != '')!s:.30}')" for n in extra)
        message = tr("Rows of '{}' with units, notes, totals or the header again were skipped: {}.")
        warnings.append(message.format(file, first_few(shown)))
    if not body:
        raise KrigingError(tr("'{}' has no rows of data.").format(file))
    if at is None:
        message = tr(
            "'{}' has no header, so its fields are called field_1, field_2 and so on. To name "
            "them, put a word above each column."
        )
        warnings.append(message.format(file))
    notes = []
    if (top := at or start) > min(rows):
        notes.append(tr("'{}' was read from row {} on, below its title.").format(file, top))
    return header, body, notes


def _columns(
    header: Sequence[Cell], body: Rows, file: str, warnings: list[str]
) -> tuple[dict[str, list[Cell]], list[int]]:
    width = len(header) or max(map(len, body.values()))
    _check_long_rows(body, width, file, warnings)
    columns: dict[str, list[Cell]] = {}
    positions = []
    for index in range(width):
        cells = [row[index] if index < len(row) else "" for row in body.values()]
        label = " ".join(str(header[index]).split()) if header else ""
        if label or cells.count("") < len(cells):
            name = unused_name(label or f"field_{index + 1}", columns)
            if label and name != label:
                message = tr("'{}' has another column '{}', which is called '{}' here.")
                warnings.append(message.format(file, label, name))
            columns[name] = cells
            positions.append(index)
    return columns, positions


def _check_long_rows(body: Rows, width: int, file: str, warnings: list[str]) -> None:
    """A separator within a value shifts the cells after it. In a last remark it does no harm."""
    long = {number: row[width:] for number, row in body.items() if len(row) > width}
    fault = tr(
        "Rows of '{}' have more cells than its header: {}. Name every column, and put quotation "
        'marks around values that hold the separator, such as "31,5".'
    )
    if shifted := [number for number, extra in long.items() if any(map(is_number, extra))]:
        raise KrigingError(fault.format(file, first_few(shifted)))
    # Some programs end every row with a separator.
    if long and (len(long) < len(body) or any(map(any, long.values()))):
        warnings.append(f"{fault.format(file, first_few(long))} {tr('The surplus was left out.')}")
