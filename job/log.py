"""The messages and the progress of a run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..core.progress import Progress
from .wording import quoted


class Log:
    """Keeps a run's messages. A front end overrides the last four methods to show them.

    `alerts` are those of the `warnings` which mean that the results are probably wrong.
    `concerns` has the variables that each is about; none means all.
    """

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.alerts: list[str] = []
        self.concerns: dict[str, Sequence[str]] = {}
        self.progress = Progress(self.advance)
        self._allotted = 0.0
        self._names: Sequence[str] = ()

    def info(self, *sentences: str) -> None:
        """Record notes, which call for no action."""
        for sentence in sentences:
            self.notes.append(sentence)
            self.show(one_line(sentence), is_warning=False)

    def warn(self, *sentences: str) -> None:
        """Record warnings. One that was given before is not repeated."""
        for sentence in sentences:
            text = self._subject + sentence
            if sentence not in self.warnings and text not in self.warnings:
                self.warnings.append(text)
                self.show(one_line(text), is_warning=True)

    def alert(self, *sentences: str, variables: Sequence[str] = ()) -> None:
        """Warn that the results, or these `variables`, are probably wrong.

        No report then gives them a good verdict.
        """
        self.warn(*sentences)
        for sentence in sentences:
            text = sentence if sentence in self.warnings else self._subject + sentence
            if text not in self.alerts:
                self.alerts.append(text)
                self.concerns[text] = variables or self._names

    def repeat(self, other: Log) -> None:
        """Record all the messages of another log in this one."""
        self.info(*other.notes)
        self.warn(*other.warnings)
        self.alert(*other.alerts)

    @contextmanager
    def about(self, names: Sequence[str]) -> Iterator[None]:
        """Within this context, each new warning starts with these variables' names.

        An outer context keeps its own.
        """
        outer, self._names = self._names, self._names or names
        try:
            yield
        finally:
            self._names = outer

    @property
    def _subject(self) -> str:
        return f"{quoted(self._names)}: " if self._names else ""

    def step(self, share: float, title: str = "") -> Progress:
        """Begin a piece of work that takes this `share` of what is left of the progress bar."""
        if title:
            self.begin(title)
        start = self._allotted
        self._allotted += share * (1 - start)
        self.progress.update(start)
        return self.progress.between(start, self._allotted)

    def stop_if_cancelled(self) -> None:
        """Raise `Cancelled` if the user has asked to stop. For loops without a progress bar."""
        self.progress.update(0)

    def label(self, setting: str) -> str:
        """What the user calls a field of the specification or of the sources.

        Messages also ask for its tools "point_maker", "point_splitter" and "tile_joiner".
        """
        return f"'{setting}'"

    def show(self, text: str, *, is_warning: bool) -> None:
        """Display a new message."""

    def begin(self, title: str) -> None:
        """Display the title of the work that begins."""

    def advance(self, done: float) -> bool:
        """Display the share of the run that is done. Return True to cancel the run."""
        return False


def one_line(text: str) -> str:
    """The text with spaces for control codes, so that a user's text cannot pose as our output."""
    return "".join(character if character.isprintable() else " " for character in text)
