"""The classical estimates of sampling theory, to lay beside the kriged ones."""

from __future__ import annotations

from ...core import Blocks, KrigingError
from ...core.fitting import require_ratio
from ...core.twophase import classical_estimates, describe_classical
from ..base import Algorithm
from ..compat import tr
from ..compute.estimates import mark_blocks, sampled_findings
from ..compute.fit import check_maps
from ..parameters import declare
from ..parameters.declare import Definition
from ..parameters.drift import STANDS, drift_parameters
from ..parameters.estimates import (
    BLOCKS,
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
from ..read.phases import read_phases
from ..read.targets import read_wanted
from ..report.classical import report_classical
from ..run.run import Run
from ..write.estimates import block_columns, write_blocks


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
        if not run.given(BLOCKS, STANDS):
            raise KrigingError(
                tr("There is nothing to estimate. Give {} or {}.").format(
                    run.label(BLOCKS), run.label(STANDS)
                )
            )
        survey = read_phases(run)
        sample, denominator = survey.sample, survey.denominator
        below = None if denominator is None else denominator.values[sample.measured]
        require_ratio(sample.values[sample.measured], below, f"'{survey.reporting.variable}'")
        wanted = read_wanted(run, survey)
        blocks = wanted.blocks
        if blocks is None:
            return
        progress = run.step(0.6, tr("Estimating the blocks"))
        summary, warnings = describe_classical(sample)
        run.log.info(summary)
        run.log.warn(*warnings)
        check_maps(run, survey, sample.plots)
        members = blocks.polygons.members(sample.sites.xy)
        estimates = classical_estimates(
            sample,
            Blocks(blocks.pieces, survey.landscape.ground),
            members,
            denominator=denominator,
            clusters=survey.clusters,
            progress=progress,
        )
        findings = sampled_findings(run, blocks, survey, members)
        estimates = mark_blocks(blocks, survey, estimates, findings)
        write_blocks(run, blocks, block_columns(blocks, survey, estimates), survey.reporting)
        if wanted.report:
            report_classical(run, blocks, survey, estimates, summary)
