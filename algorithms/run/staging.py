"""Files that get their final name only once they are complete."""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

from ...core.errors import KrigingError
from ..compat import tr

# Statistics, pyramids, journals and indexes of an earlier file would be taken for the new one's.
_STALE_ENDINGS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")
_STALE_SHAPEFILE_SUFFIXES = (".qix", ".sbn", ".sbx", ".prj", ".qpj", ".cpg")


class StagedFile:
    """Write to `path`. It lies in a hidden folder beside `final`, so that moving is renaming."""

    def __init__(self, final: Path) -> None:
        self.final = final
        if final.is_dir():
            raise KrigingError(tr("The output '{}' is a folder. Give a file name.").format(final))
        if final.exists() and not (final.is_file() and os.access(final, os.W_OK)):
            raise KrigingError(
                tr("The output '{}' cannot be replaced. Choose another name.").format(final)
            )
        try:
            self._folder = Path(tempfile.mkdtemp(prefix=".forestkriging-", dir=final.parent))
        except OSError as error:
            raise KrigingError(
                tr("The folder '{}' cannot be written ({}). Choose another for '{}'.").format(
                    final.parent, error.strerror, final.name
                )
            ) from None
        self.path = self._folder / final.name
        self._moves: list[tuple[Path, Path]] = []

    def commit(self) -> None:
        """Move the file and its companions into place, keeping what was there for `undo`."""
        written = sorted(self._folder.iterdir())
        if not written:
            return
        earlier = Path(tempfile.mkdtemp(dir=self._folder))
        for old in {*self._stale(), *(self.final.with_name(new.name) for new in written)}:
            if old.is_file():
                self._move(old, earlier / old.name)
        for new in written:
            self._move(new, self.final.with_name(new.name))

    def undo(self) -> None:
        while self._moves:
            source, target = self._moves.pop()
            os.replace(target, source)

    def clean_up(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _move(self, source: Path, target: Path) -> None:
        os.replace(source, target)
        self._moves.append((source, target))

    def _stale(self) -> list[Path]:
        stale = [self.final.with_name(self.final.name + ending) for ending in _STALE_ENDINGS]
        if self.final.suffix.lower() == ".shp":
            stale += [self.final.with_suffix(suffix) for suffix in _STALE_SHAPEFILE_SUFFIXES]
        return stale
