"""Which rows of a sheet are its header and its data, and which are titles, units and notes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import dropwhile, islice, zip_longest
from statistics import median_low
from typing import Union

from ....job.tables.numbers import is_missing, is_number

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
    width, numeric = median_low(map(_filled, body)), _numeric_columns(body)
    ranks: dict[int, tuple[int, bool, int, bool]] = {}
    for number, row in sample.items():
        words = sum(_is_word(row[index]) for index in numeric if index < len(row))
        if _filled(row) >= width and not words:
            if not numeric or (not ranks and is_class_header(row)):
                return number, number + 1
            break
        if words and _filled(row) > width / 2:
            is_comment = str(row[0]).startswith("#")
            ranks[number] = (words, not is_comment, _filled(row), number + 1 in sample)
    if not ranks:
        return None, next(number for number, row in sample.items() if _filled(row) > width / 2)
    header = max(ranks, key=ranks.__getitem__)
    return header, header + 1


def is_class_header(row: Sequence[Cell]) -> bool:
    """Whether a row is words and then numbers in equal steps, as in: plot, species, 16, 20, 24."""
    cells = [str(cell) for cell in row if cell != ""]
    classes = [int(cell) for cell in dropwhile(_is_word, cells) if cell.isdecimal()]
    steps = {high - low for low, high in zip(classes, classes[1:])}
    words = sum(map(_is_word, cells))
    is_regular = len(classes) >= 3 and len(steps) == 1 and min(steps) > 1
    return is_regular and words > 0 and words + len(classes) == len(cells)


def continues_header(header: Sequence[Cell], row: Sequence[Cell]) -> bool:
    """Whether `row` subdivides a name that spans several columns, as years below "dbh" do.

    The columns before that name then have nothing of their own in this row.
    """
    pairs = [pair for pair in zip_longest(header, row, fillvalue="") if pair != ("", "")]
    rest = list(dropwhile(lambda pair: pair[1] in ("", pair[0]), pairs))
    if not 2 <= len(rest) < len(pairs):
        return False
    (name, _), (next_name, below_next) = rest[:2]
    return name != "" and next_name in ("", name) and below_next != ""


def rows_without_data(body: Rows, header: Sequence[Cell]) -> list[int]:
    """The numbers of the rows that hold units, comments, a repeated header, notes or totals."""
    numbers = list(body)
    extra = [
        number
        for number, row in body.items()
        if row == header or (str(row[0]).startswith("# ") and _filled(row) < _filled(header))
    ]
    if numbers and all(_UNIT.fullmatch(str(cell)) for cell in body[numbers[0]] if cell != ""):
        extra.append(numbers[0])
    if header and numbers and _has_words_for_numbers(body):
        extra.append(numbers[0])
    for top in numbers[:2]:
        if _is_column_numbers(body[top], header):
            # A printed form repeats them on each page.
            extra += [number for number, row in body.items() if row == body[top]]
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


def _numeric_columns(rows: Sequence[Sequence[Cell]]) -> list[int]:
    """The indices of the columns that hold more numbers than words."""
    return [
        index
        for index, cells in enumerate(zip_longest(*rows, fillvalue=""))
        if sum(map(is_number, cells)) > sum(map(_is_word, cells))
    ]


def _has_words_for_numbers(body: Rows) -> bool:
    """Whether the first row has a word in every column of numbers, as a translated header has."""
    first, *others = islice(body.values(), ROWS_SAMPLED)
    numeric = _numeric_columns(others)
    return len(numeric) > 1 and all(at < len(first) and _is_word(first[at]) for at in numeric)


def _is_column_numbers(row: Sequence[Cell], header: Sequence[Cell]) -> bool:
    """Whether a row only numbers the columns: 1, 2, 3 and so on."""
    counted = [str(number + 1) for number in range(_filled(header))]
    return len(counted) >= 3 and [cell for cell in row if cell != ""] == counted


def _filled(row: Sequence[Cell]) -> int:
    return len(row) - row.count("")


def _is_word(cell: Cell) -> bool:
    """Whether a cell holds text that is neither a number nor a mark for a missing value."""
    return not (is_number(cell) or is_missing(cell))


def _is_total(row: Sequence[Cell]) -> bool:
    return bool(_TOTAL.fullmatch(str(next(cell for cell in row if cell != ""))))


def _is_footer(row: Sequence[Cell], width: int) -> bool:
    return _is_total(row) or (_filled(row) == 1 < width and _is_word(row[0]))
