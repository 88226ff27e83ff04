"""Telling the user of estimates that the plots do not carry: flags for a status, and warnings."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.diagnostics import COMBINATION, TREND, Extremes, Span, is_extrapolated
from ...core.status import Status
from ..status import flagged
from ..wording import first_few, tr

_CAUSES = np.array([Status.BEYOND_VALUES, Status.BEYOND_TREND, Status.BEYOND_COMBINATION])


def doubt_flags(estimate: Floats, excess: Floats, no_plot: Bools) -> Ints:
    """Status flags for the targets that are extrapolated, or lie in a class with `no_plot`."""
    beyond = is_extrapolated(excess) & ~np.isnan(estimate)
    return _CAUSES[excess.argmax(axis=1)] * beyond | flagged(no_plot, Status.CLASS_WITHOUT_PLOT)


def extrapolation_warning(subject: str, span: Span, extremes: Extremes) -> str:
    """The warning that the targets named by `subject` are extrapolated, with cause and remedy."""
    opening = tr("{} [is|are] extrapolated, and may be far off.").format(subject)
    return f"{opening} {explanation(span, extremes)}"


def explanation(span: Span, extremes: Extremes) -> str:
    """What lies beyond the plots, and the remedy."""
    sentences = []
    if extremes.numbers:
        words = tr("'{}' reaches {:.6g}, where the plots have {:.4g} to {:.4g}")
        worst = sorted(extremes.numbers.items(), key=lambda item: item[1], reverse=True)
        listed = (words.format(name, value, *span.ranges[name]) for name, (_, value) in worst)
        message = tr(
            "{}. If that is a code or an error, correct it or declare it as no data. If it is "
            "real, measure plots there, or leave the variable out."
        )
        sentences.append(message.format(first_few(listed, 3)))
    if TREND in extremes.causes:
        sentences.append(
            "The plots do not carry this trend so far from where they lie. Set the trend to "
            "none, or measure plots there."
        )
    if COMBINATION in extremes.causes and not sentences:
        names = [*span.ranges, *span.plots.classes]
        terms = [f"'{name}'" for name in names]
        if span.trend:
            terms.append("the trend")
        message = tr(
            "No plot has a combination of {} like theirs. Leave out terms that go together on "
            "the plots, or measure plots there."
        )
        sentences.append(message.format(first_few(terms)))
    return " ".join(sentences)
