"""Estimates as outputs show them: with their intervals, areas and statuses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.kriging import Prediction
from ..core.status import Status
from .status import flagged, has, remarks_of, status_text
from .units import METRIC, UnitSystem
from .variables import Variable

# A block that is covered to this share lacks only slivers; `area_ha` still shows them.
WHOLLY = 0.9995


@dataclass(frozen=True, eq=False)
class Estimates:
    """Arrays, (rows, variables), with NaN for no estimate. `flags` are those of `Status`."""

    estimate: Floats
    std_error: Floats
    lower: Floats
    upper: Floats
    flags: Ints

    @classmethod
    def of(
        cls,
        predictions: Sequence[Prediction],
        variables: Sequence[Variable],
        flags: Sequence[Ints],
        confidence: float,
    ) -> Estimates:
        """Build the estimates from each variable's prediction and the flags found for its rows."""
        columns = []
        for prediction, variable, found in zip(predictions, variables, flags):
            bounds = prediction.interval(confidence, non_negative=variable.non_negative)
            status = _status(found | remarks_of(prediction), prediction.estimate, variable)
            columns.append((prediction.estimate, prediction.std_error, *bounds, status))
        return Estimates(*(np.column_stack(arrays) for arrays in zip(*columns)))

    def __len__(self) -> int:
        return len(self.estimate)

    @cached_property
    def margin(self) -> Floats:
        """The ±: how far the interval reaches on its longer side."""
        return np.maximum(self.upper - self.estimate, self.estimate - self.lower)

    @property
    def is_weak(self) -> Bools:
        """Where the `margin` is more than half of the estimate."""
        return np.asarray(self.margin > np.abs(self.estimate) / 2)


@dataclass(frozen=True, eq=False)
class LevelEstimates(Estimates):
    """The rows of one `level`: the blocks, the values of one field, or the whole forest.

    Means are over `area_ha`, which is the share `coverage` of the row's area as it was drawn. Each
    row has one of the `names`, and the indices of its blocks in `members`.
    """

    area_ha: Floats
    coverage: Floats
    n_plots: Ints
    level: str
    names: Sequence[str]
    members: Sequence[Ints]
    units: UnitSystem = METRIC
    without_total: Sequence[int] = ()

    def beside(self, other: LevelEstimates) -> LevelEstimates:
        """The same rows with the variables of `other` added, all of which have totals."""
        names = [x.name for x in fields(self) if isinstance(getattr(self, x.name), np.ndarray)]
        joined: dict[str, Any] = {
            x: np.hstack([getattr(self, x), getattr(other, x)]) for x in names
        }
        return replace(self, **joined)

    @cached_property
    def area(self) -> Floats:
        """`area_ha` in the unit that the densities are per: hectares or acres."""
        return self.area_ha / self.units.land.size

    @property
    def total(self) -> Floats:
        """The mean times the area, (rows, variables)."""
        return self._summed(self.estimate)

    @property
    def total_se(self) -> Floats:
        """The standard error of `total`."""
        return self._summed(self.std_error)

    def _summed(self, densities: Floats) -> Floats:
        """Densities times the area, with NaN for the variables that are `without_total`."""
        totals = densities * self.area
        totals[:, list(self.without_total)] = np.nan
        return totals

    @property
    def status(self) -> np.ndarray:
        """The flags in words, (rows, variables)."""
        return np.frompyfunc(status_text, 2, 1)(self.flags, self.coverage)


def _status(flags: Ints, estimate: Floats, variable: Variable) -> Ints:
    """A row without an estimate keeps only its first reason, and any class without a plot."""
    no_plot = flags & int(Status.CLASS_WITHOUT_PLOT)
    reasons = flags & ~(no_plot | int(Status.EXTRAPOLATED))
    first_reason = np.where(reasons, reasons & -reasons, int(Status.NO_DRIFT))
    flags = flags | flagged((estimate < 0) & variable.non_negative, Status.NEGATIVE)
    flags |= flagged(~has(flags, Status.TOO_RARE) & variable.is_rare, Status.FOUND_ON_FEW_PLOTS)
    return np.where(np.isnan(estimate), first_reason | no_plot, flags)
