"""The base class of all algorithms."""

from __future__ import annotations

import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
)
from qgis.PyQt.QtGui import QIcon

from ..core import KrigingError
from ..core.blas import blas_within_stack
from ..core.errors import Cancelled
from ..job.log import Log
from ..job.wording import tr
from .compat import ICON
from .parameters.declare import Definition
from .run.inputs import Inputs
from .run.loading import RunGroup
from .run.outputs import Outputs
from .run.run import Run
from .run.steps import model_run
from .run.threads import OPTIONAL_MODULES, import_optional, keep_thread_state

# The Toolbox sorts its groups by their titles, which are therefore numbered.
GROUPS = ("prepare", "model", "estimate", "check", "plan", "workflows")


def group_title(group: str) -> str:
    """What the Toolbox calls one of the `GROUPS`."""
    return f"{GROUPS.index(group) + 1}. {group.capitalize()}"


def help_url(algorithm: str) -> str:
    """The address of an algorithm's page in the manual that comes with the plugin."""
    return (Path(__file__).parents[1] / "manual" / "algorithms" / f"{algorithm}.html").as_uri()


class Algorithm(QgsProcessingAlgorithm):
    """A subclass sets the constants below, and writes `declare` and `execute`.

    `HELP` has the help's paragraphs, of which the first is one sentence and is also the tooltip.
    `EXAMPLE` ends the help. `KEYWORDS`, with commas between them, find it in the Toolbox.
    """

    ID: ClassVar[str]
    GROUP: ClassVar[str]
    TITLE: ClassVar[str]
    HELP: ClassVar[Sequence[str]]
    EXAMPLE: ClassVar[str]
    KEYWORDS: ClassVar[str]

    _outputs: Outputs | None = None

    def declare(self) -> Iterable[Definition]:
        """The parameters, in the dialog's order, and the values that are returned."""
        raise NotImplementedError

    def execute(self, run: Run) -> None:
        """Read, compute and write; raise `KrigingError` for bad input."""
        raise NotImplementedError

    def offer_layers(
        self, outputs: Outputs, group: RunGroup, context: QgsProcessingContext
    ) -> None:
        """A hook for asking QGIS to load layers that are not outputs of their own."""

    def name(self) -> str:
        return self.ID

    def groupId(self) -> str:
        return self.GROUP

    def group(self) -> str:
        return group_title(self.GROUP)

    def helpUrl(self) -> str:
        return help_url(self.ID)

    def displayName(self) -> str:
        return self.TITLE

    def tags(self) -> list[str]:
        return f"forest,inventory,kriging,geostatistics,{self.KEYWORDS}".split(",")

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def shortDescription(self) -> str:
        return self.HELP[0]

    def shortHelpString(self) -> str:
        return "\n".join([*self.HELP, f"Example: {self.EXAMPLE}"])

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        """Add what `declare` lists to the algorithm, as its parameters and outputs."""
        for definition in self.declare():
            name = definition.name()
            is_output = isinstance(definition, QgsProcessingOutputDefinition)
            if not (self.addOutput(definition) if is_output else self.addParameter(definition)):
                raise ValueError(f"{self.ID} declares {name} twice.")
        for output in self.outputDefinitions():
            if output.type() == "outputHtml":  # Its name in the Results Viewer.
                output.setDescription(f"{output.description()}: {self.displayName()}")

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """QGIS's own check, with our reason added if a layer cannot be opened."""
        is_valid, message = super().checkParameterValues(parameters, context)
        if not is_valid:
            # QGIS says "not found" also of a file that it finds but cannot read.
            try:
                Inputs(self, parameters, context, Log()).all_layers()
            except KrigingError as error:
                message = f"{message}\n{error}"
        return is_valid, message

    def prepareAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> bool:
        """Import the optional packages that the run will need, before its thread starts.

        QGIS calls this on the main thread, except within a model of older versions.
        """
        keep_thread_state()
        inputs = Inputs(self, parameters, context, Log())
        for name, modules in OPTIONAL_MODULES.items():
            if inputs.given(name):
                import_optional(modules)
        return True

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> dict[str, Any]:
        """Run `execute`, and give the outputs their final names only if it succeeds."""
        run = start_run(self, parameters, context, feedback or QgsProcessingFeedback())
        with plain_errors(), _inputs_released(), blas_within_stack(), run.outputs as outputs:
            # NaN stands for no data all through a run, and numpy's remarks on it help no user.
            with np.errstate(all="ignore"):
                self.execute(run)
            run.log.progress.update(1)
            outputs.commit()
        self._outputs = outputs
        return outputs.results

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> dict[str, Any]:
        """On the main thread, prepare the output layers for loading into the project."""
        if self._outputs is not None:
            group = self._outputs.prepare_loading(context, feedback or QgsProcessingFeedback())
            self.offer_layers(self._outputs, group, context)
            self._outputs = None
        return {}


def start_run(
    algorithm: QgsProcessingAlgorithm,
    parameters: dict[str, Any],
    context: QgsProcessingContext,
    feedback: QgsProcessingFeedback,
) -> Run:
    """Prepare this thread, and join the run of any graphical model that the algorithm is in."""
    keep_thread_state()
    with plain_errors():
        model = model_run(context, feedback)
    return Run(algorithm, parameters, context, model.log(feedback, algorithm), model=model)


@contextmanager
def _inputs_released() -> Iterator[None]:
    """On a failure, clear the traceback's variables, so that the input files are closed.

    QGIS keeps a failed run's traceback, whose variables would hold the input files open.
    """
    try:
        yield
    except Exception as error:
        traceback.clear_frames(error.__traceback__)
        raise


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn the errors that we expect into a `QgsProcessingException` with a plain message.

    QGIS shows a `QgsProcessingException` as a message, and all others as a traceback.
    """
    try:
        yield
    except Cancelled:
        raise QgsProcessingException("Cancelled. No output was written.") from None
    except KrigingError as error:
        raise QgsProcessingException(str(error)) from None
    except MemoryError:
        raise QgsProcessingException(
            "The computer ran out of memory. Use the automatic or the approximate solver, "
            "or fewer plots or blocks."
        ) from None
    except OSError as error:
        message = tr(
            "A file could not be read or written: {}. Check that the disk has room and that "
            "no other program holds the file open."
        )
        raise QgsProcessingException(message.format(error)) from None
