"""From the cells of one text file or sheet to named columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ....core import KrigingError
from ....job.log import Log
from ....job.tables.names import unused_name
from ....job.tables.numbers import is_number
from ....job.wording import first_few, tr
from .layout import Cell, Rows, continues_header, find_header, is_class_header, rows_without_data

# Larger numbers in a header are years.
_LARGEST_CLASS = 1000


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's cells by column, with "" for an empty one.

    `ids` number the rows as QGIS does: from 1 in a text file, and as the workbook shows them.
    `positions` are the columns' places in the file, from 0. `lines` are the rows' places, from 1.
    `records` are the places of all rows that are not empty lines, the skipped ones included.
    `uncomputed` are the columns with formulas for which the workbook stores no value.
    """

    name: str
    columns: dict[str, list[Cell]]
    ids: list[int]
    positions: list[int]
    lines: list[int]
    records: list[int]
    uncomputed: list[str]
    remarks: Log


@dataclass(frozen=True, eq=False)
class Page:
    """The cells of one sheet, and the row and column of each formula with no stored value."""

    name: str
    rows: Rows
    uncomputed: list[tuple[int, int]] = field(default_factory=list)


def as_sheet(page: Page, file: str, remarks: Log, header_row: int | None = None) -> Sheet:
    """The table on a page. `file` names it in messages. The header is found if not given."""
    header, body = _header_and_body(filled_rows(page), file, remarks, header_row)
    columns, positions = _columns(header, body, file, remarks.warnings)
    blank = {column for row, column in page.uncomputed if row in body}
    uncomputed = [name for name, at in zip(columns, positions) if at in blank]
    if page.uncomputed:
        message = tr(
            "'{}' has {} formula[|s] with no stored value, first in row {}. [It was|They were] "
            "read as empty. Open the workbook in a spreadsheet program and save it."
        )
        remarks.warnings.append(message.format(file, len(page.uncomputed), page.uncomputed[0][0]))
    lines, records = list(body), [number for number, row in page.rows.items() if row]
    return Sheet(page.name, columns, lines, positions, lines, records, uncomputed, remarks)


def filled_rows(page: Page) -> Rows:
    return {number: row for number, row in page.rows.items() if row.count("") < len(row)}


def label_of(cell: Cell) -> str:
    return " ".join(str(cell).split())


def _header_and_body(
    rows: Rows, file: str, remarks: Log, at: int | None
) -> tuple[Sequence[Cell], Rows]:
    """Split a page's rows into its header and the rows below it.

    `at` is the header's row, if that is known.
    """
    if at is None:
        at, start = find_header(rows) if rows else (None, 0)
    else:
        start = at + 1
    header = [] if at is None else rows[at]
    body = {number: row for number, row in rows.items() if number >= start}
    if extra := rows_without_data(body, header):
        shown = (f"{n} ('{next(c for c in body.pop(n) if c != '')!s:.30}')" for n in extra)
        message = tr(
            "Rows of '{}' with units, column numbers, notes, totals or the header again were "
            "skipped: {}."
        )
        remarks.warnings.append(message.format(file, first_few(shown)))
    if not body:
        raise KrigingError(tr("'{}' has no rows of data.").format(file))
    if continues_header(header, body.get(start, ())):
        message = tr(
            "'{}' has a header of two rows, {} and {}. Put each column's whole name in one "
            "row, such as dbh_2015 and dbh_2025, and delete the other row."
        )
        raise KrigingError(message.format(file, at, start))
    if at is None:
        message = tr(
            "'{}' has no header, so its fields are called field_1, field_2 and so on. To name "
            "them, put a word above each column. A diameter class or a year needs a letter too, "
            "as in d16."
        )
        remarks.warnings.append(message.format(file))
    elif is_class_header(header) and int(next(filter(is_number, header))) < _LARGEST_CLASS:
        message = tr(
            "The header of '{}' has a column for each of {}, as a tally by diameter class has. A "
            "tree list needs a row for each tree or class, with one column of diameters and, for "
            "classes, one of counts."
        )
        remarks.warnings.append(message.format(file, first_few(filter(is_number, header))))
    if (top := at or start) > min(rows):
        remarks.notes.append(tr("'{}' was read from row {} on, below its title.").format(file, top))
    return header, body


def _columns(
    header: Sequence[Cell], body: Rows, file: str, warnings: list[str]
) -> tuple[dict[str, list[Cell]], list[int]]:
    """Turn a page's rows into uniquely named columns, and give each column's position."""
    width = len(header) or max(map(len, body.values()))
    _check_long_rows(body, width, file, warnings)
    columns: dict[str, list[Cell]] = {}
    positions = []
    for index in range(width):
        cells = [row[index] if index < len(row) else "" for row in body.values()]
        label = label_of(header[index]) if header else ""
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
        warnings.append(f"{fault.format(file, first_few(long))} The surplus was left out.")
