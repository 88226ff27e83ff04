"""The main job: fit the model, map the variable, and estimate blocks and points."""

from __future__ import annotations

from ...core.kriging.universal import UniversalKriging
from ...core.progress import Progress
from ..base import Algorithm
from ..compat import tr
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
from ..parameters.estimates import Reporting
from ..parameters.map import map_outputs, read_wanted_map, write_map
from ..parameters.map_area import map_parameters
from ..parameters.model import fit_plots, model_outputs, model_parameters, write_model
from ..parameters.plots import plot_parameters, read_plots, read_survey
from ..parameters.scheduler import scheduler_parameter
from ..parameters.targets import read_targets, target_outputs, target_parameters, write_targets
from ..report.document.page import OUTPUT_REPORT, Report, report_output, share_for_report
from ..report.runs import report_kriging
from ..run.inputs import Inputs
from ..run.outputs import Outputs


class UniversalKrigingAlgorithm(Algorithm):
    ID = "universalkriging"
    GROUP = "estimate"

    def displayName(self) -> str:
        return tr("Universal kriging")

    def explanation(self) -> list[str]:
        return [
            tr("Maps a variable from sample plots, and estimates every stand with its error."),
            tr(
                "The stand map's classes, and any covariates, say what to expect at each place: "
                "the drift. Kriging then adds what the plots nearby show beyond that. With no "
                "drift this is ordinary kriging. The variogram is fitted for you."
            ),
            tr(
                "Each block gets its mean (estimate), standard error, confidence interval and "
                "total, even if it holds no plot. To estimate several stands together, group "
                "them: totals add up, but their errors do not."
            ),
            tr(
                "By default the error raster is that of a single new plot, and so is much larger "
                "than the error of a stand's mean."
            ),
        ]

    def example(self) -> str:
        return tr(
            "choose your plots and their basal area per hectare, then the stand map with "
            "development stage and mixture as its classes, and press Run."
        )

    def keywords(self) -> str:
        return tr("interpolation,ordinary,simple,external drift,block,stand,small area,map,BLUP")

    def declare(self) -> list[Definition]:
        return [
            *plot_parameters(),
            *drift_parameters(),
            *block_parameters(),
            *map_parameters(),
            scheduler_parameter(),
            *target_parameters(),
            *model_parameters(),
            *map_outputs(),
            *block_outputs(),
            *target_outputs(),
            report_output(),
            *model_outputs(),
        ]

    def execute(self, inputs: Inputs, outputs: Outputs, progress: Progress) -> None:
        progress, closing = share_for_report(outputs, progress)
        survey = read_survey(inputs, progress.part(0, 0.03))
        landscape, xy = survey.landscape, survey.sites.xy
        reporting = Reporting.read(inputs, survey.values)
        area = read_wanted_map(inputs, outputs, landscape, xy)
        blocks = read_wanted_blocks(inputs, outputs, landscape, progress.part(0.03, 0.05))
        targets = read_targets(inputs, outputs, landscape)

        plots, found = read_plots(inputs, survey), None
        fit = fit_plots(inputs, plots, progress.part(0.05, 0.35))
        write_model(outputs, fit)
        if not (area or blocks or targets or outputs.wanted(OUTPUT_REPORT)):
            return
        landscape.warn_of_gaps(survey.sites)
        kriging = UniversalKriging(
            fit.plots, fit.model, solver=fit.solver, progress=progress.part(0.35, 0.4)
        )
        mapping_starts = 0.6 if area else 1.0
        if targets:
            write_targets(outputs, targets, kriging, reporting, progress.part(0.4, 0.45))
        if blocks:
            found = predict_blocks(blocks, landscape, kriging, progress.part(0.45, mapping_starts))
            write_blocks(outputs, blocks, block_columns(blocks, found, reporting, xy), reporting)
        if area:
            write_map(outputs, area, kriging, reporting, progress.part(mapping_starts, 1))
        if outputs.wanted(OUTPUT_REPORT):
            report = Report(inputs, outputs, reporting.variable)
            report_kriging(
                report, survey, plots, fit, kriging, reporting, area, blocks, found, closing
            )
