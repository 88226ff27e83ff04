"""The main job: fit the model, map the variable, and estimate blocks and points."""

from __future__ import annotations

from ..base import Algorithm
from ..compat import tr
from ..compute.estimates import estimate
from ..compute.fit import fit_plots, universal_kriging
from ..parameters.declare import Definition
from ..parameters.drift import drift_parameters
from ..parameters.estimates import (
    block_outputs,
    block_parameters,
    report_output,
    target_outputs,
    target_parameters,
    units_parameter,
)
from ..parameters.map import map_outputs, map_parameters, scheduler_parameter
from ..parameters.model import model_outputs, model_parameters
from ..parameters.plots import plot_parameters
from ..read.survey import read_survey
from ..read.targets import read_wanted
from ..report.document.page import Report
from ..report.runs import report_kriging
from ..run.run import Run
from ..write.estimates import write_result
from ..write.model import write_model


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
                "drift this is ordinary kriging. Give all the classes and lidar that you have: the "
                "drift learns which of them matter, and the variogram is fitted for you."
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
            units_parameter(),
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

    def execute(self, run: Run) -> None:
        survey = read_survey(run)
        wanted = read_wanted(run, survey)
        fit = fit_plots(run, survey)
        write_model(run, fit)
        if wanted:
            kriging = universal_kriging(run, survey, fit)
            [result] = estimate(run, wanted, {survey: kriging})
            write_result(run, wanted, result)
            if wanted.report:
                report = Report(run, survey.reporting.variable)
                report_kriging(report, wanted, result, fit, kriging.engine)
