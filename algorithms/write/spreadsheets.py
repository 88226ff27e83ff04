"""Which texts a spreadsheet would not show as they are."""

from __future__ import annotations

import re

# A number that is shown as it is written, and so may as well be one.
_PLAIN_NUMBER = re.compile(r"0|-?[1-9]\d{0,10}")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# CSV has no types, and quotes do not help: formulas, numbers, dates, times and truth values.
_NO_TEXT = re.compile(
    rf"[=+\-@].*|[$€£(]?[\d.,:/ '-]+(?:e[+-]?\d+| ?[ap]m|[%)])?|true|false"
    rf"|{_MONTH}[ ./-]?\d+|\d+[ ./-]?{_MONTH}",
    re.IGNORECASE | re.DOTALL,
)
_FORMULA = re.compile(r"=.+|[+\-@].*\w.*", re.DOTALL)
_SIGNED_NUMBER = re.compile(r"[+-][\d.,]+(?:e[+-]?\d+)? ?%?\s*", re.IGNORECASE)


def is_formula(text: str, suffix: str) -> bool:
    """Whether the text, in a file with this `suffix`, would be run as a formula."""
    if suffix == ".ods":
        return text.startswith("of:=")  # GDAL writes that as a formula, and "=A1" as a text.
    return (
        suffix == ".csv" and bool(_FORMULA.fullmatch(text)) and not _SIGNED_NUMBER.fullmatch(text)
    )


def is_misread(text: str, suffix: str) -> bool:
    """Whether the text, in a file with this `suffix`, would open as something else."""
    if suffix != ".csv":
        return is_formula(text, suffix)
    return bool(_NO_TEXT.fullmatch(text)) and not _PLAIN_NUMBER.fullmatch(text)
