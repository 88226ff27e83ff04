"""A job's log and progress, shown through Processing's feedback."""

from __future__ import annotations

from qgis.core import QgsProcessingAlgorithm, QgsProcessingFeedback

from ..job.log import Log

# A setting of the specification has its parameter's id in lower case, but for these.
_PARAMETERS = {"plots": ("INPUT",), "fields": ("FIELDS", "FIELD")}
_TOOLS = {
    "point_maker": "'Import a table' (importtable)",
    "point_splitter": "'Multipart to singleparts' or 'Centroids'",
    "tile_joiner": "'Build virtual raster'",
}


class ProcessingLog(Log):
    """QGIS escapes markup in notes and warnings where it shows them, so we must not."""

    def __init__(self, feedback: QgsProcessingFeedback, algorithm: QgsProcessingAlgorithm) -> None:
        super().__init__()
        self._feedback, self._algorithm, self._done = feedback, algorithm, 0.0

    def label(self, setting: str) -> str:
        name = parameter_for(self._algorithm, setting)
        if name is None:
            return _TOOLS.get(setting) or super().label(setting)
        return parameter_label(self._algorithm, name)

    def show(self, text: str, *, is_warning: bool) -> None:
        (self._feedback.pushWarning if is_warning else self._feedback.pushInfo)(text)

    def begin(self, title: str) -> None:
        self._feedback.setProgressText(title)

    def advance(self, done: float) -> bool:
        if done > self._done:
            self._done = done
            self._feedback.setProgress(100 * done)
        return bool(self._feedback.isCanceled())


def parameter_for(algorithm: QgsProcessingAlgorithm, setting: str) -> str | None:
    """The id of the algorithm's parameter for a setting or source; None if it has none."""
    return next(
        filter(algorithm.parameterDefinition, _PARAMETERS.get(setting, [setting.upper()])), None
    )


def parameter_label(algorithm: QgsProcessingAlgorithm, name: str) -> str:
    """A parameter as a message should name it, for the dialog and for scripts alike."""
    return f"'{algorithm.parameterDefinition(name).description()}' ({name})"
