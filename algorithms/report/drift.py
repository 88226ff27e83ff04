"""The report's section on the drift: its terms, their tests and their coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core import KrigingError
from ...core.drift import ClassTerm, ShrunkenCurve
from ...core.fitting import DriftTest, Fit, coefficients, drift_tests
from ...core.progress import SILENT, Progress
from ..compat import tr
from .document.markup import Html, listed, note, number, p_value, paragraph, rounded, table
from .document.page import Report
from .effects import add_effects

_MOST_ROWS = 60


def add_drift(report: Report, fit: Fit, tests: Sequence[DriftTest], title: str = "") -> None:
    """What matters, the `tests` that `drift_tests` gave, and the coefficients.

    Nothing under a known mean.
    """
    if fit.plots.known_mean is not None:
        return
    add_effects(report, fit)
    tested = _test_parts(tests, fit) if tests else [why_untested(fit)]
    report.section(title or tr("The drift"), *tested, *_coefficient_parts(fit))


def why_untested(fit: Fit) -> str:
    """For a fit that `drift_tests` has no test for."""
    plots = fit.plots
    if plots.known_mean is not None or not plots.drift.names:
        return tr("There is no drift, only a constant mean.")
    if not plots.learned:
        return tr("These plots allow no test of the terms.")
    return tr(
        "The terms are not tested: tests are those of the fixed drift, and {:,} plots are too few "
        "for one with all these terms. The learned drift needs no test to weigh them."
    ).format(len(plots))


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
            tr(
                "The tests are of the fixed drift, so they miss a bend, and terms that stand in "
                "for each other. A term with no clear effect can stay in the learned drift."
            )
            if fit.plots.learned
            else None,
        ),
    ]


def _coefficient_parts(fit: Fit) -> list[Html]:
    """None beside a curve, which takes a part of every slope."""
    plots = fit.plots
    if any(isinstance(term, ShrunkenCurve) for term in plots.drift.terms):
        return []
    every = coefficients(fit)
    rows = [
        (item.name, rounded(item.value, item.std_error), number(item.std_error, 2))
        for item in every[:_MOST_ROWS]
    ]
    classes = [term for term in plots.drift.terms if isinstance(term, ClassTerm)]
    first = ", ".join(f"{term.name}: {term.labels[0]}" for term in classes)
    cut = tr("The first {} of {} coefficients are shown.").format(len(rows), len(every))
    return [
        table([tr("Coefficient"), tr("Value"), tr("Standard error")], rows),
        note(
            tr("A class's value is its difference from the first class ({}).").format(first)
            if first
            else None,
            tr("A class's value is its difference from the intercept, shrunken toward 0.")
            if plots.learned
            else None,
            tr("A trend counts metres from the plots' centre.") if plots.trend else None,
            tr("The values are on the scale of logarithms.") if plots.logarithm else None,
            cut if len(rows) < len(every) else None,
        ),
    ]
