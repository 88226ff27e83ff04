"""The sections on a fitted model: its variogram, and the other families."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..job.facts import Fit
from ..job.findings import Tone, VariogramFindings
from ..job.terms import FAMILY_LABELS, NUMBER_WORDS
from ..job.wording import tr
from .document.figures import BLUE, GREEN, GREY, ORANGE, Axes, figure
from .document.markup import MISSING, Html, note, number, p_value, paragraph, side_by_side, table
from .document.page import Report

# Half of χ²'s 95% point: ranges that lose less log-likelihood cannot be told from the best.
_PLAUSIBLE = 1.92


def add_variogram(report: Report, found: VariogramFindings, title: str = "") -> None:
    """Add the model in words, over the plots' variogram, its likelihood and its parameters.

    A `title` tells several variograms apart.
    """
    fit = found.fit
    terms = tr(
        "The nugget is the variance between {0}s at one place. The partial sill is what distance "
        "adds to it. The effective range is the distance beyond which {0}s have next to nothing "
        "in common; the range is the family's own parameter."
    ).format(fit.plots.noun)
    report.section(
        title or "The variogram",
        paragraph(*fit.describe()),
        side_by_side(_variogram_figure(found), _profile_figure(fit)),
        _parameter_table(fit),
        note(terms, "All variances are of logarithms." if fit.plots.logarithm else None),
        _given_variogram_test(found),
    )


def add_families(report: Report, fit: Fit, fits: Mapping[str, Fit | None]) -> None:
    """Add a table of the named families' `fits`, by rising AIC. A fit that failed is None."""
    fitted = {name: other for name, other in fits.items() if other and other.aic is not None}
    if not fitted:
        report.section("The families compared", "These plots allow no family to be fitted.")
        return
    best, rows = next(iter(fitted.values())), []
    for name, other in fitted.items():
        values, structures = other.parameters, other.model.covariance.structures
        shown = structures and structures[0].sill and other.model.covariance.is_bounded
        sizes = [values.get(key) for key in ("nugget", "partial_sill", "range")]
        sizes.append(structures[0].effective_range if shown else None)
        scores = (other.log_likelihood, other.aic, (other.aic or 0) - (best.aic or 0))
        rows.append(
            [FAMILY_LABELS[name], *map(number, sizes), *(f"{score:.2f}" for score in scores)]
        )
    header = ["Family", "Nugget", "Partial sill", "Range (m)"]
    header += ["Effective range (m)", "Log-likelihood", "AIC", "Above the best"]
    failed = ", ".join(FAMILY_LABELS[name] for name in fits if name not in fitted)
    sampled = tr("They were fitted to {:,} of the plots, in bunches all over the area.")
    report.section(
        "The families compared",
        table(header, rows),
        note(
            "Each family is fitted as the only structure, with the same drift. Lower AIC is "
            "better, and the plots cannot tell apart families within about 2. Taking the best "
            "one tends to understate the errors of stands, which is why the automatic model "
            "averages instead.",
            "Unlike that model, they have a stand effect or unequal variance only if asked to."
            if fit.model.automatic
            else None,
            sampled.format(len(best.plots)) if len(best.plots) < len(fit.plots) else None,
            tr("Not possible with these settings: {}.").format(failed) if failed else None,
        ),
    )


def judge_given_variogram(report: Report, found: VariogramFindings) -> None:
    """Add a box that says whether a variogram that was not fitted here suits these plots."""
    if found.test is None:
        return
    chi_square, dof, chance = found.test
    scatter = tr("The plots scatter {} times as much as it says (p: {}).")
    scatter = scatter.format(number(np.sqrt(chi_square / dof), 3), p_value(chance))
    if found.suits_plots:
        report.box(Tone.GOOD, "The given variogram suits these plots", scatter)
    else:
        advice = "Let the variogram be fitted, or check its units."
        report.box(Tone.BAD, "The given variogram does not suit these plots", scatter, advice)


def _given_variogram_test(found: VariogramFindings) -> Html | None:
    """A paragraph on the χ² test of a variogram that the user gave; None for a fitted one."""
    test, noun = found.test, found.fit.plots.noun
    if test is None:
        return None
    words = tr("Test of the given variogram: χ² = {} on {:,} degrees of freedom, two-sided p: {}.")
    return paragraph(
        words.format(number(test[0]), test[1], p_value(test[2])),
        tr("The test holds only if the variogram was not fitted to these same {}s.").format(noun),
    )


