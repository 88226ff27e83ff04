"""How much memory this computer has."""

from __future__ import annotations

import ctypes
import os


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("other_counts", ctypes.c_uint64 * 6),
    )


def physical_memory() -> float | None:
    """The installed memory in bytes, or None if the system does not tell."""
    windows = getattr(ctypes, "windll", None)
    if windows is not None:
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        succeeded = windows.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
        return float(status.total_physical) if succeeded else None
    try:
        pages, page_size = os.sysconf("SC_PHYS_PAGES"), os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return None
    return float(pages * page_size) if min(pages, page_size) > 0 else None
