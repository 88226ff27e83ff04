"""What a fit says about its variogram and its drift."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...core import KrigingError
from ...core.diagnostics import compare_variogram, drift_effect, drift_importance, suits_plots
from ...core.drift import ClassTerm, ShrunkenCurve
from ...core.fitting import DriftTest, Fit, coefficients, drift_tests, variogram_test
from ...core.progress import Progress
from ..findings import DriftFindings, VariogramFindings
from ..screening.importance import importance_summary
from ..wording import tr

_MOST_EFFECTS = 6
# The effect of a variable with a smaller share of the plots' variance is a flat line.
_VISIBLE = 0.002


def examine_variogram(fit: Fit, progress: Progress) -> VariogramFindings:
    """Compare a fit's variogram with the empirical one, and test it if it was given."""
    comparison, test = None, variogram_test(fit)
    with suppress(KrigingError):
        comparison = compare_variogram(fit, progress)
    return VariogramFindings(fit, comparison, test, test is None or suits_plots(*test))


def examine_drift(
    fit: Fit, progress: Progress, tests: Sequence[DriftTest] | None = None
) -> DriftFindings | None:
    """The drift's importance, effects, tests and coefficients; None under a known mean."""
    if fit.plots.known_mean is not None:
        return None
    if tests is None:
        try:
            tests = drift_tests(fit, progress)
        except (KrigingError, np.linalg.LinAlgError):  # The estimates are no worse for it.
            tests = []
    importance, sites, terms = drift_importance(fit), fit.plots.sites, fit.plots.drift.terms
    names = [name for name in importance.shares if name in sites.numbers or name in sites.classes]
    names[1:] = [x for x in names[1:] if importance.shares[x] * importance.explained > _VISIBLE]
    return DriftFindings(
        fit,
        importance,
        importance_summary(importance),
        {name: drift_effect(fit, name) for name in names[:_MOST_EFFECTS]},
        tests,
        "" if tests else why_untested(fit),
        [] if any(isinstance(term, ShrunkenCurve) for term in terms) else coefficients(fit),
        {term.name: term.labels[0] for term in terms if isinstance(term, ClassTerm)},
    )


def why_untested(fit: Fit) -> str:
    """The reason why `drift_tests` gives no test for this fit."""
    plots = fit.plots
    if plots.known_mean is not None or not plots.drift.names:
        return "There is no drift, only a constant mean."
    if not plots.learned:
        return "These plots allow no test of the terms."
    return tr(
        "The terms are not tested: tests are those of the fixed drift, and {:,} plots are too few "
        "for one with all these terms. The learned drift needs no test to weigh them."
    ).format(len(plots))