def _parameter_table(fit: Fit) -> Html:
    """A table of the variogram's parameters and their standard errors."""
    covariance, errors, rows = fit.model.covariance, fit.standard_errors, []
    free = {parameter.setting for parameter in fit.free}
    unused = {"stand_variance": 0.0, "power": 0.0, "axis_ratio": 1.0}
    unused["angle"] = covariance.angle if covariance.axis_ratio == 1 else np.nan
    for name, (label, _) in NUMBER_WORDS.items():
        value = fit.parameters.get(name)
        if value is None or (name not in free and value == unused.get(name)):
            continue
        error = number(errors.get(name), 3) if name in free or not fit.settings else "held"
        rows.append((label, number(value), error))
        second = name.startswith("second")
        if name.endswith("range") and (factor := _reach(fit, second)) != 1:
            label = "Second effective range (m)" if second else "Effective range (m)"
            error = number(factor * errors[name], 3) if name in errors else MISSING
            rows.append((label, number(factor * value), error))
    return table(["Parameter", "Value", "Standard error"], rows)


def _reach(fit: Fit, second: bool = False) -> float:
    """The effective range over the range in `Fit.parameters`."""
    return 3 if fit.model.automatic else fit.model.covariance.structures[second].family.reach


def _variogram_figure(found: VariogramFindings) -> Html:
    """A figure of the observed variogram against what the model expects."""
    fit, comparison, noun = found.fit, found.comparison, found.fit.plots.noun
    if comparison is None:
        return note(tr("The {}s are too few, or too far apart, to draw a variogram.").format(noun))
    observed = comparison.observed

    def draw(axes: Axes) -> None:
        sizes = 8 + 40 * observed.pairs / observed.pairs.max()
        label, curves = f"{noun.capitalize()}s", comparison.distance
        axes.scatter(observed.distance, observed.gamma, sizes, GREEN, label=label, zorder=3)
        axes.plot(observed.distance, comparison.expected, color=BLUE, lw=2.2, label="Model")
        name = "In theory" if comparison.across is None else "Major axis"
        for values, dashes, label in [
            (comparison.model, "--", name),
            (comparison.same_stand, ":", "Within a stand"),
            (comparison.across, "-.", "Minor axis"),
        ]:
            if values is not None:
                axes.plot(curves, values, dashes, color=GREY, lw=0.9, label=label, zorder=1)
        axes.set_xlim(left=0)
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
        axes.legend(loc="lower right", ncol=2)

    caption = tr(
        "How much {0}s differ, beyond the drift, by their distance. Larger dots have more pairs. "
        "They should follow the thick line, which is what the model expects of them. The thin "
        "lines are the model itself, before an estimated drift takes its share."
    )
    if observed.plots.min() < len(fit.plots):
        caption += " " + tr("Long distances draw on a random sample of the {0}s.")
    return figure(draw, tr(caption).format(noun), x="Distance (m)", y="Semivariance")


def _profile_figure(fit: Fit) -> Html | None:
    """A figure of how well each range fits; None if no ranges were scanned."""
    if fit.profile is None or np.isfinite(fit.profile[:, 1]).sum() < 2:
        return None
    profile = fit.profile[np.isfinite(fit.profile[:, 1])]
    ranges, values = profile[np.argsort(profile[:, 0])].T
    minimax = fit.settings is not None and fit.settings.method == "minimax"
    loss, used = values - values.max(), fit.parameters.get("range", np.nan)
    # An average's profile is in effective ranges, and an optimum's in its family's own.
    if fit.model.automatic:
        used *= _reach(fit) / (
            1 if fit.averaged else fit.model.covariance.structures[0].family.reach
        )

    def draw(axes: Axes) -> None:
        axes.plot(np.log10(ranges), loss, ".-" if len(ranges) < 30 else "-", color=BLUE)
        axes.axvline(np.log10(used), color=ORANGE, lw=1)
        if not minimax:
            axes.axhline(-_PLAUSIBLE, color=GREY, lw=1, ls="--")
            depth = float(np.clip(-loss.min(), 2.5, 25))
            axes.set_ylim(-1.05 * depth, 0.08 * depth)
        low, high = axes.get_xlim()
        steps = (1, 2, 5) if high - low < 2 else (1, 3) if high - low < 3.5 else (1,)
        ticks = [step * 10.0**power for power in range(-3, 10) for step in steps]
        ticks = [tick for tick in ticks if low <= np.log10(tick) <= high]
        axes.set_xticks(np.log10(ticks))
        axes.set_xticklabels([f"{tick:,.10g}" for tick in ticks])

    caption = "How well each range fits. The upright line marks the one used."
    if fit.averaged:
        caption = "How well each range fits. The upright line marks the middle of the average."
    if not minimax:
        caption += " The ranges above the dashed line cannot be told apart."
    x = "Effective range (m)" if fit.averaged else "Range (m)"
    y = "Criterion less its best" if minimax else "Log-likelihood less its best"
    return figure(draw, caption, x=x, y=y)
