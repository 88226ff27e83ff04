"""Work on all cores, with threads: numpy and BLAS release the interpreter's lock."""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, TypeVar

from .progress import SILENT, Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_BLAS_USERS = (
    "numpy.linalg._umath_linalg",
    "scipy.linalg._flapack",
)
_OPENBLAS_NAMES = [(prefix, suffix) for prefix in ("", "scipy_") for suffix in ("", "64_")]
_state = threading.local()
_limit_lock = threading.Lock()
_saved_thread_counts: list[list[int]] = []


def core_count() -> int:
    """The cores that this process may use. `OMP_NUM_THREADS` lowers it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit) if limit.isdigit() else sys.maxsize))


def run_all(
    work: Callable[[Item], Result], items: Sequence[Item], progress: Progress = SILENT
) -> list[Result]:
    """`work` of every item, in order. Progress is reported from the calling thread."""
    if len(items) < 2 or core_count() == 1 or getattr(_state, "is_worker", False):
        return [work(item) for item in progress.each(items)]

    def as_worker(item: Item) -> Result:
        _state.is_worker = True
        return work(item)

    with single_threaded_blas(), ThreadPoolExecutor(core_count()) as pool:
        futures = [pool.submit(as_worker, item) for item in items]
        try:
            results = []
            for done, future in enumerate(futures):
                progress.update(done / len(futures))
                while not wait([future], timeout=0.2).done:
                    progress.update(done / len(futures))
                results.append(future.result())
            return results
        finally:
            for future in futures:
                future.cancel()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep OpenBLAS's own threads from fighting ours. Other libraries are left as they are."""
    controls = _openblas_controls()
    with _limit_lock:
        _saved_thread_counts.append([get() for get, _ in controls])
        for _, put in controls:
            put(1)
    try:
        yield
    finally:
        # The last job to finish pops what the first one saved.
        with _limit_lock:
            for (_, put), count in zip(controls, _saved_thread_counts.pop()):
                put(count)


@lru_cache(maxsize=1)
def _openblas_controls() -> list[tuple[Any, Any]]:
    controls = []
    for name in _BLAS_USERS:
        with suppress(OSError, ImportError):
            __import__(name)
            library = ctypes.CDLL(sys.modules[name].__file__)
            for prefix, suffix in _OPENBLAS_NAMES:
                get, put = (
                    getattr(library, f"{prefix}openblas_{verb}_num_threads{suffix}", None)
                    for verb in ("get", "set")
                )
                if get is not None and put is not None:
                    controls.append((get, put))
    return controls
