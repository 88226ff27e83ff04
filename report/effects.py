"""The report's section on which of the drift's variables matter, and how."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..job.facts import Effect, Fit
from ..job.findings import DriftFindings
from ..job.wording import tr
from .document import figures
from .document.figures import GREEN, GREY, Axes, figure
from .document.markup import Html, note, percent, side_by_side, table
from .document.page import Report

_MOST_LISTED = 12
_LONGEST_LABEL, _LETTERS_ACROSS = 14, 56


def add_effects(report: Report, drift: DriftFindings) -> None:
    """Add each variable's share and a figure of its effect; nothing if the drift is constant."""
    fit, shares = drift.fit, drift.importance.shares
    if not shares:
        return
    count = _MOST_LISTED + (len(shares) == _MOST_LISTED + 1)
    rows = [(f"'{name}'", percent(share)) for name, share in list(shares.items())[:count]]
    if others := list(shares.values())[count:]:
        rows.append((tr("The other {} together").format(len(others)), percent(sum(others))))
    report.section(
        "What matters",
        drift.summary,
        table(["Variable", "Share of the explained variance"], rows),
        note(
            "This is measured on the plots that the drift was fitted to, and so flatters it.",
            "The variances are those of the logarithms." if fit.plots.logarithm else None,
            "Variables that go together divide their share, and can stand in for each other."
            if len(shares) > 1
            else None,
        ),
        *_figures(fit, drift.effects),
    )


def _figures(fit: Fit, effects: Mapping[str, Effect]) -> list[Html]:
    """Figures of the variables' effects, all on one scale, so that a small effect looks small."""
    if not effects:
        return []
    ends = [np.quantile(e.partial_residuals, [0.005, 0.995]) for e in effects.values()]
    spanned = np.concatenate([*ends, *(effect.values for effect in effects.values())])
    limits = np.array([spanned.min(), spanned.max()]) + np.array([-0.08, 0.08]) * np.ptp(spanned)
    axis = "Effect on the logarithm" if fit.plots.logarithm else "Effect"
    drawings = []
    for name, effect in effects.items():
        caption = tr("The effect of '{}'.").format(name)
        if np.isnan(effect.plots_at).any():
            caption += " " + tr("These are the {} classes with the most plots.").format(
                len(effect.labels)
            )
        draw = partial(_draw, effect, limits)
        drawings.append(figure(draw, caption, x="" if effect.labels else name, y=axis, height=2.4))
    reading = note(
        (
            "An effect is how far the drift lies above its mean as one variable changes and the "
            "others stay as they are. Bands and bars are two standard errors to each side. Dots "
            "are plots, with the other variables' effects taken off."
        )
        + figures.thinning_note(len(fit.plots))
    )
    return [side_by_side(*drawings), reading]


def _draw(effect: Effect, limits: np.ndarray, axes: Axes) -> None:
    """Plot one variable's effect on the drift, with its error band and the plots."""
    rows, margins = figures.thinned(len(effect.plots_at)), 2 * effect.std_errors
    x = effect.plots_at[rows]
    if effect.labels:
        x = x + np.random.default_rng(0).uniform(-0.22, 0.22, len(x))
    axes.axhline(0, color=GREY, lw=0.6)
    figures.dots(axes, x, effect.partial_residuals[rows], GREY, alpha=0.45)
    if effect.labels:
        axes.errorbar(effect.at, effect.values, margins, fmt="o", ms=4, color=GREEN, zorder=3)
        _label_classes(axes, effect)
    else:
        low, high = effect.values - margins, effect.values + margins
        axes.fill_between(effect.at, low, high, color=GREEN, alpha=0.2, lw=0)
        axes.plot(effect.at, effect.values, color=GREEN)
    axes.set_ylim(*limits)


def _label_classes(axes: Axes, effect: Effect) -> None:
    """Write the classes' names under a figure's axis.

    Not as tick labels, which matplotlib would read as formulas when it draws them.
    """
    labels = [figures.shortened(label, _LONGEST_LABEL) for label in effect.labels]
    style: dict[str, object] = {"ha": "center"}
    if len(labels) * (max(map(len, labels)) + 1) > _LETTERS_ACROSS:
        style = {"ha": "right", "rotation": 20, "rotation_mode": "anchor", "fontsize": 7.5}
    axes.set_xticks([])
    axes.set_xlim(-0.5, len(labels) - 0.5)
    for x, label in zip(effect.at, labels):
        axes.text(x, -0.03, label, va="top", transform=axes.get_xaxis_transform(), **style)
