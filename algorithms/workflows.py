"""The graphical models in models/, as algorithms of our provider."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingFeedback, QgsProcessingModelAlgorithm

from .base import group_title, help_url, plain_errors, start_run
from .run.loading import gather_steps
from .run.outputs import keep_loading_list

FOLDER = Path(__file__).parents[1] / "models"


class Workflow(QgsProcessingModelAlgorithm):
    """Its id is its file's name. QGIS would take the title, which may be reworded."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.fromFile(str(path))
        self.setSourceFilePath(str(path))

    def name(self) -> str:
        return self._path.stem

    def groupId(self) -> str:
        return "workflows"

    def group(self) -> str:
        return group_title(self.groupId())

    def helpUrl(self) -> str:
        return help_url(self.name())

    def tags(self) -> list[str]:
        return ["forest", "inventory", "kriging", "model", "modeler", "workflow"]

    def createInstance(self) -> Workflow:
        return Workflow(self._path)

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> dict[str, Any]:
        """Run the steps as one: all outputs are checked first, and a failure undoes all files."""
        feedback = feedback or QgsProcessingFeedback()
        run = start_run(self, parameters, context, feedback)
        with plain_errors():
            with run.outputs:
                pass  # Entering refuses bad destinations. The steps write to them.
            with keep_loading_list(context), run.model.as_workflow():
                results = super().processAlgorithm(parameters, context, feedback)
                run.log.stop_if_cancelled()  # Between two steps, QGIS stops without an error.
        return dict(results)

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> dict[str, Any]:
        """The results' group is named for the workflow, and not for its last step."""
        group = gather_steps(context)
        if group is not None:
            group.title = self.displayName()
        return {}


def workflows() -> list[Workflow]:
    return [Workflow(path) for path in sorted(FOLDER.glob("[!.]*.model3"))]
