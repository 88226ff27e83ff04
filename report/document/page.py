"""The report: a first screen in plain words, sections of evidence, and how to repeat the run."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from ...job.findings import Tone
from ...job.log import Log
from ...job.wording import tr
from .markup import Content, Html, bullets, element, joined, paragraph, section
from .settings import Provenance, settings_content

# Whatever the page holds, it runs no script and fetches nothing.
_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
)


class Report:
    """A page that is being put together.

    `say` and `box` add to the first screen, which ends with every warning of the run. `section`
    adds below that. Each keeps the order of its calls.
    """

    def __init__(self, subject: str, log: Log, provenance: Provenance) -> None:
        """The page's title is that of the run, and then the `subject`, such as the variable."""
        self.subject, self._log, self._provenance = subject, log, provenance
        self._opening: list[Html] = []
        self._good_verdicts: dict[int, Html] = {}
        self._sections: list[Html] = []
        self._appendices: list[Html] = []

    def say(self, *sentences: Content) -> None:
        """Add a paragraph to the first screen."""
        self._opening.append(paragraph(*sentences))

    def box(self, tone: Tone, headline: str, *sentences: Content) -> None:
        """Add a coloured box to the first screen.

        A good verdict loses its tone and headline if the run has given an alert by the end.
        """
        if tone == Tone.GOOD:
            self._good_verdicts[len(self._opening)] = paragraph(*sentences)
        self._opening.append(_box(tone, headline, paragraph(*sentences)))

    def section(self, title: str, *content: Content) -> None:
        """Add a section of `markup` and `figures`. A plain text becomes a paragraph."""
        self._log.stop_if_cancelled()
        self._sections.append(section(title, content))

    def appendix(self, title: str, *content: Content) -> None:
        """A long section, which stands after all the others."""
        self._appendices.append(section(title, content))

    def html(self) -> str:
        """The finished page."""
        title = f"{self._provenance.title}: {self.subject}"
        if self._log.alerts:
            headline = tr("The figures are in doubt, though this check is passed: see the warnings")
            for place, content in self._good_verdicts.items():
                self._opening[place] = _box(Tone.CAUTION, headline, content)
        warnings = _warning_box(self._log) or paragraph(tr("The run gave no warnings."))
        opening = element("header", _origin(), element("h1", title), *self._opening, warnings)
        settings = settings_content(self._provenance, self._log)
        closing = section(tr("Inputs and settings"), settings, "settings")
        return page(title, [opening, *self._sections, *self._appendices, closing])


def page(title: str, content: Iterable[Content], style: str = "", language: str = "en") -> str:
    """An HTML document. `style` names classes of its body, and `language` is a code."""
    sheet = Html(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
    head = element("head", Html(_HEAD), element("title", title), element("style", sheet))
    both = joined([head, element("body", *content, style=style)]).markup
    return f'<!DOCTYPE html>\n<html lang="{language}">{both}</html>\n'


def _origin() -> Html:
    """The line above the title."""
    now = datetime.now().astimezone()
    return paragraph(f"Forest Kriging · {now:%Y-%m-%d %H:%M}", style="origin")


def _warning_box(log: Log) -> Html | None:
    """All warnings so far, if there are any. Those that mark wrong numbers come first."""
    warnings = sorted(log.warnings, key=lambda text: text not in log.alerts)
    headline = tr("One warning") if len(warnings) == 1 else tr("{} warnings").format(len(warnings))
    return _box(Tone.CAUTION, headline, bullets(warnings)) if warnings else None


def _box(tone: Tone, headline: str, content: Html) -> Html:
    return element("div", element("h3", headline), content, style=f"box {tone.value}")
