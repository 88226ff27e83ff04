"""Numbers from a column of a layer, where they may be text in any country's spelling."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats
from ..log import Log
from ..wording import tr

_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
)
_LOOKALIKES.update({wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)})  # Full width.
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|Err:\d+")
_MISSING_WORD = re.compile(
    r"[-\u2013\u2014.?]*|#?n[./]?[ad]\.?|nan|-?inf|null|#nv|k\.a\.", re.IGNORECASE
)
_MISSING_CODES = (-1, -9, -99, -999, -9999, -99999, -999999, -999.9, -9999.9, -32768, -32767)
_MISSING_CODES_HIGH = (999, 9999, 99999, 999999, 999.9, 9999.9, 32767, 65535)


def _spelling(decimal: str, grouping: str) -> re.Pattern[str]:
    """A regular expression for numbers with this decimal mark and this thousands separator."""
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[ '{grouping}])\d{{3}}(?:(?P=mark)\d{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


class NumberStyle(NamedTuple):
    """A table's decimal `mark`, "" if it is unknown, and whether it plainly groups thousands."""

    mark: str = ""
    groups_thousands: bool = False


_UNKNOWN_STYLE = NumberStyle()


def is_number(value: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(value, str):
        return isinstance(value, (int, float))
    return any(not math.isnan(number) for number in _readings(value).values())


def is_missing(value: Any) -> bool:
    """Whether a cell is empty, or says so as "NA", "-" and "#DIV/0!" do."""
    if not isinstance(value, str):
        return value is None
    return bool(_MISSING_WORD.fullmatch(value) or _SPREADSHEET_ERROR.fullmatch(value))


def number_style(columns: Iterable[Sequence[Any]], default_mark: str = "") -> NumberStyle:
    """The style on which all texts agree that can be read in only one way, such as 20,5."""
    marks, groups_thousands = set(), False
    for values in columns:
        readings = {value: _readings(value) for value in values if isinstance(value, str)}
        # A remark such as "1,2" among words says nothing about the numbers.
        if not all(is_number(text) or is_missing(text) for text in readings):
            continue
        for text, reading in readings.items():
            if len(reading) == 1:
                [mark] = reading
                marks.add(mark)
                groups_thousands |= ("," if mark == "." else ".") in text
    if len(marks) != 1:
        return NumberStyle(default_mark)
    return NumberStyle(marks.pop(), groups_thousands)


def to_numbers(
    values: Sequence[Any],
    ids: Sequence[int],
    column: str,
    log: Log,
    style: NumberStyle = _UNKNOWN_STYLE,
) -> Floats:
    """Parse a column's values as numbers, whatever decimal mark they use.

    NaN for what is NULL, infinite, or text with no digit. `column` names it in messages.

    The table's `style` settles a column that has only forms like 1.234.
    """
    texts: dict[str, dict[str, float]] = {}
    for value, feature in zip(values, ids):
        if isinstance(value, str):
            if value not in texts:
                texts[value] = _readings(value)
            if not texts[value]:
                raise _no_number(value, feature, column)
        elif value is not None and not isinstance(value, (int, float)):
            raise _no_number(value, feature, column)
    if style.mark == "," and any(isinstance(value, float) for value in values):
        # A workbook's 1.013 arrives as a number, so the 1.020 beside it must not become 1020.
        style = _UNKNOWN_STYLE
    mark = _decimal_mark(texts, column, log, style)
    read = {
        text: readings.get(mark, next(iter(readings.values()))) for text, readings in texts.items()
    }
    numbers = np.array([read.get(value, value) for value in values], dtype=float)
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def warn_of_missing_codes(numbers: Floats, column: str, log: Log) -> None:
    """Name codes such as −9999 that lie alone, far from the other values."""
    known = numbers[~np.isnan(numbers)]
    is_code = np.isin(known, _MISSING_CODES + _MISSING_CODES_HIGH) | (np.abs(known) > 1e30)
    others = known[~is_code]
    if not len(others):
        return
    low, high = others.min(), others.max()
    for code, count in zip(*np.unique(known[is_code], return_counts=True)):
        if code < 0 <= low or max(low - code, code - high) > high - low:
            message = tr(
                "{} holds {:g} in {} feature[|s], far from its other values. That is likely a "
                "code for a missing value, but it was used as a number: if so, set it to NULL."
            )
            log.alert(message.format(column, code, count))


def warn_of_totals_row(numbers: Floats, column: str, log: Log) -> None:
    """Warn if one value is the sum of all the others.

    Spreadsheets often end in a row of sums, which would pass for a plot.
    """
    known = numbers[~np.isnan(numbers)]
    if len(known) >= 10 and (known >= 0).all() and np.count_nonzero(known) > 3:
        largest = known.max()
        if abs(known.sum() - 2 * largest) <= 1e-3 * largest:
            message = tr(
                "{} holds {:g}, which is the sum of its other values. It was used as it is: "
                "if it is a row of totals, delete that row."
            )
            log.alert(message.format(column, largest))


def _readings(text: str) -> dict[str, float]:
    """The text's value for each decimal mark under which it is a number."""
    text = text.translate(_LOOKALIKES).strip().lstrip("'")
    if not any(map(str.isdigit, text)) or _SPREADSHEET_ERROR.fullmatch(text):
        return dict.fromkeys(_SPELLINGS, math.nan)
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        match = spelling.fullmatch(text)
        if match:
            digits = text.replace(match["mark"], "") if match["mark"] else text
            readings[mark] = float(digits.replace(",", "."))
    return readings


def _decimal_mark(
    texts: dict[str, dict[str, float]], column: str, log: Log, style: NumberStyle
) -> str:
    """The mark that the texts with one reading agree on, which settles those with two."""
    marks = {next(iter(readings)) for readings in texts.values() if len(readings) == 1}
    doubtful = [
        text
        for text, readings in texts.items()
        if len(readings) == 2 and abs(readings["."] - readings[","]) > 0
    ]
    if len(marks) == 1 or not doubtful:
        return min(marks, default=".")
    if not marks and style.mark:
        grouped = [text for text in doubtful if style.mark not in text]
        if grouped and not style.groups_thousands:
            message = tr(
                "{} holds '{}', which was read as {:.0f}, since the other columns have '{}' as "
                "their decimal mark. If that is wrong, use one decimal mark in the whole table."
            )
            log.warn(message.format(column, grouped[0], texts[grouped[0]][style.mark], style.mark))
        return style.mark
    if not marks and not any("," in text for text in doubtful):
        # This is how every program writes numbers with three decimals, so it is no error.
        message = tr("{} is text such as '{}'. The point was read as the decimal mark.")
        log.warn(message.format(column, doubtful[0]))
        return "."
    message = tr(
        "{} holds text such as '{}', and its other values do not tell whether the separator "
        "marks decimals or thousands. Convert it to a numeric field."
    )
    raise KrigingError(message.format(column, doubtful[0]))


def _no_number(value: Any, feature: int, column: str) -> KrigingError:
    """The error for a cell that should hold a number but does not."""
    return KrigingError(
        tr(
            "{} holds '{}' in feature {}, which is not a number. Correct it, set it to NULL, or "
            "choose another field."
        ).format(column, str(value)[:60], feature)
    )
