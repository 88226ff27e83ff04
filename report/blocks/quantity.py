"""A variable as a reader meets it: its label, its unit and its digits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ...job.variables import Variable, VariableKind
from ..language import figure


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
        has_total = variable.kind is not VariableKind.RATIO and not variable.is_mean
        units = variable.unit, variable.total_unit
        return cls(index, label or variable.name, *units, has_total, variable.equation_error)

    @property
    def title(self) -> str:
        """The label, with the unit in brackets."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def with_unit(self, figure: str) -> str:
        """A formatted number, followed by the unit."""
        return f"{figure} {self.unit}".strip()


def count_range(counts: Iterable[int]) -> str:
    """The range of the counts as a text such as "84–313", or one number if all are the same."""
    ordered = sorted(set(counts))
    return "–".join(figure(count) for count in sorted({ordered[0], ordered[-1]}))
