"""Names for the kinds of array that the core passes around."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

Floats = np.ndarray
Ints = np.ndarray
Bools = np.ndarray

# So many values stay in the processor's cache, and need no fresh memory from the system.
_CACHED_VALUES = 150_000


def chunks(count: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` items that cover `count` items."""
    size = max(1, size)
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def row_chunks(rows: Floats) -> list[slice]:
    """Slices that cover a matrix's rows, each of which fits the processor's cache."""
    return list(chunks(len(rows), _CACHED_VALUES // max(rows.shape[1], 1)))


def indices_of(values: np.ndarray) -> list[int]:
    """The indices of the values that are true or not 0, as Python integers."""
    return [int(index) for index in np.flatnonzero(values)]


def ramps(counts: Ints) -> Ints:
    """0 … count−1 for each count, joined: [2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def groups(keys: Ints) -> list[Ints]:
    """For each key that occurs, in ascending order, the ascending indices at which it does."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else []


def within_budget(costs: Floats, budget: float) -> list[slice]:
    """Consecutive slices whose costs stay within the budget, or that hold one item."""
    sums, slices, start = np.append(0, np.cumsum(costs)), [], 0
    while start < len(costs):
        stop = max(int(np.searchsorted(sums, sums[start] + budget, "right")) - 1, start + 1)
        slices.append(slice(start, stop))
        start = stop
    return slices
