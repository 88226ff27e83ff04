"""Where data lie on disk."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class FileLocation:
    """A whole file, or one table in it."""

    path: Path
    table: str | None = None

    def collides(self, other: FileLocation) -> bool:
        if self.table and other.table and self.table.casefold() != other.table.casefold():
            return False
        if self.path.exists() and other.path.exists():
            return self.path.samefile(other.path)
        return os.path.normcase(self.path.resolve()) == os.path.normcase(other.path.resolve())
