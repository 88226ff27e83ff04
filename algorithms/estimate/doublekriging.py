"""Kriging from two phases: many points with a prediction, of which a few are measured."""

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
from ..parameters.estimator import estimator_outputs, estimator_parameters
from ..parameters.map import map_outputs, map_parameters, scheduler_parameter
from ..parameters.model import model_outputs, model_parameters
from ..parameters.phases import phase_parameters
from ..parameters.plots import plot_parameters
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

    def declare(self) -> list[Definition]:
        return [
            *plot_parameters(),
            *phase_parameters(),
            *drift_parameters(),
            *block_parameters(),
            units_parameter(),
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
