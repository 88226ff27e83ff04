"""Telling the user of estimates that the plots do not carry: remarks for a status, and warnings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.arrays import Bools, Floats, indices_of
from ...core.diagnostics import COMBINATION, TREND, Extremes, Span, is_extrapolated
from ...core.kriging import Prediction
from ..compat import tr
from ..log import first_few

# Statuses are data that users filter on, so they are not translated.
EXTRAPOLATED = "extrapolated"
NO_PLOT = "no plot in its class"
_CAUSES = ("a value beyond the plots'", "trend beyond the plots", "a combination that no plot has")


def with_remarks(prediction: Prediction, excess: Floats, no_plot: Bools) -> Prediction:
    """With remarks on the targets that are extrapolated, or lie in a class with `no_plot`."""
    beyond = is_extrapolated(excess) & ~np.isnan(prediction.estimate)
    remarks = dict(prediction.remarks)
    for row in indices_of(beyond | no_plot):
        words = [f"{EXTRAPOLATED}: {_CAUSES[excess[row].argmax()]}"] * bool(beyond[row])
        words += [remarks.get(row, ""), NO_PLOT * bool(no_plot[row])]
        remarks[row] = "; ".join(filter(None, words))
    return replace(prediction, remarks=remarks)


def extrapolated(prediction: Prediction) -> Bools:
    """The targets that `with_remarks` has marked."""
    marked = np.zeros(len(prediction.estimate), dtype=bool)
    marked[[row for row, text in prediction.remarks.items() if text.startswith(EXTRAPOLATED)]] = 1
    return marked


def extrapolation_warning(subject: str, span: Span, extremes: Extremes) -> str:
    """`subject` are the targets."""
    opening = tr("{} [is|are] extrapolated, and may be far off.").format(subject)
    return f"{opening} {explanation(span, extremes)}"


def explanation(span: Span, extremes: Extremes) -> str:
    """What lies beyond the plots, and the remedy."""
    sentences = []
    if extremes.numbers:
        words = tr("'{}' reaches {:.6g}, where the plots have {:.4g} to {:.4g}")
        worst = sorted(extremes.numbers.items(), key=lambda item: item[1], reverse=True)
        listed = (words.format(name, value, *span.ranges[name]) for name, (_, value) in worst)
        sentences.append(
            tr(
                "{}. If that is a code or an error, correct it or declare it as no data. If it is "
                "real, measure plots there, or leave the variable out."
            ).format(first_few(listed, 3))
        )
    if TREND in extremes.causes:
        sentences.append(
            tr(
                "The plots do not carry this trend so far from where they lie. Set the trend to "
                "none, or measure plots there."
            )
        )
    if COMBINATION in extremes.causes and not sentences:
        names = [*span.ranges, *span.plots.classes]
        terms = [f"'{name}'" for name in names] + [tr("the trend")] * bool(span.trend)
        sentences.append(
            tr(
                "No plot has a combination of {} like theirs. Leave out terms that go together on "
                "the plots, or measure plots there."
            ).format(first_few(terms))
        )
    return " ".join(sentences)
