"""The whole inventory from Python, on GeoPandas and rasterio and without QGIS.

Install it with `pip install "forestkriging[geo]"`. The functions follow the same rules for untidy
input as the QGIS plugin, and give the same numbers, warnings and reports. The names in `__all__`
are kept for good; the modules behind them may change.
"""

from importlib.util import find_spec

if missing := [name for name in ("geopandas", "rasterio") if find_spec(name) is None]:
    raise ModuleNotFoundError(
        f"forestkriging.api needs {' and '.join(missing)}. Install the extra 'geo', as with "
        'pip install ".[geo]" in a clone.'
    )

from ..core import KrigingError
from .estimators import design_based, double_kriging, inventory, universal_kriging
from .example import example_forest, example_tally
from .log import KrigingWarning
from .result import Result
from .trees import TreeResult, tree_inventory

__all__ = [
    "KrigingError",
    "KrigingWarning",
    "Result",
    "TreeResult",
    "design_based",
    "double_kriging",
    "example_forest",
    "example_tally",
    "inventory",
    "tree_inventory",
    "universal_kriging",
]
