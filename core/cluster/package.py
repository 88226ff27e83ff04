"""The core's source and objects, in a form that workers without the plugin can use.

Dask sends an object as the name of its class, which starts with the name of the plugin's folder.
So the core travels as a package named after a digest of its source, and objects are recast in that
package's classes. Any number of versions can then share a worker, each with its own code.
"""

from __future__ import annotations

import copy
import hashlib
import importlib
import sys
import zipfile
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import KrigingError

# The plugin's folder and package name, which are the user's choice.
_ROOT = Path(__file__).parents[2]
_PLUGIN = __name__.rsplit(".", 3)[0]


def import_dask(module: str) -> Any:
    """One of Dask's modules. Dask is optional, so it is imported here alone, on first use."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise KrigingError(
            f"A scheduler needs the Python package Dask, which cannot be loaded ({error}). "
            "Install it with 'python -m pip install dask[distributed]', using the Python that "
            "runs this program, or leave the scheduler empty."
        ) from None


class WorkerPackage:
    """The core's source as a Python package for Dask workers, whose `name` holds its digest."""

    def __init__(self) -> None:
        self._sources = {
            path.relative_to(_ROOT).as_posix(): path.read_bytes()
            for path in sorted(_ROOT.glob("core/**/[!.]*.py"))
        }
        digest = hashlib.sha256(repr(self._sources).encode()).hexdigest()
        self.name = f"forestkriging_{digest[:16]}"

    def write_zip(self, folder: Path) -> Path:
        """Write the package into the folder as an importable zip file, and return its path."""
        path = folder / f"{self.name}.zip"
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, source in {"__init__.py": b"", **self._sources}.items():
                archive.writestr(f"{self.name}/{name}", source)
        return path

    def pack(self, value: object) -> bytes:
        """Serialise a value in the package's classes. The scheduler passes the bytes unopened."""
        # A deep copy takes whatever its memo holds for an object, classes and functions too.
        recast = copy.deepcopy(value, self._counterparts())
        return bytes(import_dask("distributed.protocol").serialize_bytes(recast, on_error="raise"))

    def _counterparts(self) -> dict[int, Any]:
        """By the id of each thing that the core defines, the same in the shipped package."""
        package = ModuleType(self.name)
        package.__path__ = [str(_ROOT)]
        sys.modules.setdefault(self.name, package)
        counterparts = {}
        for name, module in sys.modules.copy().items():
            if name.startswith(f"{_PLUGIN}.core."):
                shipped = vars(importlib.import_module(self.name + name.removeprefix(_PLUGIN)))
                for key, value in vars(module).items():
                    if getattr(value, "__module__", None) == name and key in shipped:
                        counterparts[id(value)] = shipped[key]
        return counterparts
