"""A variable as a reader meets it: its label, its unit and its digits."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...job.facts import Floats
from ...job.variables import Variable, VariableKind
from ..document.markup import MISSING


@dataclass(frozen=True)
class Quantity:
    """The variable at `index` of some `LevelEstimates`, with the `label` to show for it."""

    index: int
    label: str
    unit: str = ""
    total_unit: str = ""
    has_total: bool = False
    equation_error: float | None = None

    @classmethod
    def of(cls, variable: Variable, index: int = 0, label: str = "") -> Quantity:
        """A variable under the `label`, or else under its name."""
        has_total = variable.kind in (VariableKind.DENSITY, VariableKind.PART)
        units = variable.unit, variable.total_unit
        return cls(index, label or variable.name, *units, has_total, variable.equation_error)

    @property
    def title(self) -> str:
        """The label, with the unit in brackets."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def with_unit(self, figure: str) -> str:
        """A formatted number, followed by the unit."""
        return f"{figure} {self.unit}".strip()


def decimals_for(values: Floats, margins: Floats, digits: int = 2) -> int:
    """The decimals that show a typical margin to so many digits, or else a value to three."""
    for sizes, wanted in ((margins, digits), (np.abs(values), 3)):
        if len(known := sizes[np.isfinite(sizes) & (sizes > 0)]):
            return max(0, wanted - 1 - math.floor(math.log10(np.median(known))))
    return 0


def fixed(values: Floats, decimals: int) -> list[str]:
    """The values as texts with so many decimals, and a dash for a missing one."""
    shown = (np.round(values, decimals) + 0.0).tolist()
    return [f"{x:,.{decimals}f}" if math.isfinite(x) else MISSING for x in shown]


def count_range(counts: Iterable[int]) -> str:
    """The range of the counts as a text such as "84–313", or one number if all are the same."""
    ordered = sorted(set(counts))
    return "–".join(f"{count:,}" for count in sorted({ordered[0], ordered[-1]}))


def plus_minus(margins: Floats, decimals: int) -> list[str]:
    """The margins as texts such as "± 1.2". None is rounded to 0, which would claim certainty."""
    shown = np.where(margins > 0, np.maximum(margins, 10.0**-decimals), np.nan)
    return ["" if text == MISSING else f"± {text}" for text in fixed(shown, decimals)]
