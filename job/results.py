"""The results of a run: everything that any layer, table or report shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Bools
from ..core.inventory import Partition
from ..core.kriging import Prediction
from .compute.estimators import Fitted
from .compute.maps import WrittenMap
from .estimates import Estimates, LevelEstimates
from .findings import Evidence
from .job import Job, Surface
from .read.fieldwork import Fieldwork
from .read.survey import Survey
from .read.targets import WantedTargets
from .variables import Variable, VariableKind


@dataclass(frozen=True, eq=False)
class Results:
    """What was read, fitted, estimated and checked. The warnings are in `job.log`.

    `levels` has the blocks first. If the table is wanted, the larger units follow, and the whole
    forest is last. `predictions` are each variable's for all those rows, and `points` are the
    estimates at the target points. An inventory may have the whole forest's `design_based` row,
    whose errors are too small if it `ignores_clusters` in which the plots plainly lie.
    """

    job: Job
    fieldwork: Fieldwork
    targets: WantedTargets
    fitted: Fitted
    variables: Sequence[Variable]
    partitions: Sequence[Partition] = ()
    levels: Sequence[LevelEstimates] = ()
    predictions: Sequence[Prediction] = ()
    design_based: LevelEstimates | None = None
    ignores_clusters: bool = False
    points: Estimates | None = None
    maps: Mapping[Surface, WrittenMap] = field(default_factory=dict)
    evidence: Evidence = field(default_factory=Evidence)

    @property
    def survey(self) -> Survey:
        """The survey with the most plots, which in a run with one variable is its own."""
        return self.fieldwork.widest

    @property
    def confidence(self) -> float:
        """The confidence of the intervals, as a share between 0 and 1."""
        return self.job.spec.confidence / 100

    @property
    def table_levels(self) -> list[LevelEstimates]:
        """The levels of the long table, which may end in the design-based row."""
        return [*self.levels, *filter(None, [self.design_based])]

    @property
    def disagrees(self) -> Bools:
        """For each variable, whether the whole forest's two estimates differ beyond their errors.

        Both come from the same plots, so they seldom differ by as much as independent ones may.
        """
        kriged, plain = self.levels[-1], self.design_based
        if plain is None:
            return np.zeros(len(self.variables), dtype=bool)
        gaps = np.abs(kriged.estimate - plain.estimate)
        return np.asarray((gaps > np.hypot(kriged.margin, plain.margin)) & (plain.margin > 0))[0]

    @property
    def doubted(self) -> list[str] | None:
        """The main variables that alerts put in doubt, by name; None if that is all figures."""
        log, names = self.job.log, [each.name for each in self.variables]
        concerned = [name for each in log.alerts for name in log.concerns.get(each) or [""]]
        # Every figure of a tree list rests on its stems and its basal area.
        own = names[2:] if self.job.spec.for_tree_lists else names
        if not set(concerned) <= set(own):
            return None
        for partition in reversed(self.partitions):
            if any(names[part] in concerned for part in partition.parts):
                concerned.append(names[partition.total])
        return [names[index] for index in self.main_variables if names[index] in concerned]

    @property
    def leading_variable(self) -> int:
        """The main variable that colours a map: the volume if there is one, or else the first."""
        usual = ["vol", "biomass", "basal_area"] if self.job.spec.for_tree_lists else ["vol"]

        def rank(index: int) -> tuple[bool, ...]:
            name, errors = self.variables[index].name.casefold(), self.levels[0].std_error[:, index]
            return (np.isnan(errors).all(), *(not name.startswith(each) for each in usual))

        return min(self.main_variables, key=rank)

    @property
    def main_variables(self) -> list[int]:
        """The indices of the variables that are for all trees, and neither part nor support."""
        return [
            i
            for i, each in enumerate(self.variables)
            if each.kind is not VariableKind.PART and not (each.species or each.is_supporting)
        ]
