"""Plot values from trees: a tree table gives stems, basal area and other sums per hectare."""

from __future__ import annotations

from collections.abc import Iterable

from ...job.trees.counted import count_trees
from ...job.trees.plot_values import plot_values
from ...job.wording import tr
from ..base import Algorithm
from ..jobs import read_job, read_tally_specification
from ..parameters import declare, tally
from ..parameters.estimates import PREFIX, UNITS
from ..parameters.inventory import FIELDS
from ..run.loading import LayerLook
from ..run.run import Run
from ..write.vectors import write_rows

OUTPUT = "OUTPUT"


class PlotDensitiesAlgorithm(Algorithm):
    ID = "plotdensities"
    GROUP = "prepare"
    TITLE = "Plot values from trees"
    HELP = (
        "Turns a tree list into each plot's stems, basal area and other sums per hectare.",
        "The plots get the fields stems, basal_area (m²/ha), one for each tree value, and "
        "n_trees, the number of trees counted. Every live tree counts, unless it "
        "is below the threshold or the smallest circle's diameter. Equations add volume, "
        "biomass and carbon. Heights add mean_diameter, mean_height and top_height.",
        "Species and diameter classes each split every result into parts that add up to "
        "it. The limits 10;20;40 give fields that end in _d10_20, _d20_40 and _d40_up, "
        "and in _d0_10 if thinner trees are counted. A class includes its lower limit.",
        "A plot with no tree gets 0, so leave out plots that were not visited. Where a "
        "tree lacks a number, its plot gets NULL rather than a sum that is too low.",
        "Plots at the forest's edge hold too few trees. Give the forest's polygons, and each tree "
        "is weighted by the part of its inclusion circle that lies in the forest. That removes the "
        "bias if the trees' places are known, from points or from distance and azimuth. Without "
        "them, or with a given share for each plot, the correction is approximate.",
    )
    EXAMPLE = (
        "with the example forest, choose plots and trees, the field plot in both, diameter, "
        "the tree value volume, and the prefix 'my_'. Then krige my_volume."
    )
    KEYWORDS = "trees,tally,per hectare,basal area,angle count,relascope,concentric,edge"

    def declare(self) -> Iterable[declare.Definition]:
        yield from tally.join_parameters(required=True)
        yield from tally.tree_parameters()
        yield from tally.row_parameters()
        yield from tally.design_parameters()
        yield from tally.equation_parameters()
        yield from tally.edge_parameters()
        yield from declare.advanced(
            declare.text(
                PREFIX,
                "Prefix of the new fields",
                "Keeps several runs apart in one layer: 'dead_' gives 'dead_stems'.",
            )
        )
        yield declare.vector_output(
            OUTPUT,
            "Plot values",
            "Every plot, with its attributes and its values per hectare.",
            declare.POINTS,
            optional=False,
        )
        yield declare.returned_text(FIELDS, "The fields of the sums, for 'Whole inventory'")
        yield declare.returned_text(UNITS, "The units of those fields")

    def execute(self, run: Run) -> None:
        job = read_job(run)
        trees = count_trees(job, read_tally_specification(run))
        sums, units, others = plot_values(job, trees, trees.species.shown(job))
        abstract = tr("Sums of the trees in '{}'.").format(trees.tally.trees.name)
        look, plots = LayerLook("Plot values", abstract), trees.tally.plots
        fields = write_rows(run, OUTPUT, plots, [*sums, *others], look, colour_by="basal_area")
        run.outputs.set(FIELDS, ";".join(fields[: len(sums)]))
        run.outputs.set(UNITS, ";".join(units))
