"""Calls of scipy's BLAS and LAPACK during which other threads can run.

scipy's own wrappers hold the interpreter's lock. Its Cython modules give the routines' addresses,
and ctypes releases the lock.
"""

from __future__ import annotations

import ctypes
import sys
from types import ModuleType
from typing import Any

import numpy as np

# Prototypes of our own, since those of `ctypes.pythonapi` are shared with every other plugin.
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
# With its low bytes first, one of 64 bits suits a library with either width of integers.
_Integer = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int


def call_fortran(module: ModuleType, name: str, *arguments: Any) -> None:
    """A routine of `cython_blas` or `cython_lapack`, with bytes, numbers and arrays by columns."""
    capsule = module.__pyx_capi__[name]
    address = _capsule_address(capsule, _capsule_name(capsule))
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arguments))(address)(*map(_pointer, arguments))


def _pointer(argument: Any) -> Any:
    """An array or a number as the pointer that a Fortran routine expects."""
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data
    if isinstance(argument, float):
        return ctypes.byref(ctypes.c_double(argument))
    return ctypes.byref(_Integer(argument)) if isinstance(argument, int) else argument
