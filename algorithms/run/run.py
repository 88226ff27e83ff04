"""One run of an algorithm."""

from __future__ import annotations

from typing import Any

from .inputs import Inputs
from .outputs import Outputs
from .steps import ModelRun


class Run(Inputs):
    """The parameters' values, with the `outputs` that they ask for."""

    def __init__(self, *arguments: Any, model: ModelRun) -> None:
        """The arguments are those of `Inputs`, and the run of which this is a step."""
        super().__init__(*arguments)
        self.model = model
        # Not `self`: a cycle would keep the context and its open files until after QGIS ends.
        self.outputs = Outputs(Inputs(*arguments), model)
