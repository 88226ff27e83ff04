"""The language in which a report is being written: its words, through gettext, and its numbers.

Only the owner's report and the workbook are translated. All else is written in English, which is
the language outside `speaking`. docs/reports.md says how to correct or add a translation.
"""

from __future__ import annotations

import gettext
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..job.terms import LANGUAGES

DOMAIN, FOLDER = "owner", Path(__file__).with_name("locale")
# A variable of the context, since QGIS may run several algorithms at once.
_catalogue: ContextVar[gettext.NullTranslations] = ContextVar("catalogue")
_ENGLISH = gettext.NullTranslations()


@contextmanager
def speaking(language: str) -> Iterator[None]:
    """Within this context, words and numbers are those of one of the `LANGUAGES`."""
    code = LANGUAGES[language]
    token = _catalogue.set(
        _ENGLISH if code == "en" else gettext.translation(DOMAIN, FOLDER, [code])
    )
    try:
        yield
    finally:
        _catalogue.reset(token)


def _(message: str) -> str:
    """The message in the current language."""
    return _catalogue.get(_ENGLISH).gettext(message)


def ngettext(singular: str, plural: str, count: int) -> str:
    """The form of a message that goes with a `count`."""
    return _catalogue.get(_ENGLISH).ngettext(singular, plural, int(count))


def pgettext(context: str, message: str) -> str:
    """A message whose meaning the translator can tell only from its `context`."""
    return _catalogue.get(_ENGLISH).pgettext(context, message)


def later(message: str) -> str:
    """Mark a constant for the translators. It is translated where it is used, with `_`."""
    return message


def marks() -> dict[int, str]:
    """A table for `str.translate` that turns an English number into the current language's."""
    decimal, thousands = pgettext("decimal mark", "."), pgettext("thousands separator", ",")
    return {ord("."): decimal, ord(","): thousands}


def figure(value: float, style: str = ",") -> str:
    """A number in the current language. `style` is a format of Python's, such as ",.1f"."""
    return format(value, style).translate(marks())


def per_cent(value: float, style: str = ".0f") -> str:
    """So many per cent, in the current language."""
    return pgettext("per cent", "{number}%").format(number=figure(value, style))


def counted(singular: str, plural: str, count: int, **values: str) -> str:
    """The form of a message that goes with a `count`, with that and any other `values` in it."""
    return ngettext(singular, plural, count).format(count=figure(count), **values)
