"""From a tally to a tree list for every block. The pipeline kriges the margins on the way."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...core.data import Classes
from ...core.parallel import run_batches
from ...core.status import Status
from ...core.trees import (
    BASAL_AREA,
    STEMS,
    KrigedMargins,
    SampledTrees,
    TreeSum,
    choose_margins,
    linearised_values,
    make_tree_lists,
)
from ..evidence.design import whole_sample, with_design_based
from ..evidence.plots import left_out_values
from ..job import Job
from ..layers.blocks import BlockMap
from ..pipeline import run_job
from ..read.fieldwork import Fieldwork
from ..read.targets import WantedTargets
from ..results import Results
from ..status import has
from ..terms import MEAN_LABELS
from ..wording import quoted, tr
from .balance import balance_variables, estimate_balance, plot_columns
from .counted import CountedTrees, count_trees
from .design import own_areas
from .equations import BIOMASS, CARBON, VOLUME
from .figures import SHARE, partitions_of, relisted, table_figures, total_variables
from .plot_values import plot_values
from .remeasured import read_balances
from .results import TreeResults
from .sample import main_species, sampled_trees, with_gaps_filled, with_limits
from .specification import FIXED_CIRCLE, TallySpecification


def tree_inventory(
    job: Job,
    asked: TallySpecification,
    before_fit: Callable[[int, WantedTargets], object] | None = None,
) -> TreeResults:
    """Count the trees, krige the margins, and make each block's list.

    A front end may refuse the run from `before_fit`, which gets the table's number of variables.
    """
    trees, species = _read_trees(job, asked)
    plots = plot_values(job, trees, species)
    usable = np.isfinite(plots.sums[1].values)
    sample = sampled_trees(job, trees, species, usable)
    margins = choose_margins(
        sample, derived=[x.name for x in trees.values if x.source and x.name == CARBON]
    )

    balances, components = read_balances(job, trees, species), []
    if balances:
        components = balance_variables(dict(total_variables(job, trees, sample)), balances)
        plots = plots._replace(others=[*plots.others, *plot_columns(components, balances)])

    def check(_: Fieldwork, targets: WantedTargets) -> None:
        if before_fit:
            added = len(components) * (1 + len(balances.species)) if balances else 0
            before_fit(len(table_figures(job, trees, sample)) + added, targets)

    kriged = run_job(_kriging_job(job, trees, sample, usable, margins), before_fit=check)
    if not kriged.levels:
        return TreeResults(kriged, kriged, None, trees, sample, plots)
    used = np.isin(trees.tally.plots.rows, kriged.survey.points.table.rows)
    sample = sampled_trees(job, trees, species, used)
    figures = table_figures(job, trees, sample)
    units = [unit for level in kriged.targets.levels[1:] for unit in level.units]
    progress = job.log.step(0.5, "Making the tree lists")
    lists = make_tree_lists(sample, _margins(kriged, list(margins)), units, list(figures), progress)
    variables = list(figures.values())
    # Each row takes its status, area and plot count from the kriged basal area.
    levels = relisted(kriged, variables, lists.predictions, [1] * len(variables), lists.status)
    partitions = partitions_of(list(figures))
    listed = replace(
        kriged,
        variables=variables,
        partitions=partitions,
        levels=levels,
        predictions=lists.predictions,
    )
    _warn_of_lists(listed)
    shares = whole_sample(kriged).shares
    listed = with_design_based(listed, linearised_values(sample, list(figures), shares))
    balance = None
    if balances:
        parts = [TreeSum(BASAL_AREA, code) for code in range(len(species.labels))]
        columns = np.column_stack([lists.pools.column(x) for x in parts or [TreeSum(BASAL_AREA)]])
        rows, basal_areas = np.flatnonzero(used), lists.weights @ columns
        balance = estimate_balance(kriged, components, balances, rows, basal_areas)
    return TreeResults(kriged, listed, lists, trees, sample, plots, balance, balances)


def _read_trees(job: Job, asked: TallySpecification) -> tuple[CountedTrees, Classes]:
    """Read the tally, and return the counted trees and the species that the table will show.

    Every tree gets every value. Volume, or else biomass, is put first, since the lists must meet
    the kriged total of the first value exactly.
    """
    names = [field.casefold() for field in asked.value_fields]
    if taken := sorted({STEMS, BASAL_AREA, SHARE, *MEAN_LABELS} & set(names)):
        message = tr("{} holds {}, which the table computes itself. Leave it out, or rename it.")
        raise KrigingError(message.format(job.label("value_fields"), quoted(taken)))
    if asked.height_field and asked.volume_equation == "none" and VOLUME not in names:
        asked = replace(
            asked, volume_equation="own formula" if asked.volume_formula else "form factor"
        )
    trees = count_trees(job, asked)
    if not trees.tally.has_diameters:
        raise KrigingError(
            tr("A tree list needs {}. Choose its field.").format(job.label("diameter_field"))
        )
    if not trees.counted.any():
        raise KrigingError("No tree counts. See the warnings, and check the threshold.")
    if not trees.values:
        message = tr("There is no volume. For one, give {}, or a formula in the diameter alone.")
        job.log.info(message.format(job.label("height_field")))
    order = {VOLUME: 0, BIOMASS: 1, CARBON: 2}
    values = sorted(trees.values, key=lambda value: order.get(value.name.casefold(), len(order)))
    trees = with_gaps_filled(job, with_limits(job, replace(trees, values=values)))
    return trees, main_species(job, trees)


def _kriging_job(
    job: Job,
    trees: CountedTrees,
    sample: SampledTrees,
    usable: Bools,
    margins: Mapping[TreeSum, Floats],
) -> Job:
    """The inventory of the margins, as fields of the `usable` plots."""
    names, variables, asked = [], dict(total_variables(job, trees, sample)), trees.tally.asked
    for each in margins:
        labels = (
            (*sample.species.labels, "")[each.species],
            (*sample.size_class.labels, "")[each.size_class],
        )
        names.append(", ".join(filter(None, [each.density, *labels])))
    table = trees.tally.plots[usable].with_fields(dict(zip(names, margins.values())))
    spec = replace(
        job.spec,
        fields=tuple(names),
        units=tuple(variables[each.density].unit for each in margins),
        supporting_fields=tuple(name for name, each in zip(names, margins) if not each.is_total),
        for_tree_lists=True,
        add_up=False,
        # The subplots of a plot are one cluster.
        cluster_field=job.spec.cluster_field
        or (asked.plot_id_field if asked.subplot_field else ""),
        plot_area=_plot_area(job, trees),
    )
    return replace(job, spec=spec, sources=replace(job.sources, plots=lambda: table))


def _plot_area(job: Job, trees: CountedTrees) -> float:
    """The size of a plot for kriging, in the user's unit: as given, or else that of the design.

    Where trees have circles of several sizes, it is the median over their basal area.
    """
    asked, size = trees.tally.asked, job.spec.unit_system.plot_area.size
    if asked.plot_area_field:
        return float(np.nanmedian(own_areas(job, trees.tally))) / size
    if job.given("plot_area") or (asked.design == FIXED_CIRCLE and not asked.expansion_field):
        return job.spec.plot_area
    areas = trees.areas[trees.counted]
    order = np.argsort(areas)
    shares = np.cumsum((trees.factors * trees.tally.diameters**2)[trees.counted][order])
    area = float(areas[order][np.searchsorted(shares, shares[-1] / 2)])
    job.log.info(tr("Kriging takes a plot to cover {:.4g} m², as for a typical tree.").format(area))
    return area / size


def _margins(kriged: Results, sums: list[TreeSum]) -> KrigedMargins:
    """What the tree lists need of the margins. A part that could not be fitted is no margin."""
    fits, kept = kriged.fitted.variables, []
    for index, each in enumerate(sums):
        if fits[index].fit:
            kept.append(index)
        elif index < 2:
            reason = " ".join(fits[index].warnings)
            raise KrigingError(tr("'{}' cannot be kriged. {}").format(each.density, reason))
    blocks = kriged.targets.blocks.pieces if kriged.targets.blocks else []
    corners = [[x.bounds for x in block if x.area] or np.zeros((1, 2, 2)) for block in blocks]
    centres = np.array([np.mean(each, axis=(0, 1)) for each in corners])
    units = [
        centres[members].mean(axis=0) for level in kriged.levels[1:] for members in level.members
    ]
    progress = kriged.job.log.step(0.2, "Predicting each plot from the others")
    left_out = run_batches(partial(left_out_values, kriged), kept, progress)
    return KrigedMargins(
        [sums[index] for index in kept],
        [kriged.predictions[index] for index in kept],
        np.column_stack(left_out),
        kriged.survey.plot_xy,
        np.vstack([centres, *units]),
    )


def _warn_of_lists(listed: Results) -> None:
    """Warn of the blocks whose lists are empty, or depart from their kriged totals."""
    blocks: BlockMap | None = listed.targets.blocks
    empty = tr(
        "{} [has|have] a kriged basal area of 0 or less, and so no trees. What that adds was taken "
        "from the other blocks, so that the whole stays as it was kriged."
    )
    unmet = tr(
        "{} [has|have] kriged totals that no list of the sampled trees can meet, and got the "
        "nearest that one can. The errors allow for that."
    )
    for flag, message in ((Status.NO_TREES, empty), (Status.TOTALS_NOT_MET, unmet)):
        if blocks and (rows := has(listed.levels[0].flags[:, 1], flag)).any():
            listed.job.log.warn(message.format(blocks.table.which(rows)))
