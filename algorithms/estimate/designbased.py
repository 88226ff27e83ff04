"""The classical estimates of sampling theory, to lay beside the kriged ones."""

from __future__ import annotations

from ...core.errors import KrigingError
from ...core.fitting.checks import require_ratio
from ...core.progress import Progress
from ...core.targets.blocks import Blocks
from ...core.twophase.classical import classical_estimates, describe_classical
from ..base import Algorithm
from ..compat import tr
from ..parameters import declare
from ..parameters.blocks import (
    BLOCKS,
    block_columns,
    block_outputs,
    block_parameters,
    mark_blocks,
    read_wanted_blocks,
    write_blocks,
)
from ..parameters.declare import Definition
from ..parameters.drift import STANDS, drift_parameters
from ..parameters.phases.fields import (
    CLUSTER_FIELD,
    denominator_parameter,
    denominator_prediction_parameter,
    phase_parameters,
)
from ..parameters.phases.sample import read_phases
from ..parameters.plots import ERROR_FIELD, INPUT, PLOT_AREA, TRANSFORM, plot_parameters
from ..run.inputs import Inputs
from ..run.outputs import Outputs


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
            *declare.without(plot_parameters(), PLOT_AREA, ERROR_FIELD, TRANSFORM),
            declare.field(
                CLUSTER_FIELD,
                tr("Cluster"),
                tr("Points that share a value were drawn together, as one cluster."),
                INPUT,
                optional=True,
            ),
            *drift_parameters(),
            *block_parameters(),
            *declare.advanced(
                *phase_parameters(),
                denominator_parameter(optional=True),
                denominator_prediction_parameter(),
            ),
            *block_outputs(),
        ]

    def execute(self, inputs: Inputs, outputs: Outputs, progress: Progress) -> None:
        if not (inputs.given(BLOCKS) or inputs.given(STANDS)):
            raise KrigingError(
                tr("There is nothing to estimate. Give {} or {}.").format(
                    inputs.label(BLOCKS), inputs.label(STANDS)
                )
            )
        phases = read_phases(inputs, progress.part(0, 0.3), allow_one_phase=True)
        sample, reporting = phases.sample, phases.reporting(inputs)
        below = None if phases.denominator is None else phases.denominator.values[sample.measured]
        require_ratio(sample.values[sample.measured], below, f"'{reporting.variable}'")
        blocks = read_wanted_blocks(inputs, outputs, phases.landscape, progress.part(0.3, 0.5))
        if blocks is None:
            return
        inputs.log.step(tr("Estimating the blocks"))
        summary, warnings = describe_classical(sample)
        inputs.log.info(summary)
        inputs.log.warn(*warnings)
        members = blocks.polygons.members(sample.sites.xy)
        found = classical_estimates(
            sample,
            Blocks(blocks.pieces, phases.landscape.ground),
            members,
            denominator=phases.denominator,
            clusters=phases.clusters,
            progress=progress.part(0.5, 0.8),
        )
        found = mark_blocks(blocks, phases.landscape, found, progress.part(0.8, 1), members)
        totals = phases.denominator is None
        columns = block_columns(blocks, found, reporting, phases.plot_xy, totals=totals)
        write_blocks(outputs, blocks, columns, reporting)
