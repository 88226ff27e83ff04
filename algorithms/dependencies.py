"""Loading the packages that QGIS may lack, and saying how to get them."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
)
from qgis.PyQt.QtGui import QIcon

from ..job.wording import tr
from .compat import ICON
from .numpy_binding import bind_numpy_to_its_blas

# All that the core uses. One of them may fail to load where the others do.
_SCIPY = (
    "fft",
    "interpolate",
    "linalg",
    "ndimage",
    "optimize",
    "sparse.csgraph",
    "sparse.linalg",
    "spatial",
    "special",
)


def load_scipy() -> str:
    """Import scipy, on the main thread. Returns "", or else what is wrong and how to mend it."""
    try:
        bind_numpy_to_its_blas()
        for name in _SCIPY:
            import_module(f"scipy.{name}")
    except Exception as error:  # A scipy built for another numpy fails in many ways.
        return _advice(error)
    return ""


def _advice(error: Exception) -> str:
    """Tell the user how to install or repair scipy, given the error from importing it."""
    if isinstance(error, ModuleNotFoundError) and error.name in ("scipy", "numpy"):
        return (
            "Forest Kriging needs the Python package scipy, which this QGIS lacks. Install it and "
            "restart QGIS. Windows: run 'python -m pip install scipy' in the OSGeo4W Shell. Debian "
            "and Ubuntu: 'sudo apt install python3-scipy'. Flatpak: 'flatpak run --command=pip3 "
            "org.qgis.qgis install --user scipy'. Elsewhere: '-m pip install scipy' with the "
            "Python that QGIS uses."
        )
    try:
        numpy = import_module("numpy").__version__
    except Exception:  # As above.
        return tr(
            "The Python package numpy is installed but cannot be loaded ({}). If you installed it "
            "with pip, remove it with 'python -m pip uninstall numpy scipy', so that QGIS finds "
            "its own again, and restart QGIS."
        ).format(error)
    return tr(
        "The Python package scipy is installed, but does not work with this QGIS's numpy {0} "
        "({1}). If you installed it with pip, run 'python -m pip uninstall scipy' and restart "
        "QGIS, which may have a scipy of its own. If it has none, 'python -m pip install scipy "
        "numpy=={0}' picks one that fits. Use the Python that QGIS uses: on Windows, that of the "
        "OSGeo4W Shell."
    ).format(numpy, error)


class InstallScipyAlgorithm(QgsProcessingAlgorithm):
    """Stands alone in the Toolbox while scipy does not load, and gives the `advice`."""

    def __init__(self, advice: str) -> None:
        super().__init__()
        self._advice = advice

    def name(self) -> str:
        return "installscipy"

    def displayName(self) -> str:
        return "Forest Kriging needs scipy: how to install it"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def shortHelpString(self) -> str:
        return self._advice

    def createInstance(self) -> InstallScipyAlgorithm:
        return InstallScipyAlgorithm(self._advice)

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        """It has no parameters."""

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> dict[str, Any]:
        raise QgsProcessingException(self._advice)
