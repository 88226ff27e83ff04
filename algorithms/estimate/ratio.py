"""The ratio of two densities in each block, by kriging."""

from __future__ import annotations

from ...job.specification import Estimator
from ..parameters import declare, drift, estimates, estimator, model, phases, plots
from .estimating import EstimatingAlgorithm


class RatioAlgorithm(EstimatingAlgorithm):
    ID = "ratio"
    ESTIMATOR = Estimator.RATIO
    TITLE = "Ratio of two densities"
    HELP = (
        "Estimates a ratio in every block, such as volume per stem, with its error.",
        "The result is the block's mean of the variable over its mean of the denominator. "
        "Do not krige the plots' own ratios instead: that gives a plot with two trees as "
        "much weight as one with forty, and is biased.",
        "Plots alone will do, with or without a stand map. With first-phase points the methods of "
        "double kriging apply; of these, mixed kriging and kriging with errors understate their "
        "error. The model is that of the variable less the overall ratio times the denominator.",
        "A block whose denominator cannot be told from 0 gets no estimate, and a status.",
    )
    EXAMPLE = (
        "choose damaged stems per hectare as the variable and all stems per hectare as the "
        "denominator, to get each compartment's share of damaged trees."
    )
    KEYWORDS = "ratio,share,percentage,proportion,mean tree,volume per stem,two-phase"

    def declare(self) -> list[declare.Definition]:
        return [
            *declare.without(plots.parameters(), plots.TRANSFORM),
            phases.denominator_parameter(optional=False),
            *drift.parameters(),
            *estimates.block_parameters(),
            estimates.units_parameter(),
            *declare.advanced(*phases.parameters(), phases.denominator_prediction_parameter()),
            *estimator.parameters(),
            *declare.without(model.parameters(), model.MEAN),
            *estimates.block_outputs(),
            estimates.report_output(),
            *model.outputs(),
            *estimator.outputs(),
        ]
