"""The report's section on the drift: its terms, their tests and their coefficients."""

from __future__ import annotations

from collections.abc import Sequence

from ..job.facts import DriftTest, Fit
from ..job.findings import DriftFindings
from ..job.wording import tr
from .document.markup import Html, listed, note, number, p_value, paragraph, rounded, table
from .document.page import Report
from .effects import add_effects

_MOST_ROWS = 60


def add_drift(report: Report, drift: DriftFindings | None, title: str = "") -> None:
    """Add the sections on what matters, and on the terms' tests and coefficients."""
    if drift is not None:
        add_effects(report, drift)
        tested = _test_content(drift.tests, drift.fit) if drift.tests else [drift.untested]
        report.section(title or "The drift", *tested, *_coefficient_content(drift))


def drift_findings(tests: Sequence[DriftTest]) -> str:
    """Which terms matter, in a sentence or two."""
    clear = listed([test.term for test in tests if test.p_value < 0.05])
    unclear = listed([test.term for test in tests if not test.p_value < 0.05])
    if not clear:
        return tr("The plots show no clear effect of {}.").format(unclear)
    others = tr("They show no clear effect of {}.").format(unclear) if unclear else ""
    return tr("The plots show an effect of {}. {}").format(clear, others).strip()


def _test_content(tests: Sequence[DriftTest], fit: Fit) -> list[Html]:
    """The report's text and table on the F tests of the drift's terms."""
    header = ["Term", "F", "Numerator df", "Denominator df", "p-value"]
    rows = [
        (t.term, number(t.f_value), str(t.num_df), number(t.den_df, 3), p_value(t.p_value))
        for t in tests
    ]
    corrected = fit.free and fit.solver == "exact"
    return [
        paragraph(drift_findings(tests)),
        table(header, rows),
        note(
            "Each term is tested given all the others, allowing for spatial correlation.",
            "These are Kenward-Roger tests." if corrected else "These are Wald tests.",
            "A p-value below 0.05 is evidence that the term matters.",
            (
                "The tests are of the fixed drift, so they miss a bend, and terms that stand in "
                "for each other. A term with no clear effect can stay in the learned drift."
            )
            if fit.plots.learned
            else None,
        ),
    ]


def _coefficient_content(drift: DriftFindings) -> list[Html]:
    """The report's table of the drift's coefficients, with notes on reading it."""
    plots, every = drift.fit.plots, drift.coefficients
    if not every:
        return []
    rows = [
        (item.name, rounded(item.value, item.std_error), number(item.std_error, 2))
        for item in every[:_MOST_ROWS]
    ]
    first = ", ".join(f"{name}: {label}" for name, label in drift.first_classes.items())
    cut = tr("The first {} of {} coefficients are shown.").format(len(rows), len(every))
    return [
        table(["Coefficient", "Value", "Standard error"], rows),
        note(
            tr("A class's value is its difference from the first class ({}).").format(first)
            if first
            else None,
            "A class's value is its difference from the intercept, shrunken toward 0."
            if plots.learned
            else None,
            "A trend counts metres from the plots' centre." if plots.trend else None,
            "The values are on the scale of logarithms." if plots.logarithm else None,
            cut if len(rows) < len(every) else None,
        ),
    ]
