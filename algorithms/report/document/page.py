"""The report: a first screen in plain words, sections of evidence, and how to repeat the run."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from ...compat import tr
from ...parameters.estimates import OUTPUT_REPORT
from ...run.run import Run
from .markup import Html, Part, bullets, element, joined, paragraph, section
from .settings import settings_parts

RESULT, NEUTRAL, GOOD, CAUTION, BAD = "result", "", "good", "caution", "bad"
# Whatever the page holds, it runs no script and fetches nothing.
_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
)


class Report:
    """Make one only if `run.given(OUTPUT_REPORT)`, and `write` it last of all.

    `say` and `box` add to the first screen, which ends with every warning of the run. `section`
    adds below that. Each keeps the order of its calls.
    """

    def __init__(self, run: Run, subject: str) -> None:
        """The title is the algorithm's name and the `subject`, such as the variable."""
        self.run = run
        self.subject = subject
        self._opening: list[Html] = []
        self._good_verdicts: dict[int, Html] = {}
        self._sections: list[Html] = []
        self._appendices: list[Html] = []
        run.log.step(tr("Writing the report"))

    def say(self, *sentences: Part) -> None:
        self._opening.append(paragraph(*sentences))

    def box(self, tone: str, headline: str, *sentences: Part) -> None:
        """The `tone` is `RESULT`, `NEUTRAL`, `GOOD`, `CAUTION` or `BAD`.

        A good verdict loses its tone and headline if the run has given an alert by the end.
        """
        if tone == GOOD:
            self._good_verdicts[len(self._opening)] = paragraph(*sentences)
        self._opening.append(_box(tone, headline, paragraph(*sentences)))

    def section(self, title: str, *parts: Part) -> None:
        """`parts` come from `markup` and `figures`; a plain text becomes a paragraph."""
        self.run.log.stop_if_cancelled()
        self._sections.append(section(title, parts))

    def appendix(self, title: str, *parts: Part) -> None:
        """A long section, which stands after all the others."""
        self._appendices.append(section(title, parts))

    def write(self) -> None:
        title = f"{self.run.algorithm.displayName()}: {self.subject}"
        if self.run.log.alerts:
            headline = tr("The figures are in doubt, though this check is passed: see the warnings")
            for place, content in self._good_verdicts.items():
                self._opening[place] = _box(CAUTION, headline, content)
        warnings = warning_box(self.run) or paragraph(tr("The run gave no warnings."))
        opening = element("header", origin(), element("h1", title), *self._opening, warnings)
        write_page(self.run, title, [opening, *self._sections, *self._appendices])


def write_page(run: Run, title: str, parts: Iterable[Part], style: str = "") -> None:
    """`OUTPUT_REPORT`, which ends with the run's settings. `style` names classes of its body."""
    written = [*run.outputs.written, OUTPUT_REPORT]
    settings = section(tr("Inputs and settings"), settings_parts(run, written), "settings")
    sheet = Html(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
    head = element("head", Html(_HEAD), element("title", title), element("style", sheet))
    body = element("body", *parts, settings, style=style)
    page = f"<!DOCTYPE html>\n<html>{joined([head, body]).markup}</html>\n"
    run.outputs.write_text(OUTPUT_REPORT, page)


def origin() -> Html:
    """The line above the title."""
    now = datetime.now().astimezone()
    return paragraph(f"Forest Kriging · {now:%Y-%m-%d %H:%M}", style="origin")


def warning_box(run: Run) -> Html | None:
    """All warnings so far, if there are any. Those that mark wrong numbers come first."""
    warnings = sorted(run.log.warnings, key=lambda text: text not in run.log.alerts)
    headline = tr("One warning") if len(warnings) == 1 else tr("{} warnings").format(len(warnings))
    return _box(CAUTION, headline, bullets(warnings)) if warnings else None


def alert_box(run: Run) -> Html | None:
    """The warnings that mark wrong numbers, if there are any."""
    headline = tr("Check this before you use the figures")
    return _box(BAD, headline, bullets(run.log.alerts)) if run.log.alerts else None


def _box(tone: str, headline: str, content: Html) -> Html:
    return element("div", element("h3", headline), content, style=f"box {tone}")
