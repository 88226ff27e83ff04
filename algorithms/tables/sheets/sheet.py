"""The one reader of text tables and workbooks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from ....core import KrigingError
from ....job.log import Log
from ....job.tables.names import unused_name
from ....job.wording import first_few, quoted, tr
from .delimited import split_text
from .encoding import decode, guess_warning
from .layout import ROWS_SAMPLED, Cell, find_header
from .page import Page, Sheet, as_sheet, filled_rows, label_of
from .workbook import ALL_SHEETS, SIGNATURES, XLS_SIGNATURE, read_workbook

SUFFIXES = (".csv", ".tsv", ".psv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")


def table_file(source: object) -> Path | None:
    """The text table or workbook that a path such as "a.xlsx|layername=b" names, if it exists."""
    path = Path(source.split("|")[0]) if isinstance(source, str) else Path()
    return path if path.suffix.lower() in SUFFIXES and path.is_file() else None


def read_sheet(path: Path, sheet: str = "", encoding: str = "", skip_lines: int = 0) -> Sheet:
    """Read a text file or a workbook as a table.

    `sheet` applies to a workbook and `encoding` to a text file. Both are found if empty.
    """
    data, remarks = path.read_bytes(), Log()
    if not data.startswith(SIGNATURES):
        decoded = decode(data, path.name, encoding)
        rows = split_text(decoded.text, path.name)
        rows = {line: row for line, row in rows.items() if line > skip_lines}
        table = as_sheet(Page(path.stem, rows), path.name, remarks)
        texts = chain(*table.columns.values(), table.columns)
        remarks.warnings.extend(guess_warning(path.name, decoded.guess, texts))
        return replace(table, ids=list(range(1, len(table.ids) + 1)))
    table = _from_workbook(path, sheet, remarks)
    gappy = [name for name, cells in table.columns.items() if "" in cells]
    if gappy and data.startswith(XLS_SIGNATURE):
        message = tr(
            "'{}' has empty cells in {}. In an XLS file, formulas and merged cells are read as "
            "empty: if it has any, save it as XLSX."
        )
        remarks.warnings.append(message.format(path.name, quoted(gappy)))
    return table


def _from_workbook(path: Path, sheet: str, remarks: Log) -> Sheet:
    """Read one sheet of a workbook as a table, or stack all sheets that have the same header."""
    (first, *others), names = read_workbook(path, sheet)
    alike = _with_same_header(first, others)
    if sheet == ALL_SHEETS:
        if unlike := [page.name for page in others if page not in alike]:
            message = tr("Sheets of '{}' with another header than '{}' were left out: {}.")
            remarks.warnings.append(message.format(path.name, first.name, quoted(unlike, 20)))
        return _stacked({first: None, **alike}, path, remarks)
    if unread := [page.name for page, at in alike.items() if at < max(filled_rows(page))]:
        message = tr(
            "'{}' has the sheets {}, and only '{}' was read, though {} other[|s] [has|have] the "
            "same header. To read them as one table, give * as the sheet in 'Import a table' "
            "(SHEET=*). For one alone, give its name there."
        )
        listed = first_few(names, 20)
        remarks.alerts.append(message.format(path.name, listed, first.name, len(unread)))
    elif others:
        message = tr(
            "'{}' has the sheets {}, and '{}' was read. For another, give its name in "
            "'Import a table'."
        )
        remarks.warnings.append(message.format(path.name, first_few(names, 20), first.name))
    table = as_sheet(first, path.name, remarks)
    return table if len(names) > 1 else replace(table, name=path.stem)


def _with_same_header(first: Page, others: list[Page]) -> dict[Page, int]:
    """Those of `others` that have the header of `first` in any order, with its row in each."""

    def labels(row: Sequence[Cell]) -> list[str]:
        return sorted(label_of(cell).casefold() for cell in row if cell != "")

    rows = filled_rows(first)
    at = find_header(rows)[0] if rows else None
    if at is None:
        return {}
    header, found = labels(rows[at]), {}
    for page in others:
        for number, row in islice(page.rows.items(), ROWS_SAMPLED):
            if labels(row) == header:
                found[page] = number
                break
    return found


def _stacked(headers: dict[Page, int | None], path: Path, remarks: Log) -> Sheet:
    """The pages below each other, with a last column of their names."""
    rows: list[dict[str, Cell]] = []
    sources: list[Cell] = []
    names: dict[str, str] = {}  # The first spelling of each column, by its lower case.
    uncomputed, empty = [], []
    for page, at in headers.items():
        filled = filled_rows(page)
        if filled and (at or find_header(filled)[0]) == max(filled):
            empty.append(page.name)
            continue
        one = as_sheet(page, f"{path.name}: {page.name}", remarks, at)
        keys = {name: names.setdefault(name.casefold(), name) for name in one.columns}
        rows += [dict(zip(keys.values(), cells)) for cells in zip(*one.columns.values())]
        sources += [page.name] * len(one.ids)
        uncomputed += [keys[name] for name in one.uncomputed]
    if not rows:
        raise KrigingError(tr("'{}' has no rows of data.").format(path.name))
    if empty:
        remarks.notes.append(tr("Sheets with a header and no rows: {}.").format(quoted(empty, 20)))
    columns = {name: [row.get(name, "") for row in rows] for name in names.values()}
    columns[unused_name("sheet", columns)] = sources
    ids, positions = list(range(1, len(rows) + 1)), list(range(len(columns)))
    return Sheet(path.stem, columns, ids, positions, ids, ids, uncomputed, remarks)
