"""The results of a whole inventory, as a plain record for tables and reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..diagnostics.calibration import Calibration
from ..fitting.result import Fit

# The `level` of the blocks and of the whole forest. Any other level has its field's name.
BLOCK, WHOLE = "block", "all"


@dataclass(frozen=True)
class Partition:
    """A family of `parts` that sum to a `total` on every plot, such as a basal area's species.

    Both are indices of variables. A total may have several families, and a part may be a total.
    """

    total: int
    parts: tuple[int, ...]


def parts_of(partitions: Sequence[Partition]) -> list[int]:
    """The variables that are a part of another, family by family."""
    return [part for partition in partitions for part in partition.parts]


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable, with `plot_count` plots that have a value, and how it was estimated.

    `fit` is that of the plots (in two phases, of their residuals), and `description` says it in
    sentences. Where there is none, `status` says in a few words why. `calibration` holds the
    verdict of leaving out each plot, and `rmse` that check's error; None where it was not made.
    It `is_biased` if its model expects another mean than the plots have.
    """

    name: str
    unit: str = ""
    plot_count: int = 0
    status: str = ""
    fit: Fit | None = None
    description: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    calibration: Calibration | None = None
    rmse: float | None = None
    is_biased: bool = False


@dataclass(frozen=True, eq=False)
class LevelEstimates:
    """The rows of one `level`: the blocks, the values of one field, or the whole forest.

    Each row has one of the `names`, and the indices of its blocks in `members`. The arrays are
    (rows, variables), with NaN for no estimate, and so are the `statuses`: "ok", or reasons joined
    by "; ". Means are per hectare, over the `area_ha` that the estimate covers.
    """

    level: str
    names: Sequence[str]
    members: Sequence[Ints]
    estimate: Floats
    std_error: Floats
    lower: Floats
    upper: Floats
    area_ha: Floats
    n_plots: Ints
    statuses: Sequence[Sequence[str]]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def total(self) -> Floats:
        """The mean times the area, (rows, variables)."""
        return self.estimate * self.area_ha

    @property
    def total_se(self) -> Floats:
        """The standard error of `total`."""
        return self.std_error * self.area_ha

    @property
    def margin(self) -> Floats:
        """The ±: how far the interval reaches on its longer side."""
        return np.maximum(self.upper - self.estimate, self.estimate - self.lower)

    @property
    def is_weak(self) -> Bools:
        """Where the `margin` is more than half of the estimate."""
        return np.asarray(self.margin > np.abs(self.estimate) / 2)


@dataclass(frozen=True, eq=False)
class InventoryResults:
    """Every variable in the `blocks`, in each of the `levels` and in the `whole`, which is one row.

    The intervals have this `confidence`, as a share. `overlapping` blocks do not sum to the larger
    units, which were then kriged as their unions.
    """

    variables: Sequence[Variable]
    partitions: Sequence[Partition]
    blocks: LevelEstimates
    levels: Sequence[LevelEstimates]
    whole: LevelEstimates
    confidence: float = 0.95
    overlapping: bool = False

    @property
    def main_variables(self) -> list[int]:
        """The indices of the variables that are no part of another."""
        parts = parts_of(self.partitions)
        return [index for index in range(len(self.variables)) if index not in parts]
