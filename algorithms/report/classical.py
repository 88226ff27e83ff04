"""The report on design-based estimates."""

from __future__ import annotations

from ...core.kriging import Prediction
from ..compat import tr
from ..layers.blocks import BlockMap
from ..read.survey import Survey
from ..run.run import Run
from .blocks.single import add_blocks
from .document.page import Report


def report_classical(
    run: Run, blocks: BlockMap, survey: Survey, estimates: Prediction, summary: str
) -> None:
    """The `summary` names the estimator."""
    report = Report(run, survey.reporting.variable)
    report.say(
        summary,
        tr("An error needs two plots or clusters in the block, and is uncertain with a handful."),
    )
    add_blocks(report, blocks, survey, estimates)
    report.write()
