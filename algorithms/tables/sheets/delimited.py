"""The cells of a text table, whatever separates them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from ....core import KrigingError
from ....job.tables.numbers import is_number
from ....job.wording import tr
from .layout import ROWS_SAMPLED, Rows

# In a tie the first wins: commas and spaces also occur within cells.
_SEPARATORS = "\t;|, "
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[;,\t]*(?=[\r\n])', re.IGNORECASE)
# How a spreadsheet is told to keep 007 as it is.
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


def split_text(text: str, name: str) -> Rows:
    """The cells of the file `name`, by the number of the line on which their row starts."""
    # Some programs pad their texts with NUL. A file that also has other such codes is binary.
    text = text.rstrip("\x1a").replace("\0", "")
    if re.search(r"[\x01-\x08]", text):
        message = tr("'{}' is no text table. Save it as CSV, XLSX or ODS, with that ending.")
        raise KrigingError(message.format(name))
    try:
        if stated := _STATED_SEPARATOR.match(text):
            text, separator = text[stated.end() :], stated[1]
        else:
            separator = max(_SEPARATORS, key=lambda separator: _tidiness(text, separator))
        rows = dict(_rows(text, separator))
    except csv.Error as error:
        message = tr("'{}' cannot be read as a table ({}). Check its quotation marks.")
        raise KrigingError(message.format(name, error)) from None
    if '"' in text:
        _refuse_open_quotes(rows, separator, name)
    return {**rows}


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Split delimited text into rows of cleaned cells, each with its first line's number."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
    )
    start = 1
    for cells in reader:
        yield start, [_cleaned(cell) for cell in cells]
        start = reader.line_num + 1


def _cleaned(cell: str) -> str:
    """A cell without outer spaces, a byte order mark, or the ="…" that protects text."""
    cell = cell.strip().lstrip("\ufeff")
    formula = _TEXT_FORMULA.fullmatch(cell) if cell.startswith("=") else None
    return formula[1] if formula else cell


def _tidiness(text: str, separator: str) -> float:
    """Score a candidate separator: the more cells are numbers or free of others, the higher."""
    others = set(_SEPARATORS) - {separator, " "}
    score = 0.0
    for _, cells in islice(_rows(text[:100_000], separator), ROWS_SAMPLED):
        tidy = [1 if others.isdisjoint(cell) or is_number(cell) else -1 for cell in cells if cell]
        if tidy and (len(cells) > 1 or tidy[0] < 0):
            score += sum(tidy) / len(tidy)
    return score


def _refuse_open_quotes(rows: dict[int, list[str]], separator: str, name: str) -> None:
    """A quotation mark that is never closed takes the following rows into its cell."""
    separators = max(max(map(len, rows.values())) - 1, 1)
    for line, cells in rows.items():
        swallowed = [row for cell in cells if "\n" in cell for row in cell.split("\n")[1:]]
        if any(row.count(separator) >= separators for row in swallowed):
            message = tr("Line {} of '{}' opens a quotation mark that it does not close.")
            raise KrigingError(message.format(line, name))
