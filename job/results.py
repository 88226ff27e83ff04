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
    estimates at the target points. An inventory may have the whole forest's `design_based` row.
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
    def main_variables(self) -> list[int]:
        """The indices of the variables that are for all trees, and neither part nor support."""
        return [
            i
            for i, each in enumerate(self.variables)
            if each.kind is not VariableKind.PART and not (each.species or each.is_supporting)
        ]
