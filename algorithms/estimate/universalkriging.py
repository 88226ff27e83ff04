"""The main job: fit the model, map the variable, and estimate blocks and points."""

from __future__ import annotations

from ...job.specification import Estimator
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
from .estimating import EstimatingAlgorithm


class UniversalKrigingAlgorithm(EstimatingAlgorithm):
    ID = "universalkriging"
    ESTIMATOR = Estimator.KRIGING
    TITLE = "Universal kriging"
    HELP = (
        "Maps a variable from sample plots, and estimates every stand with its error.",
        "The stand map's classes, and any covariates, say what to expect at each place: "
        "the drift. Kriging then adds what the plots nearby show beyond that. With no "
        "drift this is ordinary kriging. Give all the classes and lidar that you have: the "
        "drift learns which of them matter, and the variogram is fitted for you.",
        "Each block gets its mean (estimate), standard error, confidence interval and "
        "total, even if it holds no plot. To estimate several stands together, group "
        "them: totals add up, but their errors do not.",
        "By default the error raster is that of a single new plot, and so is much larger "
        "than the error of a stand's mean.",
    )
    EXAMPLE = (
        "choose your plots and their basal area per hectare, then the stand map with "
        "development stage and mixture as its classes, and press Run."
    )
    KEYWORDS = "interpolation,ordinary,simple,external drift,block,stand,small area,map,BLUP"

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
