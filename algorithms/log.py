"""The log and the progress bar of a run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from qgis.core import QgsProcessingFeedback

from ..core.progress import Progress
from .compat import tr
from .wording import CountedWords


class Log:
    """Takes plain text, and keeps it for the report.

    `alerts` are those of the `warnings` that mark wrong numbers. QGIS escapes markup in notes and
    warnings where it shows them, so we must not.
    """

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.alerts: list[str] = []
        self.progress = Progress(self._advance)
        self._feedback = feedback
        self._done = 0.0
        self._subject = ""

    def info(self, *sentences: str) -> None:
        for sentence in sentences:
            self.notes.append(sentence)
            self._feedback.pushInfo(_one_line(sentence))

    def warn(self, *sentences: str) -> None:
        """A warning that was given before is not repeated."""
        for sentence in sentences:
            text = self._subject + sentence
            if sentence not in self.warnings and text not in self.warnings:
                self.warnings.append(text)
                self._feedback.pushWarning(_one_line(text))

    def alert(self, *sentences: str) -> None:
        """Warn that the results are probably wrong. No report then gives a good verdict."""
        self.warn(*sentences)
        for sentence in sentences:
            text = sentence if sentence in self.warnings else self._subject + sentence
            if text not in self.alerts:
                self.alerts.append(text)

    @contextmanager
    def about(self, names: Sequence[str]) -> Iterator[None]:
        """Meanwhile, a new warning starts with the names of the variables that it concerns."""
        self._subject = f"{quoted(names)}: " * bool(names)
        try:
            yield
        finally:
            self._subject = ""

    def step(self, title: str) -> None:
        """Name the work that begins."""
        self._feedback.setProgressText(title)

    def stop_if_cancelled(self) -> None:
        """For long loops that have no share of the progress bar."""
        self.progress.update(0)

    def _advance(self, done: float) -> bool:
        if done > self._done:
            self._done = done
            self._feedback.setProgress(100 * done)
        return bool(self._feedback.isCanceled())


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """The start of a list, for a message: "3, 8, 11, 12, 20, …"."""
    listed: Sequence[object] = list(items)
    return ", ".join([*map(str, listed[:limit]), *["…"] * (len(listed) > limit)])


def quoted(names: Iterable[str], limit: int = 8) -> str:
    """Some names, for a message: "'a', 'b' and 66 more"."""
    listed = [f"'{name}'" for name in names]
    if len(listed) <= limit + 1:
        return ", ".join(listed)
    return tr("{} and {:,} more").format(", ".join(listed[:limit]), len(listed) - limit)


def named(names: Sequence[str]) -> CountedWords:
    """`quoted`, as the subject of a message."""
    return CountedWords.of(len(names), quoted(names))


def _one_line(text: str) -> str:
    """Keeps a line break or a terminal code in a user's text from posing as our own output."""
    return "".join(character if character.isprintable() else " " for character in text)
