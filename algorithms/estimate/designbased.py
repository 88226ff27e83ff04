"""The classical estimates of sampling theory, to lay beside the kriged ones."""

from __future__ import annotations

from ...job.pipeline import run_job
from ...job.specification import Estimator
from ...job.wording import tr
from ..base import Algorithm
from ..jobs import read_job
from ..parameters import declare
from ..parameters.declare import Definition
from ..parameters.drift import drift_parameters
from ..parameters.estimates import (
    block_outputs,
    block_parameters,
    report_output,
    units_parameter,
)
from ..parameters.phases import (
    CLUSTER_FIELD,
    denominator_parameter,
    denominator_prediction_parameter,
    phase_parameters,
)
from ..parameters.plots import ERROR_FIELD, INPUT, TRANSFORM, plot_parameters
from ..run.run import Run
from ..write.estimates import write_results


class DesignBasedAlgorithm(Algorithm):
    ID = "designbased"
    GROUP = "estimate"

    def displayName(self) -> str:
        return tr("Design-based estimates")

    def explanation(self) -> list[str]:
        return [
            tr("Gives each block the classical estimate from its own plots, for comparison."),
            tr(
                "With plots alone this is their mean. With first-phase points, a stand map's "
                "fields or rasters it is the regression estimator: the block's mean prediction "
                "plus its mean residual. With a denominator it is the ratio of two such estimates."
            ),
            tr(
                "It assumes no variogram, and so is a good check on kriging over large areas. It "
                "needs two plots or clusters in a block, and with a handful its error is itself "
                "very uncertain. On a regular grid it tends to overstate the error. Name the "
                "clusters if there are any, or it will understate it."
            ),
        ]

    def example(self) -> str:
        return tr(
            "run it on the output of Universal kriging with the prefix 'db_', and compare the "
            "two estimates and errors of each compartment."
        )

    def keywords(self) -> str:
        return tr("sample mean,regression estimator,cluster,two-phase,double sampling,ratio")

    def declare(self) -> list[Definition]:
        return [
            *declare.without(plot_parameters(), ERROR_FIELD, TRANSFORM),
            declare.field(
                CLUSTER_FIELD,
                tr("Cluster"),
                tr("Points that share a value were drawn together, as one cluster."),
                INPUT,
                optional=True,
            ),
            *drift_parameters(fixed=True),
            *block_parameters(),
            units_parameter(),
            *declare.advanced(
                *phase_parameters(),
                denominator_parameter(optional=True),
                denominator_prediction_parameter(),
            ),
            *block_outputs(),
            report_output(),
        ]

    def execute(self, run: Run) -> None:
        write_results(run, run_job(read_job(run, Estimator.DESIGN_BASED)))
