"""Simple, ordinary and universal kriging."""

from __future__ import annotations

from ..data.plots import Plots
from ..model.model import Model
from ..progress import SILENT, Progress
from ..targets.base import Targets
from .engine import Engine
from .lognormal import predict_lognormal
from .prediction import Prediction


class UniversalKriging:
    """The best linear unbiased predictor under a model, with all plots and their drift.

    `solver` is "automatic", "exact" or "approximate".
    """

    def __init__(
        self, plots: Plots, model: Model, solver: str = "automatic", progress: Progress = SILENT
    ) -> None:
        self.engine = Engine(plots, model, solver=solver, progress=progress)

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        """Estimates for `Points` or `Blocks`, in the units of the plots' values.

        `intervals=False` treats the model as known, which is much faster for a map.
        """
        frame = self.engine.frame(intervals=intervals)
        if self.engine.plots.logarithm:
            return predict_lognormal(self.engine, targets, frame, progress)
        return self.engine.solve(targets, frame, progress).prediction(intervals=intervals)
