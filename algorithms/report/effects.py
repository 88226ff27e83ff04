"""The report's section on which of the drift's variables matter, and how."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...core.diagnostics import Effect, drift_effect, drift_importance
from ...core.fitting import Fit
from ..compat import tr
from ..screening.importance import importance_summary
from .document import figures
from .document.figures import GREEN, GREY, Axes, figure
from .document.markup import Html, note, percent, side_by_side, table
from .document.page import Report

_MOST_LISTED, _MOST_DRAWN = 12, 6
# The effect of a variable with a smaller share of the plots' variance is drawn as a flat line.
_VISIBLE = 0.002
_LONGEST_LABEL, _LETTERS_ACROSS = 14, 56


def add_effects(report: Report, fit: Fit) -> None:
    """Nothing if the drift is constant."""
    importance = drift_importance(fit)
    shares, sites = importance.shares, fit.plots.sites
    if not shares:
        return
    count = _MOST_LISTED + (len(shares) == _MOST_LISTED + 1)
    rows = [(f"'{name}'", percent(share)) for name, share in list(shares.items())[:count]]
    if others := list(shares.values())[count:]:
        rows.append((tr("The other {} together").format(len(others)), percent(sum(others))))
    drawn = [name for name in shares if name in sites.numbers or name in sites.classes]
    drawn[1:] = [name for name in drawn[1:] if shares[name] * importance.explained > _VISIBLE]
    report.section(
        tr("What matters"),
        importance_summary(importance),
        table([tr("Variable"), tr("Share of the explained variance")], rows),
        note(
            tr("This is measured on the plots that the drift was fitted to, and so flatters it."),
            tr("The variances are those of the logarithms.") if fit.plots.logarithm else None,
            tr("Variables that go together divide their share, and can stand in for each other.")
            if len(shares) > 1
            else None,
        ),
        *_figures(fit, drawn[:_MOST_DRAWN]),
    )


def _figures(fit: Fit, names: list[str]) -> list[Html]:
    """All on one scale, so that a small effect looks small."""
    if not names:
        return []
    effects = {name: drift_effect(fit, name) for name in names}
    ends = [np.quantile(e.partial_residuals, [0.005, 0.995]) for e in effects.values()]
    spanned = np.concatenate([*ends, *(effect.values for effect in effects.values())])
    limits = np.array([spanned.min(), spanned.max()]) + np.array([-0.08, 0.08]) * np.ptp(spanned)
    axis = tr("Effect on the logarithm") if fit.plots.logarithm else tr("Effect")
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
        tr(
            "An effect is how far the drift lies above its mean as one variable changes and the "
            "others stay as they are. Bands and bars are two standard errors to each side. Dots "
            "are plots, with the other variables' effects taken off."
        )
        + figures.thinning_note(len(fit.plots))
    )
    return [side_by_side(*drawings), reading]


def _draw(effect: Effect, limits: np.ndarray, axes: Axes) -> None:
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
    """Not as tick labels, which matplotlib would read as formulas when it draws them."""
    labels = [figures.shortened(label, _LONGEST_LABEL) for label in effect.labels]
    style: dict[str, object] = {"ha": "center"}
    if len(labels) * (max(map(len, labels)) + 1) > _LETTERS_ACROSS:
        style = {"ha": "right", "rotation": 20, "rotation_mode": "anchor", "fontsize": 7.5}
    axes.set_xticks([])
    axes.set_xlim(-0.5, len(labels) - 0.5)
    for x, label in zip(effect.at, labels):
        axes.text(x, -0.03, label, va="top", transform=axes.get_xaxis_transform(), **style)
