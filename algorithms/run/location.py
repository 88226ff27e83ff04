"""Where data lie: on disk, or on a database server."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Union

from ...job.staging import is_same_file


@dataclass(frozen=True)
class FileLocation:
    """A whole file, or one table in it."""

    path: Path
    table: str | None = None

    def __str__(self) -> str:
        return str(self.path)

    def collides(self, other: Location) -> bool:
        """Whether writing here would overwrite `other`: the same file and the same table."""
        if not isinstance(other, FileLocation):
            return False
        if self.table and other.table and self.table.casefold() != other.table.casefold():
            return False
        return is_same_file(self.path, other.path)


@dataclass(frozen=True)
class ServerTable:
    """A table or view. `database` tells its database from all others, on any server."""

    database: str
    schema: str
    table: str

    def __str__(self) -> str:
        return f"{self.schema}.{self.table}"

    def collides(self, other: Location) -> bool:
        return self == other


Location = Union[FileLocation, ServerTable]
