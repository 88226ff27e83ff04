"""Files that get their final name only once they are complete."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from ..core import KrigingError
from .wording import tr

# Statistics, pyramids, journals and indexes of an earlier file would be taken for the new one's.
_STALE_ENDINGS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")
_SHAPEFILE = (".shp", ".dbf", ".shx", ".qix", ".sbn", ".sbx", ".prj", ".qpj", ".cpg")
_COMPANIONS = {
    ".shp": _SHAPEFILE,
    ".tab": (".tab", ".dat", ".map", ".id", ".ind"),
    ".gml": (".xsd", ".gfs"),
}
# On Windows, virus scanners and indexers hold a file open for a moment. These add up to 3 seconds.
_PAUSES = (0.1, 0.2, 0.4, 0.8, 1.5)


class StagedFile:
    """Write to `path`. It lies in a hidden folder beside `final`, so that moving is renaming.

    `destination` is the name as the front end spells it, by which it knows the result.
    """

    def __init__(self, destination: str) -> None:
        self.destination = destination
        self.final = self._on_disk()
        self._moves: list[tuple[Path, Path]] = []
        self._is_stranded = False
        self._refuse_irreplaceable()
        beside = _followed(self.final).parent
        # Not `mkdtemp`: on Windows only its owner could read what is moved out of that folder.
        self._folder = beside / f".forestkriging-{secrets.token_hex(4)}"
        try:
            self._folder.mkdir()
        except OSError as error:
            message = tr("The folder '{}' cannot be written ({}). Choose another for '{}'.")
            raise KrigingError(message.format(beside, error.strerror, self.final.name)) from None
        self.path = self._folder / self.final.name

    def commit(self) -> None:
        """Move the file and its companions into place, keeping what was there for `undo`."""
        targets = {new: self._target(new.name) for new in sorted(self._folder.iterdir())}
        if not targets:
            return
        earlier = self._folder / ".earlier"
        earlier.mkdir()
        for number, old in enumerate({*self._companions(), *targets.values()}):
            if old.is_file() or _is_geodatabase(old):
                (earlier / str(number)).mkdir()  # Links may lead to two files of one name.
                self._move(old, earlier / str(number) / old.name)
        for new, target in targets.items():
            self._move(new, target)

    def undo(self) -> None:
        """Bring the earlier files back. If that fails, `clean_up` spares them."""
        self._is_stranded = True
        while self._moves:
            source, target = self._moves.pop()
            try:
                _patiently(os.replace, target, source)
            except OSError as error:
                message = tr(
                    "The run failed, and '{}' could not be put back as it was ({}). Any "
                    "earlier files of that name are in '{}'."
                )
                raise KrigingError(
                    message.format(self.final, error, self._folder / ".earlier")
                ) from None
        self._is_stranded = False

    def clean_up(self) -> None:
        """Delete the staging folder, unless it holds files that could not be moved back."""
        if not self._is_stranded:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _on_disk(self) -> Path:
        return Path(self.destination).absolute()

    def _target(self, name: str) -> Path:
        return _followed(self.final.with_name(name))

    def _move(self, source: Path, target: Path) -> None:
        """Move a file, and remember the move so that it can be undone."""
        _patiently(os.replace, source, target)
        self._moves.append((source, target))

    def _companions(self) -> list[Path]:
        """The files that belong to an earlier output of this name, if they exist."""
        files = [self.final, _followed(self.final)]
        names = [file.with_name(file.name + end) for file in files for end in _STALE_ENDINGS]
        names += dataset_files(self.final)[1:]
        return list(map(_followed, names))

    def _refuse_irreplaceable(self) -> None:
        """Raise an error if the destination is a folder, is read-only or is held open."""
        final = self.final
        if final.is_dir() and not _is_geodatabase(final):
            raise KrigingError(tr("The output '{}' is a folder. Give a file name.").format(final))
        if final.exists() and not (
            (final.is_file() or final.is_dir()) and os.access(final, os.W_OK)
        ):
            message = tr("The output '{}' cannot be replaced. Choose another name.")
            raise KrigingError(message.format(final))
        files = final.iterdir() if final.is_dir() else [_followed(final), *self._companions()]
        if any(map(_is_held_open, files)):
            message = tr(
                "The output '{}' is open, and cannot be replaced. Remove its layer from the "
                "project and close it in other programs, or choose another name."
            )
            raise KrigingError(message.format(final))


def dataset_files(path: Path) -> list[Path]:
    """The file, and the others that its format keeps beside it. They need not exist."""
    suffixes = _COMPANIONS.get(path.suffix.lower(), ())
    return [path, *(path.with_suffix(end) for each in suffixes for end in (each, each.upper()))]


def is_same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    try:
        return first.samefile(second)
    except OSError:  # One of them does not exist yet, or is in a folder without access.
        return len({os.path.normcase(os.path.realpath(path)) for path in (first, second)}) == 1


def _followed(path: Path) -> Path:
    """What a symbolic link points at is replaced, and the link stays."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _is_geodatabase(path: Path) -> bool:
    return path.suffix.lower() == ".gdb" and any(path.glob("*.gdbtable"))


def _is_held_open(path: Path) -> bool:
    """Whether another program holds the file open.

    Windows refuses to rename an open file, even to its own name. Elsewhere this does nothing.
    """
    try:
        _patiently(os.rename, path, path)
    except OSError as error:
        return getattr(error, "winerror", None) == 32  # ERROR_SHARING_VIOLATION
    return False


def _patiently(move: Callable[[Path, Path], None], source: Path, target: Path) -> None:
    """Move a file, and try again for a while if it is locked."""
    for pause in _PAUSES:
        try:
            return move(source, target)
        except PermissionError:
            time.sleep(pause)
    return move(source, target)
