"""What the steps of one run of a graphical model share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

from qgis.core import (
    QgsExpression,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingUtils,
)
from qgis.PyQt import sip

from ...core import KrigingError
from ...job.log import Log
from ..compat import plain
from ..log import ProcessingLog
from .inputs import Inputs
from .location import Location
from .sources import input_places, layer_places

_PROPERTY = "forestkriging_model_run"


@dataclass
class ModelRun:
    """An algorithm that runs alone is a model of one step.

    `taken` are the model's inputs and the outputs so far, each with its label. No step may write
    there. In a workflow, the steps leave their files to `pending`, which can still undo them.
    """

    taken: list[tuple[str, Location]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    pending: ExitStack | None = None

    def log(self, feedback: QgsProcessingFeedback, algorithm: QgsProcessingAlgorithm) -> Log:
        """A step's log, which holds the warnings of the earlier steps and does not repeat them."""
        log = ProcessingLog(feedback, algorithm)
        log.warnings, log.alerts = self.warnings, self.alerts
        return log

    @contextmanager
    def as_workflow(self) -> Iterator[None]:
        """Steps that run meanwhile share this object. If one raises, all files are put back."""
        token = _workflow.set(self)
        try:
            with ExitStack() as self.pending:
                yield
        finally:
            self.pending = None
            _workflow.reset(token)


_workflow: ContextVar[ModelRun | None] = ContextVar("workflow", default=None)


def model_run(context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> ModelRun:
    """The run to which an algorithm with this context and feedback belongs.

    For each run of a model, QGIS makes one feedback object that all steps get, so we keep the
    shared state on that. The context would not do, because a script can use it for many runs.
    """
    workflow = _workflow.get()
    if workflow is not None:
        return workflow
    # The batch dialog and scripts make their own, in Python, for runs that are unrelated.
    if not feedback.inherits("QgsProcessingMultiStepFeedback") or sip.ispycreated(feedback):
        return ModelRun()
    if plain(feedback.property(_PROPERTY)) is None:
        feedback.setProperty(_PROPERTY, ModelRun(list(_model_inputs(context))))
    return feedback.property(_PROPERTY)


def _model_inputs(context: QgsProcessingContext) -> Iterator[tuple[str, Location]]:
    """The inputs of the running model, as far as a step's expression context tells them."""
    expressions = context.expressionContext()
    # Files and lists of layers have no variable. Only the model's file has their names.
    model, path = QgsProcessingModelAlgorithm(), plain(expressions.variable("model_path"))
    if path and model.fromFile(path):
        values = {
            name: QgsExpression(f"parameter({QgsExpression.quotedString(name)})").evaluate(
                expressions
            )
            for name in model.parameterComponents()
        }
        inputs = Inputs(model, values, context, Log())
        for name in filter(inputs.has, values):
            with suppress(KrigingError):  # The step that reads a bad input reports it.
                yield from ((inputs.label(name), place) for place in input_places(inputs, name))
    scope = expressions.lastScope()
    for name in scope.variableNames() if scope else []:
        layer = scope.variable(name)
        # A layer may be given by its path or id. Unlike other texts, it has an extent beside it.
        if isinstance(layer, str) and scope.hasVariable(f"{name}_minx"):
            layer = QgsProcessingUtils.mapLayerFromString(layer, context)
        if isinstance(layer, QgsMapLayer):
            yield from ((f"'{name}'", place) for place in layer_places(layer, context))
