"""The numerical core of Forest Kriging. It needs numpy and scipy alone.

    plots = Plots(Sites(xy, classes={"stage": stage}), values)
    kriging = UniversalKriging(plots, fit_model(plots).model)
    found = kriging.predict(Points(Sites(new_xy, classes={"stage": new_stage})))

The names in `__all__` are kept for good; the modules behind them may change.
"""

from __future__ import annotations

from .data.ground import Ground
from .data.region import Region
from .data.sites import Sites
from .errors import KrigingError
from .fitting.fit import fit_model
from .kriging.universal import UniversalKriging
from .model.modelfile import load_model, save_model
from .model.settings import ModelSettings
from .plots import Plots
from .targets.blocks import Blocks
from .targets.points import Points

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
