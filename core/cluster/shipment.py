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

_ROOT = Path(__file__).parents[2]
_PLUGIN = __name__.rsplit(".", 3)[0]


class Shipment:
    def __init__(self) -> None:
        self._sources = {
            path.relative_to(_ROOT).as_posix(): path.read_bytes()
            for path in sorted(_ROOT.glob("core/**/[!.]*.py"))
        }
        digest = hashlib.sha256(repr(self._sources).encode()).hexdigest()
        self.name = f"forestkriging_{digest[:16]}"

    def write_zip(self, folder: Path) -> Path:
        path = folder / f"{self.name}.zip"
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, source in {"__init__.py": b"", **self._sources}.items():
                archive.writestr(f"{self.name}/{name}", source)
        return path

    def pack(self, value: object) -> bytes:
        """Bytes pass through the scheduler unopened, so that it needs none of our code."""
        from distributed.protocol import serialize_bytes

        # A deep copy takes whatever its memo holds for an object, classes and functions too.
        recast = copy.deepcopy(value, self._counterparts())
        return bytes(serialize_bytes(recast, on_error="raise"))

    def _counterparts(self) -> dict[int, Any]:
        """By the id of each thing that the core defines, the same in the shipped package."""
        package = ModuleType(self.name)
        package.__path__ = [str(_ROOT)]
        sys.modules.setdefault(self.name, package)
        found = {}
        for name, module in sys.modules.copy().items():
            if name.startswith(f"{_PLUGIN}.core."):
                shipped = vars(importlib.import_module(self.name + name.removeprefix(_PLUGIN)))
                for key, value in vars(module).items():
                    if getattr(value, "__module__", None) == name and key in shipped:
                        found[id(value)] = shipped[key]
        return found
