"""The report's section on the drift: its terms, their tests and their coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core import KrigingError
from ...core.drift import ClassTerm
from ...core.fitting import DriftTest, Fit, coefficients, drift_tests
from ...core.progress import SILENT, Progress
from ..compat import tr
from .document.markup import Html, listed, note, number, p_value, paragraph, rounded, table
from .document.page import Report

_MOST_COEFFICIENTS = 60


def add_drift(report: Report, fit: Fit, tests: Sequence[DriftTest], title: str = "") -> None:
    """The coefficients, and the `tests` that `drift_tests` gave. Nothing under a known mean."""
    comparison = coefficients(fit)
    if not comparison:
        return
    rows = [
        (item.name, rounded(item.value, item.std_error), number(item.std_error, 2))
        for item in comparison[:_MOST_COEFFICIENTS]
    ]
    classes = [term for term in fit.plots.drift.terms if isinstance(term, ClassTerm)]
    first = ", ".join(f"{term.name}: {term.labels[0]}" for term in classes)
    untested = tr("There is no drift, only a constant mean.")
    if fit.plots.drift.names:
        untested = tr("These plots allow no test of the terms.")
    cut = tr("The first {} of {} coefficients are shown.").format(len(rows), len(comparison))
    report.section(
        title or tr("The drift"),
        *(_test_parts(tests, fit) if tests else [untested]),
        table([tr("Coefficient"), tr("Value"), tr("Standard error")], rows),
        note(
            tr("A class's value is its difference from the first class ({}).").format(first)
            if first
            else None,
            tr("A trend counts metres from the plots' centre.") if fit.plots.trend else None,
            tr("The values are on the scale of logarithms.") if fit.plots.logarithm else None,
            cut if len(rows) < len(comparison) else None,
        ),
    )


def tested_drift(fit: Fit, progress: Progress = SILENT) -> list[DriftTest]:
    """The tests for a report. If they cannot be had, the estimates are no worse for it."""
    try:
        return drift_tests(fit, progress)
    except (KrigingError, np.linalg.LinAlgError):
        return []


def drift_findings(tests: Sequence[DriftTest]) -> str:
    """Which terms matter, in a sentence or two."""
    clear = listed([test.term for test in tests if test.p_value < 0.05])
    unclear = listed([test.term for test in tests if not test.p_value < 0.05])
    sentences = [tr("The plots show an effect of {}.").format(clear)] * bool(clear)
    sentences += [tr("They show no clear effect of {}.").format(unclear)] * bool(clear and unclear)
    return " ".join(sentences) or tr("The plots show no clear effect of {}.").format(unclear)


def _test_parts(tests: Sequence[DriftTest], fit: Fit) -> list[Html]:
    header = [tr("Term"), tr("F"), tr("Numerator df"), tr("Denominator df"), tr("p-value")]
    rows = [
        (t.term, number(t.f_value), str(t.num_df), number(t.den_df, 3), p_value(t.p_value))
        for t in tests
    ]
    corrected = fit.free and fit.solver == "exact"
    return [
        paragraph(drift_findings(tests)),
        table(header, rows),
        note(
            tr("Each term is tested given all the others, allowing for spatial correlation."),
            tr("These are Kenward-Roger tests.") if corrected else tr("These are Wald tests."),
            tr("A p-value below 0.05 is evidence that the term matters."),
        ),
    ]
