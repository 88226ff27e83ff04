"""The main job: fit the model, map the variable, and estimate blocks and points."""

from __future__ import annotations

from ...job.specification import Estimator
from ..parameters import declare, drift, estimates, maps, model, plots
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

    def declare(self) -> list[declare.Definition]:
        return [
            *plots.parameters(),
            *drift.parameters(),
            *estimates.block_parameters(),
            estimates.units_parameter(),
            *maps.parameters(),
            maps.scheduler_parameter(),
            *estimates.target_parameters(),
            *model.parameters(),
            *maps.outputs(),
            *estimates.block_outputs(),
            *estimates.target_outputs(),
            estimates.report_output(),
            *model.outputs(),
        ]
