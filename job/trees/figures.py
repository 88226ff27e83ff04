"""The figures of a tree inventory's table, each as a `Variable`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...core.arrays import Ints
from ...core.fitting import FEWEST_OCCURRENCES
from ...core.inventory import Partition
from ...core.kriging import Prediction
from ...core.status import Status
from ...core.trees import BASAL_AREA, STEMS, Figure, MeanKind, SampledTrees, TreeMean, TreeSum
from ..estimates import Estimates, LevelEstimates
from ..job import Job
from ..results import Results
from ..terms import MEAN_LABELS
from ..variables import Variable, VariableKind
from .counted import CountedTrees
from .plot_values import class_ranges

SHARE = "share"


def table_figures(job: Job, trees: CountedTrees, sample: SampledTrees) -> dict[Figure, Variable]:
    """All figures in the table's order: the totals, the means, the shares, and then the parts."""
    units, totals = job.spec.unit_system, dict(total_variables(job, trees, sample))
    figures: dict[Figure, Variable] = {TreeSum(name): each for name, each in totals.items()}
    kinds = [MeanKind.DIAMETER, *([MeanKind.HEIGHT, MeanKind.TOP_HEIGHT] if trees.heights else [])]
    for kind, name in zip(kinds, MEAN_LABELS):
        unit = units.diameter if kind is MeanKind.DIAMETER else units.length
        mean = Variable(name, VariableKind.RATIO, unit.name, non_negative=True)
        figures[TreeMean(kind, thickest=units.thickest)] = mean
    labels, ranges = sample.species.labels, class_ranges(trees.limits)
    for code, label in enumerate(labels):
        share = Variable(SHARE, VariableKind.RATIO, "%", non_negative=True, species=label)
        figures[TreeMean(MeanKind.SHARE, code)] = share
    # As among the plots' fields, the class below the first limit is there only if it has trees.
    classes = range(int(sample.size_class.codes.min() > 0), len(ranges)) if trees.limits else ()
    for name, species, size in product(totals, range(-1, len(labels)), [-1, *classes]):
        if not (part := TreeSum(name, species, size)).is_total:
            inside = part.counts(sample.species.codes, sample.size_class.codes) > 0
            figures[part] = replace(
                totals[name],
                kind=VariableKind.PART,
                is_rare=len(np.unique(sample.plot[inside])) < FEWEST_OCCURRENCES,
                species=labels[species] if species >= 0 else "",
                diameter_class=ranges[size] if size >= 0 else None,
            )
    return figures


def partitions_of(figures: list[Figure]) -> list[Partition]:
    """Each total with its species, and with its diameter classes, by their places in `figures`."""
    sums = {x: index for index, x in enumerate(figures) if isinstance(x, TreeSum)}
    partitions = []
    for total in (each for each in sums if each.is_total):
        own = [x for x in sums if x.density == total.density and not x.is_total]
        for parts in ([x for x in own if x.size_class < 0], [x for x in own if x.species < 0]):
            if len(parts) > 1:
                partitions.append(Partition(sums[total], tuple(sums[part] for part in parts)))
    return partitions


def relisted(
    kriged: Results,
    variables: Sequence[Variable],
    predictions: Sequence[Prediction],
    sources: Sequence[int],
    status: Ints | int = 0,
) -> list[LevelEstimates]:
    """The `kriged` rows with other variables, which were derived from the kriged ones.

    Each takes its flags, area and plot count from its one of the `sources`, and gains `status`.
    """
    flags = np.concatenate([level.flags[:, sources] for level in kriged.levels]).T
    flags = flags & ~int(Status.NEGATIVE | Status.FOUND_ON_FEW_PLOTS) | status
    found = Estimates.of(predictions, variables, list(flags), kriged.confidence)
    for index in (index for index, each in enumerate(variables) if each.name == SHARE):
        found.upper[:, index] = np.minimum(found.upper[:, index], 100)
    starts = np.cumsum([len(level) for level in kriged.levels])[:-1]
    arrays: dict[str, Any] = {name: np.split(x, starts) for name, x in vars(found).items()}
    ratios = [index for index, each in enumerate(variables) if each.kind is VariableKind.RATIO]
    return [
        replace(
            level,
            **{name: values[number] for name, values in arrays.items()},
            **{x: getattr(level, x)[:, sources] for x in ("area_ha", "coverage", "n_plots")},
            without_total=ratios,
        )
        for number, level in enumerate(kriged.levels)
    ]


def total_variables(
    job: Job, trees: CountedTrees, sample: SampledTrees
) -> Iterator[tuple[str, Variable]]:
    """The densities, by name and in the order of the sample's amounts."""
    units, values = job.spec.unit_system, {value.name: value for value in trees.values}
    known = {STEMS: "stems", BASAL_AREA: units.basal_area.name}
    for name, amounts in sample.amounts.items():
        unit = known.get(name) or values[name].unit
        yield (
            name,
            Variable(
                name,
                unit=f"{unit}/{units.land.name}" if unit else f"per {units.land.name}",
                total_unit=unit,
                non_negative=bool((amounts >= 0).all()),
                equation_error=values[name].error if name in values else None,
            ),
        )
