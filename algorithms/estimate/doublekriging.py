"""Kriging from two phases: many points with a prediction, of which a few are measured."""

from __future__ import annotations

from ...job.specification import Estimator
from ..parameters import declare, drift, estimates, estimator, maps, model, phases, plots
from .estimating import EstimatingAlgorithm


class DoubleKrigingAlgorithm(EstimatingAlgorithm):
    ID = "doublekriging"
    ESTIMATOR = Estimator.DOUBLE_KRIGING
    TITLE = "Double kriging (two phases)"
    HELP = (
        "Maps and estimates from many cheap points and a few measured plots.",
        "Every point, the plots included, needs a prediction: from a field, or from a "
        "regression on what is known at the points, such as a class read from an aerial photo. "
        "The predictions are kriged from all points, their errors from the plots, and the two "
        "are added. Both phases may be in one layer, with no value off the plots.",
        "Which method? Keep double kriging. Try co-kriging if an external prediction is "
        "noisy or too flat, so that its errors follow it. Mixed kriging and kriging with "
        "errors understate their error, and take on any bias of an external prediction: "
        "use them only to compare with published results. If a map gives your predictors "
        "everywhere, you need no first phase, and this is Universal kriging.",
        "In each block, se_phase1 is the error that more points would lower, and se_resid "
        "the error that only more plots would. Their squares add up to that of std_error.",
    )
    EXAMPLE = (
        "choose your photo points, with stems per hectare filled in at the field plots, then "
        "development stage and mixture as point classes, and the compartments as blocks."
    )
    KEYWORDS = "two-phase,double sampling,co-kriging,mixed,lidar,photo,regression,Mandallaz"

    def declare(self) -> list[declare.Definition]:
        return [
            *plots.parameters(),
            *phases.parameters(),
            *drift.parameters(),
            *estimates.block_parameters(),
            estimates.units_parameter(),
            *maps.parameters(),
            maps.scheduler_parameter(),
            *estimates.target_parameters(),
            *estimator.parameters(),
            *model.parameters(),
            *maps.outputs(),
            *estimates.block_outputs(),
            *estimates.target_outputs(),
            estimates.report_output(),
            *model.outputs(),
            *estimator.outputs(),
        ]
