"""A job's warnings as Python warnings, and its progress as a bar in a terminal."""

from __future__ import annotations

import math
import shutil
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile

import numpy as np
import rasterio

from ..core.blas import blas_within_stack
from ..job.log import Log, one_line

# A run that ends within so many seconds shows no bar. Afterwards it is redrawn at this interval.
_PATIENCE, _REDRAW = 1.0, 0.1
_BAR_WIDTH = 24
# In bytes. Left to itself, GDAL keeps rasters in up to a twentieth of the memory.
_CACHED = 2**27
_TOOLS = {
    "point_maker": "geopandas.points_from_xy",
    "point_splitter": "explode() or centroid",
    "tile_joiner": "gdalbuildvrt",
}


class KrigingWarning(UserWarning):
    """The category under which a run's warnings are issued. `Result.warnings` keeps them too."""


class TerminalLog(Log):
    """Names settings by their keywords, some of which a function may call by `other_names`."""

    def __init__(self, other_names: Mapping[str, str]) -> None:
        super().__init__()
        self._other_names = other_names
        self._title, self._done, self._due, self._drawn = "", 0.0, math.inf, 0

    @contextmanager
    def running(self) -> Iterator[None]:
        """The context of one call by the user. At its end, the new warnings are issued."""
        known, self._allotted, self._done = len(self.warnings), 0.0, 0.0
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._due = time.monotonic() + _PATIENCE if is_terminal else math.inf
        try:
            # NaN stands for no data all through a run, and numpy's remarks on it help no user.
            with (
                np.errstate(all="ignore"),
                blas_within_stack(),
                rasterio.Env(GDAL_CACHEMAX=_CACHED),
            ):
                yield
        finally:
            if self._drawn:
                self._draw("")
            self._due = math.inf
            for text in self.warnings[known:]:
                warnings.warn(one_line(text), KrigingWarning, stacklevel=_callers_level())

    def label(self, setting: str) -> str:
        return _TOOLS.get(setting) or f"`{self._other_names.get(setting, setting)}`"

    def begin(self, title: str) -> None:
        self._title = title

    def advance(self, done: float) -> bool:
        self._done = max(done, self._done)
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _REDRAW
            bar = "#" * round(_BAR_WIDTH * self._done)
            self._draw(f"[{bar:<{_BAR_WIDTH}}] {self._done:4.0%} {self._title}")
        return False

    def _draw(self, line: str) -> None:
        """Show a line in the terminal in place of the last one, with the cursor at its start."""
        line = line[: shutil.get_terminal_size().columns - 1]
        sys.stderr.write(f"\r{line:<{self._drawn}}\r")
        sys.stderr.flush()
        self._drawn = len(line)


def _callers_level() -> int:
    """The `stacklevel` at which a warning from `running` points at the user's own line."""
    ours = __name__.rpartition(".")[0], "contextlib"
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
    return 1 + len(
        list(takewhile(lambda x: x.f_globals.get("__name__", "").startswith(ours), frames))
    )
