"""Living with whichever BLAS numpy and scipy came with: its threads, its stack, or its lack."""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import cython_blas

from .arrays import Floats
from .fortran import call_fortran

try:
    from threadpoolctl import ThreadpoolController
except ImportError:
    ThreadpoolController = None

_BLAS_USERS = ("numpy.linalg._umath_linalg", "scipy.linalg._flapack")
_OPENBLAS_NAMES = [(prefix, suffix) for prefix in ("", "scipy_") for suffix in ("", "64_")]
# In bytes. OpenBLAS 0.3.21's threaded LU overflows a stack of 2 MB; Linux gives a thread 8 MB.
_ROOMY_STACK = 7e6
# Fewer multiplications than these take no longer in a plain loop than the call does.
_WORTH_A_CALL = 50_000
_limit_lock = threading.Lock()
_saved_thread_counts: list[list[int]] = []


class _ThreadCount(NamedTuple):
    get: Callable[[], int]
    set: Callable[[int], object]


def matmul(left: Floats, right: Floats) -> Floats:
    """`left @ right` for large matrices, (m, k) and (k, n), by scipy's BLAS.

    numpy may be built without one, or be bound to the plain loops that QGIS brings along.
    """
    (rows, inner), columns = left.shape, right.shape[1]
    if inner != len(right) or rows * inner * columns < _WORTH_A_CALL:
        return left @ right
    product = np.empty((rows, columns))
    # BLAS wants columns, and (AB)ᵀ = BᵀAᵀ needs no copy of matrices that are stored by rows.
    (first, first_way), (second, second_way) = _for_blas(right.T), _for_blas(left.T)
    factors = 1.0, first, len(first), second, len(second), 0.0, product, columns
    call_fortran(cython_blas, "dgemm", first_way, second_way, columns, rows, inner, *factors)
    return product


def _for_blas(matrix: Floats) -> tuple[Floats, bytes]:
    """The matrix or its transpose by columns, and BLAS's letter for which it is."""
    if matrix.flags.c_contiguous:
        return np.asfortranarray(matrix.T, dtype=float), b"T"
    return np.asfortranarray(matrix, dtype=float), b"N"


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS's own threads from fighting ours. Without threadpoolctl, only OpenBLAS's."""
    controls = _thread_counts()
    with _limit_lock:
        _saved_thread_counts.append([control.get() for control in controls])
        for control in controls:
            control.set(1)
    try:
        yield
    finally:
        # The last job to finish pops what the first one saved.
        with _limit_lock:
            for control, count in zip(controls, _saved_thread_counts.pop()):
                control.set(count)


def blas_within_stack() -> AbstractContextManager[None]:
    """A context that limits BLAS to one thread if the stack is small, as Qt's is on macOS."""
    size = _stack_size()
    return single_threaded_blas() if size and size < _ROOMY_STACK else nullcontext()


@lru_cache(maxsize=1)
def _thread_counts() -> list[_ThreadCount]:
    """Functions that get and set the number of threads of each loaded BLAS library."""
    if ThreadpoolController is not None:
        libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        if libraries:
            return [_ThreadCount(each.get_num_threads, each.set_num_threads) for each in libraries]
    controls = []
    for path in _blas_files():
        with suppress(OSError):
            library = ctypes.CDLL(path)
            for prefix, suffix in _OPENBLAS_NAMES:
                get, put = (
                    getattr(library, f"{prefix}openblas_{verb}_num_threads{suffix}", None)
                    for verb in ("get", "set")
                )
                if get is not None and put is not None:
                    controls.append(_ThreadCount(get, put))
    return controls


def _blas_files() -> list[str]:
    """The paths of the libraries in which to look for OpenBLAS's thread controls.

    Windows finds a function only in the very file that holds it, so wheels' DLLs are named.
    """
    files = [getattr(sys.modules.get(name), "__file__", None) for name in _BLAS_USERS]
    for package in (np, scipy):
        home = Path(package.__file__ or "").parent
        for folder in (home / ".libs", home.with_name(f"{home.name}.libs")):
            files += map(str, folder.glob("*openblas*.dll"))
    return [file for file in files if file]


def _stack_size() -> int | None:
    """The size of the calling thread's stack in bytes; None without POSIX threads."""
    with suppress(AttributeError, OSError, TypeError):
        system, thread = ctypes.CDLL(None), ctypes.c_void_p(threading.get_ident())
        if hasattr(system, "pthread_get_stacksize_np"):  # macOS
            system.pthread_get_stacksize_np.restype = ctypes.c_size_t
            return int(system.pthread_get_stacksize_np(thread))
        attributes, size = (ctypes.c_uint64 * 32)(), ctypes.c_size_t()  # Room for pthread_attr_t.
        if system.pthread_getattr_np(thread, attributes) == 0:
            system.pthread_attr_getstacksize(attributes, ctypes.byref(size))
            system.pthread_attr_destroy(attributes)
            return size.value
    return None
