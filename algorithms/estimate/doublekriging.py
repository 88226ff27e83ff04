"""Kriging from two phases: many points with a prediction, of which a few are measured."""

from __future__ import annotations

import numpy as np

from ...core.kriging.prediction import Prediction
from ...core.progress import Progress
from ...core.twophase.fit import fit_two_phase
from ...core.twophase.predictor import two_phase_kriging
from ...core.twophase.settings import PREDICTION, RESIDUAL
from ..base import Algorithm
from ..compat import tr
from ..layers.vectors import Column
from ..parameters.blocks import (
    block_columns,
    block_outputs,
    block_parameters,
    predict_blocks,
    read_wanted_blocks,
    write_blocks,
)
from ..parameters.declare import Definition
from ..parameters.doubts import warn_of_bias
from ..parameters.drift import drift_parameters
from ..parameters.map import map_outputs, read_wanted_map, write_map
from ..parameters.map_area import map_parameters
from ..parameters.model import model_outputs, model_parameters
from ..parameters.phases.estimator import (
    estimator_outputs,
    estimator_parameters,
    read_estimator,
    write_models,
)
from ..parameters.phases.fields import phase_parameters
from ..parameters.phases.sample import read_phases
from ..parameters.plots import plot_parameters
from ..parameters.scheduler import scheduler_parameter
from ..parameters.targets import read_targets, target_outputs, target_parameters, write_targets
from ..report.document.page import OUTPUT_REPORT, Report, report_output, share_for_report
from ..report.phases import report_two_phases
from ..run.inputs import Inputs
from ..run.outputs import Outputs


class DoubleKrigingAlgorithm(Algorithm):
    ID = "doublekriging"
    GROUP = "estimate"

    def displayName(self) -> str:
        return tr("Double kriging (two phases)")

    def explanation(self) -> list[str]:
        return [
            tr("Maps and estimates from many cheap points and a few measured plots."),
            tr(
                "Every point, the plots included, needs a prediction: from a field, or from a "
                "regression on what is known at the points, such as a class read from an aerial "
                "photo. The predictions are kriged from all points, their errors from the plots, "
                "and the two are added. Both phases may be in one layer, with no value off the "
                "plots."
            ),
            tr(
                "Which method? Keep double kriging. Try co-kriging if an external prediction is "
                "noisy or too flat, so that its errors follow it. Mixed kriging and kriging with "
                "errors understate their error, and take on any bias of an external prediction: "
                "use them only to compare with published results. If a map gives your predictors "
                "everywhere, you need no first phase, and this is Universal kriging."
            ),
            tr(
                "In each block, se_phase1 is the error that more points would lower, and se_resid "
                "the error that only more plots would. Their squares add up to that of std_error."
            ),
        ]

    def example(self) -> str:
        return tr(
            "choose your photo points, with stems per hectare filled in at the field plots, then "
            "development stage and mixture as point classes, and the compartments as blocks."
        )

    def keywords(self) -> str:
        return tr("two-phase,double sampling,co-kriging,mixed,lidar,photo,regression,Mandallaz")

    def declare(self) -> list[Definition]:
        return [
            *plot_parameters(),
            *phase_parameters(),
            *drift_parameters(),
            *block_parameters(),
            *map_parameters(),
            scheduler_parameter(),
            *target_parameters(),
            *estimator_parameters(),
            *model_parameters(),
            *map_outputs(),
            *block_outputs(),
            *target_outputs(),
            report_output(),
            *model_outputs(),
            *estimator_outputs(),
        ]

    def execute(self, inputs: Inputs, outputs: Outputs, progress: Progress) -> None:
        progress, closing = share_for_report(outputs, progress)
        phases = read_phases(inputs, progress.part(0, 0.03), allow_one_phase=False)
        landscape, sample = phases.landscape, phases.sample
        reporting = phases.reporting(inputs)
        area = read_wanted_map(inputs, outputs, landscape, sample.sites.xy)
        blocks = read_wanted_blocks(inputs, outputs, landscape, progress.part(0.03, 0.05))
        targets = read_targets(inputs, outputs, landscape)

        settings, saved = read_estimator(inputs, sample)
        fit = fit_two_phase(sample, settings, progress.part(0.05, 0.4), saved=saved)
        write_models(outputs, fit)
        if not fit.caveat:
            warn_of_bias(inputs.log, sample.plots, fit.residual.model, phases.plot_predictions)
        if not (area or blocks or targets or outputs.wanted(OUTPUT_REPORT)):
            return
        kriging = two_phase_kriging(fit, progress.part(0.4, 0.45))
        mapping_starts, found = 0.65 if area else 1.0, None
        if targets:
            write_targets(outputs, targets, kriging, reporting, progress.part(0.45, 0.5))
        if blocks:
            found = predict_blocks(blocks, landscape, kriging, progress.part(0.5, mapping_starts))
            columns = block_columns(blocks, found, reporting, phases.plot_xy)
            write_blocks(outputs, blocks, [*columns, *_error_parts(found)], reporting)
        if area:
            write_map(outputs, area, kriging, reporting, progress.part(mapping_starts, 1))
        if outputs.wanted(OUTPUT_REPORT):
            report = Report(inputs, outputs, reporting.variable)
            report_two_phases(report, phases, fit, kriging, reporting, area, blocks, found, closing)


def _error_parts(found: Prediction) -> list[Column]:
    unknown = np.full(len(found.estimate), np.nan)
    return [
        Column(name, alias, np.sqrt(found.parts.get(role, unknown)))
        for name, alias, role in [
            ("se_phase1", tr("Error from the first phase"), PREDICTION),
            ("se_resid", tr("Error from the residuals"), RESIDUAL),
        ]
    ]
