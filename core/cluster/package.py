"""The core's source and objects, in a form that workers without the plugin can use.

Dask sends an object as the name of its class, which starts with the name of the plugin's folder.
So the core travels as a package named after a digest of its source, and objects are recast in that
package's classes. Any number of versions can then share a worker, each with its own code.
"""

from __future__ import annotations

import hashlib
import importlib
import sys
import zipfile
from functools import cached_property, partial
from pathlib import Path
from types import MethodType, ModuleType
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
        recast = _recast(value, dict(self._counterparts), [])
        serialise = import_dask("distributed.protocol").serialize_bytes
        # Compressing would take this computer, which all workers wait for, longer than sending.
        return bytes(serialise(recast, on_error="raise", compression=False))

    @cached_property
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


def _recast(value: Any, known: dict[int, Any], visited: list[Any]) -> Any:
    """A copy with `known` counterparts, by id. From Python 3.14 `deepcopy` swaps no classes.

    `visited` keeps what was copied alive, so that no id is used twice.
    """
    if id(value) in known:
        return known[id(value)]
    kind, recast = type(value), partial(_recast, known=known, visited=visited)
    visited.append(value)
    if kind in (list, tuple, set, frozenset):
        return kind(map(recast, value))
    if kind is dict:
        return dict(map(recast, value.items()))
    if kind is MethodType:
        return MethodType(value.__func__, recast(value.__self__))
    if kind is partial:
        return partial(recast(value.func), *recast(value.args), **recast(value.keywords))
    if id(kind) not in known:
        return value
    make, arguments, state = [*value.__reduce_ex__(4), None][:3]
    copy = known[id(value)] = recast(make)(*recast(arguments))
    if state is not None:
        getattr(copy, "__setstate__", vars(copy).update)(recast(state))
    return copy
