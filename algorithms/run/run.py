"""One run of an algorithm."""

from __future__ import annotations

from typing import Any

from ...core.progress import Progress
from .inputs import Inputs
from .outputs import Outputs
from .steps import ModelRun


class Run(Inputs):
    """The parameters' values, with the `outputs` that they ask for and the progress bar."""

    def __init__(self, *arguments: Any, model: ModelRun) -> None:
        """The arguments are those of `Inputs`, and the run of which this is a step."""
        super().__init__(*arguments)
        # Not `self`: a cycle would keep the context and its open files until after QGIS ends.
        self.outputs = Outputs(Inputs(*arguments), model)
        self._done = 0.0

    def step(self, share: float, title: str = "") -> Progress:
        """Begin a piece of work that takes this `share` of the progress bar that is left."""
        if title:
            self.log.step(title)
        start = self._done
        self._done += share * (1 - start)
        self.log.progress.update(start)
        return self.log.progress.part(start, self._done)
