"""The fields that estimated points and blocks share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.errors import KrigingError
from ...core.kriging.prediction import Prediction
from ..compat import tr
from ..layers.vectors import Column
from ..run.inputs import Inputs
from . import declare
from .extrapolation import EXTRAPOLATED, NO_PLOT
from .plots import FIELD, read_non_negative

CONFIDENCE = "CONFIDENCE"
PREFIX = "PREFIX"
DEFAULT_CONFIDENCE = 95
# Statuses are data that users filter on, so they are not translated.
OK = "ok"
NO_DRIFT = "no estimate: drift unknown or class without plots"


def confidence_parameter() -> declare.Parameter:
    return declare.number(
        CONFIDENCE,
        tr("Confidence (%)"),
        tr("How often the interval from 'lower' to 'upper' should hold the true value."),
        default=DEFAULT_CONFIDENCE,
        minimum=0,
        maximum=100,
    )


def prefix_parameter() -> declare.Parameter:
    return declare.text(
        PREFIX,
        tr("Prefix of the new fields"),
        tr("Keeps several variables apart in one layer: 'stem_' gives 'stem_estimate'."),
    )


def read_confidence(inputs: Inputs) -> float:
    """As a share."""
    percent = inputs.number(CONFIDENCE) if inputs.has(CONFIDENCE) else DEFAULT_CONFIDENCE
    if not 1 <= percent < 100:
        raise KrigingError(
            tr("{} is in per cent, from 1 to below 100, such as 95.").format(
                inputs.label(CONFIDENCE)
            )
        )
    return percent / 100


@dataclass(frozen=True)
class Reporting:
    """How estimates of a variable are named and bounded."""

    variable: str
    confidence: float
    non_negative: bool
    prefix: str

    @classmethod
    def read(cls, inputs: Inputs, values: Floats) -> Reporting:
        """`values` are those measured."""
        non_negative = read_non_negative(inputs, values)
        return cls(inputs.text(FIELD), read_confidence(inputs), non_negative, inputs.text(PREFIX))

    def columns(self, prediction: Prediction) -> list[Column]:
        """`estimate`, `std_error`, `lower` and `upper`."""
        lower, upper = prediction.interval(self.confidence, non_negative=self.non_negative)
        percent = f"{100 * self.confidence:g}"
        return [
            Column("estimate", tr("Estimate"), prediction.estimate),
            Column("std_error", tr("Standard error"), prediction.std_error),
            Column("lower", tr("Lower bound ({}%)").format(percent), lower),
            Column("upper", tr("Upper bound ({}%)").format(percent), upper),
        ]

    def statuses(self, prediction: Prediction, faults: Mapping[int, str]) -> list[str]:
        """A few words for each row. `faults` are what the caller knows to be amiss, by row."""
        statuses = []
        for row, estimate in enumerate(prediction.estimate.tolist()):
            remarks = prediction.remarks.get(row, "").split("; ")
            words = [text for text in (faults.get(row), *remarks) if text]
            words.sort(key=lambda text: not text.startswith(EXTRAPOLATED))
            if np.isnan(estimate):
                reason = next((text for text in words if text != NO_PLOT), NO_DRIFT)
                words = [reason, *[NO_PLOT] * (NO_PLOT in words)]
            elif estimate < 0 and self.non_negative:
                words.append("negative estimate")
            statuses.append("; ".join(words) or OK)
        return statuses


def status_column(statuses: Sequence[str]) -> Column:
    return Column("status", tr("Status"), statuses, str)
