"""Simple, ordinary and universal kriging."""

from __future__ import annotations

from ..model.model import Model
from ..plots import Plots
from ..progress import SILENT, Progress
from ..targets.base import Targets
from .engine import Engine
from .lognormal import in_user_units
from .prediction import Prediction


class UniversalKriging:
    """The best linear unbiased predictor under a model, with all plots and their drift.

    `solver` is "automatic", "exact" or "approximate".
    """

    def __init__(
        self, plots: Plots, model: Model, solver: str = "automatic", progress: Progress = SILENT
    ) -> None:
        self.engine = Engine(plots, model, solver=solver, progress=progress)
        spacing = self.engine.plots.typical_spacing
        self._predictor = in_user_units(self.engine, plots.transform, spacing)

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        """Estimates for `Points` or `Blocks`, in the units of the plots' values.

        `intervals=False` treats the model as known, which is much faster for a map.
        """
        return self._predictor.predict(targets, intervals=intervals, progress=progress)
