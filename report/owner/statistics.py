"""Whether each variable's errors can be trusted, in a line; and the statistics behind that."""

from __future__ import annotations

from collections.abc import Container, Sequence

from ...job.facts import Verdict
from ...job.findings import TONES, Objection, Tone
from ...job.results import Results
from ...job.status import status_text
from ...job.wording import tr
from ..blocks.quantity import Quantity
from ..document.markup import (
    MISSING,
    Content,
    Html,
    element,
    note,
    number,
    paragraph,
    percent,
    table,
)

_SIGNS = {Tone.GOOD: "✓", Tone.CAUTION: "!", Tone.BAD: "✗", Tone.NEUTRAL: "?"}


_WORDS = {
    Verdict.REALISTIC: tr("Checked against the plots: the margins of error are realistic."),
    Verdict.TOO_SMALL: tr("The stated errors are too small: do not rely on the ±."),
    Verdict.TOO_LARGE: tr("The stated errors are on the safe side: larger than they need be."),
    Verdict.HEAVY_TAILS: tr("Large misses are more common than the ± says."),
    Verdict.OUTLIERS: tr("A few extreme plots make the ± a rough guide."),
    Verdict.TOO_FEW: tr("The plots are too few to check the errors."),
    Objection.BIASED: tr("The estimates disagree with the plots: do not use them."),
    Objection.UNCHECKED: tr("The errors could not be checked."),
    Objection.UNEVEN: tr("The ± is right on average, but not for both low and high figures."),
    Objection.ONLY_AT_PLOTS: tr("The ± is realistic only for forest like that of the plots."),
}
_OF_TREE_LISTS = tr(
    "The species and the diameter classes were kriged too. Each block then got a list of the "
    "sampled trees that meets its totals, and every figure is a sum over that list."
)
# The true values lie within the ± at least as often as it says.
_SAFE = (Verdict.REALISTIC, Verdict.TOO_LARGE)


def verdict_lines(
    results: Results, quantities: Sequence[Quantity], disagreeing: Container[str]
) -> Html:
    """A line for each main variable, which also counts those of its parts that fare worse."""
    lines, checks = [], results.evidence.checks
    for quantity in quantities:
        tone, words = _verdict(results, quantity.index)
        if results.variables[quantity.index].name in disagreeing:
            tone = Tone.BAD if tone is Tone.BAD else Tone.CAUTION
            words = tr("The estimate disagrees with the design-based one. Find out why before use.")
        parts = [
            part for x in results.fitted.partitions if x.total == quantity.index for part in x.parts
        ]
        if doubtful := sum(
            part not in checks or checks[part].finding not in _SAFE for part in parts
        ):
            more = tr("{} of its parts [is|are] less certain: see the statistics.").format(doubtful)
            words += f" {more}"
        lines.append(element("li", _sign(tone), element("strong", f"{quantity.label}: "), words))
    return element("ul", *lines, style="verdicts")


def plot_counts(results: Results) -> list[int]:
    """For each variable, the number of plots on which it was measured."""
    return [len(survey.points) if survey else 0 for survey in results.fieldwork.surveys]


def statistics_content(results: Results) -> list[Content]:
    """The content of the section "Statistics": every variable's check and model, by its field."""
    header = [tr("Field"), tr("Verdict on its errors"), tr("Plots"), tr("RMSE")]
    header += [tr("Real over stated"), tr("Inside")]
    rows: list[list[Content]] = []
    for index, (variable, count) in enumerate(zip(results.variables, plot_counts(results))):
        if variable.is_supporting:
            continue
        found, (tone, words) = results.evidence.checks.get(index), _verdict(results, index)
        figures = [MISSING] * 3
        if found and found.check:
            overall = found.calibrations[0]
            figures = [
                number(found.check.rmse, 3),
                f"{overall.ratio:.2f}",
                percent(overall.coverage),
            ]
        rows.append([variable.name, element("span", _sign(tone), words), f"{count:,}", *figures])
    return [
        paragraph(
            tr(
                "Each variable was estimated by kriging, with a model of its own. To check its "
                "errors, each plot was left out and predicted from the others. That checks single "
                "plots: the errors of whole stands also rest on the model."
            ),
            tr("Parts were held at 0 or more, and scaled to their total.")
            if results.fitted.partitions
            else None,
            _OF_TREE_LISTS if results.job.spec.for_tree_lists else None,
        ),
        table(header, rows, words=2, style="long checks"),
        note(
            tr(
                "RMSE is the typical miss of a single plot. The real errors over the stated ones "
                "should be near 1, and about {:g}% of the plots inside their intervals."
            ).format(100 * results.confidence)
        ),
        element("h3", tr("The models")),
        *_model_content(results),
    ]


def _model_content(results: Results) -> list[Content]:
    """A table of each variable's variogram, with a note that explains it."""
    fitted = [
        (x, each.fit) for x, each in zip(results.variables, results.fitted.variables) if each.fit
    ]
    header = [tr("Field"), tr("Nugget"), tr("Sill"), tr("Reach (m)"), tr("Between stands")]
    rows = []
    for variable, fit in fitted:
        covariance, values = fit.model.covariance, fit.parameters
        sill = values.get("partial_sill") or None
        sizes = covariance.nugget, sill, sill and 3 * values["range"], covariance.stand_variance
        figures = (number(size or None, 3) for size in sizes)
        rows.append([variable.name, *figures, f"{covariance.power:.2f}"])
    description = next(each.description for each in results.fitted.variables if each.fit)
    return [
        paragraph(element("strong", f"{fitted[0][0].name}:"), *description, style="note"),
        table([*header, tr("Power")], rows, style="long checks"),
        note(
            tr(
                "These are the variances of what the drift leaves: between plots at one place (the "
                "nugget), over distances up to the reach (the sill), and between stands. The "
                "scatter grows with the mean to the power given. The log has each model in words."
            )
        ),
    ]


def _verdict(results: Results, index: int) -> tuple[Tone, str]:
    """The tone, and a sentence. No verdict is good if a warning has put the run in doubt."""
    found = results.evidence.checks.get(index)
    if found is None:
        status = status_text(results.fitted.variables[index].status)
        return Tone.CAUTION, f"{status[:1].upper()}{status[1:]}."
    if results.job.log.alerts and found.finding in _SAFE:
        return Tone.CAUTION, tr(
            "A warning puts the figures in doubt, and the ± does not cover that."
        )
    return TONES[found.finding], _WORDS[found.finding]


def _sign(tone: Tone) -> Html:
    return element("span", _SIGNS[tone], style=f"sign {tone.value}")
