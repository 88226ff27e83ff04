"""What a piece of work costs, and a row of the benchmark's table."""

from __future__ import annotations

import multiprocessing
import resource
import time
from collections.abc import Callable
from typing import NamedTuple


class Cost(NamedTuple):
    """Seconds on the clock and on all processors, and the peak memory in GB, if it is measured."""

    seconds: float
    processor: float
    memory: float | None = None


class Row(NamedTuple):
    """`compare` times the other side, and returns the cells "Against" and "Result"."""

    job: str
    cost: Cost
    compare: Callable[[], tuple[str, str]]


def timed(work, repeats=1):
    """The cost of the quickest of the `repeats`, and the result."""
    costs = []
    for _ in range(repeats):
        clock, processor = time.perf_counter(), time.process_time()
        result = work()
        costs.append(Cost(time.perf_counter() - clock, time.process_time() - processor))
    return min(costs), result


def apart(function, *arguments, **keywords):
    """Call it in a fresh process, since a peak of memory lasts, and passes to child processes."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(function, arguments, keywords)


def peak_memory():
    """Of this process, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def against_peers(cost, peers, agreement):
    """`peers` are their seconds by name. The quickest counts."""
    against = "; ".join(f"{name} {seconds:.3g} s" for name, seconds in peers.items())
    return against, f"{min(peers.values()) / cost.seconds:.3g} × as fast; {agreement}"


def against_baseline(job, cost, name, baseline):
    """The row of a job that is measured against another of our own."""
    cells = f"{name} {baseline.seconds:.3g} s", f"{cost.seconds / baseline.seconds:.2f} × as long"
    return Row(job, cost, lambda: cells)


def require(is_so, what):
    if not is_so:
        raise RuntimeError(f"The answers do not agree: {what}.")
