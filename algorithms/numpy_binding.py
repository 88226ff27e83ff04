"""Keeping numpy's matrix products away from the plain loops that QGIS brings along on Linux.

QGIS links GSL, whose libgslcblas has functions of the same names as a real BLAS. The loader prefers
the program's libraries to a module's own, so a system's numpy multiplies with GSL's loops, many
times slower. Only a numpy that is not loaded yet can be bound otherwise.
"""

from __future__ import annotations

import ctypes
import os
import sys
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path


def bind_numpy_to_its_blas() -> None:
    """Load numpy's core so that it uses its own BLAS, and not GSL's.

    Call before numpy is imported. It does nothing where GSL is not in the way.
    """
    if not hasattr(os, "RTLD_DEEPBIND") or "numpy" in sys.modules:
        return
    # Bound to its own libraries, numpy would also bypass a preloaded allocator, and could crash.
    if _provides("libgslcblas.so.0", "cblas_dgemm") and _provides("libc.so.6", "malloc"):
        for path in _numpy_cores():
            with suppress(OSError):  # The import will say what is wrong.
                ctypes.CDLL(str(path), os.RTLD_NOW | os.RTLD_DEEPBIND)


def _provides(library: str, function: str) -> bool:
    """Whether the `function` that new modules get is that of this `library`."""
    try:
        handles = ctypes.CDLL(None), ctypes.CDLL(library, os.RTLD_NOLOAD)
        first, second = (ctypes.cast(each[function], ctypes.c_void_p).value for each in handles)
    except (AttributeError, OSError):
        return False
    return first == second


def _numpy_cores() -> list[Path]:
    """The file that multiplies: in `core` before numpy 2, and then in `_core`."""
    spec = find_spec("numpy")
    homes = spec and spec.submodule_search_locations
    pattern = f"*core/_multiarray_umath{EXTENSION_SUFFIXES[0]}"
    return [path for home in homes or () for path in Path(home).glob(pattern)]
