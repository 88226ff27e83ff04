"""What differs between computers: BLAS, and how memory is measured."""

import ctypes
import os
import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from forestkriging.core import blas
from forestkriging.core.memory import physical_memory


@pytest.fixture
def counts_anew():
    blas._thread_counts.cache_clear()
    yield
    blas._thread_counts.cache_clear()


def test_threadpoolctl_limits_any_blas(monkeypatch, counts_anew):
    threads = [6]
    library = SimpleNamespace(get_num_threads=lambda: threads[-1], set_num_threads=threads.append)
    found = SimpleNamespace(select=lambda user_api: SimpleNamespace(lib_controllers=[library]))
    monkeypatch.setattr(blas, "ThreadpoolController", lambda: found)
    with blas.single_threaded_blas():
        assert threads == [6, 1]
    assert threads == [6, 1, 6]


def test_the_dlls_of_windows_wheels_are_searched(monkeypatch, tmp_path):
    dll = tmp_path / "numpy.libs" / "libscipy_openblas64_-13e2.dll"
    dll.parent.mkdir()
    dll.touch()
    monkeypatch.setattr(np, "__file__", str(tmp_path / "numpy" / "__init__.py"))
    assert str(dll) in blas._blas_files()


@pytest.mark.parametrize("order", ["C", "F"])
def test_products_by_the_blas_of_scipy(order):
    random = np.random.default_rng(0)
    left = np.array(random.normal(size=(700, 90)), order=order)
    right = random.normal(size=(90, 60))
    kinds = right, np.asfortranarray(right), right[:, ::2], right[:, :1], right[:, :0], right > 0
    pairs = [(left, x) for x in kinds] + [(left[::2], right), (left[:, :1], left.T[:1])]
    for first, second in [*pairs, (right.T[:1], left.T)]:
        np.testing.assert_allclose(blas.matmul(first, second), first @ second, atol=1e-12)
    with pytest.raises(ValueError, match="mismatch"):
        blas.matmul(left, right[1:])


@pytest.mark.skipif(not Path("/proc/meminfo").exists(), reason="needs Linux")
def test_memory_on_linux():
    kilobytes = int(Path("/proc/meminfo").read_text().split()[1])
    assert physical_memory() == pytest.approx(1024 * kilobytes, rel=0.01)


def test_memory_on_windows(monkeypatch):
    def fill(status):
        """Windows refuses a record that does not give its size as 64 bytes."""
        if ctypes.string_at(status, 4) != struct.pack("I", 64):
            return 0
        ctypes.memmove(status, struct.pack("II7Q", 64, 50, 2**35, *range(6)), 64)
        return 1

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert physical_memory() == 2**35


def test_memory_is_not_guessed(monkeypatch):
    monkeypatch.delattr(ctypes, "windll", raising=False)
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert physical_memory() is None
