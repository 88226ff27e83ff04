"""A variable as a reader meets it: its label, its unit and its digits."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ....core.arrays import Floats
from ...read.survey import Survey
from ..document.markup import MISSING

_PER_HECTARE = re.compile(
    r"\s*(?:(?:/|\b(?:per|pro|par|por|je)\s)\s*(?:ha|he[ck]t[aá]r\w*|га|hm[²2])\b\.?"
    r"|[·.]?ha\^?[-⁻−][1¹])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Quantity:
    """The variable at `index` of some `LevelEstimates`. A ratio is not `summable`."""

    index: int
    label: str
    unit: str = ""
    summable: bool = True

    @property
    def has_total(self) -> bool:
        """A height in metres has none. Without a unit, the values may well be per hectare."""
        return self.summable and bool(not self.unit or _PER_HECTARE.search(self.unit))

    @property
    def total_unit(self) -> str:
        return _PER_HECTARE.sub("", self.unit)

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def with_unit(self, figure: str) -> str:
        return f"{figure} {self.unit}".strip()


def variable_of(survey: Survey) -> Quantity:
    """The one variable of a run."""
    reporting = survey.reporting
    return Quantity(0, reporting.variable, reporting.unit, survey.denominator is None)


def decimals_for(values: Floats, margins: Floats, digits: int = 2) -> int:
    """Those that give a typical margin so many digits; without margins, a typical value three."""
    for sizes, wanted in ((margins, digits), (np.abs(values), 3)):
        if len(known := sizes[np.isfinite(sizes) & (sizes > 0)]):
            return max(0, wanted - 1 - math.floor(math.log10(np.median(known))))
    return 0


def fixed(values: Floats, decimals: int) -> list[str]:
    """A column of numbers."""
    shown = (np.round(values, decimals) + 0.0).tolist()
    return [f"{x:,.{decimals}f}" if math.isfinite(x) else MISSING for x in shown]


def count_range(counts: Iterable[int]) -> str:
    """Such as "84–313", or one number if all are the same."""
    ordered = sorted(set(counts))
    return "–".join(f"{count:,}" for count in sorted({ordered[0], ordered[-1]}))


def plus_minus(margins: Floats, decimals: int) -> list[str]:
    """A column of margins. None is shown as 0, which would claim certainty."""
    shown = np.where(margins > 0, np.maximum(margins, 10.0**-decimals), np.nan)
    return ["" if text == MISSING else f"± {text}" for text in fixed(shown, decimals)]
