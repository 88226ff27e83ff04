"""The ratio of two densities in each block, by kriging."""

from __future__ import annotations

from ...core.progress import Progress
from ...core.twophase.ratio import RatioKriging, fit_ratio
from ..base import Algorithm
from ..compat import tr
from ..parameters import declare
from ..parameters.blocks import (
    block_columns,
    block_outputs,
    block_parameters,
    predict_blocks,
    read_wanted_blocks,
    write_blocks,
)
from ..parameters.declare import Definition
from ..parameters.drift import drift_parameters
from ..parameters.model import MEAN, model_outputs, model_parameters
from ..parameters.phases.estimator import (
    estimator_outputs,
    estimator_parameters,
    read_estimator,
    write_models,
)
from ..parameters.phases.fields import (
    denominator_parameter,
    denominator_prediction_parameter,
    phase_parameters,
)
from ..parameters.phases.sample import read_phases
from ..parameters.plots import TRANSFORM, plot_parameters
from ..report.document.page import OUTPUT_REPORT, Report, report_output, share_for_report
from ..report.phases import report_two_phases
from ..run.inputs import Inputs
from ..run.outputs import Outputs


class RatioAlgorithm(Algorithm):
    ID = "ratio"
    GROUP = "estimate"

    def displayName(self) -> str:
        return tr("Ratio of two densities")

    def explanation(self) -> list[str]:
        return [
            tr("Estimates a ratio in every block, such as volume per stem, with its error."),
            tr(
                "The result is the block's mean of the variable over its mean of the denominator. "
                "Do not krige the plots' own ratios instead: that gives a plot with two trees as "
                "much weight as one with forty, and is biased."
            ),
            tr(
                "Plots alone will do, with or without a stand map. With first-phase points the "
                "methods of double kriging apply; of these, mixed kriging and kriging with errors "
                "understate their error. The model is that of the variable less the overall ratio "
                "times the denominator."
            ),
            tr("A block whose denominator cannot be told from 0 gets no estimate, and a status."),
        ]

    def example(self) -> str:
        return tr(
            "choose damaged stems per hectare as the variable and all stems per hectare as the "
            "denominator, to get each compartment's share of damaged trees."
        )

    def keywords(self) -> str:
        return tr("ratio,share,percentage,proportion,mean tree,volume per stem,two-phase")

    def declare(self) -> list[Definition]:
        return [
            *declare.without(plot_parameters(), TRANSFORM),
            denominator_parameter(optional=False),
            *drift_parameters(),
            *block_parameters(),
            *declare.advanced(*phase_parameters(), denominator_prediction_parameter()),
            *estimator_parameters(),
            *declare.without(model_parameters(), MEAN),
            *block_outputs(),
            report_output(),
            *model_outputs(),
            *estimator_outputs(),
        ]

    def execute(self, inputs: Inputs, outputs: Outputs, progress: Progress) -> None:
        progress, closing = share_for_report(outputs, progress)
        phases = read_phases(inputs, progress.part(0, 0.05), allow_one_phase=True)
        reporting = phases.reporting(inputs)
        blocks = read_wanted_blocks(inputs, outputs, phases.landscape, progress.part(0.05, 0.1))

        settings, saved = read_estimator(inputs, phases.sample)
        stretch = progress.part(0.1, 0.5)
        fit = fit_ratio(
            phases.sample, phases.required_denominator(), settings, stretch, saved=saved
        )
        inputs.log.info(fit.describe())
        write_models(outputs, fit.contrast)
        if not (blocks or outputs.wanted(OUTPUT_REPORT)):
            return
        kriging, found = RatioKriging(fit, progress.part(0.5, 0.6)), None
        if blocks:
            found = predict_blocks(blocks, phases.landscape, kriging, progress.part(0.6, 1))
            columns = block_columns(blocks, found, reporting, phases.plot_xy, totals=False)
            write_blocks(outputs, blocks, columns, reporting)
        if outputs.wanted(OUTPUT_REPORT):
            report = Report(inputs, outputs, reporting.variable)
            report_two_phases(
                report, phases, fit.contrast, kriging, reporting, None, blocks, found, closing
            )
