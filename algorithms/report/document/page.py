"""The report: a first screen in plain words, sections of evidence, and how to repeat the run."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path

from ...compat import tr
from ...parameters.estimates import OUTPUT_REPORT
from ...run.run import Run
from .markup import Html, Part, bullets, element, joined, paragraph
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
        self._sections: list[Html] = []
        run.log.step(tr("Writing the report"))

    def say(self, *sentences: Part) -> None:
        self._opening.append(paragraph(*sentences))

    def box(self, tone: str, headline: str, *sentences: Part) -> None:
        """The `tone` is `RESULT`, `NEUTRAL`, `GOOD`, `CAUTION` or `BAD`."""
        self._opening.append(_box(tone, headline, paragraph(*sentences)))

    def section(self, title: str, *parts: Part) -> None:
        """`parts` come from `markup` and `figures`; a plain text becomes a paragraph."""
        self.run.log.stop_if_cancelled()
        blocks = [paragraph(part) if isinstance(part, str) else part for part in parts if part]
        self._sections.append(element("section", element("h2", title), *blocks))

    def write(self) -> None:
        written = [*self.run.outputs.written, OUTPUT_REPORT]
        self.section(tr("Inputs and settings"), *settings_parts(self.run, written))
        title = f"{self.run.algorithm.displayName()}: {self.subject}"
        origin = f"Forest Kriging · {datetime.now().astimezone():%Y-%m-%d %H:%M}"
        style = Html(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
        head = element("head", Html(_HEAD), element("title", title), element("style", style))
        opening = [paragraph(origin, style="origin"), element("h1", title), *self._opening]
        body = element("body", element("header", *opening, self._warnings()), *self._sections)
        page = f"<!DOCTYPE html>\n<html>{joined([head, body]).markup}</html>\n"
        self.run.outputs.write_text(OUTPUT_REPORT, page)

    def _warnings(self) -> Html:
        warnings = self.run.log.warnings
        if not warnings:
            return paragraph(tr("The run gave no warnings."))
        count = len(warnings)
        headline = tr("One warning") if count == 1 else tr("{} warnings").format(count)
        return _box(CAUTION, headline, bullets(warnings))


def _box(tone: str, headline: str, content: Html) -> Html:
    return element("div", element("h3", headline), content, style=f"box {tone}")
