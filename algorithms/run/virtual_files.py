"""Outputs in GDAL's virtual file systems, such as /vsimem."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsProcessingUtils

from ...job.staging import StagedFile
from ...job.wording import tr
from ..gdal_errors import gdal_errors

_COPIED_AT_ONCE = 2**24  # bytes


def stage(destination: str) -> StagedFile:
    """A staged file for a destination, or an error at once if it cannot be written."""
    return VirtualFile(destination) if destination.startswith("/vsi") else StagedFile(destination)


class VirtualFile(StagedFile):
    """A file in one of GDAL's file systems, such as /vsimem. It is made on disk, and copied."""

    def commit(self) -> None:
        """Copy the finished files into GDAL's virtual file system. This cannot be undone."""
        folder = self.destination.rpartition("/")[0]
        files = [file for file in sorted(self._folder.rglob("*")) if file.is_file()]
        for old in self._companions() if files else []:
            if gdal.VSIStatL(f"{folder}/{old.name}") is not None:
                gdal.Unlink(f"{folder}/{old.name}")
        for file in files:
            _copy(file, f"{folder}/{file.relative_to(self._folder).as_posix()}")

    def _on_disk(self) -> Path:
        """A temporary local path with the destination's file name."""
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
    """Copy a file from GDAL's virtual file system to the disk."""
    source = gdal.VSIFOpenL(virtual, "rb")
    try:
        with target.open("wb") as file:
            while chunk := gdal.VSIFReadL(1, _COPIED_AT_ONCE, source):
                file.write(chunk)
    finally:
        gdal.VSIFCloseL(source)


def _copy(source: Path, virtual: str) -> None:
    """Copy a file from the disk into GDAL's virtual file system."""
    with gdal_errors(), source.open("rb") as file:
        target = gdal.VSIFOpenL(virtual, "wb")
        if target is None:
            raise OSError(tr("'{}' cannot be created").format(virtual))
        chunks = iter(lambda: file.read(_COPIED_AT_ONCE), b"")
        is_whole = all(
            gdal.VSIFWriteL(chunk, 1, len(chunk), target) == len(chunk) for chunk in chunks
        )
        if gdal.VSIFCloseL(target) or not is_whole:
            raise OSError(tr("'{}' is incomplete").format(virtual))
