"""One callback that reports progress and can cancel."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from .errors import Cancelled

Item = TypeVar("Item")


@dataclass(frozen=True)
class Progress:
    """The stretch from `start` to `end` of a job's progress bar. `callback` gets the share of the
    whole job that is done, and returns True to cancel."""

    callback: Callable[[float], bool | None] | None = None
    start: float = 0.0
    end: float = 1.0

    def update(self, done: float) -> None:
        """Report the share of this stretch that is done; raise `Cancelled` if asked to."""
        if self.callback is not None and self.callback(self._overall(done)):
            raise Cancelled

    def between(self, start: float, end: float) -> Progress:
        """The stretch between two shares of this one."""
        return Progress(self.callback, self._overall(start), self._overall(end))

    def each(self, items: Sequence[Item]) -> Iterator[Item]:
        """Iterate, reporting before every item."""
        for done, item in enumerate(items):
            self.update(done / len(items))
            yield item

    def split(self, items: Sequence[Item]) -> Iterator[tuple[Item, Progress]]:
        """Each item with an equal share of this stretch."""
        for done, item in enumerate(items):
            yield item, self.between(done / len(items), (done + 1) / len(items))

    def _overall(self, done: float) -> float:
        return self.start + (self.end - self.start) * min(max(done, 0.0), 1.0)


SILENT = Progress()  # The default wherever nobody watches.
