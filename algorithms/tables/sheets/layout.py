"""Which rows of a sheet are its header and its data, and which are titles, units and notes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice, zip_longest
from statistics import median_low
from typing import Union

from ..numbers import is_missing, is_number

Cell = Union[str, float]
# Rows by their number in the file. An empty cell is "".
Rows = dict[int, Sequence[Cell]]

# Enough to reach well past any title, and to see what each column holds.
ROWS_SAMPLED = 200
_UNIT = re.compile(
    r"[(\[].*[)\]]|-|%|°|1/ha|(?:[cdm]?m|ha|kg|t|mg|n|ft|in)\^?[23²³]?(?:/ha| ha-1)?", re.IGNORECASE
)
_TOTAL = re.compile(
    r"(grand )?(total|totale|totaal|sum|summe|somme|suma|gesamt|итого"
    r"|mean|average|mittel|mittelwert|moyenne|promedio|среднее):?",
    re.IGNORECASE,
)


def find_header(rows: Rows) -> tuple[int | None, int]:
    """The header's row, or None if there is none; and the first row that may hold data.

    The header is the row above the data with most words over columns of numbers. `rows` are
    not blank.
    """
    sample = dict(islice(rows.items(), ROWS_SAMPLED))
    body = list(sample.values())[len(sample) // 2 :]
    width = median_low(map(_filled, body))
    numeric = [
        index
        for index, cells in enumerate(zip_longest(*body, fillvalue=""))
        if sum(map(is_number, cells)) > sum(map(_is_word, cells))
    ]
    ranks = {}
    for number, row in sample.items():
        words = sum(_is_word(row[index]) for index in numeric if index < len(row))
        if _filled(row) >= width and not words:
            if not numeric:
                return number, number + 1
            break
        if words and _filled(row) > width / 2:
            is_comment = str(row[0]).startswith("#")
            ranks[number] = (words, not is_comment, _filled(row), number + 1 in sample)
    if not ranks:
        return None, next(number for number, row in sample.items() if _filled(row) > width / 2)
    header = max(ranks, key=ranks.__getitem__)
    return header, header + 1


def rows_without_data(body: Rows, header: Sequence[Cell]) -> list[int]:
    """A row of units on top, comments, repeats of the header, and notes or totals at the end."""
    numbers = list(body)
    extra = [
        number
        for number, row in body.items()
        if row == header or (str(row[0]).startswith("# ") and _filled(row) < _filled(header))
    ]
    if numbers and all(_UNIT.fullmatch(str(cell)) for cell in body[numbers[0]] if cell != ""):
        extra.append(numbers[0])
    end = len(numbers)
    while end > 1 and _is_footer(body[numbers[end - 1]], _filled(header)):
        end -= 1
    # Without a blank row above it, a lone name may be that of a plot with nothing on it.
    footers = numbers[end:]
    set_off = next((at for at in footers if at - 1 not in body), None)
    for at in footers:
        is_rule = not any(map(str.isalnum, str(body[at][0])))
        if _is_total(body[at]) or is_rule or (set_off and at >= set_off):
            extra.append(at)
    return sorted(set(extra))


def _filled(row: Sequence[Cell]) -> int:
    return len(row) - row.count("")


def _is_word(cell: Cell) -> bool:
    return not (is_number(cell) or is_missing(cell))


def _is_total(row: Sequence[Cell]) -> bool:
    return bool(_TOTAL.fullmatch(str(next(cell for cell in row if cell != ""))))


def _is_footer(row: Sequence[Cell], width: int) -> bool:
    return _is_total(row) or (_filled(row) == 1 < width and _is_word(row[0]))
