"""Cross-validation: the verdict for the first screen, and the residuals behind it."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from ..job.facts import Calibration, CrossValidation, Floats, Verdict
from ..job.findings import KNOWN_MODEL_PLOTS, TONES, Objection, PlotCheck, Tone, what_was_held
from ..job.terms import bias_finding
from ..job.wording import tr
from .colours import SIGNED_COLOURS
from .document import figures
from .document.figures import GREEN, GREY, Axes, dots, figure, thinned, thinning_note
from .document.markup import Html, element, note, number, percent, side_by_side, table
from .document.page import Report

_MOST_OUTLIERS = 10
_ADVICE = {
    Verdict.REALISTIC: (
        "This checks single plots; the errors of whole stands also rest on the model."
    ),
    Verdict.TOO_SMALL: (
        "Do not rely on the intervals. Look for wrong values among the plots, and let the "
        "automatic model be fitted if it was not."
    ),
    Verdict.TOO_LARGE: ("The intervals are on the safe side. Another model may narrow them."),
    Verdict.HEAVY_TAILS: ("Look for wrong values among the plots."),
    Verdict.OUTLIERS: (
        "Check the plots listed under 'Plots worth a second look': a wrong value distorts "
        "estimates and errors alike."
    ),
    Verdict.TOO_FEW: ("Treat the intervals as a rough guide."),
    Objection.UNCHECKED: ("No plot can be predicted from the others. Measure more plots."),
    Objection.UNEVEN: tr(
        "Where the prediction is low they were {:.2f} times the stated ones, and where it is high "
        "{:.2f} times."
    ),
    Objection.ONLY_AT_PLOTS: ("That says nothing of the estimates that are extrapolated."),
}


def add_verdict(report: Report, found: PlotCheck, *, textbook: bool = False) -> None:
    """Add a box on the first screen: whether cross-validation confirms the errors, and what to do.

    A `textbook` model, one best fit of a named family, gets a caution about blocks.
    """
    tone, headline = judgement(
        found.finding, "Cross-validation shows that the errors are realistic"
    )
    check, advice = found.check, bias_finding(found.bias) if found.bias else _ADVICE[found.finding]
    if check is None:
        report.box(tone, headline, advice)
        return
    whole, *thirds = found.calibrations
    how = tr("Each of {:,} plots was predicted from the others.")
    if check.fold is not None:
        how = tr("Each of {:,} plots was predicted from those outside its fold.")
    elif check.groups.max() + 1 < len(check.groups):
        how = tr("Each of {:,} plots was predicted from those outside its group.")
    can_take_logarithm = check.prediction.median is None and bool((check.measured > 0).all())
    if can_take_logarithm and found.finding in (Verdict.HEAVY_TAILS, Verdict.OUTLIERS):
        advice += " If they are right, try the logarithm."
    elif textbook and found.finding is Verdict.REALISTIC:
        headline = "Cross-validation shows that the errors of single plots are realistic"
        advice = (
            "That does not vouch for stands: one fitted family often makes their errors too "
            "small. The automatic model is safer there."
        )
    elif found.finding is Objection.UNEVEN:
        advice = advice.format(thirds[0].ratio, thirds[-1].ratio)
        if textbook:
            advice += " The automatic model may mend this."
        elif can_take_logarithm and thirds[0].ratio < thirds[-1].ratio:
            advice += " The logarithm may mend this."
    report.box(tone, headline, how.format(whole.count), real_against_stated(whole), advice)


def add_residuals(report: Report, found: PlotCheck) -> None:
    """Add the section with the figures behind the verdict."""
    check, xy = found.check, found.plots.sites.xy
    if check is None:
        return
    used = np.flatnonzero(check.used)
    z, predicted = check.standardised[used], check.prediction.estimate[used]
    summary = tr(
        "The root mean square error (RMSE) of a single plot is {}, and the mean error, measured "
        "less predicted, is {}. The measured values have a standard deviation of {}. The mean "
        "squared z-score (MSDR) is {}; it should be near 1."
    )
    deviation = float(check.measured[used].std())
    sampled = tr("To save time, {:,} of the {:,} plots were left out in turn, all over the area.")
    alone = tr(
        "{:,} plot[|s] cannot be checked: without [it|them] [its|their] class or drift is unknown."
    )
    normal = tr(
        "To save time with over {:,} plots, this check takes the variogram as known and uses "
        "normal intervals. The results' own intervals can be a little wider."
    ).format(KNOWN_MODEL_PLOTS)
    unchecked = int((check.tried & ~check.used).sum())
    report.section(
        "Cross-validation",
        summary.format(
            *(number(x, 3) for x in (check.rmse, check.mean_error, deviation, check.msdr))
        ),
        _calibration_table(found.calibrations),
        note(
            "A z-score is a plot's error over its standard error. Right errors stay within the "
            "limits of chance in 99 of 100 inventories.",
            what_was_held(check),
            "The table and the figures are of logarithms."
            if check.prediction.median is not None
            else None,
            normal if check.prediction.dof is None else None,
            None if check.tried.all() else sampled.format(check.tried.sum(), len(check.tried)),
            alone.format(unchecked) if unchecked else None,
        ),
        side_by_side(z_histogram(z), normal_plot(z)),
        side_by_side(_against_fitted(z, predicted, found.variable), _map(z, xy[used])),
        *_outlier_content(check, found),
    )


def judgement(finding: Verdict | Objection, if_realistic: str) -> tuple[Tone, str]:
    """The tone and the headline of a finding; `if_realistic` is the headline if all is well."""
    return TONES[finding], {
        Verdict.REALISTIC: if_realistic,
        Verdict.TOO_SMALL: "The stated errors are too small",
        Verdict.TOO_LARGE: "The stated errors are larger than they need be",
        Verdict.HEAVY_TAILS: "The intervals miss more often than they should",
        Verdict.OUTLIERS: "A few extreme values dominate the errors",
        Verdict.TOO_FEW: "There are too few independent values to check the errors",
        Objection.BIASED: "The estimates disagree with the plots",
        Objection.UNCHECKED: "The errors could not be checked",
        Objection.UNEVEN: "The errors are right on average, but not everywhere",
        Objection.ONLY_AT_PLOTS: "The errors could be checked only where there are plots",
    }[finding]


def real_against_stated(calibration: Calibration) -> str:
    """A sentence on how often the intervals held, and on the real errors over the stated ones."""
    words = tr(
        "The {:g}% intervals held {:.0%} of the values, and the real errors were {:.2f} times the "
        "stated ones (chance alone gives {:.2f} to {:.2f})."
    ).format(
        100 * calibration.confidence,
        calibration.coverage,
        calibration.ratio,
        *calibration.ratio_band,
    )
    low, high = calibration.ratio_band
    if calibration.verdict == Verdict.REALISTIC and not low <= calibration.ratio <= high:
        words += " A difference this small does not matter."
    return words


def z_histogram(z: Floats) -> Html:
    """A histogram of z-scores under the bell of the standard normal distribution."""
    limit = float(np.clip(np.ceil(np.abs(z).max()), 4, 8))
    width = 0.25 if len(z) > 1000 else 0.5 if len(z) > 40 else 1.0
    counts, edges = np.histogram(z.clip(-limit, limit), np.arange(-limit, limit + 0.1, width))

    def draw(axes: Axes) -> None:
        axes.fill_between(edges, np.append(counts, 0), step="post", color=GREEN, alpha=0.6, lw=0)
        x = np.linspace(-limit, limit, 81)
        axes.plot(x, len(z) * width * np.exp(-x * x / 2) / np.sqrt(2 * np.pi), color="black", lw=1)
        axes.set_ylim(bottom=0)

    caption = (
        "The z-scores should fill the bell. If they lie further out, the errors are too small."
    )
    if np.abs(z).max() > limit:
        caption += " The outer bars hold all beyond them."
    return figure(draw, caption, x="z-score", y="Count", height=2.5)


def normal_plot(z: Floats) -> Html:
    """A quantile plot of z-scores against the standard normal distribution."""
    positions = (np.arange(len(z)) + 0.625) / (len(z) + 0.25)  # Blom's.
    scores = np.array([*map(NormalDist().inv_cdf, positions)])
    # Points that would overlap are left out, which keeps all of the tails.
    shown = np.unique(np.round(scores, 2), return_index=True)[1]

    def draw(axes: Axes) -> None:
        figures.diagonal(axes, scores)
        dots(axes, scores[shown], np.sort(z)[shown])

    caption = "Normal errors follow the line. Ends that bend away show skew or outliers."
    return figure(draw, caption, x="Expected of normal errors", y="z-score", height=2.5)


def _calibration_table(calibrations: Sequence[Calibration]) -> Html:
    """A table of real over stated error and of coverage, for all plots and by thirds."""
    names = ["All", "Predicted low", "Predicted middle", "Predicted high"]
    inside = tr("Inside the {:g}% interval").format(100 * calibrations[0].confidence)
    header = ["Plots", "Count", "Real over stated error", "By chance"]
    rows = [
        (
            name,
            f"{calibration.count:,}",
            f"{calibration.ratio:.2f}",
            "{:.2f} – {:.2f}".format(*calibration.ratio_band),
            percent(calibration.coverage, 1),
            "{:.0%} – {:.0%}".format(*calibration.coverage_band),
        )
        for name, calibration in zip(names, calibrations)
    ]
    return table([*header, inside, "By chance"], rows)


def _against_fitted(z: Floats, predicted: Floats, variable: str) -> Html:
    """A plot of the z-scores against the predicted values."""
    shown = thinned(len(z))

    def draw(axes: Axes) -> None:
        axes.axhline(0, color=GREY, lw=1)
        for limit in (-2, 2):
            axes.axhline(limit, color=GREY, lw=0.8, ls="--")
        dots(axes, predicted[shown], z[shown])

    caption = "The band should be level and even. A funnel shows unequal variance."
    x = tr("Predicted {}").format(variable)
    return figure(draw, caption + thinning_note(len(z)), x=x, y="z-score", height=3.1)


def _map(z: Floats, xy: Floats) -> Html:
    """A map of the plots, coloured by their z-scores."""
    shown = thinned(len(z))
    shown = shown[np.argsort(np.abs(z[shown]))]

    def draw(axes: Axes) -> None:
        colours = figures.ramp(SIGNED_COLOURS)
        steps = np.round(z[shown].clip(-3, 3) * 2) / 2
        for step in sorted(set(steps.tolist()), key=abs):
            (x, y), size = xy[shown[steps == step]].T, 5 if len(shown) < 600 else 3
            dots(axes, x, y, colours((step + 3) / 6), alpha=1, mec=GREY, mew=0.3, ms=size)
        figures.as_map(axes, xy.min(axis=0), xy.max(axis=0))
        figures.colour_bar(axes, SIGNED_COLOURS, -3, 3)

    caption = (
        "z-scores on the ground: red plots measured more than predicted. Patches of one colour "
        "show something that the model lacks."
    )
    return figure(draw, caption + thinning_note(len(z)), height=3.1)


def _outlier_content(check: CrossValidation, found: PlotCheck) -> list[Html]:
    """A heading, table and advice on the plots that cross-validation finds far off."""
    far, variable = found.outliers, found.variable
    if not len(far):
        return []
    columns = (check.measured, check.prediction.estimate, check.prediction.std_error)
    rows = [
        (
            str(found.plots.table.ids[row]),
            *(number(column[row]) for column in columns),
            f"{check.standardised[row]:.1f}",
        )
        for row in far[:_MOST_OUTLIERS]
    ]
    header = ["Feature id", tr("Measured {}").format(variable), "Predicted", "Standard error"]
    advice = tr(
        "{:,} [plot lies|plots lie] further from [its|their] prediction than chance explains[|; "
        "the worst are listed]. Check [its value and place|their values and places]. If they are "
        "right, keep them."
    )
    return [
        element("h3", "Plots worth a second look"),
        table([*header, "z-score"], rows),
        note(advice.format(len(far))),
    ]
