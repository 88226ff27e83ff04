"""The numerical core of Forest Kriging. It needs numpy and scipy alone.

    plots = Plots(Sites(xy, classes={"stage": stage}), values)
    kriging = UniversalKriging(plots, fit_model(plots).model)
    found = kriging.predict(Points(Sites(new_xy, classes={"stage": new_stage})))

The names in `__all__` are kept for good; the modules behind them may change.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

__all__ = [
    "Blocks",
    "Ground",
    "KrigingError",
    "ModelSettings",
    "Plots",
    "Points",
    "Region",
    "Sites",
    "UniversalKriging",
    "fit_model",
    "load_model",
    "save_model",
]

# Imported on first use, so that the plugin loads where scipy is missing.
_HOMES = {
    "Blocks": "targets.blocks",
    "Ground": "data.ground",
    "KrigingError": "errors",
    "ModelSettings": "fitting.settings",
    "Plots": "data.plots",
    "Points": "targets.points",
    "Region": "data.region",
    "Sites": "data.sites",
    "UniversalKriging": "kriging.universal",
    "fit_model": "fitting.fit",
    "load_model": "model.modelfile",
    "save_model": "model.modelfile",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
