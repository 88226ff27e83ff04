"""Files that get their final name only once they are complete."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsProcessingUtils

from ...core import KrigingError
from ..compat import tr
from ..gdal_errors import gdal_errors
from .location import dataset_files

# Statistics, pyramids, journals and indexes of an earlier file would be taken for the new one's.
_STALE_ENDINGS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")
_COPIED_AT_ONCE = 2**24  # bytes
# On Windows, virus scanners and indexers hold a file open for a moment. These add up to 3 seconds.
_PAUSES = (0.1, 0.2, 0.4, 0.8, 1.5)


def stage(destination: str) -> StagedFile:
    """Raises if the destination cannot be written, so that no work is spent on it."""
    return VirtualFile(destination) if destination.startswith("/vsi") else StagedFile(destination)


class StagedFile:
    """Write to `path`. It lies in a hidden folder beside `final`, so that moving is renaming.

    `destination` is the name as QGIS spells it, and so the one by which QGIS knows the result.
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
            raise KrigingError(
                tr("The folder '{}' cannot be written ({}). Choose another for '{}'.").format(
                    beside, error.strerror, self.final.name
                )
            ) from None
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
                raise KrigingError(
                    tr(
                        "The run failed, and '{}' could not be put back as it was ({}). Any "
                        "earlier files of that name are in '{}'."
                    ).format(self.final, error, self._folder / ".earlier")
                ) from None
        self._is_stranded = False

    def clean_up(self) -> None:
        if not self._is_stranded:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _on_disk(self) -> Path:
        return Path(self.destination).absolute()

    def _target(self, name: str) -> Path:
        return _followed(self.final.with_name(name))

    def _move(self, source: Path, target: Path) -> None:
        _patiently(os.replace, source, target)
        self._moves.append((source, target))

    def _companions(self) -> list[Path]:
        """The files that belong to an earlier output of this name, if they exist."""
        files = [self.final, _followed(self.final)]
        names = [file.with_name(file.name + end) for file in files for end in _STALE_ENDINGS]
        names += dataset_files(self.final)[1:]
        return list(map(_followed, names))

    def _refuse_irreplaceable(self) -> None:
        final = self.final
        if final.is_dir() and not _is_geodatabase(final):
            raise KrigingError(tr("The output '{}' is a folder. Give a file name.").format(final))
        if final.exists() and not (
            (final.is_file() or final.is_dir()) and os.access(final, os.W_OK)
        ):
            raise KrigingError(
                tr("The output '{}' cannot be replaced. Choose another name.").format(final)
            )
        parts = final.iterdir() if final.is_dir() else [_followed(final), *self._companions()]
        if any(map(_is_held_open, parts)):
            raise KrigingError(
                tr(
                    "The output '{}' is open, and cannot be replaced. Remove its layer from the "
                    "project and close it in other programs, or choose another name."
                ).format(final)
            )


class VirtualFile(StagedFile):
    """A file in one of GDAL's file systems, such as /vsimem. It is made on disk, and copied."""

    def commit(self) -> None:
        """This cannot be undone."""
        folder = self.destination.rpartition("/")[0]
        files = [file for file in sorted(self._folder.rglob("*")) if file.is_file()]
        for old in self._companions() if files else []:
            if gdal.VSIStatL(f"{folder}/{old.name}") is not None:
                gdal.Unlink(f"{folder}/{old.name}")
        for file in files:
            _copy(file, f"{folder}/{file.relative_to(self._folder).as_posix()}")

    def _on_disk(self) -> Path:
        return Path(QgsProcessingUtils.generateTempFilename("x")).with_name(
            self.destination.rpartition("/")[2]
        )


@contextmanager
def written_in_memory(path: Path) -> Iterator[str]:
    """A name in GDAL's memory to write to. The files are then copied to `path` and beside it.

    Many of GDAL's vector drivers ignore a failed write, and so leave a file that is cut short when
    the disk is full. Python reports every failed write.
    """
    folder = f"/vsimem/forestkriging-{secrets.token_hex(8)}"
    gdal.Mkdir(folder, 0o700)
    try:
        yield f"{folder}/{path.name}"
        for name in gdal.ReadDirRecursive(folder) or []:
            if not name.endswith("/"):
                (path.parent / name).parent.mkdir(exist_ok=True)  # A geodatabase is a folder.
                _save(f"{folder}/{name}", path.parent / name)
    finally:
        gdal.RmdirRecursive(folder)


def _save(virtual: str, target: Path) -> None:
    source = gdal.VSIFOpenL(virtual, "rb")
    try:
        with target.open("wb") as file:
            while part := gdal.VSIFReadL(1, _COPIED_AT_ONCE, source):
                file.write(part)
    finally:
        gdal.VSIFCloseL(source)


def _copy(source: Path, virtual: str) -> None:
    with gdal_errors(), source.open("rb") as file:
        target = gdal.VSIFOpenL(virtual, "wb")
        if target is None:
            raise OSError(tr("'{}' cannot be created").format(virtual))
        parts = iter(lambda: file.read(_COPIED_AT_ONCE), b"")
        is_whole = all(gdal.VSIFWriteL(part, 1, len(part), target) == len(part) for part in parts)
        if gdal.VSIFCloseL(target) or not is_whole:
            raise OSError(tr("'{}' is incomplete").format(virtual))


def _followed(path: Path) -> Path:
    """What a symbolic link points at is replaced, and the link stays."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _is_geodatabase(path: Path) -> bool:
    return path.suffix.lower() == ".gdb" and any(path.glob("*.gdbtable"))


def _is_held_open(path: Path) -> bool:
    """Windows refuses to rename an open file, even to its own name. Elsewhere this does nothing."""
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
