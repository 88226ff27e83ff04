"""Work on all cores, with threads: numpy and BLAS release the interpreter's lock."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from .blas import single_threaded_blas
from .errors import Cancelled
from .memory import physical_memory
from .progress import SILENT, Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

# In bytes: about what a long item, such as a batch of blocks, needs while it is worked on.
_MEMORY_OF_A_BATCH = 2.5e8
# Together they may take this share of the computer's memory, or so many may run in any case.
_MEMORY_SHARE, _FEWEST_BATCHES = 0.05, 4

_state = threading.local()


def core_count() -> int:
    """The cores that this process may use. `OMP_NUM_THREADS` lowers it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit) if limit.isdigit() else sys.maxsize))


def run_all(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    progress: Progress = SILENT,
    *,
    threads: bool = True,
    most: int = sys.maxsize,
) -> list[Result]:
    """`work` of every item, in order, `most` at a time. The calling thread reports the progress.

    Items that are too small for `threads` are too small for those of BLAS as well.
    """
    if not threads:
        with single_threaded_blas():
            return [work(item) for item in progress.each(items)]
    if len(items) < 2 or core_count() == 1 or getattr(_state, "is_worker", False):
        return [work(item) for item in progress.each(items)]

    def as_worker(item: Item) -> Result:
        _state.is_worker = True
        with np.errstate(**on_error):
            return work(item)

    on_error: Any = np.geterr()  # A new thread would start with numpy's defaults.
    with single_threaded_blas(), ThreadPoolExecutor(min(core_count(), most)) as pool:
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


def run_batches(
    work: Callable[[Item, Progress], Result],
    items: Sequence[Item],
    progress: Progress = SILENT,
    *,
    threads: bool = True,
) -> list[Result]:
    """`run_all` for long items. Each gets a progress of its own, through which it is cancelled."""
    if not threads or len(items) < 2 or core_count() == 1 or getattr(_state, "is_worker", False):
        return [work(item, stretch) for item, stretch in progress.split(items)]
    done, stop = [0.0] * len(items), threading.Event()

    def watched(number: int) -> Result:
        def note(share: float) -> bool:
            done[number] = max(done[number], share)
            return stop.is_set()

        result = work(items[number], Progress(note))
        done[number] = 1
        return result

    def report(_: float) -> None:
        try:
            progress.update(sum(done) / len(done))
        except Cancelled:
            stop.set()
            raise

    room = int((physical_memory() or 0) * _MEMORY_SHARE / _MEMORY_OF_A_BATCH)
    return run_all(watched, range(len(items)), Progress(report), most=max(room, _FEWEST_BATCHES))
