"""Making a run safe on the pooled threads on which QGIS runs its background tasks.

Python gives such a thread a state when a call enters, and frees it when the call returns. But
pybind11, with which parts of scipy and matplotlib are built, remembers the state of the thread that
first imports it. The next task on that thread then uses freed memory, and QGIS crashes or hangs.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module

from qgis.PyQt.QtCore import QCoreApplication, QThread

_FOR_FIGURES = (
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_svg",
    "PIL.ImageMath",  # For images within a figure.
)
# The optional packages that a run needs if it is given one of these parameters.
OPTIONAL_MODULES = {
    "OUTPUT_REPORT": _FOR_FIGURES,
    "OUTPUT_TECHNICAL_REPORT": _FOR_FIGURES,
    "SCHEDULER": ("distributed",),
}


def on_main_thread() -> bool:
    return bool(QThread.currentThread() == QCoreApplication.instance().thread())


def import_optional(names: Iterable[str]) -> None:
    """Import optional packages, and ignore any that fail.

    Call on the main thread. The code that uses a package says so if it does not load.
    """
    for name in names:
        with suppress(Exception):
            import_module(name)


def keep_thread_state() -> None:
    """Let this thread's state outlive the call, so that any first import on it is safe.

    That covers the steps of a model, which older QGIS prepares on the worker too, and whatever a
    package imports only once it is in use.
    """
    if not on_main_thread():
        ctypes.pythonapi.PyGILState_Ensure()  # Counts up; the state is freed at a count of 0.
