"""The classical estimates of sampling theory, to lay beside the kriged ones."""

from __future__ import annotations

from ...job.specification import Estimator
from ..parameters import declare, design, drift, estimates, phases, plots
from .estimating import EstimatingAlgorithm


class DesignBasedAlgorithm(EstimatingAlgorithm):
    ID = "designbased"
    ESTIMATOR = Estimator.DESIGN_BASED
    TITLE = "Design-based estimates"
    HELP = (
        "Gives each block the classical estimate from its own plots, for comparison.",
        "With plots alone this is their mean. With first-phase points, a stand map's "
        "fields or rasters it is the regression estimator: the block's mean prediction "
        "plus its mean residual. With a denominator it is the ratio of two such estimates.",
        "It assumes no variogram, and so is a good check on kriging over large areas. It "
        "needs two plots or clusters in a block, and with a handful its error is itself "
        "very uncertain. On a regular grid it tends to overstate the error. Name the "
        "clusters if there are any, or it will understate it.",
        "If the plots are denser in some stands, give the strata, or the area that each plot "
        "stands for. With those areas and no polygons, the result is one row for all plots.",
    )
    EXAMPLE = (
        "run it on the output of Universal kriging with the prefix 'db_', and compare the "
        "two estimates and errors of each compartment."
    )
    KEYWORDS = (
        "sample mean,regression estimator,cluster,two-phase,double sampling,ratio,strata,weights"
    )

    def declare(self) -> list[declare.Definition]:
        return [
            *declare.without(plots.parameters(), plots.ERROR_FIELD, plots.TRANSFORM),
            design.cluster_parameter(),
            *drift.parameters(fixed=True),
            *design.weight_parameters(),
            *estimates.block_parameters(),
            estimates.units_parameter(),
            *declare.advanced(
                *phases.parameters(),
                phases.denominator_parameter(optional=True),
                phases.denominator_prediction_parameter(),
            ),
            *estimates.block_outputs(),
            estimates.report_output(),
        ]
